"""The devices together: opening, identifying, and making them safe on the way in and out."""

import contextlib
from collections.abc import Mapping
from typing import Any, Self

from drivers import registry
from drivers.devices import DeviceSettings, Identity, require_serial
from drivers.errors import BenchError, LinkError, PortBusyError
from drivers.safety.safeguard import Safeguard
from drivers.safety.switch_off import SOURCES, OffReport, all_at_once

_ATTEMPTS = 3
_TIDYING_S = 2.0


class Bench:
    """Entering makes the bench safe and then checks every device. Leaving makes it safe again."""

    def __init__(self, settings: Mapping[str, DeviceSettings], safeguard: Safeguard) -> None:
        self.settings, self.safeguard = settings, safeguard
        self.identities: dict[str, Identity] = {}
        self._devices: dict[str, Any] = {}
        self._open: set[str] = set()
        self._identified: set[str] = set()

    def device(self, name: str) -> Any:
        if name not in self._devices:
            self._devices[name] = registry.create(registry.KINDS[name], self.settings[name])
        return self._devices[name]

    def __enter__(self) -> Self:
        try:
            self._refuse_if_in_use()
            report = self.turn_off()
            for name in self.settings:
                self.device(name)  # a mistake in the campaign explains more than the failure it causes
            self.safeguard.conclude(self._with_silent_arrays_explained(report))
            for name in self.settings:
                self._identify_with_retries(name)
        except BaseException:
            self.close()
            raise
        return self

    def _refuse_if_in_use(self) -> None:
        """A program that takes none of our locks holds the arrays. Switching off would end its work."""
        try:
            with self.safeguard.stop.abandonable:
                self._opened("tx_array")
        except PortBusyError as error:
            raise BenchError(
                f"{error}, so the bench was left as it is. Stop that program, or run `hil off`"
            ) from None
        except BaseException:  # turning off reports it, and goes on to the other sources
            self.drop("tx_array")

    def _with_silent_arrays_explained(self, report: OffReport) -> OffReport:
        """An array that ignores `off` may speak another protocol; its opening check says so."""
        silent = [name for name in ("tx_array", "rx_array") if report.problems[name]]
        reasons = all_at_once(silent, self.ready, _TIDYING_S).problems
        return OffReport({**report.problems, **{name: text for name, text in reasons.items() if text}})

    def __exit__(self, *_: object) -> None:
        try:
            self.safeguard.expect_end()
            self.safeguard.conclude(self.turn_off())
            all_at_once([name for name in self._identified if self._is_tidy(name)], self._tidy, _TIDYING_S)
        finally:
            self.close()

    def _is_tidy(self, name: str) -> bool:
        return hasattr(self._devices[name], "leave_as_found")

    def _tidy(self, name: str) -> None:
        self._devices[name].leave_as_found()

    def _identify_with_retries(self, name: str) -> None:
        for attempts_left in reversed(range(_ATTEMPTS)):
            self.safeguard.stop.check()
            try:
                with self.safeguard.stop.abandonable:
                    self.ready(name)
                return
            except LinkError:
                if not attempts_left:
                    raise

    def _opened(self, name: str) -> Any:
        device = self.device(name)
        if name not in self._open:
            self._open.add(name)
            device.open()
        return device

    def is_ready(self, name: str) -> bool:
        return name in self._identified

    def ready(self, name: str) -> Any:
        """The device, open and identified since it was opened."""
        if name not in self._identified:
            try:
                identity = self._opened(name).identify()
                require_serial(self.settings[name], identity)
                if self.identities.setdefault(name, identity) != identity:
                    raise BenchError(f"{name} is now {identity.text}, but was {self.identities[name].text}")
            except BaseException:
                self.drop(name)
                raise
            self._identified.add(name)
        return self._devices[name]

    def turn_off(self) -> OffReport:
        return all_at_once(SOURCES, self._turn_off)

    def _turn_off(self, name: str) -> None:
        try:
            self._opened(name).turn_off()
        except BaseException:
            self.drop(name)
            raise

    def drop(self, name: str) -> None:
        """Closes the link, so that no late reply can answer a later request."""
        self._identified.discard(name)
        if name in self._open:
            self._open.discard(name)
            with contextlib.suppress(Exception, SystemExit):
                self._devices[name].close()

    def close(self) -> None:
        all_at_once(list(self._open), self.drop, _TIDYING_S)
