"""A serial port, held exclusively."""

import contextlib
import errno
import time
from typing import Protocol

import serial

from drivers.errors import LinkError, PortBusyError

_QUIET_S = 0.02


class ByteLink(Protocol):
    """A stream of bytes to a device. Any failure is a `LinkError`."""

    def open(self) -> None:
        """Connects."""

    def close(self) -> None:
        """Disconnects. Safe to call at any time."""

    def write(self, data: bytes) -> None:
        """Sends bytes.

        Args:
            data: All of them.
        """

    def read(self, count: int) -> bytes:
        """Waits for bytes.

        Args:
            count: How many.

        Returns:
            Those bytes; fewer only after a timeout.
        """

    def drain(self) -> None:
        """Discards input until the line is quiet."""


class SerialLink:
    """A `ByteLink` over a serial port. It is made without any I/O.

    Args:
        name: The device's, for messages.
        address: A port, or a pyserial URL such as socket://host:port.
        baud: With 8 data bits, no parity and 1 stop bit.
        timeout_s: For each read and write.
        exclusive: Keep other programs off the port.
    """

    def __init__(self, name: str, address: str, baud: int, timeout_s: float, exclusive: bool = True) -> None:
        self._label = f"{name} ({address})"
        self._address, self._baud, self._timeout_s = address, baud, timeout_s
        self._exclusive = exclusive or None  # Windows refuses False, as it always holds a port alone
        self._port: serial.Serial | None = None

    def prepare(self) -> None:
        """Loads pyserial's handler for the address now, so that a later `open` imports nothing."""
        with contextlib.suppress(Exception):  # `open` explains it
            serial.serial_for_url(self._address, do_not_open=True)

    def open(self) -> None:
        """See `ByteLink.open`."""
        is_rfc2217 = self._address.lower().startswith("rfc2217://")  # which refuses any write timeout
        try:
            self._port = serial.serial_for_url(
                self._address,
                self._baud,
                timeout=self._timeout_s,
                write_timeout=None if is_rfc2217 else self._timeout_s,
                exclusive=self._exclusive,
            )
        except Exception as error:  # termios has errors of its own
            # Windows has only the message to tell a port that is taken.
            if getattr(error, "errno", None) == errno.EAGAIN or "PermissionError(13" in str(error):
                raise PortBusyError(f"{self._label}: the port is in use by another program") from error
            raise LinkError(
                f"{self._label}: cannot open the port: {error}. Check its name and cable"
            ) from error
        # FTDI bridges otherwise hold each reply for up to 16 ms. Only Linux offers this switch.
        with contextlib.suppress(AttributeError, NotImplementedError, OSError, ValueError):
            getattr(self._port, "set_low_latency_mode")(True)  # noqa: B009

    def close(self) -> None:
        """See `ByteLink.close`."""
        port, self._port = self._port, None
        if port is not None:
            with contextlib.suppress(OSError):
                port.close()

    def _open_port(self) -> serial.Serial:
        if self._port is None:
            raise LinkError(f"{self._label}: the port is not open")
        return self._port

    def write(self, data: bytes) -> None:
        """See `ByteLink.write`."""
        try:
            self._open_port().write(data)
        except OSError as error:
            raise LinkError(f"{self._label}: write failed: {error}") from error

    def read(self, count: int) -> bytes:
        """See `ByteLink.read`."""
        try:
            return self._open_port().read(count)
        except OSError as error:
            raise LinkError(f"{self._label}: read failed: {error}") from error

    def drain(self) -> None:
        """See `ByteLink.drain`."""
        port = self._open_port()
        deadline = time.monotonic() + self._timeout_s + _QUIET_S
        try:
            time.sleep(_QUIET_S)
            while port.in_waiting and time.monotonic() < deadline:
                while (waiting := port.in_waiting) and time.monotonic() < deadline:
                    port.read(waiting)
                time.sleep(_QUIET_S)
        except OSError as error:
            raise LinkError(f"{self._label}: read failed: {error}") from error
