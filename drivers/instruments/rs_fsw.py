"""Rohde & Schwarz FSW and FSV analyzers in I/Q Analyzer mode."""

import math

from drivers.backend import Array
from drivers.scpi.analyzer import ScpiAnalyzer
from drivers.scpi.configured import Setting

_INPUT_DISCONNECTED = 8


class RsFsw(ScpiAnalyzer):
    makers = ("rohde",)
    model_pattern = r"FS[A-Z]|FP[SL]|ES[RW]"
    start_command = "INIT:IMM"
    # Only *WAI is documented to hold back the queries that follow.
    capture_query = "INIT:IMM;*WAI;*OPC?;:STAT:QUES:POW:COND?;:STAT:QUES:POW?;:SYST:ERR?"
    overload_mask = 13  # bit 1 means underload on the FSV
    fetch_query = "TRAC:IQ:DATA:MEM?"  # TRAC:IQ:DATA? would capture again, after the beam has moved
    milliwatts_per_square_volt = 20.0  # rms volts into 50 ohm

    def configure(self, duration_s: float) -> float:
        self.preset()
        self.link.write("INST:CRE IQ,'IQ Analyzer'")
        self.wait()
        if self.queued_errors():  # the channel is left from an earlier run; `INST IQ` would open one more
            self.send("INST:SEL 'IQ Analyzer'")
        table = self._table()
        self.apply(table)
        self.accepts("INP:ATT:PROT:RES")
        count = math.ceil(duration_s * self.query_number("TRAC:IQ:SRAT?") - 1e-6)
        table.append(Setting("TRAC:IQ:RLEN", count, exact=True))
        self.apply(table[-1:])
        self.send_lab_setup()
        held = self.read_back(table)
        self.sample_count = count
        # It takes any rate, and upsamples what its bandwidth option passes.
        self.bandwidth_hz = self.parse_number(held["TRAC:IQ:BWID"]) if "TRAC:IQ:BWID" in held else None
        return self.parse_number(held.get("TRAC:IQ:SRAT", ""))

    def prepare_parts(self) -> bool:
        return True

    def fetch(self) -> Array:
        return self.samples(self.fetch_query, self.sample_count)

    def fetch_part(self, first: int, count: int | None) -> Array:
        count = count or self.sample_count - first
        return self.samples(f"{self.fetch_query} {first},{count}", count)

    def _table(self) -> list[Setting]:
        settings = self.settings
        return [
            Setting("INST:SEL"),
            Setting("INIT:CONT", "OFF", exact=True),
            # A new channel inherits these.
            Setting("SWE:COUN", 0, optional=True),
            Setting("TRAC:IQ:AVER", "OFF", exact=True, optional=True),
            Setting("SWAP", "OFF", optional=True),
            Setting("FREQ:OFFS", 0, exact=True, optional=True),
            Setting("DISP:TRAC:Y:RLEV:OFFS", 0, exact=True, optional=True),
            Setting("TRAC:IQ:WBAN", "ON", optional=True),
            self.preamplifier("INP:GAIN:STAT"),
            Setting("INP:SEL"),
            *[Setting("ROSC:SOUR", "EXT")] * settings.external_reference,
            self.centre("FREQ:CENT"),
            *self.input_level(settings.attenuation_db),
            *self.preselector_bypass("INP:FILT:YIG", "OFF"),
            Setting("TRAC:IQ:SRAT", settings.sample_rate_hz, key="sample_rate_hz"),
            Setting("TRAC:IQ:BWID"),
            Setting("TRIG:SOUR", "EXT" if settings.external_trigger else "IMM", exact=True),
            Setting("TRIG:HOLD", 0, optional=True),
            Setting("FORM", "REAL,32", exact=True),
            Setting("TRAC:IQ:DATA:FORM", "IQP", exact=True),
        ]

    def input_level(self, attenuation_db: float) -> list[Setting]:
        # The reference level sets the IF gain, so it has to follow for an IF overload to clear.
        level_dbm = self.settings.reference_level_dbm + attenuation_db - self.settings.attenuation_db
        return [
            Setting("INP:ATT", attenuation_db, key="attenuation_db"),
            Setting("DISP:WIND:TRAC:Y:RLEV", level_dbm, key="reference_level_dbm"),
        ]

    def set_attenuation(self, attenuation_db: float) -> None:
        super().set_attenuation(attenuation_db)
        if self.overload_bits & _INPUT_DISCONNECTED:
            self.accepts("INP:ATT:PROT:RES")
