"""Keysight MXG, EXG and PSG vector generators."""

from drivers.backend import Array
from drivers.scpi.generator import ScpiGenerator, interleaved_int16, repeated_periods
from drivers.scpi.instrument import number

_WAVEFORM = '"WFM1:HIL"'


class KeysightMxg(ScpiGenerator):
    makers = ("keysight", "agilent")
    rf_on, rf_off, rf_query, power_query = ":OUTP ON", ":OUTP OFF", ":OUTP?", ":POW?"

    def configure(self, period: Array, sample_rate_hz: float) -> None:
        settings = self.settings
        self.turn_off()
        self.send(":RAD:ARB:STAT OFF")
        self.link.write(f":MEM:DATA {_WAVEFORM},", interleaved_int16(repeated_periods(period, 60, 2), ">"))
        self.wait()
        self.raise_queued_errors("the waveform")
        if settings.external_reference:
            self.send(":ROSC:SOUR:AUTO ON")
        self.send(
            f":RAD:ARB:WAV {_WAVEFORM}",
            f":RAD:ARB:SCL:RATE {number(sample_rate_hz)}",
            ":RAD:ARB:RSC 70",
            ":RAD:ARB:TRIG:TYPE CONT",
            f":FREQ {number(settings.frequency_hz)}",
            f":POW {number(settings.output_dbm)}",
            ":RAD:ARB:STAT ON",
            ":OUTP:MOD ON",
        )
        self.wait()
        self.expect(":RAD:ARB:SCL:RATE?", sample_rate_hz, 1e-7 * sample_rate_hz)
        self.expect(self.power_query, settings.output_dbm, 0.05)
