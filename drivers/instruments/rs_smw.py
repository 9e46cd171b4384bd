"""Rohde & Schwarz SMW and SMBV vector generators."""

import math
import re
from collections.abc import Mapping

import numpy as np

from drivers.backend import Array
from drivers.errors import BenchError
from drivers.scpi.configured import Setting
from drivers.scpi.generator import ScpiGenerator, interleaved_int16, repeated_periods
from drivers.scpi.instrument import scpi_number

_PATH = "'/var/user/hil.wv'"
_HIGHEST_LIMIT_DBM = 30.0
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
    status_queries = ("SYST:ERR:STAT?",)

    def _peak_limit_dbm(self, period: Array) -> float:
        """The instrument's limit is on the envelope's peak, and max_power_dbm on the mean."""
        power = np.abs(period) ** 2
        crest_db = 10 * math.log10(power.max() / power.mean())
        return min(math.ceil(10 * (self.settings.max_output_dbm + crest_db + 0.05)) / 10, _HIGHEST_LIMIT_DBM)

    def configure(self, period: Array, sample_rate_hz: float) -> None:
        limit_dbm, found = self._peak_limit_dbm(period), self.remember("SOUR:POW:LIM")
        if found is not None and self.parse_number(found) < limit_dbm:
            self.note(
                f"has a level limit of {self.parse_number(found):g} dBm, which is raised to {limit_dbm:g} "
                "for this run. If it protects something, lower bench.generator.max_power_dbm"
            )
        super().configure(period, sample_rate_hz)
        peak, limit = self.ask("SOUR:POW:PEP?", "SOUR:POW:LIM?")
        if peak and limit and self.parse_number(peak) > self.parse_number(limit):
            raise BenchError(
                f"{self.label} would peak at {peak} dBm, over its level limit of {limit}, and cut its "
                "output. Lower bench.generator.power_dbm"
            )

    def troubles(self, answers: Mapping[str, str]) -> list[str]:
        # The form of this list is not documented, so anything but no error is passed on as it is.
        listed = (text.strip("\"' ") for text in answers.values())
        return [text for text in listed if text and not re.match(r"\+?0\b", text)]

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
                "SOUR:POW:LIM",
                self._peak_limit_dbm(period),
                exact=True,
                tolerance=0.05,
                optional=True,
                binding=True,
                key="max_power_dbm",
            ),
            Setting("SOUR:POW:POW"),
            Setting("SOUR:IQ:STAT", "ON", exact=True),
        ]
