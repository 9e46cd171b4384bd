"""What the sounders that correlate I/Q samples share: the lock, the noise, the spurs and the leakage."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self

from drivers.backend import Array, Flag
from drivers.bench.open_devices import Bench
from drivers.bench.sounder import Effort, Sounding
from drivers.reporting import Cure, Reporter
from drivers.sounders.leakage import leakage_text
from drivers.sounders.reading import Reader
from drivers.sounders.receiver import Record
from drivers.sounding.correlator import Correlation, Lock
from drivers.sounding.settings import SoundingSettings

_LOCKS_ABOVE_LIMIT = 4.0  # power ratio under which a search over delay and offset cannot be trusted
_LEAKAGE_CAPTURES, _TRIGGER_CAPTURES = 4, 20
_MOST_UNFLAT_DB, _FLATNESS_ABOVE_LIMIT = 3.0, 300.0


class CorrelatingSounder(ABC):
    """Most of a `Sounder`, and its own `NoiseMeter`. A subclass has the devices, and makes `_reader`."""

    _reader: Reader
    _cure_for_trigger: ClassVar[Cure] = {}

    def __init__(
        self, bench: Bench, settings: SoundingSettings, reporter: Reporter, is_triggered: bool
    ) -> None:
        self._settings, self._reporter, self._is_triggered = settings, reporter, is_triggered
        self._pulse = bench.safeguard.pulse
        self._leakage_captures: list[Array] = []  # until there is a lock to read them with
        self.wants_lock = True

    @property
    @abstractmethod
    def _drive_name(self) -> str:
        """What sets the source's level, for advice."""

    @abstractmethod
    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag: ...

    @abstractmethod
    def _fetch(self, flags: Flag) -> Record:
        """The whole of the last capture."""

    @property
    def noise_meter(self) -> Self:
        return self

    @property
    def frequency_offset_hz(self) -> float:
        return self._reader.lock.offset_hz

    @property
    def deepest_limit_db(self) -> float:
        return self._reader.deepest_limit_db

    @property
    def no_signal_advice(self) -> str:
        advice = f"{self._drive_name} and bench.sounding.inverted"
        if self._reader.leakage.power_mw:
            return f"the leakage, which it must stand clear of, {advice}"
        return advice

    def discard(self, flags: Flag) -> None:
        self._fetch(flags)

    def read(self, flags: Flag, effort: Effort) -> Sounding:
        return self._read_whole(self._fetch(flags), effort)

    def read_later(self, flags: Flag) -> Callable[[], Sounding | None]:
        return partial(self._reader.all_periods, self._fetch(flags))

    def _read_whole(self, record: Record, effort: Effort) -> Sounding:
        reader = self._reader
        if effort is Effort.SEARCHING and reader.periods_disagree(record):
            self.wants_lock = True
            lock = reader.whole.acquire(record.samples, self._pulse.beat)
            return reader.all_periods(replace(record, flags=record.flags | Flag.RELOCKED), lock)
        return reader.all_periods(record)

    def noise_db(self, flags: Flag) -> float:
        return self._reader.noise_db(self._fetch(flags))

    def base_inr_on(self, noise_db: float) -> None:
        self._reader.base_inr_on(noise_db)

    def learn_silence(self, flags: Flag, noise_db: float) -> None:
        self._reader.learn_noise(noise_db)
        if spurs_hz := self._reader.whole.learn_spurs(self._fetch(flags).samples):
            listed = ", ".join(f"{hz / 1e6:+.3f}" for hz in spurs_hz)
            self._reporter.log.info("masked spurs at %s MHz", listed)

    def _capture_again(self) -> Array:
        return self._fetch(self.capture()).samples

    def learn_leakage(self, flags: Flag) -> None:
        """From quiet captures, since a burst of interference would pass for leakage."""
        record, self._leakage_captures = self._fetch(flags), []
        for spare in reversed(range(3 * _LEAKAGE_CAPTURES)):
            if self._reader.is_quiet(record) or spare < _LEAKAGE_CAPTURES:
                self._leakage_captures.append(record.samples)
            if len(self._leakage_captures) == _LEAKAGE_CAPTURES:
                return
            record = self._fetch(self.capture())

    def search(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        record = self._fetch(flags)
        return self._reader.all_periods(record, self._reader.whole.acquire(record.samples, meanwhile))

    def lock_on(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        reader, record = self._reader, self._fetch(flags)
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
        if not self._is_triggered:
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
                    self._cure_for_trigger,
                )
                break
        return False

    def _read_leakage(self) -> None:
        reader, captures = self._reader, self._leakage_captures
        self._leakage_captures = []
        reader.learn_leakage(captures)
        if reader.leakage.power_mw:
            leakage_db, limit_db = (
                reader.inr_db(reader.leakage.power_mw),
                reader.inr_db(reader.leakage.limit_mw),
            )
            self._reporter.warn_once(leakage_text(leakage_db, limit_db))

    def _check_flatness(self, samples: Array, found: Correlation) -> None:
        if found.power_mw > _FLATNESS_ABOVE_LIMIT * found.limit_mw:
            unflat_db = min(self._reader.whole.unflatness_db(samples, self._reader.lock), 60)
            if unflat_db > _MOST_UNFLAT_DB:
                self._reporter.warn_once(
                    f"the reference pair's spectrum is not flat: it varies by {unflat_db:.0f} dB over the "
                    "band. Unless that is the channel, a filter or preselector makes every reading low"
                )
