"""The reference pair: a strong one, which gives the sounder its lock and shows whether the level holds."""

import math
import statistics
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drivers.backend import Flag, Pair, Telemetry
from drivers.bench.capturer import Capturer
from drivers.bench.sounder import Sounding
from drivers.errors import BenchError
from drivers.measuring.repeatability import Repeatability

STEP_DB = 0.8
_LIVE_MARGIN_DB = 6.0  # over the detection limit
_STRONG_ENOUGH_DB = 50.0  # over the limit; the search for a reference pair ends here
_CLIPPED_TRIES = 4
_NOISE_SIGMAS, _STEP_SIGMAS, _SECOND_LOOK_SIGMAS = 3.6, 3.0, 2.5
_AVERAGED_TO_DB, _MOST_AVERAGED = 0.25, 25
_LOOK_AGAIN_S = 0.02
_FARTHEST_RETURN_DB = 4.0  # more is no array that has cooled
_LEAST_PROGRESS_DB, _PROGRESS_SIGMAS, _FEWEST_LOOKS = 0.02, 4.0, 5


@dataclass(frozen=True)
class Level:
    inr_db: float
    scatter_db: float  # noise alone moves it by less than this
    is_live: bool
    count: int = 1  # of the readings that it is the median of
    fault: str = ""


def level_of(found: Sounding) -> Level:
    is_live = found.margin_db >= _LIVE_MARGIN_DB
    return Level(found.inr_db, _NOISE_SIGMAS * found.deviation_db, is_live, fault=found.fault)


class Reference:
    """Knows what the pair read when the sweep began, and what it has read lately.

    Where beams repeat badly, one reading says little, so the latter is a running mean.
    """

    def __init__(self, capturer: Capturer, pair: Pair, probes: Sequence[Pair]) -> None:
        self._capturer, self._sounder, self.pair, self._probes = capturer, capturer.sounder, pair, probes
        self.repeatability = Repeatability()
        self.first_db = math.nan
        self.good = Level(math.nan, 0, False)

    @property
    def drift_db(self) -> float:
        return self.good.inr_db - self.first_db

    def start_from(self, first_db: float, good: Level) -> None:
        self.first_db, self.good = first_db, good

    def move_to(self, pair: Pair) -> None:
        self.pair = pair

    def choose(self, candidates: Sequence[Pair]) -> None:
        if len(candidates) < 2:
            return
        strongest_db, search = -math.inf, partial(self._sounder.search, meanwhile=self._capturer.keep_watch)
        for pair in candidates:
            self._capturer.dwell(pair)
            found = self._capturer.take(pair, search)
            if found.inr_db > strongest_db and not found.flags & Flag.OVERLOAD:
                self.pair, strongest_db = pair, found.inr_db
            if strongest_db > found.limit_db + _STRONG_ENOUGH_DB:
                break

    def _sound(self, upcoming: Pair | None, relock: bool) -> Sounding:
        if not (relock or self._sounder.wants_lock):
            found = self._capturer.sound(self.pair, upcoming)
            if not (self._sounder.wants_lock or found.fault):
                return found
        lock_on = partial(self._sounder.lock_on, meanwhile=self._capturer.keep_watch)
        self._capturer.dwell(self.pair)
        found = self._capturer.take(self.pair, lock_on)
        if found.fault:  # a spoiled capture may have given a poor lock too
            found = self._capturer.sound(self.pair)
        return found

    def level(self, upcoming: Pair | None = None, relock: bool = False) -> Level:
        """One reading. It renews the lock where that is needed and the pair is strong enough."""
        for _ in range(_CLIPPED_TRIES):
            found = self._sound(upcoming, relock)
            if not found.flags & Flag.OVERLOAD:
                break
        return level_of(found)

    def steered_anew(self) -> Level:
        """After both beams have been elsewhere, as far as there is anywhere else for them."""
        elsewhere = max(self._probes, key=lambda pair: (pair[0] != self.pair[0]) + (pair[1] != self.pair[1]))
        self._capturer.visit(elsewhere)
        return self.level()

    @property
    def _averaged_count(self) -> int:
        wanted = math.ceil((self.repeatability.sigma_db() / _AVERAGED_TO_DB) ** 2)
        return min(max(wanted, 1), _MOST_AVERAGED)

    def averaged(self, first: Level) -> Level:
        """With as many more readings as this bench's beams need."""
        if self._averaged_count == 1 or not first.is_live:
            return first
        more_db = [self.steered_anew().inr_db for _ in range(self._averaged_count)]
        return replace(first, inr_db=statistics.median([first.inr_db, *more_db]), count=self._averaged_count)

    def look(self, upcoming: Pair | None) -> Level:
        """One reading, and more if that leaves it open whether the level has moved."""
        level = self.level(upcoming)
        change_db = abs(level.inr_db - self.good.inr_db)
        is_open = change_db > _SECOND_LOOK_SIGMAS * self.repeatability.sigma_db() and self.holds(level)
        return self.averaged(level) if is_open else level

    def _is_near(self, level: Level, to_db: float) -> bool:
        beams_db = _STEP_SIGMAS * self.repeatability.sigma_db() / math.sqrt(level.count)
        allowed_db = STEP_DB + math.hypot(min(level.scatter_db, self.good.scatter_db), beams_db)
        return abs(level.inr_db - to_db) <= allowed_db and not level.fault

    def holds(self, level: Level) -> bool:
        return self._is_near(level, self.good.inr_db)

    def is_back(self, level: Level) -> bool:
        return self.holds(level) or self._is_near(level, self.first_db)

    def accept(self, level: Level) -> None:
        weight = min(level.count / self._averaged_count, 1.0) if self.holds(level) else 1.0
        self.good = replace(level, inr_db=self.good.inr_db + weight * (level.inr_db - self.good.inr_db))

    def await_return(self, level: Level, window_s: float, patience_s: float) -> Level:
        """Watches for `window_s`, and for up to `patience_s` while the level is on its way back."""
        now_s = self._capturer.now_s
        deadline_s = now_s() + patience_s
        while True:
            window_end_s, looks = now_s() + window_s, []
            while now_s() < window_end_s and not self.is_back(level):
                time.sleep(_LOOK_AGAIN_S)
                level = self.averaged(self.level())
                looks.append((now_s(), abs(level.inr_db - self.good.inr_db)))
            if self.is_back(level) or now_s() >= deadline_s or not _is_closing_in(looks):
                return level
            self._capturer.reporter.log.info("the level is on its way back, %.2f dB off", looks[-1][1])

    def could_return(self, level: Level) -> bool:
        return level.is_live and abs(level.inr_db - self.good.inr_db) < _FARTHEST_RETURN_DB

    def problem(self, level: Level) -> str:
        name = f"the reference pair, tx {self.pair[0]} rx {self.pair[1]},"
        if level.fault:
            return f"{name} cannot be read: {level.fault}"
        if not level.is_live:
            return f"{name} has no signal"
        return f"{name} has stepped by {level.inr_db - self.good.inr_db:+.1f} dB"

    def no_signal(self) -> BenchError:
        return BenchError(
            f"no signal on the reference pair, tx {self.pair[0]} rx {self.pair[1]}. Check the cables, "
            "whether the arrays' ports are swapped (bench.tx_array.serial pins them), "
            f"{self._sounder.no_signal_advice}, or name a stronger pair in bench.reference"
        )

    def telemetry(self) -> Telemetry:
        tx_temperature, rx_temperature = self._capturer.temperatures.values()
        tx, rx = self.pair
        return Telemetry(
            time.time(),
            tx_temperature,
            rx_temperature,
            self.good.inr_db,
            *tx,
            *rx,
            self._sounder.frequency_offset_hz,
            self._sounder.deepest_limit_db,
        )


def _is_closing_in(looks: list[tuple[float, float]]) -> bool:
    """Each look is a time, and how far off the level was. A line through them must clearly fall."""
    if len(looks) < _FEWEST_LOOKS:
        return False
    times_s, gaps_db = np.transpose(looks)
    shares = (times_s - times_s[0]) / (times_s[-1] - times_s[0])
    (change_db, _), covariance = np.polyfit(shares, gaps_db, 1, cov=True)
    least_db = max(_LEAST_PROGRESS_DB, _PROGRESS_SIGMAS * math.sqrt(covariance[0, 0]))
    return bool(-change_db > least_db and gaps_db[-1] < _FARTHEST_RETURN_DB)
