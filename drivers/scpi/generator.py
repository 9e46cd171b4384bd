"""What the vector signal generators share: the power limit, RF on and off, and ARB length rules."""

import math
from typing import ClassVar

import numpy as np

from drivers.backend import Array
from drivers.devices import GeneratorSettings
from drivers.errors import BenchError
from drivers.scpi.instrument import ScpiInstrument


def repeated_periods(period: Array, min_samples: int, multiple_of: int) -> Array:
    """Whole periods only: padding or trimming would spoil the cyclic correlation."""
    step = multiple_of // math.gcd(len(period), multiple_of)
    return np.tile(period, step * math.ceil(min_samples / (step * len(period))))


def interleaved_int16(samples: Array, byte_order: str) -> bytes:
    parts = np.column_stack([samples.real, samples.imag])
    return bytes(np.rint(32767 * np.clip(parts, -1, 1)).astype(f"{byte_order}i2").tobytes())


class ScpiGenerator(ScpiInstrument[GeneratorSettings]):
    rf_on: ClassVar[str]
    rf_off: ClassVar[str]
    rf_query: ClassVar[str]
    power_query: ClassVar[str]

    def is_on(self) -> bool:
        return self.query_number(self.rf_query) != 0

    def turn_on(self) -> None:
        power_dbm = self.query_number(self.power_query)
        if power_dbm > self.settings.max_output_dbm + 0.005:
            raise BenchError(
                f"{self.label} is set to {power_dbm:g} dBm, over max_power_dbm "
                f"({self.settings.max_output_dbm:g}); RF stays off"
            )
        self.send(self.rf_on)
        if not self.is_on():
            raise BenchError(f"{self.label}: RF did not come on")

    def turn_off(self) -> None:
        self.link.write(self.rf_off)
        if self.is_on():
            raise BenchError(f"{self.label} still reports RF on")
