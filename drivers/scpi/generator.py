"""What the vector signal generators share: the power limit, RF on and off, and ARB length rules."""

import math
import warnings
from typing import ClassVar

import numpy as np

from drivers.backend import Array
from drivers.devices import GeneratorSettings
from drivers.errors import BenchError, BenchWarning
from drivers.scpi.configured import ConfiguredInstrument, Setting

_MARKER_SAMPLES = 32


def repeated_periods(period: Array, min_samples: int, multiple_of: int) -> Array:
    """Whole periods only: padding or trimming would spoil the cyclic correlation."""
    step = multiple_of // math.gcd(len(period), multiple_of)
    return np.tile(period, step * math.ceil(min_samples / (step * len(period))))


def interleaved_int16(samples: Array, byte_order: str) -> bytes:
    parts = np.column_stack([samples.real, samples.imag])
    return bytes(np.rint(32767 * np.clip(parts, -1, 1)).astype(f"{byte_order}i2").tobytes())


def start_marker(sample_count: int) -> bytes:
    """Keysight's form, a byte for each sample: marker 1 is high for the first few."""
    high = min(_MARKER_SAMPLES, sample_count // 2)
    return b"\x01" * high + bytes(sample_count - high)


class ScpiGenerator(ConfiguredInstrument[GeneratorSettings]):
    rf_on: ClassVar[str]
    rf_off: ClassVar[str]
    rf_query: ClassVar[str]
    power_header: ClassVar[str]

    def load(self, period: Array, sample_rate_hz: float) -> list[Setting]:
        """Uploads the waveform. Returns the settings that play it."""
        raise NotImplementedError

    def configure(self, period: Array, sample_rate_hz: float) -> None:
        self.turn_off()
        self.preset()
        table = self.load(period, sample_rate_hz)
        self.apply(table)
        if self.settings.setup:
            self.send_lab_setup()
            self.turn_off()  # a recalled state may have had RF on
        if f"{self.power_header}:OFFS" not in self.read_back(table) and not self.settings.preset:
            message = f"{self.label} does not tell its level offset; only a preset makes max_power_dbm safe"
            warnings.warn(message, BenchWarning, stacklevel=2)

    def upload(self, command: str, data: bytes) -> None:
        self.link.write(command, data)
        self.wait()
        self.raise_queued_errors("the waveform")

    def carrier(self, header: str, advice: str = "") -> Setting:
        frequency_hz = self.settings.frequency_hz
        return Setting(header, frequency_hz, exact=True, tolerance=1.0, key="frequency_hz", advice=advice)

    def clock(self, header: str, rate_hz: float, advice: str = "") -> Setting:
        return Setting(
            header, rate_hz, exact=True, tolerance=1e-7 * rate_hz, key="sample_rate_hz", advice=advice
        )

    def level(self) -> list[Setting]:
        """The level shown is the connector's only in dBm and with no offset."""
        return [
            Setting(":UNIT:POW", "DBM", exact=True, optional=True),
            Setting(f"{self.power_header}:OFFS", 0, exact=True, optional=True),
            Setting(
                self.power_header,
                self.settings.output_dbm,
                exact=True,
                tolerance=0.05,
                key="power_dbm",
                advice="The generator puts out that plus path_loss_db",
            ),
        ]

    def _require_within_limit(self) -> None:
        header = self.power_header
        shown, offset, unit = self.ask(f"{header}?", f"{header}:OFFS?", ":UNIT:POW?")
        if unit is not None and unit.upper() != "DBM":
            raise BenchError(f"{self.label} shows its level in {unit}, so max_power_dbm cannot be checked")
        output_dbm = self.parse_number(shown or "") - self.parse_number(offset or "0")
        if output_dbm > self.settings.max_output_dbm + 0.005:
            raise BenchError(
                f"{self.label} is set to {output_dbm:g} dBm, "
                f"over max_power_dbm ({self.settings.max_output_dbm:g})"
            )

    def changed_settings(self) -> tuple[str, ...]:
        changes = super().changed_settings()
        if changes and not any(change.startswith(":UNIT:POW") for change in changes):
            self._require_within_limit()
        return changes

    def is_on(self) -> bool:
        return self.query_number(self.rf_query) != 0

    def turn_on(self) -> None:
        self._require_within_limit()
        self.send(self.rf_on)
        if not self.is_on():
            raise BenchError(f"{self.label}: RF did not come on")

    def turn_off(self) -> None:
        self.link.write(self.rf_off)
        if self.is_on():
            raise BenchError(f"{self.label} still reports RF on")
