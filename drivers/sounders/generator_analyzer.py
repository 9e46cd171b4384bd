"""The sounder that a vector generator and an I/Q analyzer make, with a Zadoff-Chu waveform between them."""

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np

from drivers.backend import Flag
from drivers.bench.handle import Handle
from drivers.bench.open_devices import Bench
from drivers.bench.sounder import Effort, Sounding
from drivers.devices import Analyzer, Device, Generator
from drivers.reporting import Cure, Reporter
from drivers.sounders.correlating import CorrelatingSounder
from drivers.sounders.reading import Reader
from drivers.sounders.receiver import Receiver, Record
from drivers.sounders.source_level import SourceLevel
from drivers.sounding.settings import SoundingSettings
from drivers.sounding.waveforms import band_limited, zadoff_chu

_ENOUGH_MARGIN = 1.25


class GeneratorAnalyzer(CorrelatingSounder):
    """A `Sounder`. `inr_offset_db` turns dBm at the analyzer into INR."""

    receiver_name = "analyzer"
    _cure_for_trigger: ClassVar[Cure] = {"bench.analyzer.trigger": "immediate"}

    def __init__(
        self, bench: Bench, settings: SoundingSettings, inr_offset_db: float, reporter: Reporter
    ) -> None:
        self._inr_offset_db = inr_offset_db
        self.source = bench.handle("generator", Generator)
        self._receiver = Receiver(bench.handle("analyzer", Analyzer), settings, reporter)
        super().__init__(bench, settings, reporter, self._receiver.settings.external_trigger)
        self.instruments: tuple[Handle[Device], ...] = self.source, self._receiver.analyzer
        self._waveform = band_limited(
            zadoff_chu(settings.length, settings.root), settings.generator_rate_hz, settings.bandwidth_hz
        )
        self._enough_from_mw = math.inf  # the total power from which the first periods have been enough
        self._level = SourceLevel(self.source)

    @property
    def _drive_name(self) -> str:
        return "generator power"

    def quieter(self, by_db: float) -> Cure:
        return self._receiver.quieter(by_db)

    def set_up(self, instrument: Handle[Device]) -> None:
        settings = self._settings
        if instrument is self.source:
            self.source.call(lambda source: source.configure(self._waveform, settings.generator_rate_hz))
            self._level.note_configured()
            return
        is_first_time = self._receiver.rate_hz is None
        duration_s = settings.periods * len(self._waveform) / settings.generator_rate_hz
        rate_hz = self._receiver.configure(duration_s)
        if is_first_time:
            self._reader = Reader(self._waveform, rate_hz, settings, self._inr_offset_db)

    def resume_with(self, instrument: Handle[Device]) -> bool:
        if instrument is not self.source:
            self._receiver.restore_attenuation()
        else:
            self._level.restore_if_unknown()
        return True

    def back_off(self, by_db: float) -> bool:
        return self._level.back_off(by_db)

    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag:
        return self._receiver.capture(meanwhile)

    def _fetch(self, flags: Flag) -> Record:
        return self._receiver.fetch(flags)

    def read(self, flags: Flag, effort: Effort) -> Sounding:
        receiver = self._receiver
        if effort in (Effort.ALL, Effort.SEARCHING) or not receiver.fetches_parts:
            return super().read(flags, effort)
        first = receiver.fetch_first(flags)
        found = self._reader.first_periods(first, only_if_enough=effort is Effort.BY_NEED)
        return found or self._read_whole(receiver.fetch_rest(first), effort)

    def read_later(self, flags: Flag) -> Callable[[], Sounding | None]:
        receiver = self._receiver
        if not receiver.fetches_parts:
            return super().read_later(flags)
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
