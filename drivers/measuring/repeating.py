"""Measures a pair again, and says whether it agrees with what it read before."""

import math
import time
from collections import deque
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from drivers.backend import Flag, Pair
from drivers.bench.capturer import Capturer
from drivers.bench.sounder import Effort, Sounding
from drivers.errors import BenchError
from drivers.fields import Row
from drivers.measuring.history import Known
from drivers.measuring.reference import Reference
from drivers.records import REPEATS

LEAST_TOLERANCE_DB = 1.0
STEADY_DB = 0.2  # a reading with less thermal noise than this shows how well the beams repeat
_TRIES = 30  # of two to four captures each, to outlast a connector's longest dip
_QUICK_FROM_DB = 16.0  # over the deepest limit, the first periods are enough to compare by
# Past this share of disagreements, two captures that agree are both wrong in more than 1% of pairs.
_MOST_DISAGREEING, _OF_LAST = 25, 120


class Verdict(Enum):
    AGREES = auto()
    UNREADABLE = auto()  # spoiled or overloaded now, which says nothing about then
    GLITCH = auto()  # the repeat was off, and the earlier reading holds
    DIFFERS = auto()  # the pair now reads something else, twice over
    LEVEL_IS_OFF = auto()


class Difference(NamedTuple):
    size_db: float  # now, less then
    tolerance_db: float
    scatter_db: float  # scaled to the error of one reading. NaN where noise or the limit hides it

    @property
    def is_far(self) -> bool:
        return abs(self.size_db) > self.tolerance_db


class Repeater:
    """Keeps a row for each repeat, until `take_rows`. A pair may move by `allowed_db` in a sweep."""

    def __init__(self, capturer: Capturer, reference: Reference, allowed_db: float) -> None:
        self._allowed_db = max(allowed_db, LEAST_TOLERANCE_DB)
        self._capturer, self._reference, self._repeatability = capturer, reference, reference.repeatability
        self._rows: list[Row] = []
        self._disagreed: deque[bool] = deque(maxlen=_OF_LAST)
        self.glitches = 0  # captures that `twice` has had to throw away

    @property
    def has_given_up(self) -> bool:
        return sum(self._disagreed) > _MOST_DISAGREEING

    def take_rows(self) -> list[Row]:
        rows, self._rows = self._rows, []
        return rows

    def known(self, pair: Pair, found: Sounding, number: int, count: int = 1) -> Known:
        drift_db = self._reference.drift_db
        count = 0 if found.fault else count
        return Known(pair, found.inr_db, found.limit_db, found.deviation_db, drift_db, number, count)

    def difference(self, then: Known, now: Known, allowed_db: float | None = None) -> Difference:
        """Without the reference pair's drift. Under either detection limit, all levels are the same."""
        if math.isnan(then.deviation_db):  # from a file. At worst, it took a quarter of the samples
            then = replace(then, deviation_db=2 * now.deviation_db * 10 ** ((now.inr_db - then.inr_db) / 20))
        limit_db = max(then.limit_db - then.drift_db, now.limit_db - now.drift_db)
        levels_db, noises_db = [], []
        for known in (then, now):
            level_db = known.inr_db - known.drift_db
            levels_db.append(max(level_db, limit_db))
            noises_db.append(known.deviation_db * 10 ** ((level_db - levels_db[-1]) / 20))
        size_db, weight = levels_db[1] - levels_db[0], 1 / max(then.count, 1) + 1 / max(now.count, 1)
        tolerance_db = self._repeatability.tolerance_db(max(levels_db), weight, math.hypot(*noises_db))
        tolerance_db = max(tolerance_db, allowed_db or self._allowed_db)
        is_steady = max(then.deviation_db, now.deviation_db) < STEADY_DB and min(levels_db) > limit_db
        return Difference(size_db, tolerance_db, size_db / math.sqrt(weight) if is_steady else math.nan)

    def learn(self, known: Known, difference: Difference) -> None:
        if not math.isnan(difference.scatter_db):
            # By the higher level, or a dip would get a band of its own.
            higher_db = known.inr_db - known.drift_db + max(difference.size_db, 0.0)
            self._repeatability.add(higher_db, difference.scatter_db)

    def note(self, then: Known, difference: Difference) -> None:
        earlier_db = then.inr_db - then.drift_db
        limit_db = then.limit_db - then.drift_db
        values = {
            "time_s": time.time(),
            **dict(zip(("tx_az", "tx_el", "rx_az", "rx_el"), (*then.pair[0], *then.pair[1]), strict=True)),
            "earlier_db": earlier_db,
            "now_db": max(earlier_db, limit_db) + difference.size_db,
            "limit_db": limit_db,
            "deviation_db": then.deviation_db,
            "scatter_db": difference.scatter_db,
            "far_off": float(difference.is_far),
        }
        self._rows.append(Row(REPEATS, values))

    def _level_holds(self, upcoming: Pair | None) -> bool:
        level = self._reference.level(upcoming)
        if self._reference.holds(level):
            self._reference.accept(level)
            return True
        return False

    def twice(self, pair: Pair, is_noted: bool = False) -> Sounding | None:
        """Two captures that agree, each followed by a good one of the reference pair.

        None if that cannot be had. A capture that stays spoiled is returned as it is.
        """
        for attempt in range(_TRIES):
            found: list[Sounding] = []
            for upcoming in (pair, None):
                sounding = self._capturer.sound(pair, self._reference.pair)
                if sounding.fault:
                    return sounding
                if not self._level_holds(upcoming):
                    break
                found.append(sounding)
            if len(found) == 2 and self._agree(pair, found[0], found[1], is_noted):
                first, second = found
                flags = first.flags | second.flags | (Flag.RETRIED if attempt else Flag(0))
                return replace(second, inr_db=(first.inr_db + second.inr_db) / 2, flags=flags)
            self.glitches += 1
        return None

    def _agree(self, pair: Pair, first: Sounding, second: Sounding, is_noted: bool) -> bool:
        then = self.known(pair, first, 0)
        difference = self.difference(then, self.known(pair, second, 0), LEAST_TOLERANCE_DB)
        if is_noted:
            self.note(then, difference)
        self.learn(then, difference)
        self._disagreed.append(difference.is_far)
        if self.has_given_up:
            raise BenchError(
                f"{sum(self._disagreed)} of the last {len(self._disagreed)} pairs read differently twice "
                "in a row, so even measuring twice cannot be trusted. Check the connectors"
            )
        return not difference.is_far

    def agrees(self, then: Known) -> bool:
        """For waiting: it keeps no row."""
        found = self.twice(then.pair)
        return (
            found is not None and not self.difference(then, self.known(then.pair, found, 0, count=2)).is_far
        )

    def repeat(self, then: Known, upcoming: Pair | None = None) -> tuple[Verdict, Difference]:
        """A repeat that is far off is settled by measuring twice more."""
        is_strong = then.inr_db > self._capturer.sounder.deepest_limit_db + _QUICK_FROM_DB
        found = self._capturer.sound(then.pair, upcoming, Effort.LEAST if is_strong else Effort.ALL)
        difference = self.difference(then, self.known(then.pair, found, 0))
        if found.fault or found.flags & Flag.OVERLOAD:
            return Verdict.UNREADABLE, difference
        self.note(then, difference)
        if not difference.is_far:
            self.learn(then, difference)
            return Verdict.AGREES, difference
        settled = self.twice(then.pair)
        if settled is None:
            return Verdict.LEVEL_IS_OFF, difference
        if settled.fault:
            return Verdict.UNREADABLE, difference
        lasting = self.difference(then, self.known(then.pair, settled, 0, count=2))
        return (Verdict.DIFFERS, lasting) if lasting.is_far else (Verdict.GLITCH, difference)
