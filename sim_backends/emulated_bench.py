"""A whole emulated bench, served until closed."""

from collections.abc import Callable, Mapping
from typing import Self

from sim_backends.chamber import ArrayState, Chamber
from sim_backends.device import EmulatedDevice
from sim_backends.hislip import HislipServer
from sim_backends.instruments.analyzers import FswEmulator, XSeriesEmulator
from sim_backends.instruments.anokiwave import AnokiwaveEmulator
from sim_backends.instruments.attenuators import (
    Driver11713Emulator,
    J7211Emulator,
)
from sim_backends.instruments.generators import MxgEmulator, SmwEmulator, VxgEmulator
from sim_backends.instruments.kit import KitEmulator
from sim_backends.instruments.network_analyzers import PnaEmulator, ZnaEmulator
from sim_backends.instruments.power_sensors import NrpEmulator, U2000Emulator
from sim_backends.instruments.radio import RadioEmulator
from sim_backends.instruments.scpi import ScpiEmulator
from sim_backends.mishaps import MishapStage
from sim_backends.servers import HAS_PSEUDO_TERMINALS, TcpServer, TerminalServer
from sim_backends.settings import Mounting

# By section of the campaign, then by driver. The first stands in for a lab's own driver.
INSTRUMENTS: Mapping[str, Mapping[str, Callable[[Chamber], ScpiEmulator]]] = {
    "generator": {"keysight-mxg": MxgEmulator, "keysight-vxg": VxgEmulator, "rs-smw": SmwEmulator},
    "analyzer": {"keysight-xseries": XSeriesEmulator, "rs-fsw": FswEmulator},
    "sounder": {"keysight-pna": PnaEmulator, "rs-zna": ZnaEmulator, "emulated-radio": RadioEmulator},
    "attenuator": {"keysight-j7211": J7211Emulator, "keysight-11713": Driver11713Emulator},
    "sensor": {"rs-nrp": NrpEmulator, "keysight-u2000": U2000Emulator},
}


def _array(
    driver: str | None, chamber: Chamber, panel: ArrayState, mounting: Mounting, serial: int
) -> EmulatedDevice:
    if driver == "script":
        return KitEmulator(chamber, panel, mounting)
    return AnokiwaveEmulator(chamber, panel, mounting, serial)


class EmulatedBench:
    """`drivers` names the driver for each section. Once entered, `addresses` reach them."""

    def __init__(
        self, chamber: Chamber, drivers: Mapping[str, str], terminals: bool = HAS_PSEUDO_TERMINALS
    ) -> None:
        self.chamber = chamber
        self.emulators: dict[str, EmulatedDevice] = {
            "tx_array": _array(drivers.get("tx_array"), chamber, chamber.tx, chamber.wiring.tx, 1),
            "rx_array": _array(drivers.get("rx_array"), chamber, chamber.rx, chamber.wiring.rx, 2),
            **{name: INSTRUMENTS[name][drivers[name]](chamber) for name in INSTRUMENTS if name in drivers},
        }
        self.stage = MishapStage(chamber, self.emulators)
        self.addresses: dict[str, str] = {}
        self._terminals = terminals
        self._servers: list[TcpServer | TerminalServer] = []

    def __enter__(self) -> Self:
        for name, emulator in self.emulators.items():
            server: TcpServer | TerminalServer
            if isinstance(emulator, AnokiwaveEmulator) and self._terminals:
                server = TerminalServer(emulator)
                self.addresses[name] = server.path
            elif isinstance(emulator, AnokiwaveEmulator):
                server = TcpServer(emulator)
                self.addresses[name] = f"socket://127.0.0.1:{server.port}"
            elif isinstance(emulator, KitEmulator):
                server = TcpServer(emulator)
                self.addresses[name] = f"127.0.0.1:{server.port}"
            elif self.chamber.emulation.transport == "hislip" and not isinstance(emulator, RadioEmulator):
                server = HislipServer(emulator)
                self.addresses[name] = f"TCPIP::127.0.0.1::hislip0,{server.port}::INSTR"
            else:
                server = TcpServer(emulator)
                self.addresses[name] = f"TCPIP::127.0.0.1::{server.port}::SOCKET"
            self._servers.append(server)
        if self.stage.ports_swapped:
            addresses = self.addresses
            addresses["tx_array"], addresses["rx_array"] = addresses["rx_array"], addresses["tx_array"]
        return self

    def __exit__(self, *_: object) -> None:
        for server in self._servers:
            server.request_close()
        for server in self._servers:
            server.close()
