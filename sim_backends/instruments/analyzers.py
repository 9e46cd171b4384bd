"""Emulated I/Q analyzers."""

import math
import time

import numpy as np

from model.grid import Array
from sim_backends.chamber import Chamber
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError, block, parse_choice, parse_number
from sim_backends.settings import Tuning

_OHMS = 50.0
_MAX_SAMPLES = 4_100_000
_PRESELECTOR_FROM_HZ, _PRESELECTOR_WIDTH_HZ = 3.6e9, 60e6  # the width is assumed
_ALIGNMENT_S = 0.3
_MAX_CHANNELS = 10
_CORRECTION_DB = 2.5  # the last user's cable table


class _Analyzer(ScpiEmulator):
    overload_bits: tuple[int, ...]

    def __init__(self, chamber: Chamber, identity: str, overload_register: str) -> None:
        super().__init__(chamber, identity)
        self._clipping = False
        self._condition = self._event = 0
        self._awaited_samples = 0
        self._rms_volts: Array | None = None
        self.number(
            "[:SENSe]:FREQuency:CENTer", "centre_hz", 1e9, 2, max(50e9, chamber.emulation.limits.generator_hz)
        )
        self.switch(":INITiate:CONTinuous", "continuous", True)
        self.on(":ABORt", self._abort)
        self.on(f"{overload_register}:CONDition?", lambda _: str(self._condition))
        self.on(f"{overload_register}[:EVENt]?", self._read_event)

    @property
    def bandwidth_hz(self) -> float:
        return min(
            0.8 * float(self.values["rate_hz"]), self.chamber.emulation.limits.analyzer_bandwidth_hz or 1e12
        )

    @property
    def preselects(self) -> bool:
        raise NotImplementedError

    @property
    def preamplifies(self) -> bool:
        return bool(self.values["preamplifier"])

    @property
    def pending(self) -> bool:
        if self._awaited_samples and self.chamber.triggers:
            self.acquire(self._awaited_samples)
        return bool(self._awaited_samples)

    def _abort(self, _: bytes) -> None:
        self._awaited_samples = 0

    def _read_event(self, _: bytes) -> str:
        event, self._event = self._event, 0
        return str(event)

    def acquire(self, count: int) -> None:
        values, chamber = self.values, self.chamber
        chamber.before_capture()
        if values["mode"] not in ("BASIC", "IQ") or not 0 < count <= _MAX_SAMPLES:
            raise ScpiError(-221, "Settings conflict")
        triggered = values["trigger"] != "IMM"
        self._awaited_samples = count if triggered and not chamber.triggers else 0
        if self._awaited_samples:
            return
        centre_hz, rate_hz, passband_hz = (
            float(values["centre_hz"]),
            float(values["rate_hz"]),
            self.bandwidth_hz,
        )
        if chamber.emulation.dirty and self.preselects and centre_hz > _PRESELECTOR_FROM_HZ:
            passband_hz = min(passband_hz, _PRESELECTOR_WIDTH_HZ)
        samples, clipping = chamber.capture(
            Tuning(
                centre_hz,
                rate_hz,
                passband_hz,
                count,
                triggered,
                float(values["attenuation_db"]),
                self.preamplifies,
            )
        )
        if self.dice.random() < chamber.emulation.faults.overload:
            samples, clipping = samples * np.float32(0.3), True
        self._note_overload(clipping)
        self._rms_volts = samples * np.float32(math.sqrt(_OHMS / 1000) * 10 ** (self.shown_gain_db / 20))
        self.busy_s += chamber.emulation.latency.capture_s + count / rate_hz

    def _note_overload(self, clipping: bool) -> None:
        """An event fires only on an edge, and a condition may be gone by the time that it is read."""
        awkward = self.chamber.emulation.dirty
        bit = self.dice.choice(self.overload_bits) if awkward and clipping else self.overload_bits[0]
        self._event |= bit if clipping and not self._clipping else 0
        self._clipping = clipping and not (awkward and not self._clipping and self.dice.random() < 0.5)
        self._condition = bit * self._clipping

    @property
    def shown_gain_db(self) -> float:
        """What the instrument adds to the data that it hands out."""
        raise NotImplementedError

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
    overload_bits = (16, 32)

    def __init__(self, chamber: Chamber) -> None:
        super().__init__(
            chamber, "Keysight Technologies,N9030B,EMULATED,hil", ":STATus:QUEStionable:INTegrity"
        )
        waveform, widest_hz = "[:SENSe]:WAVeform", chamber.emulation.limits.analyzer_bandwidth_hz or 240e6
        self._aligned_at_s = math.inf if chamber.emulation.dirty else 0.0
        self.choice(":INSTrument[:SELect]", "mode", "SA", "BASIC")
        self.on(":CONFigure:WAVeform", lambda _: None)
        self.switch(f"{waveform}:AVERage[:STATe]", "average", False)
        self.number(f"{waveform}:SRATe", "rate_hz", 12.5e6, 12.5, 1.25 * widest_hz)
        self.on(
            f"{waveform}:DIF:BANDwidth",
            lambda text: self.values.update(rate_hz=1.25 * parse_number(text, 10, widest_hz)),
        )
        self.on(
            f"{waveform}:DIF:BANDwidth?", lambda limit: f"{widest_hz if limit else self.bandwidth_hz:.9E}"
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
        self.choice("[:SENSe]:POWer[:RF]:MW:PATH", "path", "STD", "LNPath", "MPBypass")
        self.switch("[:SENSe]:POWer[:RF]:GAIN[:STATe]", "preamplifier", False)
        self.choice("[:SENSe]:POWer[:RF]:GAIN:BAND", "preamplifier_band", "LOW", "FULL")
        self.switch("[:SENSe]:CORRection:CSET:ALL[:STATe]", "correction_tables", False)
        self.number("[:SENSe]:CORRection:SA[:RF]:GAIN", "external_gain_db", 0.0, -120, 120)
        self.number(":TRIGger:EXTernal1:LEVel", "trigger_volts", 1.2, -5, 5)
        self.switch(":TRIGger:EXTernal1:DELay:STATe", "trigger_delay", False)
        self.switch(":TRIGger:HOLDoff:STATe", "holdoff", False)
        self.on(":CALibration[:ALL]:NPENding", self._align)
        self.on(
            ":STATus:OPERation:CONDition?",
            lambda _: f"+{int(time.monotonic() < self._aligned_at_s < math.inf)}",
        )
        self.on(
            ":STATus:QUEStionable:CALibration:CONDition?",
            lambda _: f"+{(1 << 14) * (time.monotonic() < self._aligned_at_s)}",
        )
        if chamber.emulation.limits.fast_capture:
            self.number("[:SENSe]:FCAPture:LENGth", "fast_count", 1000.0, 2, _MAX_SAMPLES)
            self.number("[:SENSe]:FCAPture:POINter", "pointer", 0.0, 0, _MAX_SAMPLES)
            self.number("[:SENSe]:FCAPture:BLOCk", "block_count", 1024.0, 2, 131_072)
            self.on(":INITiate:FCAPture", self._start_fast)
            self.on(":FETCh:FCAPture?", self._next_block)
        self.survives_preset |= {"mode", "external_gain_db", "alignment", "correction_tables"}
        if chamber.emulation.dirty:
            self.values.update(external_gain_db=20.0, average=True, correction_tables=True)

    @property
    def preselects(self) -> bool:
        return self.values["path"] != "MPB"

    @property
    def shown_gain_db(self) -> float:
        correction_db = _CORRECTION_DB if self.values["correction_tables"] else 0.0
        return correction_db - float(self.values["external_gain_db"])

    @property
    def preamplifies(self) -> bool:
        is_low = float(self.values["centre_hz"]) <= _PRESELECTOR_FROM_HZ
        return super().preamplifies and (is_low or self.values["preamplifier_band"] == "FULL")

    def _align(self, _: bytes) -> None:
        self._aligned_at_s = time.monotonic() + _ALIGNMENT_S

    def _start(self, _: bytes) -> None:
        self.acquire(round(float(self.values["duration_s"]) * float(self.values["rate_hz"])) + 1)

    def _start_fast(self, _: bytes) -> None:
        self.values["pointer"] = 0.0
        self.acquire(int(self.values["fast_count"]))

    def _next_block(self, _: bytes) -> bytes:
        first, count = int(self.values["pointer"]), int(self.values["block_count"])
        if first % 2 or count % 2 or first >= len(self.rms_volts):
            raise ScpiError(-222, "Data out of range")
        volts = self.rms_volts[first : first + count]
        self.values["pointer"] = float(first + len(volts))
        return self._numbers(volts.view(np.float32) * np.float32(math.sqrt(2)))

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
    overload_bits = (4, 1)

    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Rohde&Schwarz,FSW-43,EMULATED,hil", ":STATus:QUEStionable:POWer")
        self.channels = int(chamber.emulation.dirty)
        self.choice(":INSTrument[:SELect]", "mode", "SANalyzer", "IQ")
        self.on(":INSTrument[:SELect]", self._select_channel)
        self.on(":INSTrument:CREate[:NEW]", self._create_channel)
        self.number(":DISPlay[:WINDow]:TRACe:Y[:SCALe]:RLEVel", "reference_dbm", 0.0, -130, 30)
        self.number(":INPut:ATTenuation", "attenuation_db", 10.0, 0, 79)
        self.number(":TRACe:IQ:SRATe", "rate_hz", 32e6, 100, 600e6)
        self.number(":TRACe:IQ:RLENgth", "count", 1001.0, 1, _MAX_SAMPLES)
        self.on(":TRACe:IQ:BWIDth?", lambda _: f"{self.bandwidth_hz:.0f}")
        self.choice(":TRIGger[:SEQuence]:SOURce", "trigger", "IMMediate", "EXTernal")
        self.choice("[:SENSe]:ROSCillator:SOURce", "reference", "INTernal", "EXTernal")
        self.choice(":FORMat[:DATA]", "format", "ASCii", "REAL,32")
        self.choice(":TRACe:IQ:DATA:FORMat", "layout", "IQBLock", "IQPair")
        self.on(":INITiate[:IMMediate]", self._start)
        self.on(":TRACe:IQ:DATA:MEMory?", self._memory)
        self.on(":TRACe:IQ:DATA?", self._read)
        self.switch(":TRACe:IQ:WBANd[:STATe]", "wideband", True)
        self.switch(":TRACe:IQ:AVERage[:STATe]", "average", False)
        self.number("[:SENSe]:SWEep:COUNt", "sweeps", 0.0, 0, 200_000)
        self.switch("[:SENSe]:SWAPiq", "swapped", False)
        self.number("[:SENSe]:FREQuency:OFFSet", "frequency_offset_hz", 0.0, -1e12, 1e12)
        self.number(":DISPlay[:WINDow]:TRACe:Y[:SCALe]:RLEVel:OFFSet", "level_offset_db", 0.0, -200, 200)
        self.switch(":INPut:FILTer:YIG[:STATe]", "preselector", True)
        self.switch(":INPut:GAIN:STATe", "preamplifier", False)
        self.choice(":INPut:SELect", "input", "RF", "AIQ")
        self.on(":INPut:ATTenuation:PROTection:RESet", lambda _: None)
        self.number(":TRIGger[:SEQuence]:LEVel[:EXTernal]", "trigger_volts", 1.4, 0.5, 3.5)
        self.number(":TRIGger[:SEQuence]:HOLDoff[:TIME]", "holdoff_s", 0.0, -1, 30)
        if chamber.emulation.dirty:  # a new channel inherits these
            self.values.update(wideband=False, level_offset_db=-20.0, swapped=True)

    @property
    def bandwidth_hz(self) -> float:
        return min(super().bandwidth_hz, math.inf if self.values["wideband"] else 80e6)

    @property
    def preselects(self) -> bool:
        return bool(self.values["preselector"])

    @property
    def shown_gain_db(self) -> float:
        return float(self.values["level_offset_db"])

    def preset(self) -> None:
        self.channels = 0
        super().preset()

    def _create_channel(self, argument: bytes) -> None:
        parse_choice(argument.partition(b",")[0], "IQ")
        if self.channels:
            raise ScpiError(-221, "Settings conflict;the channel exists")
        self.channels, self.values["mode"] = 1, "IQ"

    def _select_channel(self, argument: bytes) -> None:
        """A channel's name selects it. A type opens one more."""
        if self.channels and argument.strip(b"'\"") == b"IQ Analyzer":
            self.values["mode"] = "IQ"
            return
        mode = parse_choice(argument, "SANalyzer", "IQ")
        if self.channels >= _MAX_CHANNELS:
            raise ScpiError(-221, "Settings conflict;too many channels")
        self.channels, self.values["mode"] = self.channels + (mode == "IQ"), mode

    def _start(self, _: bytes) -> None:
        self.acquire(int(self.values["count"]))

    def _read(self, _: bytes) -> bytes:
        self._start(b"")
        return self._memory(b"")

    def _memory(self, argument: bytes) -> bytes:
        volts = self.rms_volts.conj() if self.values["swapped"] else self.rms_volts
        if argument:
            offset, _, count = argument.partition(b",")
            first = int(parse_number(offset.strip(), 0, len(volts) - 1))
            volts = volts[first : first + int(parse_number(count.strip(), 1, len(volts) - first))]
        paired = self.values["layout"] == "IQP"
        return self.formatted(
            volts.view(np.float32) if paired else np.concatenate([volts.real, volts.imag]), "<"
        )
