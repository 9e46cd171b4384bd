"""Stands for a vendor's package in a script. It reaches the kit that `hil.emulate` serves."""

import json
import socket
from typing import Any


class Kit:
    def __init__(self, port: str) -> None:
        host, _, number = port.rpartition(":")
        if host != "127.0.0.1":
            raise ConnectionError(f"there is no kit at {port!r}; take the port from `hil.emulate`")
        self._socket = socket.create_connection((host, int(number)))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self._socket.makefile("rb")
        self.is_enabled()
        print(f"Mock kit at {port} is ready")

    def _ask(self, *request: object) -> Any:
        self._socket.sendall(json.dumps(request).encode() + b"\n")
        if not (line := self._replies.readline()):
            raise ConnectionError("the kit has another owner")
        reply = json.loads(line)
        if "error" in reply:
            raise ValueError(reply["error"])
        return reply["value"]

    def enable(self) -> None:
        self._ask("enable")

    def disable(self) -> None:
        self._ask("disable")

    def set_beam(self, index: int) -> None:
        self._ask("set_beam", index)

    def set_angles(self, azimuth_deg: float, elevation_deg: float) -> None:
        self._ask("set_angles", azimuth_deg, elevation_deg)

    def get_beam(self) -> Any:
        return self._ask("get_beam")

    def is_enabled(self) -> bool:
        return bool(self._ask("is_enabled"))

    def celsius(self) -> float:
        return float(self._ask("celsius"))
