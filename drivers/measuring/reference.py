"""The reference pair: a strong one, which gives the sounder its lock and shows whether the level holds."""

import math
import time
from dataclasses import dataclass
from functools import partial

from drivers.backend import Flag, Pair, Telemetry
from drivers.bench.capturer import Capturer
from drivers.bench.sounder import Effort, Sounding
from drivers.errors import BenchError

_LIVE_MARGIN_DB = 6.0  # over the detection limit
_STRONG_ENOUGH_DB = 50.0  # over the limit; the search for a reference pair ends here
_CLIPPED_TRIES = 4
_SCATTER_SIGMAS = 3.6


@dataclass(frozen=True)
class Level:
    inr_db: float
    scatter_db: float  # noise alone moves it by less than this
    is_live: bool


class Reference:
    def __init__(self, capturer: Capturer, pair: Pair) -> None:
        self._capturer, self._sounder, self.pair = capturer, capturer.sounder, pair

    def light_up(self) -> None:
        """Turns RF on in steps, so that the sounder learns its silence and then its leakage."""
        capturer, state, sounder = self._capturer, self._capturer.state, self._sounder
        state.enable(state.rx, self.pair[1])
        capturer.take(self.pair, sounder.learn_silence)
        state.generate()
        capturer.take(self.pair, sounder.learn_leakage)
        state.enable(state.tx, self.pair[0])
        capturer.take(self.pair, sounder.discard)  # the first reading may be of a stale beam

    def choose(self, candidates: tuple[Pair, ...]) -> None:
        if len(candidates) < 2:
            return
        strongest_db, search = -math.inf, partial(self._sounder.search, meanwhile=self._capturer.keep_watch)
        for pair in candidates:
            found = self._capturer.take(pair, search)
            if found.inr_db > strongest_db and not found.flags & Flag.OVERLOAD:
                self.pair, strongest_db = pair, found.inr_db
            if strongest_db > found.limit_db + _STRONG_ENOUGH_DB:
                break

    def _sound(self, upcoming: Pair | None, relock: bool) -> Sounding:
        if not (relock or self._sounder.wants_lock):
            found = self._capturer.sound(self.pair, upcoming, Effort.ALL)
            if not self._sounder.wants_lock:
                return found
        return self._capturer.take(
            self.pair, partial(self._sounder.lock_on, meanwhile=self._capturer.keep_watch)
        )

    def level(self, upcoming: Pair | None = None, relock: bool = False) -> Level:
        """Measures the pair, and renews the lock where that is needed and the pair is strong enough."""
        for _ in range(_CLIPPED_TRIES):
            found = self._sound(upcoming, relock)
            if not found.flags & Flag.OVERLOAD:
                break
        return Level(found.inr_db, _SCATTER_SIGMAS * found.deviation_db, found.margin_db >= _LIVE_MARGIN_DB)

    def no_signal(self) -> BenchError:
        return BenchError(
            f"no signal on the reference pair, tx {self.pair[0]} rx {self.pair[1]}. Check the cables, "
            "whether the arrays' ports are swapped (bench.tx_array.serial pins them), "
            f"{self._sounder.no_signal_advice}, or name a stronger pair in bench.reference"
        )

    def telemetry(self, level: Level) -> Telemetry:
        tx_temperature, rx_temperature = self._capturer.temperatures.values()
        tx, rx = self.pair
        return Telemetry(
            time.time(),
            tx_temperature,
            rx_temperature,
            level.inr_db,
            *tx,
            *rx,
            self._sounder.frequency_offset_hz,
            self._sounder.deepest_limit_db,
        )
