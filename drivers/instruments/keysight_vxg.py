"""Keysight VXG vector generators, on their first channel."""

import zlib

from drivers.backend import Array
from drivers.scpi.configured import Setting
from drivers.scpi.generator import KeysightGenerator, interleaved_int16, repeated_periods, start_marker

_FOLDER = r"D:\Users\Instrument\Documents\Keysight\PathWave\SignalGenerator\Waveforms"


class KeysightVxg(KeysightGenerator):
    makers = ("keysight",)
    model_pattern = r"M938[34]B|M9484"  # the M9383A has other commands
    rf_on, rf_off, rf_query = ":SOUR:RF1:OUTP:STAT 1", ":SOUR:RF1:OUTP:STAT 0", ":SOUR:RF1:OUTP:STAT?"
    power_header = ":SOUR:RF1:POW"

    def load(self, period: Array, sample_rate_hz: float) -> list[Setting]:
        samples = repeated_periods(period, 512, 8)
        data = interleaved_int16(samples, ">")
        # A waveform cannot be taken out of ARB memory, so other samples need another name.
        path = f"{_FOLDER}\\hil_{zlib.crc32(data):08x}"
        self.remember(":SYST:WAV:BFIL:FORM:DEF")
        self.send(":SOUR:SIGN1:STAT 0")
        self.upload(f':MMEM:DATA "{path}.bin",', data)
        self.upload(f':MMEM:DATA "{path}.wmk",', start_marker(len(samples)))
        return [
            *[Setting(":ROSC:SOUR", "EXT")] * self.settings.external_reference,
            # Without a preset, the last user's mode or trigger would stay, and nothing would play.
            Setting(":SIGN1:MODE", "WAV", optional=True),
            Setting(":SIGN1:WAV:TRIG:TYPE", "CONT", optional=True),
            Setting(":SIGN1:WAV:TRIG", "IMM", optional=True),
            Setting(":SIGN1:WAV:TRIG:TYPE:CONT", "FREE", optional=True),
            Setting(":SYST:WAV:BFIL:FORM:DEF", "I16Big", optional=True),
            Setting(":SOUR:SIGN1:WAV:SEL", f'"{path}.bin"'),
            self.clock(":SIGN1:WAV:SCL:RATE", sample_rate_hz),  # after selecting, which changes it
            Setting(":SOUR:SIGN1:WAV:SCAL", 70),
            self.carrier(":SOUR:RF1:FREQ"),
            *self.level(),
            Setting(":SOUR:SIGN1:STAT", "1", exact=True),
            Setting(":SOUR:RF1:OUTP:MOD", "1", exact=True),
        ]
