"""Keysight X-series signal analyzers in IQ Analyzer mode."""

import warnings

import numpy as np

from drivers.errors import BenchError, BenchWarning, LinkError
from drivers.scpi.analyzer import ScpiAnalyzer
from drivers.scpi.instrument import number

_SPARE_SAMPLES = 4
_ALIGNMENT_DUE = 1 << 12 | 1 << 14


class KeysightXSeries(ScpiAnalyzer):
    makers = ("keysight", "agilent")
    capture_query = ":INIT:WAV;*OPC?;:STAT:QUES:INT:COND?;:SYST:ERR?"
    overload_mask = 16
    fetch_query = ":FETC:WAV0?"
    milliwatts_per_square_volt = 10.0  # peak volts into 50 ohm

    def configure(self, duration_s: float) -> float:
        settings = self.settings
        self.link.write(":INST:SEL BASIC")
        self.wait()
        if (mode := self.link.query(":INST:SEL?").strip('"')) != "BASIC":
            raise BenchError(f"{self.label} is in mode {mode} and did not switch to the IQ Analyzer (BASIC)")
        self.send(":CONF:WAV", ":INIT:CONT OFF", ":WAV:AVER OFF", ":CAL:AUTO PART")
        if settings.external_reference:
            self.send(":ROSC:SOUR:TYPE EXT")
        self.send(f":FREQ:CENT {number(settings.frequency_hz)}")
        self.set_attenuation(settings.attenuation_db)
        self.link.write(f":WAV:SRAT {number(settings.sample_rate_hz)}")
        if self.queued_errors():  # older firmware only takes the bandwidth
            self.send(f":WAV:DIF:BAND {number(0.8 * settings.sample_rate_hz)}")
        self.link.write(":WAV:DIF:FILT:TYPE FLAT")
        if self.queued_errors():
            message = f"{self.label} refused a flat IF filter. Select one by hand, or readings will be low"
            warnings.warn(message, BenchWarning, stacklevel=2)
        self.send(
            f":WAV:SWE:TIME {number(duration_s + _SPARE_SAMPLES / settings.sample_rate_hz)}",
            ":FORM:DATA REAL,32",
            ":FORM:BORD SWAP",
            ":TRIG:WAV:SOUR IMM",
        )
        # Only a finished capture tells the real rate: :WAV:SRAT? gives the bandwidth on some firmware.
        self.capture()
        block = self.link.query_block(":FETC:WAV1?")
        if len(block) < 28 or not (summary := np.frombuffer(block[:28], "<f4"))[0] > 0:
            raise LinkError(f"{self.label} did not report its sample interval")
        self.sample_count = int(summary[3])
        if settings.external_trigger:
            self.send(":TRIG:WAV:SOUR EXT1", ":TRIG:EXT1:SLOP POS")
        if int(self.query_number(":STAT:QUES:CAL:COND?")) & _ALIGNMENT_DUE:
            warnings.warn(f"{self.label} is due for an alignment", BenchWarning, stacklevel=2)
        rate_hz = 1 / float(summary[0])  # only as exact as float32
        return settings.sample_rate_hz if abs(rate_hz / settings.sample_rate_hz - 1) < 1e-6 else rate_hz

    def set_attenuation(self, attenuation_db: float) -> None:
        self.send(f":POW:ATT {number(attenuation_db)}")
