"""A whole emulated bench, served until closed."""

from collections.abc import Callable, Mapping
from typing import Self

from sim_backends.chamber import Chamber
from sim_backends.instruments.analyzers import FswEmulator, XSeriesEmulator
from sim_backends.instruments.array import ArrayEmulator
from sim_backends.instruments.calibration import (
    Driver11713Emulator,
    J7211Emulator,
    NrpEmulator,
    U2000Emulator,
)
from sim_backends.instruments.generators import MxgEmulator, SmwEmulator
from sim_backends.instruments.scpi import ScpiEmulator
from sim_backends.servers import HAS_PSEUDO_TERMINALS, Emulator, TcpServer, TerminalServer

# By section of the campaign, then by driver. The first stands in for a lab's own driver.
INSTRUMENTS: Mapping[str, Mapping[str, Callable[[Chamber], ScpiEmulator]]] = {
    "generator": {"keysight-mxg": MxgEmulator, "rs-smw": SmwEmulator},
    "analyzer": {"keysight-xseries": XSeriesEmulator, "rs-fsw": FswEmulator},
    "attenuator": {"keysight-j7211": J7211Emulator, "keysight-11713": Driver11713Emulator},
    "sensor": {"rs-nrp": NrpEmulator, "keysight-u2000": U2000Emulator},
}


class EmulatedBench:
    """`drivers` names the driver for each instrument section. Once entered, `addresses` reach them."""

    def __init__(
        self, chamber: Chamber, drivers: Mapping[str, str], terminals: bool = HAS_PSEUDO_TERMINALS
    ) -> None:
        self.chamber = chamber
        self.emulators: dict[str, Emulator] = {
            "tx_array": ArrayEmulator(chamber, chamber.tx, chamber.wiring.tx, 1),
            "rx_array": ArrayEmulator(chamber, chamber.rx, chamber.wiring.rx, 2),
            **{name: INSTRUMENTS[name][driver](chamber) for name, driver in drivers.items()},
        }
        self.addresses: dict[str, str] = {}
        self._terminals = terminals
        self._servers: list[TcpServer | TerminalServer] = []

    def __enter__(self) -> Self:
        for name, emulator in self.emulators.items():
            is_array = isinstance(emulator, ArrayEmulator)
            server = TerminalServer(emulator) if is_array and self._terminals else TcpServer(emulator)
            self._servers.append(server)
            if isinstance(server, TerminalServer):
                self.addresses[name] = server.path
            elif is_array:
                self.addresses[name] = f"socket://127.0.0.1:{server.port}"
            else:
                self.addresses[name] = f"TCPIP::127.0.0.1::{server.port}::SOCKET"
        return self

    def __exit__(self, *_: object) -> None:
        for server in self._servers:
            server.request_close()
        for server in self._servers:
            server.close()
