"""Puts an emulator on a pseudo-terminal or on a loopback TCP port."""

import contextlib
import os
import select
import socket
import sys
import threading
import time
from collections.abc import Callable

from sim_backends.device import EmulatedDevice, Reply, sleep_until

HAS_PSEUDO_TERMINALS = sys.platform != "win32"
_POLL_S = 0.05
_LAST_PACKET_BYTES = 1448


class _Server:
    def __init__(self, emulator: EmulatedDevice) -> None:
        self._emulator = emulator
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []

    def _spawn(self, work: Callable[[], object]) -> None:
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        self._threads.append(thread := threading.Thread(target=work, daemon=True))
        thread.start()

    def _readable(self, handle: int | socket.socket) -> bool:
        while not self._closing.is_set():
            if select.select([handle], [], [], _POLL_S)[0]:
                return True
        return False

    def _respond(self, request: bytes) -> Reply:
        while time.monotonic() < self._emulator.busy_until_s and not self._closing.wait(_POLL_S):
            pass
        return self._emulator.respond(request)

    def _converse(
        self, handle: int | socket.socket, receive: Callable[[], bytes], send: Callable[[bytes], object]
    ) -> None:
        """Answers requests until either side hangs up."""
        buffer = bytearray()
        while self._readable(handle):
            arrived_s = time.perf_counter()  # before reading, which may wait for another device's thread
            if not (data := receive()):
                return
            buffer += data
            while (request := self._emulator.take_request(buffer)) is not None:
                reply = self._respond(request)
                if reply.transfer_s and (rest := reply.data[:-_LAST_PACKET_BYTES]):
                    # On a real link, most of a long reply has arrived well before its last packet.
                    time.sleep(max(arrived_s + reply.delay_s - reply.transfer_s / 2 - time.perf_counter(), 0))
                    send(rest)
                sleep_until(arrived_s + reply.delay_s)
                send(reply.data[-_LAST_PACKET_BYTES:] if reply.transfer_s else reply.data)
                if reply.hang_up:
                    return
                arrived_s = time.perf_counter()

    def request_close(self) -> None:
        self._closing.set()

    def close(self) -> None:
        self.request_close()
        for thread in self._threads:
            thread.join(timeout=2)


class TcpServer(_Server):
    def __init__(self, emulator: EmulatedDevice) -> None:
        super().__init__(emulator)
        self._free_connections = threading.Semaphore(emulator.most_connections or sys.maxsize)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self._spawn(self._accept)

    def _accept(self) -> None:
        with self._listener:
            while self._readable(self._listener):
                with contextlib.suppress(OSError):
                    self._serve_in_background(self._listener.accept()[0])

    def _serve_in_background(self, connection: socket.socket) -> None:
        def serve() -> None:
            with connection, contextlib.suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._serve(connection)

        self._spawn(serve)

    def _serve(self, connection: socket.socket) -> None:
        if not self._free_connections.acquire(timeout=_POLL_S):  # the last one may be closing just now
            return
        try:
            self._emulator.clear()  # a raw socket has no device clear; a new one is assumed to serve as such
            self._converse(connection, lambda: connection.recv(1 << 16), connection.sendall)
        finally:
            self._free_connections.release()


class TerminalServer(_Server):
    def __init__(self, emulator: EmulatedDevice) -> None:
        import tty

        super().__init__(emulator)
        # This end of the terminal stays open, so that clients can come and go.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        self.path = os.ttyname(self._far)
        self._spawn(self._serve)

    def _serve(self) -> None:
        while not self._closing.is_set():  # a serial line cannot hang up; it only loses bytes
            self._converse(
                self._near, lambda: os.read(self._near, 4096), lambda data: os.write(self._near, data)
            )

    def close(self) -> None:
        super().close()
        os.close(self._near)
        os.close(self._far)
