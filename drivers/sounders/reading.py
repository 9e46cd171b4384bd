"""Turns an analyzer's records into soundings. No I/O."""

import math
from collections.abc import Callable
from functools import partial

from drivers.backend import Array, Flag
from drivers.bench.sounder import Sounding, deviation_db
from drivers.sounders.leakage import Leakage, measure_leakage
from drivers.sounders.receiver import Record
from drivers.sounders.screening import REPEATED, Screen
from drivers.sounding.correlator import Correlation, Correlator, Lock
from drivers.sounding.settings import SoundingSettings

_PHASE_NOISE_GLANCES, _PHASE_NOISE_CAPTURES = 2, 12
_CLEAR_OF_LIMIT = 10.0
_DEAFENED_DB, _NEAR_LIMIT = 6.0, 4.0
_FEWEST_CHIPS_FOR_NOISE = 200  # with fewer, the estimate of the noise is too coarse to judge by
_NO_POWER_MW = 1e-30


class Reader:
    """Holds the lock: the delay and frequency offset, from a strong pair, that every other is read at."""

    def __init__(
        self, waveform: Array, rate_hz: float, settings: SoundingSettings, inr_offset_db: float
    ) -> None:
        self._settings, self._inr_offset_db = settings, inr_offset_db
        self.whole, self._first = (
            Correlator(
                waveform.conj() if settings.inverted else waveform,
                settings.generator_rate_hz,
                rate_hz,
                periods,
                settings.delay_window_s,
                settings.max_offset_hz,
            )
            for periods in (settings.periods, settings.first_periods)
        )
        self._periods = {self.whole: settings.periods, self._first: settings.first_periods}
        self._screens = {correlator: Screen(settings.bandwidth_hz) for correlator in self._periods}
        self.lock = Lock(None, 0.0)
        self.leakage = Leakage()
        self.deepest_limit_db = math.nan
        self._starting_noise_db = math.inf

    def inr_db(self, power_mw: float) -> float:
        return 10 * math.log10(max(power_mw, _NO_POWER_MW)) + self._inr_offset_db

    def base_inr_on(self, noise_db: float) -> None:
        self._inr_offset_db -= noise_db

    def lock_to(self, lock: Lock) -> None:
        self.lock = lock

    def _noise_db(self, found: Correlation) -> float:
        return self.inr_db(found.noise_mw_per_hz * self._settings.bandwidth_hz)

    def noise_db(self, record: Record) -> float:
        return self._noise_db(self.whole.measure(record.samples, self.lock))

    def is_quiet(self, record: Record) -> bool:
        return self.noise_db(record) < self._starting_noise_db + _DEAFENED_DB

    def learn_noise(self, noise_db: float) -> None:
        self._starting_noise_db = noise_db
        for screen in self._screens.values():
            screen.learn_noise(10 ** ((noise_db - self._inr_offset_db) / 10))

    def learn_leakage(self, captures: list[Array]) -> None:
        self.leakage = measure_leakage(captures, self.whole, self.lock)

    def learn_phase_noise(self, capture: Callable[[], Array]) -> None:
        """From captures of a strong pair. Not the one that gave the lock, which hides its own phase noise."""
        captures = [capture() for _ in range(_PHASE_NOISE_GLANCES)]
        if not any(Screen.shows_phase_noise(self.whole.measure(samples, self.lock)) for samples in captures):
            return
        captures += [capture() for _ in range(_PHASE_NOISE_CAPTURES - len(captures))]
        for correlator, screen in self._screens.items():
            screen.learn_phase_noise([correlator.measure(samples, self.lock) for samples in captures])

    def periods_disagree(self, record: Record) -> bool:
        return self._screens[self.whole].periods_disagree(self.whole.measure(record.samples, self.lock))

    def _is_enough(self, found: Correlation) -> bool:
        power_mw = found.power_mw - self.leakage.power_mw
        is_clear = power_mw > _CLEAR_OF_LIMIT * max(found.limit_mw, self.leakage.limit_mw)
        if not is_clear or found.masked:
            return False
        return deviation_db(found.deviation_mw, power_mw) <= self._settings.precision_db

    def first_periods(self, record: Record, only_if_enough: bool) -> Sounding | None:
        """None if anything about them calls for the rest."""
        found = self._first.measure(record.samples, self.lock)
        if only_if_enough and not self._is_enough(found):
            return None
        return self._sounding(self._first, found, record)

    def all_periods(self, record: Record, lock: Lock | None = None) -> Sounding:
        return self._sounding(self.whole, self.whole.measure(record.samples, lock or self.lock), record)

    def _fault(self, correlator: Correlator, found: Correlation, record: Record) -> str:
        if record.is_repeat:
            return REPEATED
        if record.flags & Flag.OVERLOAD:
            return ""
        has_chips = self._settings.length * (self._periods[correlator] - 1) >= _FEWEST_CHIPS_FOR_NOISE
        far_leakage_mw = 0.0 if self.leakage.is_near else self.leakage.power_mw
        return self._screens[correlator].fault(found, far_leakage_mw, has_chips and not record.is_attenuated)

    def _response(self, correlator: Correlator, found: Correlation) -> tuple[Array, Array]:
        offsets_hz, amplitudes = correlator.response(found)
        amplitudes *= 10 ** (self._inr_offset_db / 20)
        if self._settings.inverted:
            return -offsets_hz[::-1], amplitudes[::-1].conj()
        return offsets_hz, amplitudes

    def _sounding(self, correlator: Correlator, found: Correlation, record: Record) -> Sounding:
        leakage, flags, periods = self.leakage, record.flags, self._periods[correlator]
        fault, noise_db = self._fault(correlator, found, record), self._noise_db(found)
        power_mw, limit_mw = found.power_mw - leakage.power_mw, max(found.limit_mw, leakage.limit_mw)
        if found.smeared:  # phase noise has moved some of the power into the bin on either side of each line
            power_mw += found.leak_mw * min(periods - 1, 2)
        if power_mw <= limit_mw:
            flags |= Flag.BELOW_LIMIT
        if noise_db > self._starting_noise_db + _DEAFENED_DB and power_mw < _NEAR_LIMIT * limit_mw:
            flags |= Flag.DRIFTED  # a quiet bench might have read it well
        if correlator is self.whole and not (fault or record.is_attenuated):
            self.deepest_limit_db = self.inr_db(limit_mw)
        power_mw = max(power_mw, found.floor_mw, _NO_POWER_MW)
        deviation_mw = math.hypot(found.deviation_mw, leakage.deviation_mw(power_mw))
        return Sounding(
            inr_db=self.inr_db(power_mw),
            limit_db=self.inr_db(limit_mw),
            deviation_db=deviation_db(deviation_mw, power_mw),
            flags=flags,
            response=partial(self._response, correlator, found),
            fault=fault,
        )
