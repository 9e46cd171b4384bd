"""The backend that measures on a bench, real or emulated."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from drivers.backend import COMMON_FIELDS, Array, BackendInfo, Batch, Earlier, Flag, Pair, Readings, Result
from drivers.bench.capturer import Capturer
from drivers.bench.open_devices import Bench
from drivers.bench.settings import ReferenceSettings
from drivers.bench.sounder import Sounding
from drivers.errors import ArrayFaultError, BenchError, LostDeviceError, SwitchedOffError
from drivers.fields import Field
from drivers.measuring.reference import Reference
from drivers.measuring.vouching import Unvouched, Voucher
from drivers.safety.stop import Stopped

LIMIT = Field("limit_db", "f4", "dB")  # each reading's own detection limit


@dataclass(frozen=True)
class _Request:
    pair: Pair
    tx_beam: Array
    rx_beam: Array
    flags: Flag = Flag(0)  # noqa: RUF009


def _requests(batches: Iterable[Batch]) -> Iterator[_Request]:
    """Transmit beam outermost, so that mostly one array moves."""
    for batch in batches:
        rx_deg = batch.rx_deg.tolist()
        for row, (tx_az, tx_el) in enumerate(batch.tx_deg.tolist()):
            columns = range(len(rx_deg)) if batch.wanted is None else np.flatnonzero(batch.wanted[row])
            for column in columns:
                rx_az, rx_el = rx_deg[column]
                pair = (tx_az, tx_el), (rx_az, rx_el)
                yield _Request(pair, batch.tx_beams[row : row + 1], batch.rx_beams[column : column + 1])


def _repeat(each: Unvouched) -> _Request:
    readings = each.readings
    return _Request(
        each.pair, readings.tx_beams, readings.rx_beams, Flag(readings.flags.item()) & Flag.RETRIED
    )


def _unvouched(request: _Request, found: Sounding) -> Unvouched:
    flags = found.flags | request.flags | Flag.UNVOUCHED
    readings = Readings(
        request.tx_beam,
        request.rx_beam,
        np.array([[found.inr_db]], np.float32),
        np.array([[flags]], np.uint8),
        {LIMIT.name: np.array([[found.limit_db]], np.float32)},
    )
    is_steady = not flags & (Flag.OVERLOAD | Flag.BELOW_LIMIT)
    return Unvouched(request.pair, readings, 3.6 * found.deviation_db if is_steady else math.inf)


class _Pending:
    """A capture that has been transferred, and perhaps not yet worked out."""

    def __init__(self, request: _Request, read: Callable[[], Sounding | None]) -> None:
        self.request, self._read = request, read
        self._taken: Unvouched | None = None
        self._is_worked_out = False

    def work_out(self) -> Unvouched | None:
        """None if the pair must be sounded again."""
        if not self._is_worked_out:
            found, self._is_worked_out = self._read(), True
            self._taken = _unvouched(self.request, found) if found else None
        return self._taken


class BenchBackend:
    fields = COMMON_FIELDS.with_more(per_pair=(LIMIT,))
    reference: Reference  # once started
    _voucher: Voucher | None = None

    def __init__(
        self, name: str, bench: Bench, capturer: Capturer, reference: ReferenceSettings, patience_s: float
    ) -> None:
        self._name, self.bench, self.capturer, self._patience_s = name, bench, capturer, patience_s
        self.reference_settings, self._safeguard = reference, bench.safeguard
        self._pending: _Pending | None = None
        self._ended_by: BaseException | None = None

    def close(self) -> None:
        """Closing the bench, which comes next, turns RF off."""
        self._safeguard.expect_end()
        self.capturer.close()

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
        self.capturer.configure()
        pair = self.reference_pairs(earlier.latest.pair if earlier else None)[0]
        self.reference = Reference(self.capturer, pair)
        self.reference.light_up()
        voucher = Voucher(self.capturer, self.reference, self.reference_settings, self._patience_s)
        yield from voucher.resume(earlier) if earlier else voucher.begin()
        self._voucher = voucher

    def _measure(self, voucher: Voucher, batches: Iterable[Batch]) -> Iterator[Result]:
        """Each reading is worked out during the next pair's capture, so it comes one pair late."""
        planned, capturer, state = _requests(batches), self.capturer, self.capturer.state
        coming: deque[_Request] = deque()
        while True:
            while len(coming) < 2 and (following := next(planned, None)):
                coming.append(following)
            if not coming:
                return
            request, previous = coming.popleft(), self._pending
            upcoming = coming[0].pair if coming else None
            closes = upcoming is None or voucher.is_due(len(voucher.stretch) + 2)
            work_out = capturer.take(
                request.pair,
                capturer.sounder.read_later,
                self.reference.pair if closes else upcoming,
                previous.work_out if previous else None,
            )
            self._safeguard.stop.check()  # RF may have been cut under this capture
            self._pending = _Pending(request, work_out)
            if previous:
                yield from self._keep(voucher, previous, coming)
            if closes or state.doubt is not None:
                last, self._pending = self._pending, None
                yield from self._keep(voucher, last, coming)
                stretch = voucher.stretch
                if cause := (yield from voucher.check(upcoming)):
                    coming.extendleft(map(_repeat, reversed(stretch)))
                    yield from voucher.recover(cause)

    def _keep(self, voucher: Voucher, pending: _Pending, coming: deque[_Request]) -> Iterator[Result]:
        request = pending.request
        taken = pending.work_out() or _unvouched(request, self.capturer.sound(request.pair))
        if self.capturer.state.doubt is None:
            voucher.stretch.append(taken)
            yield taken.readings
        else:
            coming.appendleft(request)

    def measure(self, batches: Iterable[Batch]) -> Iterator[Result]:
        assert self._voucher is not None
        try:
            yield from self._measure(self._voucher, batches)
        except (BenchError, Stopped) as error:
            self._safeguard.expect_end()
            self._ended_by = error
            if self._pending and (taken := self._pending.work_out()):
                self._voucher.stretch.append(taken)
                yield taken.readings
            raise

    def finish(self) -> Iterator[Result]:
        """Readings that can be neither vouched for nor faulted stay `unvouched`, for a resume to settle."""
        self._safeguard.expect_end()
        if (voucher := self._voucher) is None:
            return
        state, ended_by = self.capturer.state, self._ended_by
        state.retrier.give_last_chance()
        if state.doubt is not None:
            yield voucher.erase(state.doubt)
        elif not isinstance(ended_by, Stopped | ArrayFaultError | LostDeviceError | None):
            yield voucher.erase(ended_by)
        elif voucher.stretch and isinstance(ended_by, Stopped | None) and not state.has_failed_link:
            with contextlib.suppress(BenchError, Stopped):
                try:
                    yield from voucher.check(None)
                except SwitchedOffError as error:
                    yield voucher.erase(error)
        yield from voucher.last_telemetry()
