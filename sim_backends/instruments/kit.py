"""A made-up kit for scripts, at any carrier. `sim_backends.mock_kit` is its vendor's package.

Like real ones it has one owner at a time, stays on when that owner dies, and transmits for a moment when it
is steered.
"""

import json
import math

from sim_backends.chamber import ArrayState, Chamber
from sim_backends.device import Reply
from sim_backends.instruments.panel import EmulatedArray, on_the_mast
from sim_backends.settings import Mounting


class KitEmulator(EmulatedArray):
    most_connections = 1

    def __init__(self, chamber: Chamber, panel: ArrayState, mounting: Mounting) -> None:
        self._chamber, self._panel, self._mounting = chamber, panel, mounting
        self._beam: object = None
        self.temperature = 41

    def take_request(self, buffer: bytearray) -> bytes | None:
        request, is_whole, rest = bytes(buffer).partition(b"\n")
        if not is_whole:
            return None
        buffer[:] = rest
        return request

    def fall_to_boresight(self) -> None:
        book = self._mounting.beam_book
        if book:
            self._execute("set_beam", [min(book, key=lambda index: math.hypot(*book[index]))])
        else:
            self._execute("set_angles", [0.0, 0.0])

    def power_cycle(self) -> None:
        vars(self._panel).update(vars(ArrayState()))
        self._chamber.changed()

    def answer(self, request: bytes) -> Reply:
        name, *arguments = json.loads(request)
        chamber = self._chamber
        with chamber.lock:
            if (
                self._panel is chamber.tx
                and 0 < chamber.emulation.faults.overheat_after_captures <= chamber.captures
            ):
                self.temperature = 105
            try:
                reply = {"value": self._execute(name, arguments)}
            except (LookupError, TypeError, ValueError):
                reply = {"error": f"the kit refuses {name}({', '.join(map(repr, arguments))})"}
        return Reply(json.dumps(reply).encode() + b"\n", chamber.emulation.latency.serial_s)

    def _switch(self, is_on: bool) -> None:
        panel, chamber = self._panel, self._chamber
        panel.enabled, panel.transmit, panel.frequency_hz = (
            is_on,
            panel is chamber.tx,
            chamber.wiring.carrier_hz,
        )
        chamber.changed()

    def _steer(self, azimuth_deg: float, elevation_deg: float) -> None:
        azimuth, elevation = math.radians(azimuth_deg), math.radians(elevation_deg)
        left, up = -math.sin(azimuth) * math.cos(elevation), math.sin(elevation)
        theta = math.atan2(math.hypot(left, up), math.cos(azimuth) * math.cos(elevation))
        self._chamber.point(self._panel, on_the_mast(theta, math.atan2(up, left), self._mounting))
        if self._panel is self._chamber.tx and not self._panel.enabled:
            self._switch(True)
            self._switch(False)

    def _execute(self, name: str, arguments: list[float]) -> object:
        if name == "set_beam":
            self._steer(*self._mounting.beam_book[int(arguments[0])])
            self._beam = arguments[0]
        elif name == "set_angles":
            self._steer(*arguments)
            self._beam = arguments
        elif name in ("enable", "disable"):
            self._switch(name == "enable")
        else:
            return {"get_beam": self._beam, "is_enabled": self._panel.enabled, "celsius": self.temperature}[
                name
            ]
        return None
