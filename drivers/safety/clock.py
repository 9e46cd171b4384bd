"""Time that counts only while the process runs, and the bench loop's pulse."""

import time
from typing import NamedTuple

SILENCE_S = 6.0  # longer than the default timeout, so that the controller deals with a lost device itself
_LONGEST_GAP_S = 1.0
_MARGIN_S = 2.0
_SHORTEST_SLEEP_S = 3e-4


def wait_until(end_s: float) -> None:
    """Waits for a beam to settle. A sleep would overshoot the default time by more than its length.

    Args:
        end_s: By `time.perf_counter`.
    """
    if (left_s := end_s - time.perf_counter()) > _SHORTEST_SLEEP_S:
        time.sleep(left_s)
    while time.perf_counter() < end_s:
        pass


class AwakeClock:
    """A computer that pauses must not make each of two processes think that the other has hung.

    One thread ticks it several times a second. A longer gap between ticks counts as a second.
    """

    def __init__(self) -> None:
        self._last_tick: tuple[float, float] | None = None  # by the plain clock, and by this one

    def now_s(self) -> float:
        last_tick, plain_s = self._last_tick, time.monotonic()
        if last_tick is None:
            return plain_s
        return last_tick[1] + min(plain_s - last_tick[0], _LONGEST_GAP_S)

    def tick(self) -> None:
        awake_s = self.now_s()
        self._last_tick = time.monotonic(), awake_s


class _Promise(NamedTuple):
    made_s: float
    allowed_s: float
    device: str | None


class Pulse:
    """When the bench loop has promised to be heard next. The loop writes it, and the watcher reads it."""

    def __init__(self, clock: AwakeClock) -> None:
        self._clock = clock
        self._promise = _Promise(clock.now_s(), 0.0, None)

    def beat(self, allowed_s: float = 0.0, device: str | None = None) -> None:
        """Before a step that may take `allowed_s`. `device` is named if that long a wait means it is lost."""
        self._promise = _Promise(self._clock.now_s(), allowed_s, device)

    @property
    def patience_s(self) -> float:
        """How much longer the guardian should wait, if it hears no more."""
        made_s, allowed_s, _ = self._promise
        due_s = made_s + max(SILENCE_S, allowed_s + _MARGIN_S)
        return min(due_s - self._clock.now_s(), SILENCE_S)

    def awaited_device(self, least_s: float) -> str | None:
        """One that has kept the loop waiting that long, and whose timeout is still far off."""
        made_s, allowed_s, device = self._promise
        waited_s = self._clock.now_s() - made_s
        return device if least_s <= waited_s < allowed_s - 1 else None
