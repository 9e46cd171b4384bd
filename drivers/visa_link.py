"""A VISA session with explicit terminators, and one kind of error."""

import contextlib
import socket
from collections.abc import Iterator
from typing import Any, Protocol

from drivers.errors import LinkError

_CHUNK_BYTES = 1 << 20


class MessageLink(Protocol):
    def open(self) -> None: ...

    def close(self) -> None: ...

    def write(self, message: str, block: bytes | None = None) -> None:
        """Sends the message, followed by `block` as an IEEE 488.2 definite-length block."""

    def query(self, message: str, timeout_s: float | None = None) -> str: ...

    def query_block(self, message: str) -> bytes: ...


class VisaLink:
    def __init__(self, name: str, resource: str, timeout_s: float, line_end: str = "\n") -> None:
        self._label = f"{name} ({resource})"
        self._resource_name, self._timeout_s, self._line_end = resource, timeout_s, line_end
        self._resource: Any = None

    @contextlib.contextmanager
    def _session(self, doing: str) -> Iterator[Any]:
        if self._resource is None:
            raise LinkError(f"{self._label}: not connected")
        try:
            yield self._resource
        except Exception as error:  # VISA backends raise everything from OSError to plain Exception
            # A late reply would answer the next query, so this session is never used again.
            self.close()
            raise LinkError(f"{self._label}: {doing} failed: {error}") from error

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
                encoding="latin-1",
            )
        except Exception as error:
            raise LinkError(f"{self._label}: cannot connect: {error}. Check the address and cable") from error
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
        data = message.encode("ascii")
        if block is not None:
            data += f"#{len(str(len(block)))}{len(block)}".encode() + block
        with self._session(message) as session:
            session.write_raw(data + self._line_end.encode())

    def query(self, message: str, timeout_s: float | None = None) -> str:
        with self._session(message) as session:
            if timeout_s is None:
                return str(session.query(message)).strip()
            session.timeout = round(1000 * timeout_s)
            reply = str(session.query(message)).strip()
            session.timeout = round(1000 * self._timeout_s)
            return reply

    def query_block(self, message: str) -> bytes:
        with self._session(message) as session:
            session.write(message)
            start = session.read_bytes(2)
            if start[:1] != b"#" or start[1:] not in b"123456789":
                raise ValueError(f"expected a binary block, got {start!r}")
            length = int(session.read_bytes(int(start[1:])))
            # Otherwise every newline among the samples would end one read and start another.
            session.read_termination = None
            data = session.read_bytes(length + 1)
            session.read_termination = "\n"
            if data[-1:] != b"\n":
                raise ValueError("the binary block is not followed by a line end")
            return bytes(data[:-1])
