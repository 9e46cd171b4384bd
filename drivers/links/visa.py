"""A VISA session with explicit terminators, and one kind of error."""

import contextlib
import socket
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from drivers.errors import LinkError

_CHUNK_BYTES = 1 << 20

T = TypeVar("T")


class MessageLink(Protocol):
    def open(self) -> None: ...

    def close(self) -> None: ...

    def write(self, message: str, block: bytes | None = None) -> None:
        """Sends the message, followed by `block` as an IEEE 488.2 definite-length block."""

    def query(self, message: str, timeout_s: float | None = None) -> str: ...

    def query_block(self, message: str) -> bytes | memoryview: ...


class VisaLink:
    def __init__(self, name: str, resource: str, timeout_s: float, line_end: str = "\n") -> None:
        self._label = f"{name} ({resource})"
        self._resource_name, self._timeout_s, self._line_end = resource, timeout_s, line_end
        self._resource: Any = None
        self._stops_at_line_end = True

    def _exchange(self, message: str, data: bytes, read: Callable[[Any], T]) -> T:
        if self._resource is None:
            raise LinkError(f"{self._label}: not connected")
        try:
            self._resource.write_raw(message.encode("ascii") + data + self._line_end.encode())
            return read(self._resource)
        except Exception as error:  # VISA backends raise everything from OSError to plain Exception
            # A late reply would answer the next query, so this session is never used again.
            self.close()
            raise LinkError(f"{self._label}: {message} failed: {error}") from error

    def _stop_at_line_end(self, session: Any, wanted: bool) -> None:
        """Left on during a block, every newline among the samples would end one read and start another."""
        if wanted != self._stops_at_line_end:
            session.read_termination = "\n" if wanted else None
            self._stops_at_line_end = wanted

    def open(self) -> None:
        import pyvisa

        try:
            self._resource = pyvisa.ResourceManager().open_resource(
                self._resource_name,
                open_timeout=round(1000 * self._timeout_s),
                timeout=round(1000 * self._timeout_s),
                read_termination="\n",
                write_termination=self._line_end,
                chunk_size=_CHUNK_BYTES,
            )
        except Exception as error:
            raise LinkError(f"{self._label}: cannot connect: {error}. Check the address and cable") from error
        self._stops_at_line_end = True
        # With Nagle's algorithm a write then a query costs 40 ms. pyvisa-py has no public switch for it.
        with contextlib.suppress(AttributeError, KeyError, OSError):
            session = self._resource.visalib.sessions[self._resource.session]
            session.interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            session.max_recv_size = _CHUNK_BYTES

    def close(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            with contextlib.suppress(Exception):
                resource.close()

    def write(self, message: str, block: bytes | None = None) -> None:
        data = b"" if block is None else f"#{len(str(len(block)))}{len(block)}".encode() + block
        self._exchange(message, data, lambda _: None)

    def query(self, message: str, timeout_s: float | None = None) -> str:
        def read_line(session: Any) -> str:
            self._stop_at_line_end(session, True)  # after the request, while the instrument works
            if timeout_s is not None:
                session.timeout = round(1000 * timeout_s)
            reply: bytes = session.read_raw()
            if timeout_s is not None:
                session.timeout = round(1000 * self._timeout_s)
            return reply.decode("latin-1").strip()

        return self._exchange(message, b"", read_line)

    def query_block(self, message: str) -> bytes | memoryview:
        def read_block(session: Any) -> memoryview:
            self._stop_at_line_end(session, False)
            start = session.read_bytes(2)
            if start[:1] != b"#" or start[1:] not in b"123456789":
                raise ValueError(f"expected a binary block, got {start!r}")
            data = session.read_bytes(int(session.read_bytes(int(start[1:]))) + 1)
            if data[-1:] != b"\n":
                raise ValueError("the binary block is not followed by a line end")
            return memoryview(data)[:-1]

        return self._exchange(message, b"", read_block)
