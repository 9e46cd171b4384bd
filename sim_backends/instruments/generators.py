"""Emulated vector signal generators."""

import re

import numpy as np

from model.grid import Array
from sim_backends.chamber import Chamber
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError, parse_named_block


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


class _Generator(ScpiEmulator):
    def __init__(self, chamber: Chamber, identity: str) -> None:
        super().__init__(chamber, identity)
        self._files: dict[str, bytes] = {}
        self.switch(":OUTPut#[:STATe]", "rf_on", False, chamber.source)
        self.number("[:SOURce#]:FREQuency[:CW]", "frequency_hz", 1e9, 9e3, 44e9, chamber.source)
        self.number("[:SOURce#]:POWer[:LEVel]", "power_dbm", -110.0, -140, 25, chamber.source)
        self.on(":MMEMory:DATA", self._store)

    def _store(self, argument: bytes) -> None:
        name, data = parse_named_block(argument)
        self._files[name] = data

    def _stored(self, argument: bytes) -> bytes:
        name = argument.decode("latin-1").strip("\"'")
        if name not in self._files:
            raise ScpiError(-256, "File name not found")
        return self._files[name]


class MxgEmulator(_Generator):
    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Keysight Technologies, N5182B, EMULATED, hil")
        arb = "[:SOURce]:RADio:ARB"
        self.on(":MEMory:DATA", self._store)
        self.on(f"{arb}:WAVeform", self._select)
        self.switch(f"{arb}[:STATe]", "playing", False, chamber.source)
        self.number(f"{arb}:SCLock:RATE", "sample_rate_hz", 100e6, 1e3, 200e6, chamber.source)
        self.number(f"{arb}:RSCaling", "scaling", 70.0, 1, 100)
        self.choice(f"{arb}:TRIGger:TYPE", "loop", "CONTinuous")
        self.switch(":OUTPut:MODulation[:STATe]", "modulated", False, chamber.source)
        self.switch("[:SOURce]:POWer:ALC[:STATe]", "alc", True)
        self.switch("[:SOURce]:ROSCillator:SOURce:AUTO", "reference", True)

    def _select(self, argument: bytes) -> None:
        samples = _samples(self._stored(argument), ">i2")
        if len(samples) < 60 or len(samples) % 2:
            raise ScpiError(-221, "Settings conflict;a waveform needs an even count of 60 or more samples")
        self.chamber.source.waveform = samples


class SmwEmulator(_Generator):
    no_error = '0,"No error"'

    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "Rohde&Schwarz,SMW200A,EMULATED,hil")
        arb = "[:SOURce#]:BB:ARBitrary"
        self.on(f"{arb}:WAVeform:SELect", self._select)
        self.on(f"{arb}:WAVeform:POINts?", lambda _: str(len(chamber.source.waveform)))
        self.switch(f"{arb}:STATe", "playing", False, chamber.source)
        self.number(f"{arb}:CLOCk", "sample_rate_hz", 100e6, 400, 2.4e9, chamber.source)
        self.choice(f"{arb}:TRIGger:SEQuence", "loop", "AUTO")
        self.switch("[:SOURce#]:IQ:STATe", "modulated", False, chamber.source)
        self.choice("[:SOURce]:ROSCillator:SOURce", "reference", "INTernal", "EXTernal")
        self.choice("[:SOURce]:ROSCillator:EXTernal:FREQuency", "reference_hz", "10MHZ")

    def _select(self, argument: bytes) -> None:
        source = self.chamber.source
        source.waveform, source.sample_rate_hz = read_waveform_file(self._stored(argument))
