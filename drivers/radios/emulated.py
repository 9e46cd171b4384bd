"""Reaches the made-up radio of `hil emulate`, which needs no SoapySDR. No real device has these commands."""

import numpy as np

from drivers.backend import Array
from drivers.devices import SounderSettings
from drivers.errors import BenchError, LinkError
from drivers.scpi.instrument import ScpiInstrument, scpi_number


class EmulatedRadio(ScpiInstrument[SounderSettings]):
    """A `Radio`."""

    makers = ("hil",)
    _is_on = False
    _count = 0

    def tune(self) -> float:
        settings = self.settings
        self.turn_off()
        self.send(
            f":RATE {scpi_number(settings.sample_rate_hz)}",
            f":FREQ {scpi_number(settings.frequency_hz)}",
            f":GAIN:RX {scpi_number(settings.rx_gain_db)}",
        )
        return self.query_number(":RATE?")

    def load(self, burst: Array) -> None:
        self._count = len(burst)
        self.link.write(":WAV ", np.asarray(burst, "<c8").tobytes())
        self.raise_queued_errors("the burst")

    def turn_on(self) -> None:
        self.send(f":GAIN:TX {scpi_number(self.settings.tx_gain_db)}")
        if self.query_number(":GAIN:TX?") > self.settings.max_tx_gain_db:
            raise BenchError(f"{self.label} is over max_tx_gain_db ({self.settings.max_tx_gain_db:g})")
        self._is_on = True
        self.send(":OUTP 1")

    def turn_off(self) -> None:
        self._is_on = False
        self.link.write(":OUTP 0;:GAIN:TX 0")
        self.expect(":OUTP?", 0, tolerance=0)

    def is_on(self) -> bool:
        return self._is_on

    def capture(self) -> Array:
        block = self.link.query_block(":BURS?")
        if len(block) != 8 * self._count:
            raise LinkError(f"{self.label} sent {len(block) / 8:g} samples instead of {self._count}")
        return np.frombuffer(block, "<c8")
