"""An Anokiwave kit at the level of its bytes. Written from the protocol's tables, apart from the driver."""

import math
import random

from sim_backends.chamber import ArrayState, Chamber, Direction
from sim_backends.device import Reply, with_link_faults
from sim_backends.instruments.panel import EmulatedArray, on_the_mast
from sim_backends.settings import Mounting

BAND_MHZ = 27500, 30000
_REQUEST_BYTES = {0x81: 6, 0x82: 2, 0x83: 2, 0xA0: 9, 0xB1: 2, 0xC0: 4, 0xC1: 6, 0xE0: 3, 0xF0: 2, 0xF1: 2}


def _xor(data: bytes) -> int:
    total = 0
    for byte in data:
        total ^= byte
    return total


def _direction(theta_count: int, phi_count: int, mounting: Mounting) -> Direction:
    theta = math.radians((theta_count + 0.5) * 90 / 65535)
    return on_the_mast(theta, math.radians((phi_count + 0.5) * 360 / 65535), mounting)


class AnokiwaveEmulator(EmulatedArray):
    def __init__(self, chamber: Chamber, panel: ArrayState, mounting: Mounting, serial_number: int) -> None:
        self._chamber, self._panel, self._mounting, self._serial_number = (
            chamber,
            panel,
            mounting,
            serial_number,
        )
        self._dice = random.Random(f"{chamber.seed} array {serial_number}")
        self._scratch, self._pointing, self._counter = bytes(4), bytes(6), 0
        self.temperature = 41
        self.summary = 0

    def take_request(self, buffer: bytearray) -> bytes | None:
        length = _REQUEST_BYTES.get(buffer[0], 1) if buffer else 1
        if len(buffer) < length:
            return None
        request = bytes(buffer[:length])
        del buffer[:length]
        return request

    def fall_to_boresight(self) -> None:
        self._pointing, self._panel.direction = bytes(4) + self._pointing[4:], (0.0, 0.0)

    def power_cycle(self) -> None:
        self._scratch, self._pointing = bytes(4), bytes(6)
        vars(self._panel).update(vars(ArrayState()))
        self._chamber.changed()

    def answer(self, request: bytes) -> Reply:
        faults, latency = self._chamber.emulation.faults, self._chamber.emulation.latency
        with self._chamber.lock:
            if (
                self._panel is self._chamber.tx
                and 0 < faults.overheat_after_captures <= self._chamber.captures
            ):
                self.temperature, self.summary = 105, 0x0C
            intact = len(request) > 1 and not _xor(request) and self._dice.random() >= faults.rejection
            payload = self._execute(request[0], request[1:-1]) if intact else None
            self._counter = (self._counter + 1) % 16
            transmit_bit = 0x20 if self._panel.transmit else 0
            fault_bit = 0x10 if self.summary & 0x7A else 0
            ack = 0x80 | transmit_bit | fault_bit | self._counter
        if payload is None:
            data = bytes([ack])
        else:
            data = bytes([ack | 0x40]) + payload
            data += bytes([_xor(data) ^ (self._dice.random() < faults.bad_checksum)])
        wire_s = 10 * (len(request) + len(data)) / latency.baud if latency.baud else 0.0
        return with_link_faults(Reply(data, wire_s + latency.serial_s), faults, self._dice)

    def _execute(self, opcode: int, payload: bytes) -> bytes | None:
        telemetry = bytes([self.temperature, self.temperature - 3, 0, 0])
        match opcode:
            case 0x81:
                self._scratch = payload
                return telemetry
            case 0x82:
                return self._scratch
            case 0x83:
                return b"\xaa\x55\xde\xb1"
            case 0xA0 if payload[0] < 8:
                theta, phi, megahertz = (256 * payload[i] + payload[i + 1] for i in (1, 3, 5))
                if not BAND_MHZ[0] <= megahertz <= BAND_MHZ[1]:
                    return None
                self._pointing, self._panel.transmit = payload[1:], bool(payload[0] & 4)
                self._chamber.point(self._panel, _direction(theta, phi, self._mounting))
                self._panel.frequency_hz = megahertz * 1e6
                return telemetry
            case 0xB1:
                return bytes([0, 0, 0, self._serial_number, 127, 0, 0, 1])  # loopback marks it as emulated
            case 0xE0 if payload[0] < 2:
                self._panel.enabled = bool(payload[0])
                self._chamber.changed()
                return telemetry
            case 0xF0:
                return bytes([self.summary])
            case 0xF1:
                return self._pointing + bytes(
                    [self.summary, *(self.temperature - i for i in (0, 1, 2, 3, 6))]
                )
        return None
