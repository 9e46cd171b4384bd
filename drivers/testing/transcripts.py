"""Stand-ins for a link, which hold a driver to a recorded conversation."""

from collections.abc import Iterable

Step = tuple[str, str | bytes | None]


class Transcript:
    """A `MessageLink` for tests, which holds a driver to a recorded conversation.

    Any other message is an `AssertionError`. Its `steps` are those still to come.

    Args:
        steps: Each is a message and its reply. For a write, it is the block that goes with it, or None.

    Example:
        >>> link = hil.plugins.Transcript([("ATT 10", None), (":SYST:ERR?", '+0,"No error"')])
        >>> settings = hil.plugins.DeviceSettings(name="attenuator", driver="mine", address="")
        >>> hil.plugins.ScpiInstrument(settings, link).send("ATT 10")
        >>> link.steps
        []
    """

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
        """See `MessageLink.write`."""
        if self._next(message) != block:
            raise AssertionError(f"the block after {message!r} is not the transcript's")

    def query(self, message: str, timeout_s: float | None = None) -> str:
        """See `MessageLink.query`."""
        return str(self._next(message))

    def query_block(self, message: str) -> bytes:
        """See `MessageLink.query_block`."""
        reply = self._next(message)
        if not isinstance(reply, bytes):
            raise AssertionError(f"the transcript has no block for {message!r}")
        return reply


class ByteTranscript:
    """A `ByteLink` for tests, which holds a driver to a recorded conversation.

    Any other request is an `AssertionError`. Its `steps` are those still to come.

    Args:
        steps: Each is the bytes of one write, and of the reply to it.
    """

    def __init__(self, steps: Iterable[tuple[bytes, bytes]]) -> None:
        self.steps, self._unread = list(steps), b""

    def open(self) -> None:
        """Nothing to connect."""

    def close(self) -> None:
        """Nothing to release."""

    def write(self, data: bytes) -> None:
        """See `ByteLink.write`."""
        expected, reply = self.steps.pop(0) if self.steps else (b"", b"")
        if data != expected:
            wanted = expected.hex(" ") or "nothing more"
            raise AssertionError(f"the driver sent {data.hex(' ')}, and the transcript has {wanted}")
        self._unread += reply

    def read(self, count: int) -> bytes:
        """See `ByteLink.read`."""
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def drain(self) -> None:
        """See `ByteLink.drain`."""
        self._unread = b""
