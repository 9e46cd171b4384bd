"""The backend that measures on a bench, real or emulated."""

import itertools
import math
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from drivers.backend import Array, BackendInfo, Batch, Flag, Readings, Telemetry
from drivers.bench.capturer import Capture, Capturer
from drivers.bench.open_devices import Bench
from drivers.errors import BenchError, BenchWarning
from drivers.safety.stop import Stopped, StopSignals
from drivers.sounding.correlator import Correlation, Correlator, Lock
from drivers.sounding.settings import Pair, ReferenceSettings, SoundingSettings

_LOCKS_ABOVE_LIMIT = 4.0  # power ratio under which a search over delay and offset cannot be trusted
_STRONG_ENOUGH = 1e5  # over the limit; the search for a reference pair ends here
_SILENT_READINGS_BEFORE_CHECK = 50
_MAX_HOLD_S = 0.1  # a reading waits no longer than this for a convenient time to be correlated


@dataclass(frozen=True)
class _Request:
    pair: Pair
    tx_beam: Array
    rx_beam: Array


@dataclass
class _Taken:
    """A capture whose correlation may be waiting or running."""

    request: _Request
    capture: Capture
    taken_s: float
    correlating: Future[tuple[Correlation, Flag]] | None = None

    @property
    def is_correlated(self) -> bool:
        return self.correlating is not None and self.correlating.done()


def _requests(batches: Iterable[Batch]) -> Iterator[_Request]:
    """Transmit beam outermost, so that mostly one array moves."""
    for batch in batches:
        for row, (tx_az, tx_el) in enumerate(batch.tx_deg.tolist()):
            columns = range(len(batch.rx_deg)) if batch.wanted is None else np.flatnonzero(batch.wanted[row])
            for column in columns:
                rx_az, rx_el = batch.rx_deg[column].tolist()
                pair = (tx_az, tx_el), (rx_az, rx_el)
                yield _Request(pair, batch.tx_beams[row : row + 1], batch.rx_beams[column : column + 1])


class BenchBackend:
    """`inr_offset_db` turns dBm at the analyzer into INR: path loss and calibration, less the noise power."""

    correlator: Correlator  # once configured

    def __init__(
        self,
        name: str,
        bench: Bench,
        sounding: SoundingSettings,
        reference: ReferenceSettings,
        inr_offset_db: float,
        stop: StopSignals,
    ) -> None:
        self._name, self.bench, self._reference, self._inr_offset_db = name, bench, reference, inr_offset_db
        self.capturer = Capturer(bench, sounding, stop)
        self._correlating = ThreadPoolExecutor(1, "correlate")
        self.reference_pair = reference.candidates[0]
        self._lock = Lock(None, 0.0)
        self._first_reference_db: float | None = None
        self._drifted = False
        self._reference_due_s = 0.0
        self._silent_readings = 0
        self._unreported: list[Telemetry] = []

    def close(self) -> None:
        """Waits for a pointing in flight. Closing the bench, which comes next, turns RF off."""
        self.capturer.close()
        self._correlating.shutdown(wait=False)

    @property
    def info(self) -> BackendInfo:
        identities = self.bench.identities
        simulated = any(identity.emulated for identity in identities.values())
        return BackendInfo(
            self._name, simulated, {name: identity.text for name, identity in identities.items()}
        )

    def configure(self) -> None:
        """Sets up the instruments. RF stays off."""
        self.correlator = self.capturer.configure()

    def inr_db(self, power_mw: float) -> float:
        return 10 * math.log10(max(power_mw, 1e-30)) + self._inr_offset_db

    def start(self, first: Telemetry | None = None) -> None:
        """Turns RF on, and fixes delay and frequency offset on a strong pair."""
        candidates = self._reference.candidates
        if first is not None:
            self._first_reference_db = first.reference_inr_db
            tx, rx = (
                (first.reference_tx_az, first.reference_tx_el),
                (first.reference_rx_az, first.reference_rx_el),
            )
            candidates = ((tx, rx),)
        self.configure()
        self.capturer.radiate(candidates[0])
        self.capturer.capture(candidates[0])  # discarded: the first reading may be of a stale beam
        self.reference_pair, strongest_mw = candidates[0], -math.inf
        for pair in candidates if len(candidates) > 1 else ():
            capture = self.capturer.capture(pair)
            found = self.correlator.measure(capture.samples, self.correlator.acquire(capture.samples))
            if found.power_mw > strongest_mw and not capture.flags & Flag.OVERLOAD:
                self.reference_pair, strongest_mw = pair, found.power_mw
            if strongest_mw > _STRONG_ENOUGH * found.limit_mw:
                break
        self._unreported.append(self._measure_reference())

    def _measure_reference(self) -> Telemetry:
        earlier, latest = (self.capturer.capture(self.reference_pair).samples for _ in range(2))
        lock = self.correlator.acquire(latest)
        found = self.correlator.measure(latest, lock)
        if found.power_mw < _LOCKS_ABOVE_LIMIT * found.limit_mw:
            raise BenchError(
                f"no signal on the reference pair, tx {self.reference_pair[0]} "
                f"rx {self.reference_pair[1]}. Check "
                "cables, generator power and bench.sounding.inverted, "
                "or name a stronger pair in bench.reference"
            )
        triggered = self.capturer.analyzer_settings.external_trigger
        steady = triggered and self.correlator.same_delay(lock, self.correlator.acquire(earlier))
        if triggered and not steady:
            self.capturer.warn_once(
                "the trigger is not in step with the waveform; each capture is searched for its delay"
            )
        self._lock = lock if steady else replace(lock, delay_s=None)
        self._reference_due_s = time.monotonic() + self._reference.interval_s
        self._silent_readings = 0
        inr_db = self.inr_db(found.power_mw)
        self._warn_on_drift(inr_db, found)
        limit_db = self.inr_db(self.correlator.measure(latest, self._lock).limit_mw)
        tx_temperature, rx_temperature = self.capturer.temperatures.values()
        tx, rx = self.reference_pair
        return Telemetry(
            time.time(), tx_temperature, rx_temperature, inr_db, *tx, *rx, lock.offset_hz, limit_db
        )

    def _warn_on_drift(self, inr_db: float, found: Correlation) -> None:
        if self._first_reference_db is None:
            self._first_reference_db = inr_db
        drift_db = inr_db - self._first_reference_db
        scatter_db = 10 * math.sqrt(found.floor_mw / found.power_mw)  # a weak reference wanders this much
        drifted = abs(drift_db) > self._reference.drift_db + scatter_db
        if drifted and not self._drifted:
            message = f"drift: the reference pair has moved by {drift_db:+.2f} dB since the sweep began"
            warnings.warn(message, BenchWarning, stacklevel=2)
        self._drifted = drifted

    def correlate(self, capture: Capture) -> tuple[Correlation, Flag]:
        found, flags = self.correlator.measure(capture.samples, self._lock), capture.flags
        if found.smeared:
            lock = self.correlator.acquire(capture.samples)
            found, flags = self.correlator.measure(capture.samples, lock), flags | Flag.RELOCKED
            self._reference_due_s = 0.0
        return found, flags if found.detected else flags | Flag.BELOW_LIMIT

    def _readings(self, request: _Request, found: Correlation, flags: Flag) -> Readings:
        inr_db = self.inr_db(max(found.power_mw, found.floor_mw))
        return Readings(
            request.tx_beam, request.rx_beam, np.array([[inr_db]], np.float32), np.array([[flags]], np.uint8)
        )

    def _result(self, taken: _Taken) -> tuple[Correlation, Flag]:
        return taken.correlating.result() if taken.correlating else self.correlate(taken.capture)

    def _verified(self, taken: _Taken) -> Readings:
        found, flags = self._result(taken)
        self._silent_readings = 0 if found.detected else self._silent_readings + 1
        if not found.detected:  # silence is a reading only if RF is still on
            self.capturer.retried(self.capturer.require_rf)
            if self._silent_readings >= _SILENT_READINGS_BEFORE_CHECK:
                self._reference_due_s = 0.0
        return self._readings(taken.request, found, flags)

    def measure(self, batches: Iterable[Batch]) -> Iterator[Readings | Telemetry]:
        """A capture is correlated during the next one's transfer, so readings come a little late."""
        while self._unreported:
            yield self._unreported.pop()
        pending: deque[_Taken] = deque()

        def start_correlating() -> None:
            for taken in pending:
                taken.correlating = taken.correlating or self._correlating.submit(
                    self.correlate, taken.capture
                )

        try:
            for request, upcoming in itertools.pairwise(itertools.chain(_requests(batches), [None])):
                assert request is not None
                if (started_s := time.monotonic()) >= self._reference_due_s:
                    while pending:
                        yield self._verified(pending.popleft())
                    yield self._measure_reference()
                capture = self.capturer.capture(
                    request.pair, upcoming.pair if upcoming else None, start_correlating
                )
                pending.append(_Taken(request, capture, started_s))
                # In bursts, since code that runs once a pair finds the processor's caches cold.
                if (held_since_s := time.monotonic() - _MAX_HOLD_S) > pending[0].taken_s:
                    while pending and (pending[0].taken_s < held_since_s or pending[0].is_correlated):
                        yield self._verified(pending.popleft())
        except (BenchError, Stopped):
            for taken in pending:
                found, flags = self._result(taken)
                if found.detected:
                    yield self._readings(taken.request, found, flags)
            raise
        while pending:
            yield self._verified(pending.popleft())
