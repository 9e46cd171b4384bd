"""Rohde & Schwarz FSW and FSV analyzers in I/Q Analyzer mode."""

import math

from drivers.scpi.analyzer import ScpiAnalyzer
from drivers.scpi.instrument import number


class RsFsw(ScpiAnalyzer):
    makers = ("rohde",)
    # Only *WAI is documented to hold back the queries that follow.
    capture_query = "INIT:IMM;*WAI;*OPC?;:STAT:QUES:POW:COND?;:SYST:ERR?"
    overload_mask = 13  # bit 1 means underload on the FSV
    fetch_query = "TRAC:IQ:DATA:MEM?"  # TRAC:IQ:DATA? would capture again, after the beam has moved
    milliwatts_per_square_volt = 20.0  # rms volts into 50 ohm

    def configure(self, duration_s: float) -> float:
        settings = self.settings
        self.link.write("INST:CRE IQ,'IQ Analyzer'")
        self.wait()
        if self.queued_errors():  # the channel is left from an earlier run
            self.send("INST IQ")
        self.send("INIT:CONT OFF")
        if settings.external_reference:
            self.send("ROSC:SOUR EXT")
        self.send(f"FREQ:CENT {number(settings.frequency_hz)}")
        self.set_attenuation(settings.attenuation_db)
        self.send(f"TRAC:IQ:SRAT {number(settings.sample_rate_hz)}")
        rate_hz = self.query_number("TRAC:IQ:SRAT?")
        self.send(
            f"TRAC:IQ:RLEN {math.ceil(duration_s * rate_hz - 1e-6)}",
            f"TRIG:SOUR {'EXT' if settings.external_trigger else 'IMM'}",
            "FORM REAL,32",
            "TRAC:IQ:DATA:FORM IQP",
        )
        self.sample_count = int(self.query_number("TRAC:IQ:RLEN?"))
        return rate_hz

    def set_attenuation(self, attenuation_db: float) -> None:
        # The reference level sets the IF gain, so it has to follow for an IF overload to clear.
        level_dbm = self.settings.reference_level_dbm + attenuation_db - self.settings.attenuation_db
        self.send(f"INP:ATT {number(attenuation_db)}", f"DISP:WIND:TRAC:Y:RLEV {number(level_dbm)}")
