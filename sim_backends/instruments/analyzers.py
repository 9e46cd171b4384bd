"""Emulated I/Q analyzers."""

import math

import numpy as np

from model.grid import Array
from sim_backends.chamber import Chamber
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError, block, parse_choice, parse_number

_OHMS = 50.0
_MAX_SAMPLES = 4_100_000


class _Analyzer(ScpiEmulator):
    def __init__(self, chamber: Chamber, identity: str) -> None:
        super().__init__(chamber, identity)
        self.overloaded = False
        self._rms_volts: Array | None = None
        self.number("[:SENSe]:FREQuency:CENTer", "centre_hz", 1e9, 2, 50e9)
        self.switch(":INITiate:CONTinuous", "continuous", True)

    def acquire(self, count: int) -> None:
        if self.values["mode"] not in ("BASIC", "IQ") or not 0 < count <= _MAX_SAMPLES:
            raise ScpiError(-221, "Settings conflict")
        centre_hz, rate_hz, attenuation_db = (
            float(self.values[key]) for key in ("centre_hz", "rate_hz", "attenuation_db")
        )
        triggered = self.values["trigger"] != "IMM"
        samples, self.overloaded = self.chamber.capture(centre_hz, rate_hz, count, triggered, attenuation_db)
        if self.dice.random() < self.chamber.emulation.faults.overload:
            samples, self.overloaded = samples * np.float32(0.3), True
        self._rms_volts = samples * np.float32(math.sqrt(_OHMS / 1000))
        self.busy_s += self.chamber.emulation.latency.capture_s + count / rate_hz

    @property
    def rms_volts(self) -> Array:
        if self._rms_volts is None:
            raise ScpiError(-230, "Data corrupt or stale")
        return self._rms_volts

    def formatted(self, numbers: Array, byte_order: str) -> bytes:
        if self.values["format"] == "REAL,32":
            return block(numbers.astype(f"{byte_order}f4", copy=False).tobytes())
        return ",".join(f"{number:.8E}" for number in numbers).encode()


class XSeriesEmulator(_Analyzer):
    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Keysight Technologies,N9030B,EMULATED,hil")
        waveform = "[:SENSe]:WAVeform"
        self.choice(":INSTrument[:SELect]", "mode", "SA", "BASIC")
        self.on(":CONFigure:WAVeform", lambda _: None)
        self.switch(f"{waveform}:AVERage[:STATe]", "average", False)
        self.number(f"{waveform}:SRATe", "rate_hz", 12.5e6, 12.5, 300e6)
        self.on(
            f"{waveform}:DIF:BANDwidth",
            lambda text: self.values.update(rate_hz=1.25 * parse_number(text, 10, 240e6)),
        )
        self.choice(f"{waveform}:DIF:FILTer:TYPE", "filter", "GAUSsian", "FLATtop")
        self.number(f"{waveform}:SWEep:TIME", "duration_s", 2e-3, 1e-6, 100)
        self.number("[:SENSe]:POWer[:RF]:ATTenuation", "attenuation_db", 10.0, 0, 70)
        self.choice(":CALibration:AUTO", "alignment", "ON", "PARTial", "OFF")
        self.choice("[:SENSe]:ROSCillator:SOURce:TYPE", "reference", "INTernal", "EXTernal")
        self.choice(":TRIGger:WAVeform:SOURce", "trigger", "IMMediate", "EXTernal1", "FRAMe")
        self.choice(":TRIGger:EXTernal1:SLOPe", "slope", "POSitive", "NEGative")
        self.choice(":FORMat[:DATA]", "format", "ASC,8", "ASCii", "REAL,32")
        self.choice(":FORMat:BORDer", "order", "NORMal", "SWAPped")
        self.on(":INITiate:WAVeform", self._start)
        self.on(":FETCh:WAVeform0?", self._trace)
        self.on(":FETCh:WAVeform1?", self._summary)
        self.on(":READ:WAVeform0?", self._read)
        self.on(":STATus:QUEStionable:INTegrity:CONDition?", lambda _: f"+{16 * self.overloaded}")
        self.on(":STATus:QUEStionable:CALibration:CONDition?", lambda _: "+0")

    def _start(self, _: bytes) -> None:
        self.acquire(round(float(self.values["duration_s"]) * float(self.values["rate_hz"])) + 1)

    def _read(self, argument: bytes) -> bytes:
        self._start(argument)
        return self._trace(argument)

    def _numbers(self, numbers: Array) -> bytes:
        return self.formatted(numbers, "<" if self.values["order"] == "SWAP" else ">")

    def _trace(self, _: bytes) -> bytes:
        return self._numbers(self.rms_volts.view(np.float32) * np.float32(math.sqrt(2)))  # peak volts

    def _summary(self, _: bytes) -> bytes:
        power_mw = np.abs(self.rms_volts.astype(complex)) ** 2 * (1000 / _OHMS)
        mean_dbm, high_dbm, low_dbm = 10 * np.log10([power_mw.mean(), power_mw.max(), power_mw.min() + 1e-30])
        interval_s = 1 / float(self.values["rate_hz"])
        return self._numbers(
            np.array([interval_s, mean_dbm, mean_dbm, len(power_mw), high_dbm - mean_dbm, high_dbm, low_dbm])
        )


class FswEmulator(_Analyzer):
    no_error = '0,"No error"'

    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Rohde&Schwarz,FSW-43,EMULATED,hil")
        self._has_channel = False
        self.choice(":INSTrument[:SELect]", "mode", "SANalyzer", "IQ")
        self.on(":INSTrument:CREate[:NEW]", self._create_channel)
        self.number(":DISPlay[:WINDow]:TRACe:Y[:SCALe]:RLEVel", "reference_dbm", 0.0, -130, 30)
        self.number(":INPut:ATTenuation", "attenuation_db", 10.0, 0, 79)
        self.number(":TRACe:IQ:SRATe", "rate_hz", 32e6, 100, 600e6)
        self.number(":TRACe:IQ:RLENgth", "count", 1001.0, 1, _MAX_SAMPLES)
        self.on(":TRACe:IQ:BWIDth?", lambda _: f"{0.8 * float(self.values['rate_hz']):.0f}")
        self.choice(":TRIGger[:SEQuence]:SOURce", "trigger", "IMMediate", "EXTernal")
        self.choice("[:SENSe]:ROSCillator:SOURce", "reference", "INTernal", "EXTernal")
        self.choice(":FORMat[:DATA]", "format", "ASCii", "REAL,32")
        self.choice(":TRACe:IQ:DATA:FORMat", "layout", "IQBLock", "IQPair")
        self.on(":INITiate[:IMMediate]", self._start)
        self.on(":TRACe:IQ:DATA:MEMory?", self._memory)
        self.on(":TRACe:IQ:DATA?", self._read)
        self.on(":STATus:QUEStionable:POWer:CONDition?", lambda _: str(4 * self.overloaded))

    def _create_channel(self, argument: bytes) -> None:
        parse_choice(argument.partition(b",")[0], "IQ")
        if self._has_channel:
            raise ScpiError(-221, "Settings conflict;the channel exists")
        self._has_channel, self.values["mode"] = True, "IQ"

    def _start(self, _: bytes) -> None:
        self.acquire(int(self.values["count"]))

    def _read(self, _: bytes) -> bytes:
        self._start(b"")
        return self._memory(b"")

    def _memory(self, argument: bytes) -> bytes:
        volts = self.rms_volts
        if argument:
            offset, _, count = argument.partition(b",")
            first = int(parse_number(offset.strip(), 0, len(volts) - 1))
            volts = volts[first : first + int(parse_number(count.strip(), 1, len(volts) - first))]
        paired = self.values["layout"] == "IQP"
        return self.formatted(
            volts.view(np.float32) if paired else np.concatenate([volts.real, volts.imag]), "<"
        )
