"""When a burst can start: the radio's clock as the host foresees it, and how far ahead to plan."""

import time
from collections.abc import Callable

_READ_AGAIN_NS = 500_000_000  # two crystals 50 ppm apart drift by 25 microseconds in that time
# A host that stalls for longer is cheaper to repeat after than to wait for, so only repeats go further.
_SHORTEST_LEAD_S, _LONGEST_LEAD_S, _LONGEST_REPEAT_LEAD_S = 0.001, 0.01, 0.2
_LONGER_IF_LATE, _SHORTER_IF_IN_TIME = 1.25, 0.998  # they balance where one burst in 110 is late


class Timing:
    """Reading a networked radio's clock takes a millisecond or two, so it is not read for each burst."""

    def __init__(self, read_clock_ns: Callable[[], int], rate_hz: float) -> None:
        self._read_clock_ns, self._rate_hz = read_clock_ns, rate_hz
        self._ahead_ns = 0  # of the host's clock
        self._read_due_ns: int | None = None
        self._lead_s = _SHORTEST_LEAD_S
        self._failures_in_a_row = 0

    def latest_ns(self) -> int:
        """The radio's time now, at the most."""
        return time.perf_counter_ns() + self._ahead_ns

    def duration_ns(self, samples: int) -> int:
        return round(1e9 * samples / self._rate_hz)

    def seconds_until(self, time_ns: int) -> float:
        return max(time_ns - self.latest_ns(), 0) / 1e9

    def next_start_ns(self) -> int:
        """On a tick of the sample clock, so that both directions round it alike."""
        asked_ns = time.perf_counter_ns()
        if self._read_due_ns is None or asked_ns >= self._read_due_ns:
            self._ahead_ns = self._read_clock_ns() - asked_ns
            self._read_due_ns = asked_ns + _READ_AGAIN_NS
        lead_s = min(self._lead_s * 2**self._failures_in_a_row, _LONGEST_REPEAT_LEAD_S)
        return self.duration_ns(round((self.latest_ns() / 1e9 + lead_s) * self._rate_hz))

    def note_success(self) -> None:
        self._failures_in_a_row = 0
        self._lead_s = max(self._lead_s * _SHORTER_IF_IN_TIME, _SHORTEST_LEAD_S)

    def note_failure(self, was_late: bool) -> None:
        self._failures_in_a_row += 1
        self._read_due_ns = None  # some radios restart their clock with their stream
        if was_late:
            self._lead_s = min(self._lead_s * _LONGER_IF_LATE, _LONGEST_LEAD_S)
