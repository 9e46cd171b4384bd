"""The reference pair, and what it tells about every other: delay, frequency offset, leakage and level."""

import math
import statistics
import time
from dataclasses import dataclass, replace

from drivers.backend import Array, Flag, Pair, Telemetry
from drivers.bench.capturer import Capture, Capturer
from drivers.errors import BenchError
from drivers.sounding.correlator import Correlation, Correlator, Lock

_LOCKS_ABOVE_LIMIT = 4.0  # power ratio under which a search over delay and offset cannot be trusted
_STRONG_ENOUGH = 1e5  # over the limit; the search for a reference pair ends here
_CLIPPED_TRIES = 4
_CLEAR_OF_LIMIT, _DB_PER_SHARE = 10.0, 10 / math.log(10)
_LEAKAGE_CAPTURES, _LEAKAGE_SIGMAS = 4, 5.0
# Leakage at the signal's delay adds in amplitude, at an unknown phase: a tenth of it is up to 0.9 dB.
_CLEAR_OF_NEAR_LEAKAGE, _CLEAR_OF_FAR_LEAKAGE = 100.0, 2.0
_MOST_UNFLAT_DB, _FLATNESS_ABOVE_LIMIT = 3.0, 300.0


@dataclass(frozen=True)
class Level:
    inr_db: float
    scatter_db: float  # noise alone moves it by less than this
    is_live: bool


class Reference:
    """`inr_offset_db` turns dBm at the analyzer into INR: path loss and calibration, less the noise power."""

    def __init__(self, capturer: Capturer, correlator: Correlator, pair: Pair, inr_offset_db: float) -> None:
        self._capturer, self.correlator, self.pair, self._inr_offset_db = (
            capturer,
            correlator,
            pair,
            inr_offset_db,
        )
        self.lock = Lock(None, 0.0)
        self.needs_lock = True
        self._limit_db = math.nan
        self._leakage_samples: list[Array] = []
        self._leakage_mw = self._leakage_limit_mw = 0.0

    def inr_db(self, power_mw: float) -> float:
        return 10 * math.log10(max(power_mw, 1e-30)) + self._inr_offset_db

    def light_up(self) -> tuple[float, ...]:
        """Turns RF on in steps, capturing spurs and then leakage on the way. Returns the spurs, in Hz."""
        capturer, (tx, rx) = self._capturer, self.pair
        capturer.state.enable("rx_array", rx)
        spurs_hz = self.correlator.learn_spurs(capturer.capture(self.pair).samples)
        capturer.state.generate()
        self._leakage_samples = [capturer.capture(self.pair).samples for _ in range(_LEAKAGE_CAPTURES)]
        capturer.state.enable("tx_array", tx)
        capturer.capture(self.pair)  # discarded: the first reading may be of a stale beam
        return spurs_hz

    def _acquire(self, samples: Array) -> Lock:
        return self.correlator.acquire(samples, self._capturer.keep_watch)

    def choose(self, candidates: tuple[Pair, ...]) -> None:
        strongest_mw = -math.inf
        for pair in candidates if len(candidates) > 1 else ():
            capture = self._capturer.capture(pair)
            found = self.correlator.measure(capture.samples, self._acquire(capture.samples))
            if found.power_mw > strongest_mw and not capture.flags & Flag.OVERLOAD:
                self.pair, strongest_mw = pair, found.power_mw
            if strongest_mw > _STRONG_ENOUGH * found.limit_mw:
                break

    def _unclipped(self, upcoming: Pair | None = None) -> Capture:
        for _ in range(_CLIPPED_TRIES):
            if not (capture := self._capturer.capture(self.pair, upcoming)).flags & Flag.OVERLOAD:
                break
        return capture

    def level(self, upcoming: Pair | None = None) -> Level:
        """Measures the pair, and renews the lock where that is needed and the pair is strong enough."""
        samples = self._unclipped(None if self.needs_lock else upcoming).samples
        found = self.correlator.measure(samples, self.lock)
        if self.needs_lock or found.smeared:
            found = self._relock(samples) or found
        found = self._without_leakage(found)
        self._limit_db = self.inr_db(found.limit_mw)
        power_mw = max(found.power_mw, found.floor_mw)
        # Near leakage moves the reference too, by as much as its phase allows.
        scatter_db = 10 * math.sqrt(found.floor_mw / power_mw) + 2 * math.sqrt(
            self._leakage_limit_mw / power_mw
        )
        return Level(self.inr_db(power_mw), scatter_db, power_mw >= _LOCKS_ABOVE_LIMIT * found.limit_mw)

    def _relock(self, samples: Array) -> Correlation | None:
        lock = self._acquire(samples)
        found = self.correlator.measure(samples, lock)
        if found.power_mw < _LOCKS_ABOVE_LIMIT * max(found.limit_mw, self._leakage_limit_mw):
            return None
        triggered = self._capturer.state.analyzer_settings.external_trigger
        steady = triggered and self.correlator.same_delay(
            lock, self.correlator.lock_at(self._unclipped().samples, lock.offset_hz)
        )
        if triggered and not steady:
            self._capturer.warn_once(
                "the trigger is not in step with the waveform; each capture is searched for its delay"
            )
        self.lock, self.needs_lock = lock if steady else replace(lock, delay_s=None), False
        if self._leakage_samples:
            self._learn_leakage()
            self._check_flatness(samples, found)
        return self.correlator.measure(samples, self.lock)

    def _learn_leakage(self) -> None:
        captures, self._leakage_samples = self._leakage_samples, []
        found = [self.correlator.measure(samples, self.lock) for samples in captures]
        mean_mw = statistics.fmean(each.power_mw for each in found)
        least_mw = _LEAKAGE_SIGMAS * found[0].floor_mw / math.sqrt(len(found))
        if mean_mw < (found[0].limit_mw if self.lock.delay_s is None else least_mw):
            return
        is_far = all(
            each.detected
            and self.lock.delay_s is not None
            and not self.correlator.same_delay(
                self.lock, self.correlator.lock_at(samples, self.lock.offset_hz)
            )
            for samples, each in zip(captures, found, strict=True)
        )
        self._leakage_mw = mean_mw
        self._leakage_limit_mw = mean_mw * (_CLEAR_OF_FAR_LEAKAGE if is_far else _CLEAR_OF_NEAR_LEAKAGE)
        self._capturer.warn_once(
            f"leakage: with the transmit beam off, the analyzer still receives the generator at INR "
            f"{self.inr_db(mean_mw):.1f} dB. Readings under {self.inr_db(self._leakage_limit_mw):.1f} dB are "
            "flagged below_limit. Shield or separate the cables"
        )

    def _check_flatness(self, samples: Array, found: Correlation) -> None:
        if found.power_mw > _FLATNESS_ABOVE_LIMIT * found.limit_mw:
            unflat_db = min(self.correlator.unflatness_db(samples, self.lock), 60)
            if unflat_db > _MOST_UNFLAT_DB:
                self._capturer.warn_once(
                    f"the reference pair's spectrum is not flat: it varies by {unflat_db:.0f} dB over the "
                    "band. Unless that is the channel, a filter or preselector makes every reading low"
                )

    def _without_leakage(self, found: Correlation) -> Correlation:
        if not self._leakage_mw:
            return found
        limit_mw = max(found.limit_mw, self._leakage_limit_mw)
        return replace(found, power_mw=found.power_mw - self._leakage_mw, limit_mw=limit_mw)

    def no_signal(self) -> BenchError:
        return BenchError(
            f"no signal on the reference pair, tx {self.pair[0]} rx {self.pair[1]}"
            + (", that stands clear of the leakage" if self._leakage_mw else "")
            + ". Check the cables, whether the arrays' ports are swapped (bench.tx_array.serial pins them), "
            "generator power and bench.sounding.inverted, or name a stronger pair in bench.reference"
        )

    def if_precise(self, precision_db: float, first_samples: Array) -> Correlation | None:
        """The reading from a capture's first periods, unless anything about it calls for the rest."""
        found = self._without_leakage(self._capturer.first_correlator.measure(first_samples, self.lock))
        is_clear = found.power_mw > _CLEAR_OF_LIMIT * found.limit_mw and not (found.smeared or found.masked)
        is_precise = _DB_PER_SHARE * found.deviation_mw <= precision_db * found.power_mw
        return found if is_clear and is_precise else None

    def correlate(self, capture: Capture) -> tuple[Correlation, Flag]:
        """Of any pair. May run in another thread."""
        if capture.found:
            return capture.found, capture.flags
        found, flags = self.correlator.measure(capture.samples, self.lock), capture.flags
        if found.smeared:
            lock = self.correlator.acquire(capture.samples)
            found, flags = self.correlator.measure(capture.samples, lock), flags | Flag.RELOCKED
            self.needs_lock = True
        found = self._without_leakage(found)
        return found, flags if found.detected else flags | Flag.BELOW_LIMIT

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
            self.lock.offset_hz,
            self._limit_db,
        )
