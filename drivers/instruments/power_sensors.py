"""USB and LAN power sensors."""

import math

from drivers.devices import DeviceSettings
from drivers.errors import BenchError
from drivers.scpi.configured import ConfiguredInstrument
from drivers.scpi.instrument import scpi_number

_NOT_A_NUMBER = 9e37  # SCPI's stand-in


class _Sensor(ConfiguredInstrument[DeviceSettings]):
    def _zero(self) -> None:
        self.send_lab_setup()
        self.link.write("CAL:ZERO:AUTO ONCE")
        self.wait()
        self.raise_queued_errors("zeroing")

    def _read(self, start: str) -> float:
        self.link.write(start)
        value = self.query_number("FETC?", slow=True)
        self.raise_queued_errors("a reading")
        if abs(value) > _NOT_A_NUMBER:
            raise BenchError(f"{self.label} has no valid reading; check the level at its input")
        return value


class RsNrp(_Sensor):
    makers = ("rohde",)
    model_pattern = r"NR[PQ]"

    def configure(self) -> None:
        self.preset()  # turns the offset and duty-cycle corrections off
        self.send(
            'SENS:FUNC "POW:AVG"',
            f"SENS:FREQ {scpi_number(self.settings.frequency_hz)}",
            "SENS:AVER:COUN:AUTO ON",
            "SENS:AVER:TCON REP",
            "TRIG:SOUR IMM",
            "INIT:CONT OFF",
        )
        # Older sensors know only watts; newer ones keep whatever unit was last chosen.
        self._reads_watts = not self.accepts("UNIT:POW DBM")
        self._zero()

    def read_dbm(self) -> float:
        value = self._read("INIT")
        # A zeroed sensor can read slightly negative watts.
        return 10 * math.log10(max(value, 1e-15)) + 30 if self._reads_watts else value


class KeysightU2000(_Sensor):
    makers = ("keysight", "agilent")
    model_pattern = r"[UL]20\d\d|U8\d{3}|N191\d|E441[6-9]"
    preset_command = "SYST:PRES"

    def configure(self) -> None:
        self.preset()
        self.send(
            f"SENS:FREQ {scpi_number(self.settings.frequency_hz)}",
            "UNIT:POW DBM",
            "FORM ASC",
            "TRIG:SOUR IMM",
            "INIT:CONT OFF",
        )
        self._zero()

    def read_dbm(self) -> float:
        return self._read("INIT:IMM")
