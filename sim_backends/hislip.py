"""Puts an emulator behind HiSLIP (IVI-6.1) on loopback, without locks."""

import socket
import struct
import time
from enum import IntEnum

from sim_backends.device import sleep_until
from sim_backends.servers import TcpServer

_HEADER = struct.Struct("!2sBBIQ")  # prologue, type, control code, parameter, length of the payload
_VERSION_AND_SESSION = 0x0100_0001
_PART_BYTES = 1 << 15  # a long reply is split, as instruments do


class _Type(IntEnum):
    INITIALIZE = 0
    ERROR = 3
    DATA = 6
    DATA_END = 7
    DEVICE_CLEAR_COMPLETE = 8
    ASYNC_MAXIMUM_SIZE = 15
    ASYNC_INITIALIZE = 17
    ASYNC_DEVICE_CLEAR = 19
    ASYNC_DEVICE_CLEAR_ACKNOWLEDGE = 23


def _message(kind: int, parameter: int = 0, payload: bytes = b"", control: int = 0) -> bytes:
    return _HEADER.pack(b"HS", kind, control, parameter, len(payload)) + payload


class HislipServer(TcpServer):
    """A session's two channels are two connections, and each is served here."""

    def _receive(self, connection: socket.socket, count: int) -> bytes:
        data = b""
        while len(data) < count:
            if not (self._readable(connection) and (part := connection.recv(count - len(data)))):
                raise ConnectionError
            data += part
        return data

    def _serve(self, connection: socket.socket) -> None:
        buffer = bytearray()
        preference = overlapped = int(self._emulator.prefers_overlapped)
        while True:
            _, kind, control, parameter, length = _HEADER.unpack(self._receive(connection, _HEADER.size))
            payload = self._receive(connection, length)
            match kind:  # most answers have the number after their request's
                case _Type.INITIALIZE:
                    connection.sendall(_message(kind + 1, _VERSION_AND_SESSION, control=preference))
                case _Type.ASYNC_INITIALIZE | _Type.ASYNC_MAXIMUM_SIZE:
                    connection.sendall(_message(kind + 1, payload=payload))
                case _Type.DEVICE_CLEAR_COMPLETE:  # which carries the client's choice of mode
                    buffer.clear()
                    overlapped = control & 1
                    connection.sendall(_message(kind + 1, control=overlapped))
                case _Type.ASYNC_DEVICE_CLEAR:
                    self._closing.wait(self._emulator.clear_s)
                    self._emulator.clear()
                    connection.sendall(_message(_Type.ASYNC_DEVICE_CLEAR_ACKNOWLEDGE, control=preference))
                case _Type.DATA:
                    buffer += payload
                case _Type.DATA_END:
                    buffer += payload
                    # In overlapped mode a reply has a number of its own, and not its request's.
                    self._answer(connection, buffer, 0 if overlapped else parameter)
                case _:
                    connection.sendall(_message(_Type.ERROR))

    def _answer(self, connection: socket.socket, buffer: bytearray, message_id: int) -> None:
        while (request := self._emulator.take_request(buffer)) is not None:
            arrived_s = time.perf_counter()
            reply = self._respond(request)
            sleep_until(arrived_s + reply.delay_s)
            for start in range(0, len(reply.data), _PART_BYTES):
                ends = start + _PART_BYTES >= len(reply.data) and not reply.hang_up
                part = reply.data[start : start + _PART_BYTES]
                connection.sendall(_message(_Type.DATA_END if ends else _Type.DATA, message_id, part))
            if reply.hang_up:
                raise ConnectionError
