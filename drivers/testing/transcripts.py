"""Stands in for a link, and holds a driver to a recorded conversation."""

from collections.abc import Iterable

Step = tuple[str, str | bytes | None]


class Transcript:
    """Each step is a message and its reply; for a write, the block that goes with it, or None."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self.steps = list(steps)

    def _next(self, message: str) -> str | bytes | None:
        expected, reply = self.steps.pop(0) if self.steps else ("nothing more", None)
        if message != expected:
            raise AssertionError(f"the driver sent {message!r}, and the transcript has {expected!r}")
        return reply

    def open(self) -> None:
        """Nothing to connect."""

    def close(self) -> None:
        """Nothing to release."""

    def write(self, message: str, block: bytes | None = None) -> None:
        if self._next(message) != block:
            raise AssertionError(f"the block after {message!r} is not the transcript's")

    def query(self, message: str, timeout_s: float | None = None) -> str:
        return str(self._next(message))

    def query_block(self, message: str) -> bytes:
        reply = self._next(message)
        if not isinstance(reply, bytes):
            raise AssertionError(f"the transcript has no block for {message!r}")
        return reply
