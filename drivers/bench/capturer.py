"""Gets samples for a beam pair: steers, captures, and watches the bench's health meanwhile."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

from drivers.backend import Array, Flag, Pair
from drivers.bench.open_devices import Bench
from drivers.bench.state import ARRAYS, BenchState
from drivers.bench.worker import Worker
from drivers.errors import ArrayFaultError, BenchWarning, LinkError, SwitchedOffError
from drivers.sounding.correlator import Correlator
from drivers.sounding.settings import SoundingSettings

_HEALTH_INTERVAL_S = 0.8
_EXTRA_ATTENUATION_DB = (0.0, 10.0, 20.0)
_YIELD_S = 1e-4  # lets the request for samples go out before the helper competes for the interpreter
_WAIT_S = 0.1


@dataclass(frozen=True)
class Capture:
    samples: Array
    flags: Flag


class Capturer:
    def __init__(self, bench: Bench, settings: SoundingSettings) -> None:
        self._bench, self._settings, self._safeguard = bench, settings, bench.safeguard
        self.state = BenchState(bench, settings)
        self.exchanges = self.state.exchanges
        self._helper = Worker("steer")
        self._health_due_s = 0.0
        self._warned: set[str] = set()
        self.temperatures = dict.fromkeys(ARRAYS, float("nan"))

    def close(self) -> None:
        self._helper.close(_WAIT_S)
        for name in list(self.exchanges.in_flight):
            self._bench.drop(name)

    def configure(self) -> Correlator:
        """Sets up the instruments. RF stays off."""
        settings, state = self._settings, self.state
        state.set_up(["generator", "analyzer", "attenuator"])
        self.exchanges.retried(self.check_health)
        assert state.rate_hz is not None
        return Correlator(
            state.waveform.conj() if settings.inverted else state.waveform,
            settings.generator_rate_hz,
            state.rate_hz,
            settings.periods,
            settings.delay_window_s,
            settings.max_offset_hz,
        )

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self._safeguard.log.warning("%s", message)
            warnings.warn(message, BenchWarning, stacklevel=2)

    def check_health(self) -> None:
        self.state.look_for_changes("generator")  # first, since it is also the check on max_power_dbm
        self.state.require_rf()
        for name in ARRAYS:
            status = self.exchanges.on(name, lambda array: array.status())
            self.temperatures[name] = status.temperature
            if status.faults:
                raise ArrayFaultError(
                    f"{name} reports {', '.join(status.faults)}. Check its cooling and supply"
                )
            if status.temperature > self._settings.max_temperature:
                raise ArrayFaultError(
                    f"{name}: over-temperature: {status.temperature:g} is above bench.max_temperature "
                    f"({self._settings.max_temperature:g}). Let it cool"
                )
            for warning in status.warnings:
                self.warn_once(f"{name} reports a {warning}")
        self._health_due_s = time.monotonic() + _HEALTH_INTERVAL_S

    def keep_watch(self) -> None:
        """For long computations with RF on."""
        self._safeguard.beat()
        if time.monotonic() >= self._health_due_s:
            self.exchanges.retried(self.check_health)

    def capture(
        self, pair: Pair, upcoming: Pair | None = None, meanwhile: Callable[[], object] = lambda: None
    ) -> Capture:
        """Samples for `pair`. During their transfer the helper calls `meanwhile` and steers to `upcoming`."""
        capture, retried = self.exchanges.retried(partial(self._attempt, pair, upcoming, meanwhile))
        return Capture(capture.samples, capture.flags | Flag.RETRIED) if retried else capture

    def _during_transfer(self, upcoming: Pair | None, meanwhile: Callable[[], object]) -> None:
        time.sleep(_YIELD_S)
        meanwhile()
        if upcoming:
            self.state.steer(upcoming)
        if time.monotonic() >= self._health_due_s:
            self.check_health()

    def _attempt(self, pair: Pair, upcoming: Pair | None, meanwhile: Callable[[], object]) -> Capture:
        if time.monotonic() >= self._health_due_s + _HEALTH_INTERVAL_S / 2:  # the helper has not got to it
            self.check_health()
        self.state.steer(pair)
        flags = Flag(0)
        for extra_db in _EXTRA_ATTENUATION_DB:
            self.state.attenuate(extra_db)
            if not self.exchanges.on("analyzer", lambda analyzer: analyzer.capture()):
                break
            flags |= Flag.RETRIED
            self.warn_once(
                "the analyzer overloaded, so the pair was captured again with more attenuation. "
                "Raise bench.analyzer.attenuation_db to save time and relay wear"
            )
        else:
            flags |= Flag.OVERLOAD
        self.state.note_capture()
        helping = self._helper.submit(partial(self._during_transfer, upcoming, meanwhile))
        try:
            return Capture(self.exchanges.on("analyzer", lambda analyzer: analyzer.fetch()), flags)
        finally:
            self._wait_for(helping)

    def _wait_for(self, helping: Future[None]) -> None:
        while True:
            try:
                failure = helping.exception(_WAIT_S)
                break
            except TimeoutError:
                if self._safeguard.stop.overdue:
                    self._safeguard.stop.check()
        hung, self.exchanges.helper_hung = self.exchanges.helper_hung, False
        self._safeguard.beat(after_waiting=isinstance(failure, LinkError) or not hung)
        if isinstance(failure, LinkError):  # it does not spoil this capture, and is reopened before the next
            self._safeguard.log.warning("an exchange failed, and will be repeated: %s", failure)
        elif failure is not None and not (
            isinstance(failure, SwitchedOffError) and self._safeguard.rf_was_cut
        ):
            raise failure
