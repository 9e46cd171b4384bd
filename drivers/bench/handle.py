"""One device's driver and the state of its link."""

import contextlib
import threading
import time
from collections.abc import Callable
from functools import cached_property
from typing import Generic, TypeVar, cast

from drivers import registry
from drivers.devices import Device, DeviceSettings, Identity, require_serial
from drivers.errors import BenchError, LinkError
from drivers.safety.safeguard import Safeguard

_MARGIN_S = 0.5

D_co = TypeVar("D_co", bound=Device, covariant=True)
T = TypeVar("T")


class Handle(Generic[D_co]):
    """Opens and identifies the device on demand, and closes a link that has failed."""

    def __init__(self, settings: DeviceSettings, safeguard: Safeguard) -> None:
        self.settings, self.name, self._safeguard = settings, settings.name, safeguard
        self.identity: Identity | None = None
        self.failures = 0
        self._is_open = self._is_identified = False
        self._owner = threading.get_ident()

    @cached_property
    def driver(self) -> D_co:
        """Not necessarily open."""
        return cast(D_co, registry.create(registry.KINDS[self.name], self.settings))

    @property
    def is_ready(self) -> bool:
        return self._is_identified

    def opened(self) -> D_co:
        driver = self.driver
        if not self._is_open:
            self._is_open = True
            driver.open()
        return driver

    def ready(self) -> D_co:
        """The driver, open and identified since it was opened."""
        if not self._is_identified:
            try:
                identity = self.opened().identify()
                require_serial(self.settings, identity)
                if self.identity not in (None, identity):
                    assert self.identity is not None
                    raise BenchError(f"{self.name} is now {identity.text}, but was {self.identity.text}")
            except BaseException:
                self.drop()
                raise
            self.identity, self._is_identified = identity, True
        return self.driver

    def call(self, action: Callable[[D_co], T]) -> T:
        """One step on the device. A link that fails is reopened before the next."""
        if threading.get_ident() != self._owner:
            return self._call(action)
        due_s = time.monotonic() + self.settings.timeout_s + _MARGIN_S
        self._safeguard.beat()
        try:
            with self._safeguard.stop.abandonable:
                result = self._call(action)
        except LinkError:
            self._safeguard.beat(after_waiting=True)
            raise
        self._safeguard.beat(after_waiting=time.monotonic() <= due_s)
        return result

    def _call(self, action: Callable[[D_co], T]) -> T:
        try:
            return action(self.ready())
        except BaseException as error:
            if isinstance(error, LinkError) or not isinstance(error, BenchError):
                self.failures += 1
                self.drop()
            if isinstance(error, SystemExit):  # which would pass for a sweep that went well
                raise BenchError(f"{self.name}: its driver called sys.exit({error.code!r})") from error
            raise

    def drop(self) -> None:
        """Closes the link, so that no late reply can answer a later request."""
        self._is_identified = False
        if self._is_open:
            self._is_open = False
            with contextlib.suppress(Exception, SystemExit):
                self.driver.close()
