"""The backend that measures on a bench, real or emulated."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drivers.backend import COMMON_FIELDS, Array, BackendInfo, Batch, Earlier, Flag, Pair, Readings, Result
from drivers.bench.capturer import Capture, Capturer
from drivers.bench.open_devices import Bench
from drivers.bench.reference import Reference
from drivers.bench.vouching import Unvouched, Voucher
from drivers.bench.worker import Worker
from drivers.errors import ArrayFaultError, BenchError, LostDeviceError, SwitchedOffError
from drivers.safety.stop import Stopped
from drivers.sounding.correlator import Correlation
from drivers.sounding.settings import ReferenceSettings, SoundingSettings

_MAX_HOLD_S = 0.1  # a reading waits no longer than this for a convenient time to be correlated


@dataclass(frozen=True)
class _Request:
    pair: Pair
    tx_beam: Array
    rx_beam: Array
    flags: Flag = Flag(0)  # noqa: RUF009


@dataclass
class _Taken:
    """A capture whose correlation may be waiting or running."""

    request: _Request
    capture: Capture
    taken_s: float
    correlating: Future[tuple[Correlation, Flag]] | None = None

    @property
    def is_correlated(self) -> bool:
        return bool(self.capture.found or (self.correlating and self.correlating.done()))


def _requests(batches: Iterable[Batch]) -> Iterator[_Request]:
    """Transmit beam outermost, so that mostly one array moves."""
    for batch in batches:
        for row, (tx_az, tx_el) in enumerate(batch.tx_deg.tolist()):
            columns = range(len(batch.rx_deg)) if batch.wanted is None else np.flatnonzero(batch.wanted[row])
            for column in columns:
                rx_az, rx_el = batch.rx_deg[column].tolist()
                pair = (tx_az, tx_el), (rx_az, rx_el)
                yield _Request(pair, batch.tx_beams[row : row + 1], batch.rx_beams[column : column + 1])


def _repeat(each: Unvouched) -> _Request:
    readings = each.readings
    return _Request(
        each.pair, readings.tx_beams, readings.rx_beams, Flag(readings.flags.item()) & Flag.RETRIED
    )


class BenchBackend:
    fields = COMMON_FIELDS
    reference: Reference  # once started
    _voucher: Voucher | None = None

    def __init__(
        self,
        name: str,
        bench: Bench,
        sounding: SoundingSettings,
        reference: ReferenceSettings,
        inr_offset_db: float,
    ) -> None:
        self._name, self.bench, self._sounding, self._inr_offset_db = name, bench, sounding, inr_offset_db
        self.reference_settings, self._safeguard = reference, bench.safeguard
        self.capturer = Capturer(bench, sounding)
        self._correlating = Worker("correlate")
        self._pending: deque[_Taken] = deque()
        self._can_check = True

    def close(self) -> None:
        """Closing the bench, which comes next, turns RF off."""
        self._safeguard.expect_end()
        self.capturer.close()
        self._correlating.close(0)

    @property
    def info(self) -> BackendInfo:
        identities = self.bench.identities
        simulated = any(identity.emulated for identity in identities.values())
        return BackendInfo(
            self._name, simulated, {name: identity.text for name, identity in identities.items()}
        )

    def reference_pairs(self, earlier: Pair | None) -> tuple[Pair, ...]:
        """What may be radiated besides the pairs that are asked for. A resume keeps the earlier pair."""
        settings = self.reference_settings
        if earlier is None:
            return settings.candidates
        return tuple(dict.fromkeys((earlier, *settings.candidates[: settings.is_named])))

    def start(self, earlier: Earlier | None = None) -> Iterator[Result]:
        """Turns RF on, and takes the first reference reading."""
        pair = self.reference_pairs(earlier.latest.pair if earlier else None)[0]
        self.reference = Reference(self.capturer, self.capturer.configure(), pair, self._inr_offset_db)
        if spurs_hz := self.reference.light_up():
            self._safeguard.log.info(
                "masked spurs at %s MHz", ", ".join(f"{hz / 1e6:+.3f}" for hz in spurs_hz)
            )
        voucher = Voucher(
            self.capturer, self.reference, self.reference_settings, self._safeguard, self._sounding.patience_s
        )
        yield from voucher.resume(earlier) if earlier else voucher.begin()
        self._voucher = voucher

    def _start_correlating(self) -> None:
        for taken in self._pending:
            if not (taken.capture.found or taken.correlating):
                taken.correlating = self._correlating.submit(partial(self.reference.correlate, taken.capture))

    def _oldest_reading(self, voucher: Voucher) -> Readings:
        taken = self._pending.popleft()
        found, flags = (
            taken.correlating.result() if taken.correlating else self.reference.correlate(taken.capture)
        )
        request, power_mw = taken.request, max(found.power_mw, found.floor_mw)
        inr_db, flags = self.reference.inr_db(power_mw), flags | request.flags | Flag.UNVOUCHED
        readings = Readings(
            request.tx_beam, request.rx_beam, np.array([[inr_db]], np.float32), np.array([[flags]], np.uint8)
        )
        steady = found.detected and not flags & Flag.OVERLOAD
        scatter_db = 10 * math.sqrt(found.floor_mw / power_mw) if steady else math.inf
        voucher.stretch.append(Unvouched(request.pair, readings, scatter_db))
        return readings

    def _vouch(self, voucher: Voucher, upcoming: Pair | None) -> Generator[Result, None, list[_Request]]:
        """Returns the pairs to measure again."""
        state, pending = self.capturer.state, self._pending
        while pending and state.doubt is None:
            yield self._oldest_reading(voucher)
        stretch = voucher.stretch
        yield from voucher.check(upcoming)
        if state.doubt is None:
            return []
        again = [
            *map(_repeat, stretch),
            *(replace(t.request, flags=t.capture.flags & Flag.RETRIED) for t in pending),
        ]
        pending.clear()
        yield from voucher.recover()
        return again

    def _measure(self, voucher: Voucher, batches: Iterable[Batch]) -> Iterator[Result]:
        """A weak capture is correlated during the next one's transfer, so readings come a little late."""
        planned, pending, state = _requests(batches), self._pending, self.capturer.state
        coming: deque[_Request] = deque()
        judge = partial(self.reference.if_precise, self._sounding.precision_db)
        while True:
            while len(coming) < 2 and (following := next(planned, None)):
                coming.append(following)
            if not coming:
                return
            request, started_s = coming.popleft(), time.monotonic()
            upcoming = coming[0].pair if coming else None
            closes = upcoming is None or voucher.is_due(len(voucher.stretch) + len(pending) + 1)
            capture = self.capturer.capture(
                request.pair, self.reference.pair if closes else upcoming, self._start_correlating, judge
            )
            self._safeguard.stop.check()  # RF may have been cut under this capture
            pending.append(_Taken(request, capture, started_s))
            if closes or state.doubt is not None:
                coming.extendleft(reversed((yield from self._vouch(voucher, upcoming))))
            # In bursts, since code that runs once a pair finds the processor's caches cold.
            elif (held_since_s := time.monotonic() - _MAX_HOLD_S) > pending[0].taken_s:
                while pending and (pending[0].taken_s < held_since_s or pending[0].is_correlated):
                    yield self._oldest_reading(voucher)

    def measure(self, batches: Iterable[Batch]) -> Iterator[Result]:
        voucher = self._voucher
        assert voucher is not None
        try:
            yield from self._measure(voucher, batches)
        except (BenchError, Stopped) as error:
            self._safeguard.expect_end()
            self._can_check = isinstance(error, Stopped) and not self.capturer.calls.failed
            if not isinstance(error, Stopped | ArrayFaultError | LostDeviceError):
                self.capturer.state.cast_doubt(str(error))
            while self._pending and self.capturer.state.doubt is None:
                yield self._oldest_reading(voucher)
            raise

    def finish(self) -> Iterator[Result]:
        """Readings that can be neither vouched for nor faulted stay `unvouched`, for a resume to settle."""
        self._safeguard.expect_end()
        if (voucher := self._voucher) is None:
            return
        self.capturer.calls.is_last_chance = True
        if self.capturer.state.doubt is not None:
            yield voucher.erase(self.capturer.state.doubt)
        elif voucher.stretch and self._can_check:
            with contextlib.suppress(BenchError, Stopped):
                try:
                    yield from voucher.check(None)
                except SwitchedOffError as error:
                    yield voucher.erase(error)
        yield from voucher.last_telemetry()
