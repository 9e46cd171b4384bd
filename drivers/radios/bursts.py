"""One timed burst in both directions. It is either whole, or an error that leaves nothing behind."""

from dataclasses import dataclass

import numpy as np

from drivers.backend import Array
from drivers.errors import BurstError
from drivers.radios import soapy_device as soapy
from drivers.radios.sending import WAIT_S, LateBurstError, Sender, burst_error
from drivers.radios.soapy_device import END_BURST, HAS_TIME, Stream
from drivers.radios.timing import Timing

_STAMP_SAMPLES = 1.5  # by which a packet's time may be off through rounding
_MOST_STAMP_OFFSET = 256  # samples. A radio may stamp every burst late by its filters' delay
_MOST_PACKETS = 100_000
_LAST_PACKET_S = 0.002


@dataclass(frozen=True)
class _Scheduled:
    start_ns: int
    count: int
    sender: Sender | None
    error: BurstError | None


class Bursts:
    def __init__(self, receive: Stream, timing: Timing) -> None:
        self.receive, self.timing = receive, timing
        self._scheduled: _Scheduled | None = None
        self._stamp_offset_ns: int | None = None  # of a burst's first packet, from the time that was asked

    @property
    def is_scheduled(self) -> bool:
        return self._scheduled is not None

    def schedule(self, burst: Array, sender: Sender | None) -> None:
        """Without a sender it only receives. A failure is kept for `collect`."""
        start_ns = (sender or self.timing).next_start_ns()
        error = None
        try:
            if code := self.receive.activate(HAS_TIME | END_BURST, start_ns, len(burst)):
                raise burst_error(code)
            if sender is not None:
                sender.write(burst, start_ns)
        except BurstError as failure:
            error = failure
        self._scheduled = _Scheduled(start_ns, len(burst), sender, error)

    def collect(self) -> Array:
        scheduled, self._scheduled = self._scheduled, None
        assert scheduled is not None
        try:
            if scheduled.error is not None:
                raise scheduled.error
            samples = self._read(scheduled)
            if scheduled.sender is not None:
                scheduled.sender.require_whole(scheduled.start_ns)
        except BurstError as error:
            self._clear_away(scheduled)
            self.timing.note_failure(was_late=isinstance(error, LateBurstError))
            raise
        self.timing.note_success()
        return samples

    def abandon(self) -> None:
        scheduled, self._scheduled = self._scheduled, None
        if scheduled is not None:
            self._clear_away(scheduled)

    def _end_ns(self, scheduled: _Scheduled) -> int:
        return scheduled.start_ns + self.timing.duration_ns(scheduled.count)

    def _read(self, scheduled: _Scheduled) -> Array:
        """Lost packets may raise no error, and show only in the next one's time."""
        timing, samples = self.timing, np.empty(scheduled.count, np.complex64)
        rounding_ns, offset_ns, filled = _STAMP_SAMPLES * timing.duration_ns(1), self._stamp_offset_ns, 0
        timeout_s = timing.seconds_until(self._end_ns(scheduled)) + WAIT_S
        for _ in range(_MOST_PACKETS):
            packet = self.receive.read(samples[filled:], timeout_s)
            if packet.code <= 0:
                raise burst_error(packet.code or soapy.TIMEOUT)
            if packet.time_ns is not None:
                off_by_ns = packet.time_ns - scheduled.start_ns - timing.duration_ns(filled)
                is_near = abs(off_by_ns) <= timing.duration_ns(_MOST_STAMP_OFFSET)
                if filled == 0 and off_by_ns < 0 and not is_near:
                    continue  # it is left over from an earlier burst
                offset_ns = off_by_ns if offset_ns is None else offset_ns
                if not is_near or abs(off_by_ns - offset_ns) > rounding_ns:
                    raise BurstError("received samples were lost")
            filled += packet.code
            if filled == scheduled.count:
                self._stamp_offset_ns = offset_ns
                return samples
        raise BurstError("the radio keeps sending old samples")

    def _clear_away(self, scheduled: _Scheduled) -> None:
        """Waits the burst out. A bladeRF also keeps a late command, until the stream is deactivated."""
        spare = np.empty(scheduled.count, np.complex64)
        for _ in range(scheduled.count):
            timeout_s = self.timing.seconds_until(self._end_ns(scheduled)) + _LAST_PACKET_S
            if self.receive.read(spare, timeout_s).code in (0, soapy.TIMEOUT, soapy.NOT_SUPPORTED):
                break
        self.receive.deactivate()
        if scheduled.sender is not None:
            scheduled.sender.forget_burst()
