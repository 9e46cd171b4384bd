"""Decides whether the readings since the last good check stand, and gets the bench back when they do not."""

import math
import time
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.backend import Change, Earlier, Flag, Pair, Readings, Result, Settled, Telemetry
from drivers.bench.capturer import Capturer
from drivers.bench.handle import Handle
from drivers.bench.settings import ReferenceSettings
from drivers.bench.sounder import Effort
from drivers.devices import Device
from drivers.errors import BenchError
from drivers.measuring.reference import Level, Reference

PAIRS_PER_CHECK = 150  # a check takes the time of about two pairs
_CHECK_INTERVAL_S = 1.75
_STEP_DB = 0.8
_FASTEST_DRIFT_DB = 6.0  # between two checks
_DRIFT_MARGIN = 0.9  # a reading's own noise comes on top of the drift
_LEVEL_RETURNS_S, _LOOK_AGAIN_S = 10.0, 0.02
_MOST_FAILURES_IN_A_ROW = 12
_STEADY_DB = 0.2  # a reading that scatters less can show where in a stretch the level moved
_SPOT_CHECKS = 8


@dataclass(frozen=True)
class Unvouched:
    pair: Pair
    readings: Readings  # of that one pair
    scatter_db: float = 0.0


def _with_flags(readings: Readings, added: Flag) -> Readings:
    flags = readings.flags & np.uint8(0xFF ^ Flag.UNVOUCHED.value) | np.uint8(added.value)
    return replace(readings, flags=flags)


class Voucher:
    def __init__(
        self,
        capturer: Capturer,
        reference: Reference,
        settings: ReferenceSettings,
        patience_s: float,
    ) -> None:
        self._capturer, self._state, self._reference = capturer, capturer.state, reference
        self._settings, self._patience_s, self._log = settings, patience_s, capturer.reporter.log
        self.stretch: list[Unvouched] = []
        self._first_db = math.nan  # what the reference pair read, or would have read, when the sweep began
        self._good = self._logged = Level(math.nan, 0, False)
        self._unlogged: Telemetry | None = None
        self._longest_stretch = PAIRS_PER_CHECK
        self._failures = 0
        self._check_due_s = self._telemetry_due_s = 0.0

    def is_due(self, pairs: int) -> bool:
        now_s = time.monotonic()
        return (
            pairs >= self._longest_stretch or now_s >= self._check_due_s or self._capturer.sounder.wants_lock
        )

    def _is_step(self, level: Level, from_db: float) -> bool:
        return abs(level.inr_db - from_db) > _STEP_DB + min(level.scatter_db, self._good.scatter_db)

    def _is_back(self, level: Level) -> bool:
        return not (self._is_step(level, self._good.inr_db) and self._is_step(level, self._first_db))

    def _has_drifted(self, level: Level) -> bool:
        return abs(level.inr_db - self._first_db) > max(
            _DRIFT_MARGIN * self._settings.drift_db, 1.5 * level.scatter_db
        )

    def _accept(self, level: Level) -> Iterator[Telemetry]:
        if self._has_drifted(level) and not self._has_drifted(self._good):
            self._capturer.reporter.warn_once(
                "drift: the reference pair has moved past bench.reference.drift_db "
                f"({self._settings.drift_db:g}) since the sweep began. "
                "Readings are flagged `drifted` while it stays there"
            )
        self._good, self._unlogged, now_s = level, self._reference.telemetry(level), time.monotonic()
        moved = abs(level.inr_db - self._logged.inr_db) > self._settings.drift_db / 2 + 1.5 * level.scatter_db
        if now_s >= self._telemetry_due_s or moved:
            self._telemetry_due_s = now_s + self._settings.interval_s
            yield from self.last_telemetry()
        self._check_due_s = min(now_s + _CHECK_INTERVAL_S, self._telemetry_due_s)

    def last_telemetry(self) -> Iterator[Telemetry]:
        if self._unlogged is not None:
            record, self._unlogged, self._logged = self._unlogged, None, self._good
            yield record

    def _settle(self, level: Level) -> Settled:
        added = Flag.DRIFTED if self._has_drifted(level) or self._has_drifted(self._good) else Flag(0)
        stretch, self.stretch = self.stretch, []
        return Settled([_with_flags(each.readings, added) for each in stretch], kept=True)

    def erase(self, cause: object) -> Settled:
        stretch, self.stretch = self.stretch, []
        if stretch:
            self._log.warning(
                "erased %d readings, tx %s rx %s to tx %s rx %s: %s",
                len(stretch),
                *stretch[0].pair,
                *stretch[-1].pair,
                cause,
            )
        return Settled([each.readings for each in stretch], kept=False)

    def begin(self) -> Iterator[Result]:
        self._reference.choose(self._settings.candidates)
        level = self._live_level()
        self._first_db, self._good = level.inr_db, level
        self._log.info(
            "reference tx %s rx %s: INR %.2f +- %.2f dB",
            *self._reference.pair,
            level.inr_db,
            level.scatter_db,
        )
        yield from self._accept(level)

    def _live_level(self) -> Level:
        """One that nothing happened to while it was taken."""
        for _ in range(_MOST_FAILURES_IN_A_ROW):
            self._state.take_doubt()
            level = self._reference.level(relock=True)
            if self._state.read_back() is None:
                if not level.is_live:
                    raise self._reference.no_signal()
                return level
        raise BenchError(f"the bench does not keep its settings: {self._state.doubt}")

    def resume(self, earlier: Earlier) -> Iterator[Result]:
        latest, reference = earlier.latest, self._reference
        self.stretch = [Unvouched(*each) for each in earlier.unvouched]
        self._first_db = latest.reference_inr_db - earlier.drift_db
        new_pair = self._settings.candidates[0] if self._settings.is_named else reference.pair
        level = self._live_level() if new_pair == reference.pair else reference.level()
        self._good = replace(level, inr_db=latest.reference_inr_db)
        if not self._is_back(level):
            moved = (
                f"the reference pair reads {level.inr_db - latest.reference_inr_db:+.2f} dB from where the "
                "earlier run left it"
            )
            yield self.erase(moved)
            if not earlier.accept_level:
                raise BenchError(
                    f"{moved}, so new readings would not match the old. Check the cables and the generator's "
                    "power; or pass --accept-level to go on, "
                    "record the difference and flag the new readings `drifted`"
                )
            self._log.warning("%s; accepted", moved)
            yield Change("reference_inr_db", round(latest.reference_inr_db, 2), round(level.inr_db, 2))
        yield self._settle(level) if self._spot_checks_agree() else self.erase("they do not repeat")
        self._good = replace(level, inr_db=self._first_db)  # so that a drift is warned of again
        yield from self._accept(level)
        if new_pair != reference.pair:
            reference.pair = new_pair
            new_level = self._live_level()
            self._first_db += new_level.inr_db - level.inr_db
            self._good, self._telemetry_due_s = new_level, 0.0
            yield from self._accept(new_level)

    def _again_db(self, each: Unvouched) -> tuple[float, float]:
        """How much higher the pair reads now, and how much of that noise could explain."""
        found = self._capturer.sound(each.pair, effort=Effort.ALL)
        now_db, then_db = max(found.inr_db, found.limit_db), max(each.readings.inr_db.item(), found.limit_db)
        weaker_by_db = found.inr_db - min(now_db, then_db)
        return now_db - then_db, 5.4 * found.deviation_db * 10 ** (weaker_by_db / 20)

    def _spot_checks_agree(self) -> bool:
        """Starting anew repairs what went wrong just before the last run ended, and hides it."""
        places = (
            np.unique(np.linspace(0, len(self.stretch) - 1, _SPOT_CHECKS).astype(int)) if self.stretch else ()
        )
        differences = (self._again_db(self.stretch[place]) for place in places)
        return all(abs(change_db) <= _STEP_DB + scatter_db for change_db, scatter_db in differences)

    def _moved_gradually(self, change_db: float, steady: Sequence[Unvouched]) -> bool:
        """Measures some of the stretch again, closing in on where the level moved most."""
        first, last, first_db, last_db = -1, len(steady), change_db, 0.0
        while abs(first_db - last_db) > _STEP_DB:
            if last - first < 2 or abs(first_db - last_db) > _FASTEST_DRIFT_DB:
                return False
            middle = (first + last) // 2
            middle_db, _ = self._again_db(steady[middle])
            if abs(first_db - middle_db) >= abs(middle_db - last_db):
                last, last_db = middle, middle_db
            else:
                first, first_db = middle, middle_db
        return True

    def _level_problem(self, level: Level) -> str:
        return f"the reference pair, tx {self._reference.pair[0]} rx {self._reference.pair[1]}, " + (
            f"has stepped by {level.inr_db - self._good.inr_db:+.1f} dB" if level.is_live else "has no signal"
        )

    def check(self, upcoming: Pair | None) -> Generator[Result, None, str | None]:
        """Settles the stretch. Returns the cause if it was erased; `recover` must then come next."""
        cause = self._state.doubt
        if cause is None:
            level = self._reference.level(upcoming)
            cause = self._state.read_back()
        if cause is None and self._is_step(level, self._good.inr_db):
            steady = [each for each in self.stretch if each.scatter_db < _STEADY_DB]
            gradual = self._moved_gradually(level.inr_db - self._good.inr_db, steady)
            cause = self._state.doubt or (None if gradual else self._level_problem(level))
        if cause is not None:
            yield self.erase(cause)
            return cause
        self._failures, self._longest_stretch = 0, min(2 * self._longest_stretch, PAIRS_PER_CHECK)
        yield self._settle(level)
        yield from self._accept(level)
        return None

    def recover(self, cause: str) -> Iterator[Result]:
        """Repairs what software may, in rising steps, until the reference pair is back at its level."""
        self._failures, self._longest_stretch = self._failures + 1, max(self._longest_stretch // 2, 1)
        if self._failures > _MOST_FAILURES_IN_A_ROW:
            raise BenchError(f"{self._failures} checks in a row have failed. The last: {cause}")
        repairs: list[Sequence[Handle[Device]]] = [
            (),
            [beam.array for beam in self._state.beams],
            self._state.instruments,
        ]
        deadline_s = time.monotonic() + min(_LEVEL_RETURNS_S, self._patience_s)
        while repairs or time.monotonic() < deadline_s:
            relock = bool(repairs)
            if repairs:
                self._state.set_up(repairs.pop(0))
            else:
                time.sleep(_LOOK_AGAIN_S)
            self._state.take_doubt()
            level = self._reference.level(relock=relock)
            if self._state.read_back() is None and self._is_back(level):
                self._log.info("the reference pair is back, at INR %.2f dB", level.inr_db)
                yield from self._accept(level)
                return
        now = self._state.doubt or self._level_problem(level)
        raise BenchError(
            f"{now}, and setting the bench up again did not bring it "
            f"back{f' (at first: {cause})' * (cause != now)}. Check the cables and the arrays' supplies. "
            "The readings since the last good check were erased"
        )
