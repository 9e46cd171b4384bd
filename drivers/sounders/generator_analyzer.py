"""The sounder that a vector generator and an I/Q analyzer make, with a Zadoff-Chu waveform between them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.backend import Array, Flag
from drivers.bench.handle import Handle
from drivers.bench.open_devices import Bench
from drivers.bench.sounder import Effort, Sounding, deviation_db
from drivers.devices import Analyzer, Device, Generator
from drivers.reporting import Reporter
from drivers.sounders.leakage import Leakage, measure_leakage
from drivers.sounders.receiver import Receiver
from drivers.sounding.correlator import Correlation, Correlator, Lock
from drivers.sounding.settings import SoundingSettings
from drivers.sounding.waveforms import band_limited, zadoff_chu

_LOCKS_ABOVE_LIMIT = 4.0  # power ratio under which a search over delay and offset cannot be trusted
_CLEAR_OF_LIMIT = 10.0
_LEAKAGE_CAPTURES = 4
_ENOUGH_MARGIN = 1.25
_MOST_UNFLAT_DB, _FLATNESS_ABOVE_LIMIT = 3.0, 300.0


class GeneratorAnalyzer:
    """A `Sounder`. `inr_offset_db` turns dBm at the analyzer into INR.

    A strong pair gives the lock, which is the delay and frequency offset that every other pair is read at.
    """

    _whole: Correlator  # once the analyzer is set up
    _first: Correlator  # for the periods that are fetched first

    def __init__(
        self, bench: Bench, settings: SoundingSettings, inr_offset_db: float, reporter: Reporter
    ) -> None:
        self._settings, self._inr_offset_db, self._reporter = settings, inr_offset_db, reporter
        self._pulse = bench.safeguard.pulse
        self.source = bench.handle("generator", Generator)
        self._receiver = Receiver(bench.handle("analyzer", Analyzer), settings, reporter)
        self.instruments: tuple[Handle[Device], ...] = self.source, self._receiver.analyzer
        self._waveform = band_limited(
            zadoff_chu(settings.length, settings.root), settings.generator_rate_hz, settings.bandwidth_hz
        )
        self._lock = Lock(None, 0.0)
        self._leakage = Leakage()
        self._leakage_captures: list[Array] = []  # until there is a lock to read them with
        self._enough_from_mw = math.inf
        self.wants_lock = True
        self.deepest_limit_db = math.nan

    @property
    def frequency_offset_hz(self) -> float:
        return self._lock.offset_hz

    @property
    def no_signal_advice(self) -> str:
        advice = "generator power and bench.sounding.inverted"
        return f"the leakage, which it must stand clear of, {advice}" if self._leakage.power_mw else advice

    def set_up(self, instrument: Handle[Device]) -> None:
        settings = self._settings
        if instrument is self.source:
            self.source.call(
                lambda generator: generator.configure(self._waveform, settings.generator_rate_hz)
            )
            return
        is_first_time = self._receiver.rate_hz is None
        duration_s = settings.periods * len(self._waveform) / settings.generator_rate_hz
        rate_hz = self._receiver.configure(duration_s)
        if is_first_time:
            self._whole = self._correlator(rate_hz, settings.periods)
            self._first = self._correlator(rate_hz, settings.first_periods)

    def _correlator(self, rate_hz: float, periods: int) -> Correlator:
        settings = self._settings
        return Correlator(
            self._waveform.conj() if settings.inverted else self._waveform,
            settings.generator_rate_hz,
            rate_hz,
            periods,
            settings.delay_window_s,
            settings.max_offset_hz,
        )

    def resume_with(self, instrument: Handle[Device]) -> None:
        self._receiver.restore_attenuation()

    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag:
        return self._receiver.capture(meanwhile)

    def discard(self, flags: Flag) -> None:
        self._receiver.fetch()

    def _inr_db(self, power_mw: float) -> float:
        return 10 * math.log10(max(power_mw, 1e-30)) + self._inr_offset_db

    def _sounding(self, correlator: Correlator, found: Correlation, flags: Flag) -> Sounding:
        leakage = self._leakage
        power_mw, limit_mw = found.power_mw - leakage.power_mw, max(found.limit_mw, leakage.limit_mw)
        if power_mw <= limit_mw:
            flags |= Flag.BELOW_LIMIT
        power_mw = max(power_mw, found.floor_mw, 1e-30)
        deviation_mw = math.hypot(found.deviation_mw, leakage.deviation_mw(power_mw))
        return Sounding(
            inr_db=self._inr_db(power_mw),
            limit_db=self._inr_db(limit_mw),
            deviation_db=deviation_db(deviation_mw, power_mw),
            noise_db=self._inr_db(found.noise_mw_per_hz * self._settings.bandwidth_hz),
            flags=flags,
            response=partial(correlator.response, found),
        )

    def _is_enough(self, found: Correlation) -> bool:
        """Whether the first periods make the reading, or anything about them calls for the rest."""
        power_mw = found.power_mw - self._leakage.power_mw
        is_clear = power_mw > _CLEAR_OF_LIMIT * max(found.limit_mw, self._leakage.limit_mw)
        if not is_clear or found.smeared or found.masked:
            return False
        return deviation_db(found.deviation_mw, power_mw) <= self._settings.precision_db

    def read(self, flags: Flag, effort: Effort) -> Sounding:
        receiver = self._receiver
        if effort is Effort.ALL or not receiver.fetches_parts:
            return self._read_whole(receiver.fetch(), flags)
        first = receiver.fetch_first(self._first.sample_count)
        found = self._first.measure(first, self._lock)
        if effort is Effort.LEAST or self._is_enough(found):
            return self._sounding(self._first, found, flags)
        return self._read_whole(receiver.fetch_rest(first, self._first.sample_count), flags)

    def read_later(self, flags: Flag) -> Callable[[], Sounding | None]:
        receiver = self._receiver
        if not receiver.fetches_parts:
            return partial(self._read_whole, receiver.fetch(), flags)
        first = receiver.fetch_first(self._first.sample_count)
        total_mw = float(np.vdot(first, first).real) / len(first)
        if total_mw > self._enough_from_mw:
            return partial(self._read_first, first, flags, total_mw)
        if sounding := self._read_first(first, flags, total_mw):
            return lambda: sounding
        return partial(self._read_whole, receiver.fetch_rest(first, self._first.sample_count), flags)

    def _read_first(self, first: Array, flags: Flag, total_mw: float) -> Sounding | None:
        """Also learns from what total power on the first periods can be trusted to be enough."""
        found = self._first.measure(first, self._lock)
        if self._is_enough(found):
            self._enough_from_mw = min(self._enough_from_mw, total_mw)
            return self._sounding(self._first, found, flags)
        self._enough_from_mw = max(self._enough_from_mw, _ENOUGH_MARGIN * total_mw)
        return None

    def _read_whole(self, samples: Array, flags: Flag) -> Sounding:
        found = self._whole.measure(samples, self._lock)
        if found.smeared:
            found = self._whole.measure(samples, self._whole.acquire(samples, self._pulse.beat))
            flags |= Flag.RELOCKED
            self.wants_lock = True
        sounding = self._sounding(self._whole, found, flags)
        self.deepest_limit_db = sounding.limit_db
        return sounding

    def learn_silence(self, flags: Flag) -> None:
        if spurs_hz := self._whole.learn_spurs(self._receiver.fetch()):
            listed = ", ".join(f"{hz / 1e6:+.3f}" for hz in spurs_hz)
            self._reporter.log.info("masked spurs at %s MHz", listed)

    def learn_leakage(self, flags: Flag) -> None:
        captures = [self._receiver.fetch()]
        while len(captures) < _LEAKAGE_CAPTURES:
            self._receiver.capture()
            captures.append(self._receiver.fetch())
        self._leakage_captures = captures

    def search(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        samples = self._receiver.fetch()
        found = self._whole.measure(samples, self._whole.acquire(samples, meanwhile))
        return self._sounding(self._whole, found, flags)

    def lock_on(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        samples = self._receiver.fetch()
        lock = self._whole.acquire(samples, meanwhile)
        found = self._whole.measure(samples, lock)
        if found.power_mw >= _LOCKS_ABOVE_LIMIT * max(found.limit_mw, self._leakage.limit_mw):
            self._lock = lock if self._is_in_step(lock) else replace(lock, delay_s=None)
            self.wants_lock = False
            if self._leakage_captures:
                self._read_leakage()
                self._check_flatness(samples, found)
        sounding = self._sounding(self._whole, self._whole.measure(samples, self._lock), flags)
        self.deepest_limit_db = sounding.limit_db
        return sounding

    def _is_in_step(self, lock: Lock) -> bool:
        """Whether the trigger puts the waveform at the same delay in another capture."""
        if not self._receiver.settings.external_trigger:
            return False
        self._receiver.capture()
        if self._whole.same_delay(lock, self._whole.lock_at(self._receiver.fetch(), lock.offset_hz)):
            return True
        self._reporter.warn_once(
            "the trigger is not in step with the waveform; each capture is searched for its delay"
        )
        return False

    def _read_leakage(self) -> None:
        captures, self._leakage_captures = self._leakage_captures, []
        self._leakage = leakage = measure_leakage(captures, self._whole, self._lock)
        if leakage.power_mw:
            self._reporter.warn_once(
                "leakage: with the transmit beam off, the analyzer still receives the generator at INR "
                f"{self._inr_db(leakage.power_mw):.1f} dB. Readings under "
                f"{self._inr_db(leakage.limit_mw):.1f} dB are flagged below_limit. "
                "Shield or separate the cables"
            )

    def _check_flatness(self, samples: Array, found: Correlation) -> None:
        if found.power_mw > _FLATNESS_ABOVE_LIMIT * found.limit_mw:
            unflat_db = min(self._whole.unflatness_db(samples, self._lock), 60)
            if unflat_db > _MOST_UNFLAT_DB:
                self._reporter.warn_once(
                    f"the reference pair's spectrum is not flat: it varies by {unflat_db:.0f} dB over the "
                    "band. Unless that is the channel, a filter or preselector makes every reading low"
                )
