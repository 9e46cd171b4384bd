"""Rohde & Schwarz SMW and SMBV vector generators."""

import numpy as np

from drivers.backend import Array
from drivers.scpi.generator import ScpiGenerator, interleaved_int16, repeated_periods
from drivers.scpi.instrument import number

_PATH = "'/var/user/hil.wv'"


def waveform_file(samples: Array, sample_rate_hz: float) -> bytes:
    """The .wv form. The generator levels its output by the two offsets, in dB under full scale."""
    power = np.abs(samples) ** 2
    rms_db, peak_db = (abs(10 * np.log10(level)) for level in (power.mean(), power.max()))
    data = interleaved_int16(samples, "<")
    tags = (
        f"{{TYPE: SMU-WV,0}}{{CLOCK: {number(sample_rate_hz)}}}{{LEVEL OFFS: {rms_db:.4f},{peak_db:.4f}}}"
        f"{{SAMPLES: {len(samples)}}}{{WAVEFORM-{len(data) + 1}: #"
    )
    return tags.encode() + data + b"}"


class RsSmw(ScpiGenerator):
    makers = ("rohde",)
    rf_on, rf_off, rf_query, power_query = "OUTP 1", "OUTP 0", "OUTP?", "SOUR:POW?"

    def configure(self, period: Array, sample_rate_hz: float) -> None:
        settings = self.settings
        self.turn_off()
        self.link.write(
            f"MMEM:DATA {_PATH},", waveform_file(repeated_periods(period, 512, 1), sample_rate_hz)
        )
        self.wait()
        self.raise_queued_errors("the waveform")
        if settings.external_reference:
            self.send("SOUR:ROSC:SOUR EXT", "SOUR:ROSC:EXT:FREQ 10MHZ")
        self.send(
            f"SOUR1:BB:ARB:WAV:SEL {_PATH}",
            "SOUR1:BB:ARB:TRIG:SEQ AUTO",
            "SOUR1:BB:ARB:STAT 1",
            f"SOUR:FREQ {number(settings.frequency_hz)}",
            f"SOUR:POW {number(settings.output_dbm)}",
            "SOUR:IQ:STAT ON",
        )
        self.wait()
        self.expect("SOUR1:BB:ARB:CLOC?", sample_rate_hz, 1e-7 * sample_rate_hz)
        self.expect(self.power_query, settings.output_dbm, 0.05)
