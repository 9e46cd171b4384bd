"""Keysight PNA and Rohde & Schwarz ZNA, ZNB and ZVA network analyzers."""

from collections.abc import Mapping
from typing import ClassVar

from drivers.scpi.configured import Setting
from drivers.scpi.network_analyzer import ScpiNetworkAnalyzer

_UNLEVELED = "an unleveled source, so the EIRP may not be the campaign's"


class KeysightPna(ScpiNetworkAnalyzer):
    makers = ("keysight", "agilent")
    model_pattern = r"N52\d\d|E83[56]\d|E5080"  # the older ENAs and the FieldFox have other commands
    output, power_header = "OUTP", "SOUR1:POW1"
    define_trace = "CALC1:PAR:EXT 'hil',S21"
    sweep_query, fetch_query = "SENS1:SWE:MODE SING;*OPC?", "CALC1:DATA? SDATA"
    own_settings = (
        Setting("SENS1:SWE:MODE", "HOLD", exact=True),
        Setting("TRIG:SOUR", "IMM", exact=True),
        # A ramp has moved on by the time that a late path arrives, which the IF filter then attenuates.
        Setting("SENS1:SWE:GEN", "STEP", optional=True),
        Setting("CALC1:PAR:CAT:EXT"),
    )
    trouble_bits: ClassVar[Mapping[int, str]] = {2: "a loop out of lock", 4: _UNLEVELED}
    overload_codes = (857, 858)  # an overload's beginning and its end


class RsZna(ScpiNetworkAnalyzer):
    makers = ("rohde",)
    model_pattern = r"ZN[AB]|ZVA"
    output, power_header = "OUTP1", "SOUR1:POW"
    define_trace = "CALC1:PAR:SDEF 'hil','S21'"
    sweep_query, fetch_query = "INIT1:IMM;*WAI;*OPC?", "CALC1:DATA? SDAT"
    own_settings = (
        Setting("INIT1:CONT", "OFF", exact=True),
        Setting("TRIG1:SEQ:SOUR", "IMM", exact=True),
        Setting("SENS1:SWE:COUN", 1, exact=True),
        Setting("CALC1:PAR:CAT"),
    )
    overload_mask = 8 | 16
    trouble_bits: ClassVar[Mapping[int, str]] = {2: "an unlocked frequency reference"}
