"""Keysight MXG, EXG and PSG vector generators."""

from drivers.backend import Array
from drivers.scpi.configured import Setting
from drivers.scpi.generator import KeysightGenerator, interleaved_int16, repeated_periods, start_marker

_CARRIER_ADVICE = (
    "The MXG and EXG end at 6 GHz: set it to an IF such as 3e9 and upconvert, or use driver keysight-vxg"
)
_RATE_ADVICE = (
    "The PSG ends at 100 MS/s: set it to 100e6 with bench.sounding.bandwidth_hz: 80e6, "
    "or use driver keysight-vxg"
)


class KeysightMxg(KeysightGenerator):
    makers = ("keysight", "agilent")
    model_pattern = r"N51[6-8][1-3]|N5166|E44[23]\d|E82\d7|E8663"
    rf_on, rf_off, rf_query, power_header = ":OUTP ON", ":OUTP OFF", ":OUTP?", ":POW"

    def load(self, period: Array, sample_rate_hz: float) -> list[Setting]:
        settings, samples = self.settings, repeated_periods(period, 60, 2)
        self.send(":RAD:ARB:STAT OFF")
        self.upload(':MEM:DATA "WFM1:HIL",', interleaved_int16(samples, ">"))
        self.upload(':MEM:DATA "MKR1:HIL",', start_marker(len(samples)))  # second, as new samples zero it
        return [
            *[Setting(":ROSC:SOUR:AUTO", "ON")] * settings.external_reference,
            Setting(":RAD:ARB:WAV", '"WFM1:HIL"'),
            self.clock(":RAD:ARB:SCL:RATE", sample_rate_hz, _RATE_ADVICE),
            Setting(":RAD:ARB:RSC", 70),
            # A new waveform inherits the last one's header, where a marker may blank the output.
            *(Setting(f":RAD:ARB:MDES:{use}", "NONE", optional=True) for use in ("PULS", "ALCH", "AAMP")),
            Setting(":RAD:ARB:MPOL:MARK1", "POS", optional=True),
            Setting(":ROUT:CONN:EVENT1", "M1", optional=True),
            Setting(":RAD:ARB:TRIG:TYPE", "CONT"),
            Setting(":RAD:ARB:TRIG:TYPE:CONT", "FREE", optional=True),
            self.carrier(":FREQ", _CARRIER_ADVICE),
            *self.level(),
            Setting(":RAD:ARB:STAT", "ON", exact=True),
            Setting(":OUTP:MOD", "ON", exact=True),
        ]
