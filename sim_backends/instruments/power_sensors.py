"""Emulated power sensors."""

from sim_backends.chamber import Chamber
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError, parse_choice


class _Sensor(ScpiEmulator):
    def __init__(self, chamber: Chamber, identity: str, *units: str) -> None:
        super().__init__(chamber, identity)
        self._reading_dbm: float | None = None
        self.choice(":UNIT:POWer", "unit", *units)
        self.number(
            "[:SENSe]:FREQuency", "frequency_hz", 1e9, 9e3, max(50e9, chamber.emulation.limits.generator_hz)
        )
        self.choice(":TRIGger:SOURce", "trigger", "IMMediate")
        self.switch(":INITiate:CONTinuous", "continuous", False)
        self.number("[:SENSe]:CORRection:OFFSet", "offset_db", 0.0, -200, 200)
        self.switch("[:SENSe]:CORRection:OFFSet:STATe", "offset_on", False)
        if chamber.emulation.dirty:
            self.values.update(offset_db=10.0, offset_on=True)
        self.on(":INITiate[:IMMediate]", self._start)
        self.on(":FETCh?", self._fetch)
        self.on(":CALibration:ZERO:AUTO", self._zero)

    def _zero(self, argument: bytes) -> None:
        parse_choice(argument, "ONCE")
        if self.chamber.sensor_dbm() > -55:
            raise ScpiError(-231, "Data questionable;ZERO ERROR")

    def _start(self, _: bytes) -> None:
        offset_db = float(self.values["offset_db"]) if self.values["offset_on"] else 0.0
        self._reading_dbm = self.chamber.sensor_dbm() + offset_db + self.dice.gauss(0, 0.005)

    def _fetch(self, _: bytes) -> str:
        if self._reading_dbm is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return (
            f"{self._reading_dbm if self.values['unit'] == 'DBM' else 10 ** (self._reading_dbm / 10 - 3):.8E}"
        )


class NrpEmulator(_Sensor):
    no_error = '0,"No error"'

    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "ROHDE&SCHWARZ,NRP40S,EMULATED,hil", "W", "DBM")
        self.choice("[:SENSe]:FUNCtion", "function", '"POW:AVG"')
        self.switch("[:SENSe]:AVERage:COUNt:AUTO", "auto_average", True)
        self.choice("[:SENSe]:AVERage:TCONtrol", "average", "MOVing", "REPeat")


class U2000Emulator(_Sensor):
    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Keysight Technologies,U2022XA,EMULATED,hil", "DBM", "W")
        self.on(":SYSTem:PRESet", lambda _: self.preset())
        self.choice(":FORMat", "format", "ASCii")
