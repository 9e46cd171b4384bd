"""Calls to devices: each with its heartbeat, and tried again for as long as that makes sense."""

import itertools
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from drivers.bench.open_devices import Bench
from drivers.errors import BenchError, LinkError, LostDeviceError
from drivers.sounding.settings import SoundingSettings

RF_OFF_AFTER_S = 5.0
_BACKOFF_S, _LONGEST_BACKOFF_S = 0.05, 0.5
_MARGIN_S = 0.5

T = TypeVar("T")


class DeviceCalls:
    """`before_attempt` gets the attempt's number. `when_lost` is called while a device stays away."""

    def __init__(
        self,
        bench: Bench,
        settings: SoundingSettings,
        before_attempt: Callable[[int], None],
        when_lost: Callable[[], None],
    ) -> None:
        self._bench, self._settings, self._safeguard = bench, settings, bench.safeguard
        self._before_attempt, self._when_lost = before_attempt, when_lost
        self._owner = threading.get_ident()
        self.failed: set[str] = set()  # since somebody last took them out
        self.in_flight: set[str] = set()  # in the helper thread
        self.helper_hung = False  # for longer than a device's timeout
        self.is_patient = False  # only once RF has been on: before that, a silent device is a mistake
        self.is_last_chance = False  # the run is ending: one attempt, whatever has been requested

    def on(self, name: str, action: Callable[[Any], T]) -> T:
        """One step on a device. A link that fails is reopened before the next."""
        due_s = time.monotonic() + self._bench.settings[name].timeout_s + _MARGIN_S
        if threading.get_ident() != self._owner:
            self.in_flight.add(name)
            try:
                return self._on(name, action)
            finally:
                self.in_flight.discard(name)
                self.helper_hung |= time.monotonic() > due_s
        self._safeguard.beat()
        try:
            with self._safeguard.stop.abandonable:
                result = self._on(name, action)
        except LinkError:
            self._safeguard.beat(after_waiting=True)
            raise
        self._safeguard.beat(after_waiting=time.monotonic() <= due_s)
        return result

    def _on(self, name: str, action: Callable[[Any], T]) -> T:
        try:
            return action(self._bench.ready(name))
        except BaseException as error:
            if isinstance(error, LinkError) or not isinstance(error, BenchError):
                self.failed.add(name)
                self._bench.drop(name)
            if isinstance(error, SystemExit):  # which would pass for a sweep that went well
                raise BenchError(f"{name}: its driver called sys.exit({error.code!r})") from error
            raise

    def retried(self, action: Callable[[], T]) -> tuple[T, bool]:
        """The result, and whether it took more than one attempt."""
        if self.is_last_chance:
            return action(), False
        started_s = time.monotonic()
        causes: list[str] = []
        for attempt in itertools.count():
            self._safeguard.stop.check()
            try:
                self._before_attempt(attempt)
                return action(), attempt > 0
            except LinkError as error:
                causes = [*causes[:1], str(error)]  # the first says most; later ones may only follow from it
            self._safeguard.log.warning("attempt %d failed: %s", attempt + 1, causes[-1])
            lost_s = time.monotonic() - started_s
            if attempt >= self._settings.retries and not (
                self.is_patient and lost_s < self._settings.patience_s
            ):
                break
            if lost_s >= RF_OFF_AFTER_S:
                self._when_lost()
            time.sleep(min(_BACKOFF_S * attempt**2, _LONGEST_BACKOFF_S))
        waited = f" (waited {lost_s:.0f} s; see bench.patience_s)" * self.is_patient
        raise LostDeviceError(
            f"gave up after {attempt + 1} attempts: {'. Then: '.join(dict.fromkeys(causes))}{waited}"
        )

    def call(self, name: str, action: Callable[[Any], T]) -> T:
        return self.retried(lambda: self.on(name, action))[0]
