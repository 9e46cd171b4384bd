"""Gets samples for a beam pair: steers, captures, and watches the bench's health meanwhile."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drivers.backend import Array, Flag, Pair
from drivers.bench.open_devices import Bench
from drivers.bench.state import ARRAYS, BenchState
from drivers.bench.worker import Worker
from drivers.errors import ArrayFaultError, BenchWarning, LinkError, SwitchedOffError
from drivers.sounding.correlator import Correlation, Correlator
from drivers.sounding.settings import SoundingSettings

_HEALTH_INTERVAL_S = 0.8
_EXTRA_ATTENUATION_DB = (0.0, 10.0, 20.0)
_WAIT_S = 0.1


@dataclass(frozen=True)
class Capture:
    samples: Array
    flags: Flag
    found: Correlation | None = None  # where the first periods were enough, and `samples` holds only those


Judge = Callable[[Array], Correlation | None]  # of the first periods: their reading, if it is good enough


class Capturer:
    first_correlator: Correlator  # for the periods that are fetched first; once configured

    def __init__(self, bench: Bench, settings: SoundingSettings) -> None:
        self._bench, self._settings, self._safeguard = bench, settings, bench.safeguard
        self.state = BenchState(bench, settings)
        self.calls = self.state.calls
        self._helper = Worker("steer")
        self._health_due_s = 0.0
        self._warned: set[str] = set()
        self.temperatures = dict.fromkeys(ARRAYS, float("nan"))

    def close(self) -> None:
        self._helper.close(_WAIT_S)
        for name in list(self.calls.in_flight):
            self._bench.drop(name)

    def configure(self) -> Correlator:
        """Sets up the instruments. RF stays off."""
        settings, state = self._settings, self.state
        state.set_up(["generator", "analyzer", "attenuator"])
        self.calls.retried(self.check_health)
        self.first_correlator = self._correlator(settings.first_periods)
        return self._correlator(settings.periods)

    def _correlator(self, periods: int) -> Correlator:
        settings, state = self._settings, self.state
        assert state.rate_hz is not None
        return Correlator(
            state.waveform.conj() if settings.inverted else state.waveform,
            settings.generator_rate_hz,
            state.rate_hz,
            periods,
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
            status = self.calls.on(name, lambda array: array.status())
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
            self.calls.retried(self.check_health)

    def capture(
        self,
        pair: Pair,
        upcoming: Pair | None = None,
        meanwhile: Callable[[], object] = lambda: None,
        judge: Judge | None = None,
    ) -> Capture:
        """Samples for `pair`. Before their transfer it calls `meanwhile`, and sets off for `upcoming`."""
        capture, retried = self.calls.retried(partial(self._attempt, pair, upcoming, meanwhile, judge))
        return replace(capture, flags=capture.flags | Flag.RETRIED) if retried else capture

    def _during_transfer(self, upcoming: Pair | None, confirming: Future[None] | None) -> None:
        if confirming and confirming.exception():
            return
        if time.monotonic() >= self._health_due_s:
            self.check_health()
        if upcoming:
            self.state.steer(upcoming, confirm_later=True)

    def _attempt(
        self, pair: Pair, upcoming: Pair | None, meanwhile: Callable[[], object], judge: Judge | None
    ) -> Capture:
        if time.monotonic() >= self._health_due_s + _HEALTH_INTERVAL_S / 2:  # the helper has not got to it
            self.check_health()
        self.state.steer(pair)
        helping = confirming = self._helper.submit(self.state.confirm) if self.state.is_unconfirmed else None
        try:
            flags = self._unclipped()
            self.state.note_capture()
            helping = self._helper.submit(partial(self._during_transfer, upcoming, confirming))
            meanwhile()
            capture = self._fetch(flags, judge)
        finally:
            if helping:
                self._wait_for(helping)
            if confirming and not isinstance(confirming.exception(), LinkError | None):
                confirming.result()  # an array's fault comes before whatever else went wrong
        if confirming:
            confirming.result()  # the capture is of no use if the beam was elsewhere
        return capture

    def _fetch(self, flags: Flag, judge: Judge | None) -> Capture:
        on = partial(self.calls.on, "analyzer")
        if judge is None or not self.state.fetches_parts:
            return Capture(on(lambda analyzer: analyzer.fetch()), flags)
        count = (self.first_correlator.sample_count + 3) // 2 * 2  # even, and one to spare
        first = on(lambda analyzer: analyzer.fetch_part(0, count))
        if found := judge(first):
            return Capture(first, flags, found)
        if len(first) != count:  # a gap would turn the phase
            return Capture(on(lambda analyzer: analyzer.fetch()), flags)
        return Capture(np.concatenate([first, on(lambda analyzer: analyzer.fetch_part(count, None))]), flags)

    def _unclipped(self) -> Flag:
        flags = Flag(0)
        for extra_db in _EXTRA_ATTENUATION_DB:
            self.state.attenuate(extra_db)
            if not self.calls.on("analyzer", lambda analyzer: analyzer.capture()):
                break
            flags |= Flag.RETRIED
            self.warn_once(
                "the analyzer overloaded, so the pair was captured again with more attenuation. "
                "Raise bench.analyzer.attenuation_db to save time and relay wear"
            )
        else:
            flags |= Flag.OVERLOAD
        return flags

    def _wait_for(self, helping: Future[None]) -> None:
        while True:
            try:
                failure = helping.exception(_WAIT_S)
                break
            except TimeoutError:
                if self._safeguard.stop.overdue:
                    self._safeguard.stop.check()
        hung, self.calls.helper_hung = self.calls.helper_hung, False
        self._safeguard.beat(after_waiting=isinstance(failure, LinkError) or not hung)
        if isinstance(failure, LinkError):  # it does not spoil this capture, and is reopened before the next
            self._safeguard.log.warning("an exchange failed, and will be repeated: %s", failure)
        elif failure is not None and not (
            isinstance(failure, SwitchedOffError) and self._safeguard.rf_was_cut
        ):
            raise failure
