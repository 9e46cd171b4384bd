"""Rohde & Schwarz SMW and SMBV vector generators."""

import numpy as np

from drivers.backend import Array
from drivers.scpi.configured import Setting
from drivers.scpi.generator import ScpiGenerator, interleaved_int16, repeated_periods
from drivers.scpi.instrument import scpi_number

_PATH = "'/var/user/hil.wv'"
_NEUTRAL: dict[str, str | float] = {
    "FREQ:MODE": "CW",
    "FREQ:OFFS": 0,
    "FREQ:MULT": 1,
    "POW:MODE": "CW",
    "AWGN:STAT": "0",
    "FSIM": "0",
    "BB:FOFF": 0,
    "IQ:SWAP": "0",
    "IQ:SOUR": "BAS",
    "CORR": "0",
}


def waveform_file(samples: Array, sample_rate_hz: float) -> bytes:
    """The .wv form. The generator levels its output by the two offsets, in dB under full scale."""
    power = np.abs(samples) ** 2
    rms_db, peak_db = (abs(10 * np.log10(level)) for level in (power.mean(), power.max()))
    data = interleaved_int16(samples, "<")
    tags = (
        f"{{TYPE: SMU-WV,0}}{{CLOCK: {scpi_number(sample_rate_hz)}}}"
        f"{{LEVEL OFFS: {rms_db:.4f},{peak_db:.4f}}}"
        f"{{SAMPLES: {len(samples)}}}{{WAVEFORM-{len(data) + 1}: #"
    )
    return tags.encode() + data + b"}"


class RsSmw(ScpiGenerator):
    makers = ("rohde",)
    model_pattern = r"SM[A-Z]|SG[ST]"
    rf_on, rf_off, rf_query, power_header = "OUTP 1", "OUTP 0", "OUTP?", "SOUR:POW"
    level_echoes = ("SOUR:POW:POW",)

    def configure(self, period: Array, sample_rate_hz: float) -> None:
        self.remember("SOUR:POW:LIM")
        super().configure(period, sample_rate_hz)

    def load(self, period: Array, sample_rate_hz: float) -> list[Setting]:
        settings = self.settings
        self.upload(f"MMEM:DATA {_PATH},", waveform_file(repeated_periods(period, 512, 1), sample_rate_hz))
        reference = [Setting("SOUR:ROSC:SOUR", "EXT"), Setting("SOUR:ROSC:EXT:FREQ", "10MHZ")]
        return [
            *reference * settings.external_reference,
            *(Setting(f"SOUR:{header}", value, optional=True) for header, value in _NEUTRAL.items()),
            Setting("SOUR1:BB:ARB:WAV:SEL", _PATH),
            self.clock("SOUR1:BB:ARB:CLOC", sample_rate_hz),
            Setting("SOUR1:BB:ARB:TRIG:SEQ", "AUTO"),
            Setting("SOUR1:BB:ARB:TRIG:OUTP1:MODE", "REST"),
            Setting("OUTP1:USER1:DIR", "OUTP", optional=True),
            Setting("OUTP1:USER1:SIGN", "MARKA1", optional=True),
            Setting("SOUR1:BB:ARB:STAT", "1", exact=True),
            self.carrier("SOUR:FREQ"),
            *self.level(),
            # A lower limit would not show in SOUR:POW?. Ours also holds against a turned knob.
            Setting(
                "SOUR:POW:LIM", min(settings.max_output_dbm, 30), exact=True, tolerance=0.05, optional=True
            ),
            Setting("SOUR:POW:POW"),
            Setting("SOUR:IQ:STAT", "ON", exact=True),
        ]
