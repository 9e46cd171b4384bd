"""The sounder that a vector generator and an I/Q analyzer make, with a Zadoff-Chu waveform between them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from drivers.abilities import BacksOff
from drivers.backend import Array, Flag
from drivers.bench.handle import Handle
from drivers.bench.open_devices import Bench
from drivers.bench.sounder import Effort, Sounding
from drivers.devices import Analyzer, Device, Generator, ability
from drivers.reporting import Cure, Reporter
from drivers.sounders.reading import Reader
from drivers.sounders.receiver import Receiver, Record
from drivers.sounding.correlator import Correlation, Lock
from drivers.sounding.settings import SoundingSettings
from drivers.sounding.waveforms import band_limited, zadoff_chu

_LOCKS_ABOVE_LIMIT = 4.0  # power ratio under which a search over delay and offset cannot be trusted
_LEAKAGE_CAPTURES, _TRIGGER_CAPTURES = 4, 20
_ENOUGH_MARGIN = 1.25
_MOST_UNFLAT_DB, _FLATNESS_ABOVE_LIMIT = 3.0, 300.0


class GeneratorAnalyzer:
    """A `Sounder`. `inr_offset_db` turns dBm at the analyzer into INR."""

    _reader: Reader  # once the analyzer is set up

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
        self._leakage_captures: list[Array] = []  # until there is a lock to read them with
        self._enough_from_mw = math.inf  # the total power from which the first periods have been enough
        self._backed_off_db: float | None = 0.0  # None after a command that may not have arrived
        self.wants_lock = True

    @property
    def frequency_offset_hz(self) -> float:
        return self._reader.lock.offset_hz

    @property
    def deepest_limit_db(self) -> float:
        return self._reader.deepest_limit_db

    @property
    def no_signal_advice(self) -> str:
        advice = "generator power and bench.sounding.inverted"
        if self._reader.leakage.power_mw:
            return f"the leakage, which it must stand clear of, {advice}"
        return advice

    def quieter(self, by_db: float) -> Cure:
        return self._receiver.quieter(by_db)

    def set_up(self, instrument: Handle[Device]) -> None:
        settings = self._settings
        if instrument is self.source:
            self.source.call(lambda source: source.configure(self._waveform, settings.generator_rate_hz))
            self._backed_off_db = 0.0
            return
        is_first_time = self._receiver.rate_hz is None
        duration_s = settings.periods * len(self._waveform) / settings.generator_rate_hz
        rate_hz = self._receiver.configure(duration_s)
        if is_first_time:
            self._reader = Reader(self._waveform, rate_hz, settings, self._inr_offset_db)

    def resume_with(self, instrument: Handle[Device]) -> None:
        if instrument is not self.source:
            self._receiver.restore_attenuation()
        elif self._backed_off_db is None:
            self.back_off(0.0)

    def back_off(self, by_db: float) -> bool:
        generator = ability(self.source.driver, BacksOff)
        if generator is None:
            return False
        self._backed_off_db = None
        has_moved = self.source.call(lambda _: generator.back_off(by_db))
        self._backed_off_db = by_db if has_moved else 0.0
        return has_moved

    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag:
        return self._receiver.capture(meanwhile)

    def discard(self, flags: Flag) -> None:
        self._receiver.fetch(flags)

    def read(self, flags: Flag, effort: Effort) -> Sounding:
        receiver = self._receiver
        if effort in (Effort.ALL, Effort.SEARCHING) or not receiver.fetches_parts:
            return self._read_whole(receiver.fetch(flags), effort)
        first = receiver.fetch_first(flags)
        found = self._reader.first_periods(first, only_if_enough=effort is Effort.BY_NEED)
        return found or self._read_whole(receiver.fetch_rest(first), effort)

    def read_later(self, flags: Flag) -> Callable[[], Sounding | None]:
        receiver = self._receiver
        if not receiver.fetches_parts:
            return partial(self._reader.all_periods, receiver.fetch(flags))
        first = receiver.fetch_first(flags)
        total_mw = float(np.vdot(first.samples, first.samples).real) / len(first.samples)
        if total_mw > self._enough_from_mw:
            return partial(self._read_first, first, total_mw)
        if sounding := self._read_first(first, total_mw):
            return lambda: sounding
        return partial(self._reader.all_periods, receiver.fetch_rest(first))

    def _read_first(self, first: Record, total_mw: float) -> Sounding | None:
        if sounding := self._reader.first_periods(first, only_if_enough=True):
            self._enough_from_mw = min(self._enough_from_mw, total_mw)
        else:
            self._enough_from_mw = max(self._enough_from_mw, _ENOUGH_MARGIN * total_mw)
        return sounding

    def _read_whole(self, record: Record, effort: Effort) -> Sounding:
        reader = self._reader
        if effort is Effort.SEARCHING and reader.periods_disagree(record):
            self.wants_lock = True
            lock = reader.whole.acquire(record.samples, self._pulse.beat)
            return reader.all_periods(replace(record, flags=record.flags | Flag.RELOCKED), lock)
        return reader.all_periods(record)

    def noise_db(self, flags: Flag) -> float:
        return self._reader.noise_db(self._receiver.fetch(flags))

    def base_inr_on(self, noise_db: float) -> None:
        self._reader.base_inr_on(noise_db)

    def learn_silence(self, flags: Flag, noise_db: float) -> None:
        self._reader.learn_noise(noise_db)
        if spurs_hz := self._reader.whole.learn_spurs(self._receiver.fetch(flags).samples):
            listed = ", ".join(f"{hz / 1e6:+.3f}" for hz in spurs_hz)
            self._reporter.log.info("masked spurs at %s MHz", listed)

    def _capture_again(self) -> Array:
        return self._receiver.fetch(self._receiver.capture()).samples

    def learn_leakage(self, flags: Flag) -> None:
        """From quiet captures, since a burst of interference would pass for leakage."""
        record, self._leakage_captures = self._receiver.fetch(flags), []
        for spare in reversed(range(3 * _LEAKAGE_CAPTURES)):
            if self._reader.is_quiet(record) or spare < _LEAKAGE_CAPTURES:
                self._leakage_captures.append(record.samples)
            if len(self._leakage_captures) == _LEAKAGE_CAPTURES:
                return
            record = self._receiver.fetch(self._receiver.capture())

    def search(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        record = self._receiver.fetch(flags)
        return self._reader.all_periods(record, self._reader.whole.acquire(record.samples, meanwhile))

    def lock_on(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        reader, record = self._reader, self._receiver.fetch(flags)
        lock = reader.whole.acquire(record.samples, meanwhile)
        found = reader.whole.measure(record.samples, lock)
        is_strong = found.power_mw >= _LOCKS_ABOVE_LIMIT * max(found.limit_mw, reader.leakage.limit_mw)
        if is_strong and not record.is_repeat:
            reader.lock_to(lock if self._is_in_step(lock) else replace(lock, delay_s=None))
            reader.learn_phase_noise(self._capture_again)
            self.wants_lock = False
            if self._leakage_captures:
                self._read_leakage()
                self._check_flatness(record.samples, found)
        return reader.all_periods(record)

    def _is_in_step(self, lock: Lock) -> bool:
        """Whether the trigger puts the waveform at the same delay in two captures out of three."""
        if not self._receiver.settings.external_trigger:
            return False
        whole, agreeing = self._reader.whole, list[bool]()
        for _ in range(_TRIGGER_CAPTURES):
            samples = self._capture_again()
            other = whole.lock_at(samples, lock.offset_hz)
            if whole.measure(samples, other).detected:  # a lost signal says nothing about the trigger
                agreeing.append(whole.same_delay(lock, other))
            if agreeing.count(True) == 2:
                return True
            if agreeing.count(False) == 2:
                self._reporter.warn_once(
                    "the trigger is not in step with the waveform; each capture is searched for its delay",
                    {"bench.analyzer.trigger": "immediate"},
                )
                break
        return False

    def _read_leakage(self) -> None:
        reader, captures = self._reader, self._leakage_captures
        self._leakage_captures = []
        reader.learn_leakage(captures)
        if reader.leakage.power_mw:
            self._reporter.warn_once(
                "leakage: with the transmit beam off, the analyzer still receives the generator at INR "
                f"{reader.inr_db(reader.leakage.power_mw):.1f} dB. Readings under "
                f"{reader.inr_db(reader.leakage.limit_mw):.1f} dB are flagged below_limit. "
                "Shield or separate the cables, and check that the transmit array really switches off"
            )

    def _check_flatness(self, samples: Array, found: Correlation) -> None:
        if found.power_mw > _FLATNESS_ABOVE_LIMIT * found.limit_mw:
            unflat_db = min(self._reader.whole.unflatness_db(samples, self._reader.lock), 60)
            if unflat_db > _MOST_UNFLAT_DB:
                self._reporter.warn_once(
                    f"the reference pair's spectrum is not flat: it varies by {unflat_db:.0f} dB over the "
                    "band. Unless that is the channel, a filter or preselector makes every reading low"
                )
