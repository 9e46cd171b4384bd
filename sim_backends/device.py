"""What every emulated device shares: replies, their delays and link faults."""

import random
import time
from dataclasses import dataclass

from sim_backends.settings import Faults

_OVERSHOOT_S = 2e-4


@dataclass(frozen=True)
class Reply:
    data: bytes = b""
    delay_s: float = 0.0  # from the request's arrival
    hang_up: bool = False
    transfer_s: float = 0.0  # the last part of the delay, during which the data is on its way


class EmulatedDevice:
    """What every emulated device has: a link that can be down for a while."""

    silent_until_s = 0.0  # requests are lost
    busy_until_s = 0.0  # requests wait
    replies_to_lose = 0
    clear_s = 0.0
    prefers_overlapped = False
    most_connections: int | None = None

    def take_request(self, buffer: bytearray) -> bytes | None:
        """Removes one whole request from the front of the buffer, if there is one."""
        raise NotImplementedError

    def answer(self, request: bytes) -> Reply:
        raise NotImplementedError

    def clear(self) -> None:
        """A device clear."""

    def respond(self, request: bytes) -> Reply:
        if time.monotonic() < self.silent_until_s:
            return Reply()
        reply = self.answer(request)
        if reply.data and self.replies_to_lose:
            self.replies_to_lose -= 1
            return Reply()
        return reply


def with_link_faults(reply: Reply, faults: Faults, dice: random.Random) -> Reply:
    """The faults that any link can have. The request has been carried out either way."""
    if dice.random() < faults.timeout:
        return Reply()
    if dice.random() < faults.late_reply:
        return Reply(reply.data, reply.delay_s + faults.late_s)
    if dice.random() < faults.dropped_connection:
        return Reply(reply.data[: len(reply.data) // 2], reply.delay_s, hang_up=True)
    return reply


def sleep_until(deadline_s: float) -> None:
    """A plain sleep overshoots by more than some of the latencies that are being emulated."""
    if (remaining_s := deadline_s - time.perf_counter()) > _OVERSHOOT_S:
        time.sleep(remaining_s - _OVERSHOOT_S)
    while time.perf_counter() < deadline_s:
        pass
