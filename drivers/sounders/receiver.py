"""An I/Q analyzer as the receiving half of a sounder: its set-up, its overloads and its records."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from drivers.abilities import CapturesInSteps, ChecksTrigger, FetchesParts, KnowsBandwidth, capture_steps
from drivers.backend import Array, Flag
from drivers.bench.handle import Handle
from drivers.devices import Analyzer, AnalyzerSettings, ability, offers
from drivers.errors import BenchError, narrower_sounding
from drivers.reporting import Cure, Reporter
from drivers.sounders.repeats import Repeats
from drivers.sounding.settings import USABLE_SHARE_OF_RATE, SoundingSettings

_EXTRA_ATTENUATION_DB = (0.0, 10.0, 20.0)
_ATTENUATION_STEP_DB = 10.0  # which every model has
_FINGERPRINT_SAMPLES = 256


@dataclass(frozen=True)
class Record:
    """The samples of one capture, or the first of them."""

    samples: Array
    flags: Flag
    is_repeat: bool  # noise never repeats, so this is an earlier capture's
    is_attenuated: bool  # more than the campaign says, which raises its noise


class Receiver:
    def __init__(self, analyzer: Handle[Analyzer], sounding: SoundingSettings, reporter: Reporter) -> None:
        assert isinstance(analyzer.settings, AnalyzerSettings)
        self.analyzer, self.settings = analyzer, analyzer.settings
        self._sounding, self._reporter = sounding, reporter
        self.rate_hz: float | None = None
        self._first_count = 0
        self._repeats = Repeats()
        self._steps: CapturesInSteps | None = None
        self._parts: FetchesParts | None = None
        self._extra_attenuation_db: float | None = 0.0  # None after a command that may not have arrived

    @property
    def fetches_parts(self) -> bool:
        return self._parts is not None

    def configure(self, duration_s: float) -> float:
        """Returns the sample rate."""
        call, driver = self.analyzer.call, self.analyzer.driver
        rate_hz = call(lambda analyzer: analyzer.configure(duration_s))
        self._extra_attenuation_db = 0.0
        if self.rate_hz not in (None, rate_hz):
            raise BenchError("analyzer: the sample rate changed during the run")
        self._require_bandwidth(rate_hz)
        if self.rate_hz is None and (triggered := ability(driver, ChecksTrigger)):
            call(lambda _: triggered.require_trigger())
        self._steps = capture_steps(driver)
        self._parts = None
        wants_parts = self._sounding.first_periods < self._sounding.periods
        parts = ability(driver, FetchesParts) if offers(driver, "fetch_part", "fetch") else None
        if wants_parts and parts and call(lambda _: parts.prepare_parts()):
            self._parts = parts
        first_share = self._sounding.first_periods / self._sounding.periods
        self._first_count = (round(first_share * duration_s * rate_hz) + 3) // 2 * 2  # even, and one to spare
        self.rate_hz = rate_hz
        return rate_hz

    def _require_bandwidth(self, rate_hz: float) -> None:
        usable_hz, needed_hz = USABLE_SHARE_OF_RATE * rate_hz, self._sounding.bandwidth_hz
        if knowing := ability(self.analyzer.driver, KnowsBandwidth):
            usable_hz = min(knowing.usable_bandwidth_hz() or usable_hz, usable_hz)
        if usable_hz < needed_hz * (1 - 1e-6):
            raise BenchError(
                f"analyzer: at {rate_hz / 1e6:g} MS/s it passes {usable_hz / 1e6:g} MHz, and the sounding is "
                f"{needed_hz / 1e6:g} MHz wide. {narrower_sounding(usable_hz)}"
            )

    def restore_attenuation(self) -> None:
        if self._extra_attenuation_db is None:
            self._attenuate(0.0)

    def _attenuate(self, extra_db: float) -> None:
        if extra_db != self._extra_attenuation_db:
            self._extra_attenuation_db = None
            total_db = self.settings.attenuation_db + extra_db
            self.analyzer.call(lambda analyzer: analyzer.set_attenuation(total_db))
            self._extra_attenuation_db = extra_db

    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag:
        """With more attenuation, if it overloads."""
        if meanwhile and (steps := self._steps):
            self._attenuate(0.0)
            self.analyzer.call(lambda _: steps.request_capture())
            meanwhile()
        flags = Flag(0)
        for extra_db in _EXTRA_ATTENUATION_DB:
            self._attenuate(extra_db)
            if not self.analyzer.call(lambda analyzer: analyzer.capture()):
                return flags
            flags = Flag.RETRIED
            self._reporter.warn_once(
                "the analyzer overloaded, so the pair was captured again with more attenuation, "
                "which costs time, and wears a mechanical attenuator",
                {
                    "bench.analyzer.attenuation_db": min(
                        self.settings.attenuation_db + _ATTENUATION_STEP_DB, 50
                    )
                },
            )
        return flags | Flag.OVERLOAD

    def quieter(self, by_db: float) -> Cure:
        attenuation_db = self.settings.attenuation_db
        less_db = _ATTENUATION_STEP_DB * math.ceil(by_db / _ATTENUATION_STEP_DB)
        cure: dict[str, float | bool] = {}
        if attenuation_db:
            cure["bench.analyzer.attenuation_db"] = max(attenuation_db - less_db, 0.0)
        if by_db > attenuation_db and not self.settings.preamp:
            cure["bench.analyzer.preamp"] = True
        return cure

    def _record(self, samples: Array, flags: Flag) -> Record:
        stride = max(self._first_count // _FINGERPRINT_SAMPLES, 1)
        is_repeat = self._repeats.has_seen(np.asarray(samples)[: self._first_count - 4 : stride])
        return Record(samples, flags, is_repeat, bool(self._extra_attenuation_db))

    def _fetch_all(self) -> Array:
        return self.analyzer.call(lambda analyzer: analyzer.fetch())

    def _fetch_part(self, first: int, count: int | None) -> Array:
        parts = self._parts
        assert parts is not None
        return self.analyzer.call(lambda _: parts.fetch_part(first, count))

    def fetch(self, flags: Flag) -> Record:
        """Once for each capture, or else `fetch_first`. `flags` are the capture's."""
        return self._record(self._fetch_all(), flags)

    def fetch_first(self, flags: Flag) -> Record:
        return self._record(self._fetch_part(0, self._first_count), flags)

    def fetch_rest(self, first: Record) -> Record:
        """The whole record."""
        if len(first.samples) != self._first_count:  # a gap would turn the phase
            return replace(first, samples=self._fetch_all())
        return replace(
            first, samples=np.concatenate([first.samples, self._fetch_part(self._first_count, None)])
        )
