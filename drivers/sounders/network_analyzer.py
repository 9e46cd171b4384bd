"""The sounder that a network analyzer makes, from S21 across the sounding's band."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from drivers.abilities import capture_steps
from drivers.backend import Array, Flag
from drivers.bench.handle import Handle
from drivers.bench.open_devices import Bench
from drivers.bench.sounder import Effort, Sounding
from drivers.devices import Device, SounderSettings
from drivers.errors import BenchError
from drivers.reporting import Reporter
from drivers.sounder_kinds import NetworkAnalyzer
from drivers.sounders.leakage import leakage_text
from drivers.sounders.repeats import Repeats
from drivers.sounders.source_level import SourceLevel
from drivers.sounders.traces import TraceReader

_POINTS_FOR_FLOOR = 1000  # which give it to 0.14 dB
_FEWEST_TRACES, _MOST_TRACES = 5, 100
_LOCKS_ABOVE_LIMIT_DB = 6.0
_HIGHEST_USEFUL_LIMIT_DB = -5.0  # full duplex needs to tell which pairs lie under the noise


class NetworkAnalyzerSounder:
    """A `Sounder`. `inr_offset_db` turns dBm at port 2 into INR."""

    noise_meter = None  # with RF off S21 has no reference, and with it on the floor is mostly the analyzer's
    frequency_offset_hz = 0.0

    def __init__(self, bench: Bench, bandwidth_hz: float, inr_offset_db: float, reporter: Reporter) -> None:
        self.source = bench.handle("sounder", NetworkAnalyzer)
        self.instruments: tuple[Handle[Device], ...] = (self.source,)
        assert isinstance(self.source.settings, SounderSettings)
        self._settings, self._inr_offset_db, self._reporter = self.source.settings, inr_offset_db, reporter
        self._reach_hz = bandwidth_hz / 2
        self._reader = TraceReader(np.linspace(-self._reach_hz, self._reach_hz, self._settings.points))
        self._steps = capture_steps(self.source.driver)
        self._repeats = Repeats()
        self._level = SourceLevel(self.source)
        self._has_floor = False  # before that RF may be off, and S21 is then anything
        self.wants_lock = True

    @property
    def deepest_limit_db(self) -> float:
        return self._reader.limit_db

    @property
    def no_signal_advice(self) -> str:
        advice = "bench.sounder.power_dbm and .if_bandwidth_hz, that port 1 feeds the transmit array"
        if self._reader.leakage.power_mw:
            return f"the leakage, which it must stand clear of, {advice}"
        return advice

    def set_up(self, instrument: Handle[Device]) -> None:
        centre_hz = self._settings.frequency_hz
        self.source.call(lambda each: each.configure(centre_hz - self._reach_hz, centre_hz + self._reach_hz))
        self._level.note_configured()

    def resume_with(self, instrument: Handle[Device]) -> bool:
        self._level.restore_if_unknown()
        return True

    def back_off(self, by_db: float) -> bool:
        return self._level.back_off(by_db)

    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag:
        if meanwhile and (steps := self._steps):
            self.source.call(lambda _: steps.request_capture())
            meanwhile()
        return Flag.OVERLOAD if self.source.call(lambda each: each.capture()) else Flag(0)

    def _fetch(self) -> tuple[Array, bool]:
        """The trace in root INR, and whether it is an earlier one. A ratio hides the source's level."""
        ratios = np.asarray(self.source.call(lambda each: each.fetch()))
        sent_dbm = self._settings.output_dbm - (self._level.backed_off_db or 0.0)
        trace = ratios.astype(complex) * 10 ** ((sent_dbm + self._inr_offset_db) / 20)
        return trace, self._repeats.has_seen(ratios)

    def _sounding(self, trace: Array, is_repeat: bool, flags: Flag) -> Sounding:
        # A Keysight has no overload bit, so the level is judged too.
        most_amplitude = 10 ** ((self._settings.max_input_dbm + self._inr_offset_db) / 20)
        if np.abs(trace).max() > most_amplitude:
            flags |= Flag.OVERLOAD
        if flags & Flag.OVERLOAD and self._has_floor:
            self._reporter.warn_once(
                "the network analyzer overloads, or port 2 gets more than bench.sounder.max_input_dbm, so "
                "those readings are flagged `overload`. Put an attenuator ahead of port 2, and add it to "
                "bench.sounder.rx_path_loss_db"
            )
        return self._reader.sounding(trace, flags, is_repeat)

    def read(self, flags: Flag, effort: Effort) -> Sounding:
        return self._sounding(*self._fetch(), flags)

    def read_later(self, flags: Flag) -> Callable[[], Sounding | None]:
        return partial(self._sounding, *self._fetch(), flags)

    def discard(self, flags: Flag) -> None:
        self._fetch()

    def learn_leakage(self, flags: Flag) -> None:
        """And the floor, from the same traces. A trace that came twice would pass for leakage."""
        wanted = min(max(math.ceil(_POINTS_FOR_FLOOR / self._settings.points), _FEWEST_TRACES), _MOST_TRACES)
        traces: list[Array] = []
        for _ in range(2 * wanted):
            trace, is_repeat = self._fetch()
            if not is_repeat:
                traces.append(trace)
            if len(traces) == wanted:
                break
            self.capture()
        else:
            raise BenchError(
                "sounder: the network analyzer keeps returning the same trace, so it is not sweeping"
            )
        self._reader.learn_floor(traces)
        self._has_floor = True
        self._report_limit()

    def _report_limit(self) -> None:
        limit_db, leakage = self._reader.limit_db, self._reader.leakage
        self._reporter.log.info("the measured floor gives a detection limit of INR %.1f dB", limit_db)
        if leakage.power_mw:
            self._reporter.warn_once(leakage_text(10 * math.log10(leakage.power_mw), limit_db))
        elif limit_db > _HIGHEST_USEFUL_LIMIT_DB:
            decades = math.ceil((limit_db - _HIGHEST_USEFUL_LIMIT_DB) / 10)
            self._reporter.warn_once(
                f"the network analyzer's floor hides every pair under INR {limit_db:.1f} dB. Put an "
                "amplifier ahead of port 2, or take more time",
                {"bench.sounder.if_bandwidth_hz": self._settings.if_bandwidth_hz / 10**decades},
                subject="floor",
            )

    def search(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        return self.read(flags, Effort.ALL)

    def lock_on(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        trace, is_repeat = self._fetch()
        found = self._sounding(trace, is_repeat, flags)
        if found.margin_db >= _LOCKS_ABOVE_LIMIT_DB and not is_repeat:
            self._reader.lock_to(trace)
            self.wants_lock = False
        return self._sounding(trace, is_repeat, flags)
