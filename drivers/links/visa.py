"""A VISA session with explicit terminators, and one kind of error."""

import contextlib
import socket
from collections.abc import Callable
from functools import cache, partial
from typing import Any, Protocol, TypeVar

from drivers.devices import OFF_COMES_FIRST
from drivers.errors import LinkError

_CHUNK_BYTES = 1 << 20
_SESSION_TABLES = ("sessions", "_last_status_in_session", "_ignore_warning_in_session")
_USB_HINT = 'USB needs a vendor VISA, or the extra `usb`: pip install ".[usb]"'
_HISLIP_HINT = (
    "Read the address off the instrument: a VXG may answer at hislip1. If no query is answered, the "
    "instrument may insist on overlapped HiSLIP: try inst0"
)
_SYNCHRONIZED = 0

T = TypeVar("T")


@cache
def _visa_library() -> Any:
    """Looking for a vendor's VISA starts several programs, and takes a fifth of a second each time."""
    import pyvisa

    with contextlib.suppress(ImportError):
        from pyvisa_py.protocols import hislip

        vars(hislip)["print"] = lambda *_: None  # it would print a server's preferred mode among our results
    return pyvisa.ResourceManager().visalib


class MessageLink(Protocol):
    """Messages to and from an instrument. Any failure is a `LinkError`."""

    def open(self) -> None:
        """Connects."""

    def close(self) -> None:
        """Disconnects. Safe to call at any time."""

    def write(self, message: str, block: bytes | None = None) -> None:
        """Sends a message.

        Args:
            message: Without its line end.
            block: Follows it as an IEEE 488.2 definite-length block.
        """

    def query(self, message: str, timeout_s: float | None = None) -> str:
        """Sends a message and reads one line.

        Args:
            message: Without its line end.
            timeout_s: In place of the link's own.

        Returns:
            The reply, stripped.
        """

    def query_block(self, message: str) -> bytes | memoryview:
        """Sends a message and reads a definite-length block.

        Args:
            message: Without its line end.

        Returns:
            The block's data.
        """


class VisaLink:
    """A `MessageLink` over a VISA session, which it closes after any failure. It is made without any I/O.

    Args:
        name: The device's, for messages.
        resource: The VISA resource.
        timeout_s: For each exchange.
        line_end: Ends each message that is sent.
    """

    def __init__(self, name: str, resource: str, timeout_s: float, line_end: str = "\n") -> None:
        self._label = f"{name} ({resource})"
        self._resource_name, self._timeout_s, self._line_end = resource, timeout_s, line_end
        self._resource: Any = None
        self._stops_at_line_end = True
        self._is_raw_socket = resource.upper().endswith("SOCKET")
        self._is_hislip = "hislip" in resource.lower()
        self._has_answered = False
        self._requested: str | None = None  # a query that was sent ahead

    def _exchange(self, message: str, data: bytes, read: Callable[[Any], T]) -> T:
        if self._resource is None:
            raise LinkError(f"{self._label}: not connected")
        requested, self._requested = self._requested, None
        try:
            if requested is None:
                self._resource.write_raw(message.encode("ascii") + data + self._line_end.encode())
            elif requested != message:
                raise ValueError(f"the reply to {requested[:40]} was never read")
            return read(self._resource)
        except Exception as error:  # VISA backends raise everything from OSError to plain Exception
            # A late reply would answer the next query, so this session is never used again.
            self.close()
            hint = f" {_HISLIP_HINT}" if self._is_hislip and not self._has_answered else ""
            raise LinkError(f"{self._label}: {message[:80]} failed: {error}{hint}") from error

    def _stop_at_line_end(self, session: Any, wanted: bool) -> None:
        """Left on during a block, every newline among the samples would end one read and start another."""
        if wanted != self._stops_at_line_end:
            session.read_termination = "\n" if wanted else None
            self._stops_at_line_end = wanted

    def prepare(self) -> None:
        """Loads VISA now, so that a later `open` is quick."""
        _visa_library()

    def open(self) -> None:
        """See `MessageLink.open`."""
        import pyvisa

        try:
            self._resource = pyvisa.ResourceManager(_visa_library()).open_resource(
                self._resource_name,
                open_timeout=round(1000 * self._timeout_s),
                timeout=round(1000 * self._timeout_s),
                read_termination="\n",
                write_termination=self._line_end,
                chunk_size=_CHUNK_BYTES,
            )
        except Exception as error:
            hint = _USB_HINT if "pyusb" in str(error).lower() else "Check the address and cable"
            if self._is_hislip:
                hint += f". {_HISLIP_HINT}"
            raise LinkError(f"{self._label}: cannot connect: {error}. {hint}") from error
        self._stops_at_line_end = True
        # With Nagle's algorithm a write then a query costs 40 ms. pyvisa-py has no public switch for it.
        with contextlib.suppress(AttributeError, KeyError, OSError):
            session = self._resource.visalib.sessions[self._resource.session]
            session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            session.max_recv_size = _CHUNK_BYTES
        # A raw socket has no device clear, and pyvisa-py's stand-in for one can spin for ever.
        if not (self._is_raw_socket or OFF_COMES_FIRST.get()):
            self._clear()

    def _choose_synchronized_mode(self) -> None:
        """A device clear agrees the mode. pyvisa-py has only this one, yet echoes the server's wish."""
        with contextlib.suppress(AttributeError, KeyError):  # it is no HiSLIP session of pyvisa-py's
            session = self._resource.visalib.sessions[self._resource.session].interface
            complete = session.device_clear_complete
            session.device_clear_complete = lambda _preference: complete(_SYNCHRONIZED)

    def _clear(self) -> None:
        """Frees an instrument that still waits for an earlier session's command."""
        try:
            self._choose_synchronized_mode()
            self._resource.clear()
        except Exception as error:
            if not (isinstance(error, NotImplementedError) or "NSUP_OPER" in str(error)):
                self.close()
                raise LinkError(f"{self._label}: the device clear failed: {error}") from error

    def close(self) -> None:
        """See `MessageLink.close`."""
        resource, self._resource, self._requested = self._resource, None, None
        if resource is not None:
            with contextlib.suppress(Exception):
                library, session = resource.visalib, resource.session
                resource.close()
                for table in _SESSION_TABLES:  # pyvisa keeps closed sessions, and their buffers with them
                    getattr(library, table, {}).pop(session, None)

    def write(self, message: str, block: bytes | None = None) -> None:
        """See `MessageLink.write`."""
        data = b"" if block is None else f"#{len(str(len(block)))}{len(block)}".encode() + block
        self._exchange(message, data, lambda _: None)

    def request(self, message: str) -> None:
        """Sends a query ahead. The next exchange must be that query, which then only reads the reply.

        Args:
            message: Without its line end.
        """
        self.write(message)
        self._requested = message

    def query(self, message: str, timeout_s: float | None = None) -> str:
        """See `MessageLink.query`."""

        def read_line(session: Any) -> str:
            self._stop_at_line_end(session, True)  # after the request, while the instrument works
            if timeout_s is not None:
                session.timeout = round(1000 * timeout_s)
            reply: bytes = session.read_raw()
            if timeout_s is not None:
                session.timeout = round(1000 * self._timeout_s)
            self._has_answered = True
            return reply.decode("latin-1").strip()

        return self._exchange(message, b"", read_line)

    def query_block(self, message: str) -> bytes | memoryview:
        """See `MessageLink.query_block`."""

        def read_block(session: Any) -> memoryview:
            self._stop_at_line_end(session, False)
            read = partial(session.read_bytes, break_on_termchar=True)  # or a message that ends early hangs
            start = read(2)
            if len(start) < 2 or start[:1] != b"#" or start[1:] not in b"123456789":
                raise ValueError(f"expected a binary block, got {start!r}")
            length = int(read(int(start[1:])))
            data = read(length + 1)
            # Except on a raw socket, the end of the message may stand for the line end.
            if len(data) - data.endswith(b"\n") != length:
                raise ValueError(f"a binary block of {length} bytes is cut short, or has no line end")
            return memoryview(data)[:length]

        return self._exchange(message, b"", read_block)
