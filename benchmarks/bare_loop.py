"""The devices' floor: point one array and capture, on raw descriptors, without hil in the loop."""

import functools
import operator
import os
import socket
import struct
import time
import tty
from collections.abc import Callable

CAPTURE = {"keysight-xseries": b":INIT:FCAP;*OPC?\n", "rs-fsw": b"INIT:IMM;*WAI;*OPC?\n"}
_POINT_REPLY_BYTES = 6


def _pointing_frame(step: int) -> bytes:
    request = struct.pack(">BBHHH", 0xA0, 0, 100 * step % 40_000, 0, 28_000)
    return request + bytes([functools.reduce(operator.xor, request)])


def pointing_and(capture: Callable[[], object], port: str, pairs: int) -> float:
    """The time for each pair. The array's angles are not read back."""
    frames = [_pointing_frame(step) for step in range(pairs)]
    array = os.open(port, os.O_RDWR | os.O_NOCTTY)
    tty.setraw(array)
    started_s = time.perf_counter()
    for frame in frames:
        os.write(array, frame)
        reply = b""
        while len(reply) < _POINT_REPLY_BYTES:
            reply += os.read(array, _POINT_REPLY_BYTES)
        capture()
    elapsed_s = time.perf_counter() - started_s
    os.close(array)
    return elapsed_s / pairs


def connected(resource: str) -> socket.socket:
    _, host, number, _ = resource.split("::")
    instrument = socket.create_connection((host, int(number)))
    instrument.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return instrument


def floor_s(port: str, resource: str, driver: str, pairs: int = 500) -> float:
    """The time for each pair. The analyzer is as a sweep left it. Nothing is fetched."""
    with connected(resource) as analyzer:

        def capture() -> None:
            analyzer.sendall(CAPTURE[driver])
            assert analyzer.recv(16) == b"1\n"

        return pointing_and(capture, port, pairs)
