"""Emulated vector signal generators."""

import re

import numpy as np

from model.grid import Array
from sim_backends.chamber import Chamber
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError, parse_named_block, parse_number

_DBUV_OVER_DBM = 106.99  # into 50 ohm


def _samples(data: bytes, dtype: str) -> Array:
    if len(data) % 4:
        raise ScpiError(-161, "Invalid block data")
    return np.asarray(np.frombuffer(data, dtype) / 32767).view(complex)


def read_waveform_file(data: bytes) -> tuple[Array, float]:
    """The samples and clock rate of a Rohde & Schwarz .wv file."""
    body = re.search(rb"\{WAVEFORM-(\d+): ?#", data)
    clock = re.search(rb"\{CLOCK: ?([-+.\deE]+)\}", data[: body.start()]) if body else None
    if not re.match(rb"\{TYPE: ?SMU-WV", data) or body is None or clock is None:
        raise ScpiError(-250, "Mass storage error;not a waveform file")
    end = body.end() + int(body[1]) - 1
    if data[end : end + 1] != b"}":
        raise ScpiError(-250, "Mass storage error;wrong waveform length")
    return _samples(data[body.end() : end], "<i2"), float(clock[1])


def _name(argument: bytes) -> str:
    return argument.decode("latin-1").strip("\"'")


def _has_marker_1(markers: bytes) -> bool:
    return len({byte & 1 for byte in markers}) == 2  # a trigger needs an edge


class _Generator(ScpiEmulator):
    """`root` leads the carrier's commands, and `output` is the RF switch."""

    def __init__(self, chamber: Chamber, identity: str, root: str, output: str) -> None:
        super().__init__(chamber, identity)
        self.most_connections = chamber.emulation.limits.generator_connections
        self._files: dict[str, bytes] = {}
        self._marked = True  # by the last user
        source = chamber.source
        self.switch(output, "rf_on", False, source)
        self.number(
            f"{root}:FREQuency[:CW]", "frequency_hz", 1e9, 9e3, chamber.emulation.limits.generator_hz, source
        )
        self.number(f"{root}:POWer[:LEVel]", "power_dbm", -110.0, -140, 25, source)
        self.on(f"{root}:POWer[:LEVel]", self._set_level)
        self.on(f"{root}:POWer[:LEVel]?", lambda _: f"{source.power_dbm + self._display_adds_db:.8E}")
        self.number(f"{root}:POWer[:LEVel][:IMMediate]:OFFSet", "offset_db", 0.0, -100, 100)
        self.choice(":UNIT:POWer", "unit", "DBM", "DBUV")
        self.on(":MMEMory:DATA", self._store)
        if chamber.emulation.dirty:
            self.values["offset_db"] = -40.0

    def _arb(self, state: str, rate: str, highest_rate_hz: float) -> None:
        highest_rate_hz = self.chamber.emulation.limits.generator_rate_hz or highest_rate_hz
        self.number(rate, "sample_rate_hz", 100e6, 400, highest_rate_hz, self.chamber.source)
        self.switch(state, "arb_on", False)
        self.values["arb_on"] = True

    @property
    def _display_adds_db(self) -> float:
        return float(self.values["offset_db"]) + _DBUV_OVER_DBM * (self.values["unit"] == "DBUV")

    def _set_level(self, argument: bytes) -> None:
        added_db = self._display_adds_db
        self.chamber.source.power_dbm = parse_number(argument, -140 + added_db, 25 + added_db) - added_db
        self.applied()

    def applied(self) -> None:
        self.chamber.source.playing = bool(self.values["arb_on"])
        self.chamber.source.marker = self._marked
        super().applied()

    def _store(self, argument: bytes) -> None:
        name, data = parse_named_block(argument)
        self._files[name] = data

    def _stored(self, argument: bytes) -> bytes:
        if _name(argument) not in self._files:
            raise ScpiError(-256, "File name not found")
        return self._files[_name(argument)]


class _Keysight(_Generator):
    def __init__(self, chamber: Chamber, identity: str, root: str, output: str) -> None:
        super().__init__(chamber, identity, root, output)
        source = chamber.source
        self.on(":STATus:QUEStionable:POWer:CONDition?", lambda _: "+2" if source.unleveled_db else "+0")
        self.on(":STATus:QUEStionable:FREQuency:CONDition?", lambda _: "+0")


class MxgEmulator(_Keysight):
    def __init__(self, chamber: Chamber) -> None:
        identity = "Keysight Technologies, N5182B, EMULATED, hil"
        super().__init__(chamber, identity, "[:SOURce#]", ":OUTPut#[:STATe]")
        arb = "[:SOURce]:RADio:ARB"
        self._selected = ""
        self._arb(f"{arb}[:STATe]", f"{arb}:SCLock:RATE", 200e6)
        self.on(":MEMory:DATA", self._store)
        self.on(f"{arb}:WAVeform", self._select)
        self.on(f"{arb}:WAVeform?", lambda _: f'"{self._selected}"')
        self.number(f"{arb}:RSCaling", "scaling", 70.0, 1, 100)
        self.choice(f"{arb}:TRIGger:TYPE", "loop", "CONTinuous", "SINGle")
        self.choice(f"{arb}:TRIGger:TYPE:CONTinuous[:TYPE]", "start", "FREE", "TRIGger", "RESet")
        for header, name in (("PULSe", "blanking"), ("ALCHold", "alc_hold"), ("AAMPlitude", "alternate")):
            self.choice(f"{arb}:MDEStination:{header}", name, "NONE", "M1", "M2", "M3", "M4")
        self.choice(f"{arb}:MPOLarity:MARKer1", "polarity", "POSitive", "NEGative")
        self.choice(":ROUTe[:CONNectors]:EVENT1", "event", "M1", "M2", "M3", "M4")
        self.switch(":OUTPut:MODulation[:STATe]", "modulated", False, chamber.source)
        self.switch("[:SOURce]:POWer:ALC[:STATe]", "alc", True)
        self.switch("[:SOURce]:ROSCillator:SOURce:AUTO", "reference", True)
        self.survives_preset |= {"blanking", "alc_hold", "alternate"}  # they live in the waveform's header
        if chamber.emulation.dirty:
            self.values.update(blanking="M2", start="TRIG", event="M3")

    def _store(self, argument: bytes) -> None:
        super()._store(argument)
        if (name := parse_named_block(argument)[0]).startswith("WFM1:"):  # new samples zero the markers
            self._files.pop(name.replace("WFM1:", "MKR1:"), None)
        self.applied()

    def _select(self, argument: bytes) -> None:
        samples = _samples(self._stored(argument), ">i2")
        if len(samples) < 60 or len(samples) % 2:
            raise ScpiError(-221, "Settings conflict;a waveform needs an even count of 60 or more samples")
        self.chamber.source.waveform, self._selected = samples, _name(argument)
        self.applied()

    def applied(self) -> None:
        if self._selected:
            markers = self._files.get(self._selected.replace("WFM1:", "MKR1:"), b"")
            self._marked = _has_marker_1(markers) and self.values["event"] == "M1"
        super().applied()
        self.chamber.source.playing &= (self.values["loop"], self.values["start"]) == ("CONT", "FREE")
        self.chamber.source.blanked = self.values["blanking"] != "NONE"


class VxgEmulator(_Keysight):
    def __init__(self, chamber: Chamber) -> None:
        rf, signal = "[:SOURce]:RF#", "[:SOURce]:SIGNal#"
        super().__init__(chamber, "Keysight Technologies,M9384B,EMULATED,hil", rf, f"{rf}:OUTPut[:STATe]")
        self._loaded: dict[str, tuple[Array, bool]] = {}
        self._selected = ""
        self._arb(f"{signal}[:STATe]", f"{signal}:WAVeform:SCLock:RATE", 2.56e9)
        self.on(f"{signal}:WAVeform[:SELect]", self._select)
        self.on(f"{signal}:WAVeform[:SELect]?", lambda _: f'"{self._selected}"')
        self.number(f"{signal}:WAVeform:SCALe", "scaling", 70.0, 1, 100)
        self.switch(f"{rf}:OUTPut:MODulation[:STATe]", "modulated", False, chamber.source)
        self.choice("[:SOURce]:ROSCillator:SOURce", "reference", "INTernal", "EXTernal")
        self.choice(":SYSTem:WAVeform:BFILe:FORMat:DEFault", "order", "I16BIG", "I16LITTLE")
        self.choice(f"{signal}:MODE", "mode", "WAVeform", "AWGN")
        self.choice(f"{signal}:WAVeform:TRIGger", "trigger", "IMMediate", "EXTernal", "BUS")
        self.choice(f"{signal}:WAVeform:TRIGger:TYPE", "loop", "CONTinuous", "SINGle")
        self.choice(f"{signal}:WAVeform:TRIGger:TYPE:CONTinuous", "start", "FREE", "TRIGger", "RESet")
        self.survives_preset.add("order")
        if chamber.emulation.dirty:
            self.values.update(order="I16LITTLE", mode="AWGN", trigger="EXT")

    def applied(self) -> None:
        super().applied()
        wanted = {"mode": "WAV", "loop": "CONT", "trigger": "IMM", "start": "FREE"}
        self.chamber.source.playing &= all(self.values[name] == value for name, value in wanted.items())

    def _select(self, argument: bytes) -> None:
        name, source = _name(argument), self.chamber.source
        if name not in self._loaded:  # once in ARB memory, a waveform stays there
            samples = _samples(self._stored(argument), ">i2" if self.values["order"] == "I16BIG" else "<i2")
            if len(samples) < 512 or len(samples) % 8:
                raise ScpiError(-221, "Settings conflict;a waveform needs 512 or more samples, in eights")
            self._loaded[name] = samples, _has_marker_1(self._files.get(name[:-4] + ".wmk", b""))
        self._selected, (source.waveform, self._marked) = name, self._loaded[name]
        source.sample_rate_hz = 200e6  # selecting changes the clock
        self.applied()


class SmwEmulator(_Generator):
    no_error = '0,"No error"'

    def __init__(self, chamber: Chamber) -> None:
        root, source = "[:SOURce#]", chamber.source
        super().__init__(chamber, "Rohde&Schwarz,SMW200A,EMULATED,hil", root, ":OUTPut#[:STATe]")
        arb = f"{root}:BB:ARBitrary"
        self._selected, self._file_has_marker = "", True
        self._arb(f"{arb}:STATe", f"{arb}:CLOCk", 2.4e9)
        self.on(f"{arb}:WAVeform:SELect", self._select)
        self.on(f"{arb}:WAVeform:SELect?", lambda _: f'"{self._selected}"')
        self.on(f"{arb}:WAVeform:POINts?", lambda _: str(len(source.waveform)))
        self.choice(f"{arb}:TRIGger:SEQuence", "loop", "AUTO")
        self.choice(f"{arb}:TRIGger:OUTPut#:MODE", "marker_mode", "UNCHanged", "RESTart")
        self.choice(":OUTPut#:USER1:DIRection", "user_direction", "OUTPut", "INPut")
        self.choice(":OUTPut#:USER1:SIGNal", "user_signal", "MARKA1", "MARKA2", "NONE")
        self.switch(f"{root}:IQ:STATe", "modulated", False, source)
        self.on(f"{root}:POWer:POWer?", lambda _: f"{source.power_dbm:g}")
        self.number(f"{root}:POWer:LIMit[:AMPLitude]", "limit_dbm", 30.0, -145, 30, source)
        self.on(f"{root}:POWer:PEP?", lambda _: f"{source.power_dbm + source.crest_db:.2f}")
        self.on(":SYSTem:ERRor:STATic?", self._static_errors)
        self.choice(f"{root}:POWer:MODE", "power_mode", "CW", "FIXed", "SWEep")
        self.choice(f"{root}:FREQuency:MODE", "frequency_mode", "CW", "FIXed", "SWEep")
        self.number(f"{root}:FREQuency:OFFSet", "frequency_offset_hz", 0.0, -50e9, 50e9)
        self.number(f"{root}:FREQuency:MULTiplier", "multiplier", 1.0, -1e4, 1e4)
        self.number(f"{root}:BB:FOFFset", "baseband_offset_hz", 0.0, -1e9, 1e9)
        self.switch(f"{root}:IQ:SWAP[:STATe]", "swapped", False)
        self.choice(f"{root}:IQ:SOURce", "iq_source", "BASeband", "ANALog")
        self.switch(f"{root}:CORRection[:STATe]", "correction", False)
        self.choice("[:SOURce]:ROSCillator:SOURce", "reference", "INTernal", "EXTernal")
        self.choice("[:SOURce]:ROSCillator:EXTernal:FREQuency", "reference_hz", "10MHZ")
        # Noise and fading are options that this one lacks, so their commands are refused.
        self.survives_preset |= {"limit_dbm", "user_direction", "user_signal"}
        if chamber.emulation.dirty:
            self.values.update(unit="DBUV", user_direction="INP", iq_source="ANAL")
            source.limit_dbm = -45.0

    def _static_errors(self, _: bytes) -> str:
        """The wording is assumed."""
        source = self.chamber.source
        if source.power_dbm + source.crest_db > source.limit_dbm:
            return '1,"Pep value greater than defined limit"'
        return '1,"Output unleveled"' if source.unleveled_db else self.no_error

    def _select(self, argument: bytes) -> None:
        source, data = self.chamber.source, self._stored(argument)
        source.waveform, source.sample_rate_hz = read_waveform_file(data)
        power = np.abs(source.waveform) ** 2
        source.crest_db = float(10 * np.log10(power.max() / power.mean()))
        self._selected, self._file_has_marker = _name(argument), b"{MARKER LIST 1:" in data
        self.applied()

    def applied(self) -> None:
        values = self.values
        routed = (values["user_direction"], values["user_signal"]) == ("OUTP", "MARKA1")
        self._marked = routed and (values["marker_mode"] == "REST" or self._file_has_marker)
        self.chamber.source.blanked = values["iq_source"] != "BAS"
        super().applied()
