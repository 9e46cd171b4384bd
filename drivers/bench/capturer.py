"""Sounds a beam pair: steers, captures, and watches the bench's health meanwhile."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

from drivers.abilities import RunsApart
from drivers.backend import Flag, Pair
from drivers.bench.handle import Handle
from drivers.bench.open_devices import Bench
from drivers.bench.settings import WatchSettings
from drivers.bench.sounder import Effort, Sounder, Sounding
from drivers.bench.state import BenchState
from drivers.devices import ArraySettings, PhasedArray, ability
from drivers.errors import ArrayFaultError, LinkError
from drivers.reporting import Reporter

_HEALTH_INTERVAL_S = 1.0
_RETAKES = 4
_DWELL_S = 0.03

T = TypeVar("T")


class Capturer:
    """Runs in one thread. The arrays answer while it waits for the sounder, so no wait follows another."""

    def __init__(self, bench: Bench, sounder: Sounder, settings: WatchSettings, reporter: Reporter) -> None:
        self.sounder, self.reporter, self._settings = sounder, reporter, settings
        self._safeguard = bench.safeguard
        self.state = BenchState(bench, sounder, settings, reporter)
        self._health_due_s = self._extra_settling_s = 0.0
        self._discards_first = self._has_moved = False
        self.now_s = self.state.retrier.now_s
        self.settling_s = {
            array.name: cast(ArraySettings, array.settings).settling_s for array in bench.arrays
        }
        self.temperatures = {array.name: float("nan") for array in bench.arrays}

    @property
    def returns(self) -> int:
        """How often RF has come back after a pause."""
        return self._safeguard.returns

    def allow_for_settling(self, extra_s: float, discards_first: bool) -> None:
        self._extra_settling_s, self._discards_first = extra_s, discards_first

    def close(self) -> None:
        for beam in self.state.beams:
            beam.close()

    def configure(self) -> None:
        """Sets up the instruments. RF stays off."""
        self.state.set_up(self.state.instruments)
        self.state.retried(self.check_health)
        for beam in self.state.beams:
            self._say_what_is_unwatched(beam.array)

    def _say_what_is_unwatched(self, array: Handle[PhasedArray]) -> None:
        text = ""
        if apart := ability(array.driver, RunsApart):
            text = apart.unwatched_text()
        elif math.isnan(self.temperatures[array.name]):
            text = (
                f"{array.settings.driver} gives no temperature, so hil does not watch bench.max_temperature"
            )
        if text:
            self.reporter.note_limit(text)

    def check_health(self) -> None:
        self.state.look_for_changes(self.sounder.source)  # first, since it is also the check on its power
        self.state.transmitter.require_untouched()
        for beam in self.state.beams:
            name, status = beam.array.name, beam.call(lambda array: array.status())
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
                self.reporter.warn_once(f"{name} reports a {warning}")
        self._health_due_s = time.monotonic() + _HEALTH_INTERVAL_S

    def keep_watch(self) -> None:
        """Within an attempt. Long computations with RF on call it too."""
        self._safeguard.pulse.beat()
        if time.monotonic() >= self._health_due_s:
            self.check_health()

    def sound(self, pair: Pair, upcoming: Pair | None = None, effort: Effort = Effort.BY_NEED) -> Sounding:
        """The beams set off for `upcoming` as soon as the capture has ended."""
        found = self.take(pair, partial(self.sounder.read, effort=effort), upcoming)
        return self.retake(pair, found, effort) if found.fault else found

    def retake(self, pair: Pair, spoiled: Sounding, effort: Effort = Effort.BY_NEED) -> Sounding:
        """With the beams at rest. A reading that stays spoiled is flagged `drifted`."""
        self.state.retried(partial(self._capture, pair, None))  # discarded: the beams may just have come back
        for attempt in range(_RETAKES):
            found = self.take(
                pair, partial(self.sounder.read, effort=Effort.SEARCHING if attempt else effort)
            )
            if not found.fault:
                break
        flags = Flag.RETRIED | Flag.DRIFTED if found.fault else Flag.RETRIED
        return replace(found, flags=found.flags | flags, retaken_for=spoiled.fault)

    def visit(self, pair: Pair, wait_s: float = 0.0) -> None:
        """Steers there without a capture."""

        def steer() -> None:
            self._start_moves(pair)
            for beam in self.state.beams:
                beam.finish()

        self.state.retried(steer)
        if wait_s:
            time.sleep(wait_s)

    def dwell(self, pair: Pair) -> None:
        """So that the next capture is of that pair, however slowly the beams settle."""
        self.visit(pair, _DWELL_S)
        self.state.retried(partial(self._capture, pair, None))

    def take(
        self,
        pair: Pair,
        take_up: Callable[[Flag], T],
        upcoming: Pair | None = None,
        meanwhile: Callable[[], object] | None = None,
    ) -> T:
        """Captures the pair, and hands the capture's flags to one of the sounder's methods.

        `meanwhile` is arithmetic that may be done while the capture runs.
        """
        flags = Flag(0)

        def attempt() -> T:
            captured = self._capture(pair, meanwhile)
            if upcoming:
                self._start_moves(upcoming)
            taken_up = take_up(captured | flags)
            for beam in self.state.beams:
                beam.let_settle()
            return taken_up

        def note_failure() -> None:
            nonlocal flags
            flags = Flag.RETRIED

        return self.state.retrier.retried(attempt, note_failure)

    def _start_moves(self, pair: Pair) -> None:
        for beam, direction in zip(self.state.beams, pair, strict=True):
            if beam.wanted is not None and beam.pointed != direction:
                self.state.check_pointing(beam)
                beam.start_move(direction)
                self._has_moved = True

    def _capture(self, pair: Pair, meanwhile: Callable[[], object] | None) -> Flag:
        beams = self.state.beams
        self.keep_watch()
        self._start_moves(pair)
        for beam in beams:
            beam.start_read_back()
        has_moved, self._has_moved = self._has_moved, False
        if has_moved and self._extra_settling_s:
            time.sleep(self._extra_settling_s)
        try:
            if has_moved and self._discards_first:
                self.sounder.capture()
            flags = self.sounder.capture(meanwhile)
        except LinkError:
            for beam in beams:  # an array's fault comes before whatever else went wrong
                with contextlib.suppress(LinkError):
                    beam.finish()
            raise
        for beam in beams:
            beam.finish()  # the capture is of no use if the beam was elsewhere
            beam.note_capture()
        return flags
