"""Stages what goes wrong in a lab, at the captures that the campaign names."""

import math
import time
from collections.abc import Mapping

from model.errors import InputError
from sim_backends import impairments
from sim_backends.chamber import Chamber
from sim_backends.device import EmulatedDevice
from sim_backends.instruments.panel import EmulatedArray
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError
from sim_backends.settings import Mishap


class MishapStage:
    def __init__(self, chamber: Chamber, devices: Mapping[str, EmulatedDevice]) -> None:
        self._chamber, self._devices = chamber, devices
        self._coming = sorted(chamber.emulation.mishaps, key=lambda mishap: mishap.at_capture)
        self._cable_faults: list[tuple[float, float]] = []  # when each ends, and its loss
        self.ports_swapped = False
        for mishap in self._coming:
            self._device(mishap.device or "tx_array")
            if mishap.kind == "front_panel":
                self._require_known_command(mishap)
        chamber.before_capture = self._advance
        self._start_due(0)

    def _device(self, name: str) -> EmulatedDevice:
        """A sounder is both the generator and the analyzer."""
        if name in ("generator", "analyzer") and "sounder" in self._devices:
            name = "sounder"
        if name not in self._devices:
            raise InputError(f"simulation.emulator.mishaps: this bench has no {name}")
        return self._devices[name]

    def _require_known_command(self, mishap: Mishap) -> None:
        instrument = self._device(mishap.device or "analyzer")
        assert isinstance(instrument, ScpiEmulator)
        if not instrument.knows(mishap.command):
            raise InputError(f"simulation.emulator.mishaps: the emulator does not know {mishap.command!r}")

    def _advance(self) -> None:
        self._start_due(self._chamber.captures + 1)
        for fault in [fault for fault in self._cable_faults if fault[0] <= time.monotonic()]:
            self._cable_faults.remove(fault)
            self._chamber.cable_loss_db -= fault[1]

    def _start_due(self, capture: int) -> None:
        while self._coming and self._coming[0].at_capture <= capture:
            self.start(self._coming.pop(0))

    def start(self, mishap: Mishap) -> None:
        chamber = self._chamber
        until_s = math.inf if mishap.lasts_s is None else time.monotonic() + mishap.lasts_s
        array, instrument = (self._device(mishap.device or name) for name in ("tx_array", "analyzer"))
        with chamber.lock:
            match mishap.kind:
                case "loose_cable":
                    chamber.cable_loss_db += mishap.db
                    self._cable_faults.append((until_s, mishap.db))
                case "power_cycle" if isinstance(array, EmulatedArray):
                    array.power_cycle()
                case "boresight" if isinstance(array, EmulatedArray):
                    array.fall_to_boresight()
                case "front_panel" if isinstance(instrument, ScpiEmulator):
                    try:
                        instrument.by_hand(mishap.command)
                    except ScpiError as error:
                        instrument.errors.append('{},"{}"'.format(*error.args))
                case "tone":
                    chamber.tones[mishap.offset_hz] = mishap.db
                case "leakage":
                    chamber.leakage_inr_db = mishap.db
                case "link_down":
                    for device in [instrument] if mishap.device else self._devices.values():
                        device.silent_until_s = until_s
                case "busy":
                    instrument.busy_until_s = until_s
                case "lost_reply":
                    instrument.replies_to_lose += 1
                case "swapped_ports":
                    self.ports_swapped = True
                case "unleveled":
                    chamber.source.unleveled_db = mishap.db
                    if isinstance(generator := self._devices.get("generator"), ScpiEmulator):
                        generator.errors.append('+501,"Unleveled"')  # its number is assumed
                case kind if kind in impairments.KINDS:
                    chamber.impairments.start(mishap, until_s)
