"""USB and LAN power sensors."""

import math

from drivers.devices import DeviceSettings
from drivers.errors import BenchError
from drivers.scpi.instrument import ScpiInstrument, number

_NOT_A_NUMBER = 9e37  # SCPI's stand-in


class _Sensor(ScpiInstrument[DeviceSettings]):
    def _zero(self) -> None:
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

    def configure(self) -> None:
        self.send(
            'SENS:FUNC "POW:AVG"',
            f"SENS:FREQ {number(self.settings.frequency_hz)}",
            "SENS:AVER:COUN:AUTO ON",
            "SENS:AVER:TCON REP",
            "TRIG:SOUR IMM",
            "INIT:CONT OFF",
        )
        # Older sensors know only watts; newer ones keep whatever unit was last chosen.
        self.link.write("UNIT:POW DBM")
        self._reads_watts = bool(self.queued_errors())
        self._zero()

    def read_dbm(self) -> float:
        value = self._read("INIT")
        # A zeroed sensor can read slightly negative watts.
        return 10 * math.log10(max(value, 1e-15)) + 30 if self._reads_watts else value


class KeysightU2000(_Sensor):
    makers = ("keysight", "agilent")

    def configure(self) -> None:
        self.send(
            "SYST:PRES",
            f"SENS:FREQ {number(self.settings.frequency_hz)}",
            "UNIT:POW DBM",
            "FORM ASC",
            "TRIG:SOUR IMM",
            "INIT:CONT OFF",
        )
        self._zero()

    def read_dbm(self) -> float:
        return self._read("INIT:IMM")
