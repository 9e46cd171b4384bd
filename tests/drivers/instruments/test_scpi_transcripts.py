"""Exact conversations, with replies in the forms that real instruments use."""

import json
import struct
import zlib

import numpy as np
import pytest

import hil
from drivers.devices import AnalyzerSettings, DeviceSettings, GeneratorSettings
from drivers.instruments.attenuators import Keysight11713, KeysightJ7211
from drivers.instruments.keysight_mxg import KeysightMxg
from drivers.instruments.keysight_vxg import KeysightVxg
from drivers.instruments.keysight_xseries import KeysightXSeries
from drivers.instruments.power_sensors import KeysightU2000, RsNrp
from drivers.instruments.rs_fsw import RsFsw
from drivers.instruments.rs_smw import RsSmw
from drivers.testing.transcripts import Transcript
from helpers import shared_data

NO_ERROR = (":SYST:ERR?", '+0,"No error"')
REFUSED = [(":SYST:ERR?", '-113,"Undefined header"'), (":SYST:ERR?", '0,"No error"')]
DONE = ("*OPC?", "1")
SETTINGS = {
    KeysightMxg: GeneratorSettings,
    KeysightVxg: GeneratorSettings,
    RsSmw: GeneratorSettings,
    KeysightXSeries: AnalyzerSettings,
    RsFsw: AnalyzerSettings,
}


def checked(*commands):
    return [step for command in commands for step in ((command, None), NO_ERROR)]


def applied(*commands):
    return [*((command, None) for command in commands), DONE, NO_ERROR]


def asked(answers):
    """One message with all these queries, and the instrument's reply."""
    queries = ";".join(query if query[0] in ":*" else f":{query}" for query in answers)
    return f":SYST:ERR?;{queries}", ";".join([NO_ERROR[1], *answers.values()])


def table(*rows):
    """Each row is a header, the value sent or None, and the answer where that differs from it."""
    commands = [f"{header} {value}" for header, value, *_ in rows if value is not None]
    return commands, {f"{row[0]}?": row[-1] for row in rows}


PRESET = [("*RST", None), DONE, NO_ERROR]


@pytest.fixture
def instrument():
    links = []

    def make(driver, steps, **settings):
        links.append(Transcript(steps))
        return driver(
            SETTINGS.get(driver, DeviceSettings)(name="device", driver="d", address="a", **settings),
            links[-1],
        )

    yield make
    assert not any(link.steps for link in links)


def test_real_identities_are_accepted_by_their_drivers_only(instrument):
    replies = json.loads(shared_data("scpi_replies.json").read_text())
    drivers = {"N9030": KeysightXSeries, "N5183": KeysightMxg, "FSW": RsFsw, "SMW": RsSmw}
    for reply in (entry["reply"] for entry in replies if entry["query"] == "*IDN?"):
        right = next(driver for model, driver in drivers.items() if model in reply)
        steps = [("*CLS", None), ("*IDN?", reply)]
        identity = instrument(right, steps).identify()
        assert (identity.text, identity.emulated) == (reply.replace(", ", ","), False)
        for wrong in {*drivers.values(), KeysightVxg, KeysightU2000, RsNrp, KeysightJ7211} - {right}:
            with pytest.raises(hil.BenchError, match="does not fit"):
                instrument(wrong, steps).identify()


def test_real_alignment_notice_warns_and_real_mode_reply_stops(instrument):
    replies = {
        entry["query"]: entry["reply"] for entry in json.loads(shared_data("scpi_replies.json").read_text())
    }
    steps = [
        (":POW:ATT 20", None),
        DONE,
        (":SYST:ERR?", replies[":SYSTem:ERRor:NEXT?"]),
        NO_ERROR,
        asked({":POW:ATT?": "20"}),
    ]
    with pytest.warns(hil.BenchWarning, match="Align Now"):
        instrument(KeysightXSeries, steps).set_attenuation(20)
    steps = [
        asked({":CAL:AUTO?": "ON"}),
        (":INST:SEL BASIC", None),
        DONE,
        (":INST:SEL?", replies[":INST:SEL?"]),
    ]
    with pytest.raises(hil.BenchError, match="mode SA"):
        instrument(KeysightXSeries, steps).configure(1e-4)


def test_xseries_with_old_firmware_reports_its_real_rate_and_peak_volts(instrument):
    capture = ":INIT:WAV;*OPC?;:STAT:QUES:INT:COND?;:STAT:QUES:INT?;:SYST:ERR?"
    commands, answers = table(
        (":INST:SEL", None, "BASIC"),
        (":INIT:CONT", "OFF", "0"),
        (":WAV:AVER", "OFF", "0"),
        (":CAL:AUTO", "PART"),
        (":CORR:SA:GAIN", "0", "0.000000000E+00"),
        (":CORR:CSET:ALL", "OFF", "0"),
        (":FREQ:CENT", "28000000000", "2.800000000E+10"),
        (":POW:ATT", "10"),
        (":POW:GAIN:BAND", None, "LOW"),
        (":POW:GAIN:STAT", None, "0"),
        (":POW:MW:PATH", "MPB"),
        (":WAV:SRAT", None, "1.000000000E+08"),
        (":WAV:DIF:BAND", None, "1.000000000E+08"),
        (":WAV:DIF:FILT:TYPE", "FLAT"),
        (":WAV:SWE:TIME", "1.032e-06"),
        (":FORM:DATA", "REAL,32", "REAL,+32"),
        (":FORM:BORD", "SWAP"),
        (":TRIG:EXT1:SLOP", "POS"),
        (":TRIG:EXT1:DEL:STAT", "OFF", "0"),
        (":TRIG:HOLD:STAT", "OFF", "0"),
    )
    analyzer = instrument(
        KeysightXSeries,
        [
            asked({":CAL:AUTO?": "ON"}),
            (":INST:SEL BASIC", None),
            DONE,
            (":INST:SEL?", "BASIC"),
            asked({":CORR:SA:GAIN?": "1.5"}),
            asked({":CORR:CSET:ALL?": "1"}),
            *PRESET,
            (":STAT:QUES:CAL:COND?", "+16384"),
            *checked(":CAL:ALL:NPEN"),
            (":STAT:OPER:COND?", "+1"),
            (":STAT:OPER:COND?", "+0"),
            (":STAT:QUES:CAL:COND?", "+0"),
            *checked(":CONF:WAV"),
            (":WAV:SRAT 125000000", None),
            *REFUSED,
            *checked(":WAV:DIF:BAND 100000000"),
            *applied(*commands, ":TRIG:WAV:SOUR IMM"),
            (capture, '1;+0;+0;+0,"No error"'),
            (":FETC:WAV1?", struct.pack("<7f", 1 / 150e6, 0, 0, 2, 0, 0, 0)),
            *applied(":TRIG:WAV:SOUR EXT1"),
            asked({**answers, ":TRIG:WAV:SOUR?": "EXT1"}),
            (capture, '1;+16;+0;+0,"No error"'),
            (capture, '1;+0;+32;+0,"No error"'),
            (":FETC:WAV0?", struct.pack("<4f", 1, 0, 0, -1)),
            (":FETC:WAV0?", struct.pack("<4f", -999, -999, -999, -999)),
            *checked(":CORR:CSET:ALL 1", ":CORR:SA:GAIN 1.5", ":CAL:AUTO ON"),
        ],
    )
    assert (analyzer.configure(1e-6), analyzer.usable_bandwidth_hz()) == (pytest.approx(150e6), 100e6)
    assert [analyzer.capture(), analyzer.capture()] == [True, True]
    assert analyzer.fetch() == pytest.approx(np.sqrt(10) * np.array([1, -1j]))  # 1 V peak is 10 dBm
    with pytest.raises(hil.LinkError, match="impossibly large"):
        analyzer.fetch()
    analyzer.leave_as_found()


def fsw_setup(samples):
    commands, answers = table(
        ("INST:SEL", None, "IQ"),
        ("INIT:CONT", "OFF", "0"),
        ("SWE:COUN", "0"),
        ("TRAC:IQ:AVER", "OFF", "0"),
        ("SWAP", "OFF", "0"),
        ("FREQ:OFFS", "0"),
        ("DISP:TRAC:Y:RLEV:OFFS", "0"),
        ("TRAC:IQ:WBAN", "ON", "1"),
        ("INP:GAIN:STAT", None, "0"),
        ("INP:SEL", None, "RF"),
        ("FREQ:CENT", "28000000000"),
        ("INP:ATT", "10"),
        ("DISP:WIND:TRAC:Y:RLEV", "0"),
        ("INP:FILT:YIG", "OFF", "0"),
        ("TRAC:IQ:SRAT", "125000000"),
        ("TRAC:IQ:BWID", None, "100000000"),
        ("TRIG:SOUR", "EXT"),
        ("TRIG:HOLD", "0"),
        ("FORM", "REAL,32"),
        ("TRAC:IQ:DATA:FORM", "IQP"),
    )
    return [
        *PRESET,
        ("INST:CRE IQ,'IQ Analyzer'", None),
        DONE,
        NO_ERROR,
        *applied(*commands),
        *checked("INP:ATT:PROT:RES"),
        ("TRAC:IQ:SRAT?", "125000000"),
        *applied(f"TRAC:IQ:RLEN {samples}"),
        asked({**answers, "TRAC:IQ:RLEN?": str(samples)}),
    ]


def test_fsw_reads_real_samples_as_minus_66_65_dbm(instrument):
    pairs = np.fromfile(shared_data("rs/FromFSW_1ch_asiqw.iqw"), "<f4").reshape(2, -1).T
    analyzer = instrument(RsFsw, [*fsw_setup(1001), ("TRAC:IQ:DATA:MEM?", pairs.tobytes())])
    analyzer.configure(1001 / 125e6)
    assert 10 * np.log10(np.mean(np.abs(analyzer.fetch()) ** 2)) == pytest.approx(-66.65, abs=0.005)


def test_fsw_overload_bits_its_input_protection_and_short_blocks(instrument):
    captures = [
        ("INIT:IMM;*WAI;*OPC?;:STAT:QUES:POW:COND?;:STAT:QUES:POW?;:SYST:ERR?", f'1;{bits};0;0,"No error"')
        for bits in (0, 1, 2, 4, 8)
    ]
    commands, answers = table(("INP:ATT", "20"), ("DISP:WIND:TRAC:Y:RLEV", "10"))
    reconnect = [*applied(*commands), asked(answers), *checked("INP:ATT:PROT:RES")]
    analyzer = instrument(RsFsw, [*fsw_setup(10), *captures, *reconnect, ("TRAC:IQ:DATA:MEM?", bytes(16))])
    analyzer.configure(10 / 125e6)
    assert [analyzer.capture() for _ in captures] == [False, True, False, True, True]
    analyzer.set_attenuation(20)
    with pytest.raises(hil.LinkError, match="2 samples instead of 10"):
        analyzer.fetch()


def test_an_error_during_a_capture_spoils_it(instrument):
    steps = [(RsFsw.capture_query, '1;0;0;-213,"Init ignored;busy"'), NO_ERROR]
    with pytest.raises(hil.LinkError, match="Init ignored"):
        instrument(RsFsw, steps).capture()


def uploaded(command, data):
    return [(command, data), DONE, NO_ERROR]


def test_mxg_uploads_whole_big_endian_periods_and_then_their_marker(instrument):
    commands, answers = table(
        (":RAD:ARB:WAV", '"WFM1:HIL"'),
        (":RAD:ARB:SCL:RATE", "125000000", "+1.25000000E+008"),
        (":RAD:ARB:RSC", "70"),
        (":RAD:ARB:MDES:PULS", "NONE"),
        (":RAD:ARB:MDES:ALCH", "NONE"),
        (":RAD:ARB:MDES:AAMP", "NONE"),
        (":RAD:ARB:MPOL:MARK1", "POS"),
        (":ROUT:CONN:EVENT1", "M1"),
        (":RAD:ARB:TRIG:TYPE", "CONT"),
        (":RAD:ARB:TRIG:TYPE:CONT", "FREE"),
        (":FREQ", "3000000000", "+3.0000000000000E+09"),
        (":UNIT:POW", "DBM"),
        (":POW:OFFS", "0", "+0.00000000E+000"),
        (":POW", "-30", "-3.00000000E+001"),
        (":RAD:ARB:STAT", "ON", "1"),
        (":OUTP:MOD", "ON", "1"),
    )
    generator = instrument(
        KeysightMxg,
        [
            (":OUTP OFF", None),
            (":OUTP?", "0"),
            *PRESET,
            *checked(":RAD:ARB:STAT OFF"),
            *uploaded(':MEM:DATA "WFM1:HIL",', bytes.fromhex("7FFF0000 00007FFF 80010000") * 20),
            *uploaded(':MEM:DATA "MKR1:HIL",', b"\x01" * 30 + b"\x00" * 30),
            *applied(*commands),
            asked(answers),
            asked({query: answers[query] for query in (":POW?", ":POW:OFFS?", ":UNIT:POW?")}),
            *checked(":OUTP ON"),
            (":OUTP?", "1"),
        ],
        frequency_hz=3e9,
    )
    generator.configure(np.array([1, 1j, -1]), 125e6)
    generator.turn_on()


def test_vxg_uploads_samples_in_eights_with_a_marker_file_and_sets_the_clock_after_selecting(instrument):
    data = bytes.fromhex("7FFF0000 00007FFF 80010000") * 176
    folder = r"D:\Users\Instrument\Documents\Keysight\PathWave\SignalGenerator\Waveforms"
    path = f"{folder}\\hil_{zlib.crc32(data):08x}"
    commands, answers = table(
        (":SIGN1:MODE", "WAV"),
        (":SIGN1:WAV:TRIG:TYPE", "CONT"),
        (":SIGN1:WAV:TRIG", "IMM"),
        (":SIGN1:WAV:TRIG:TYPE:CONT", "FREE"),
        (":SYST:WAV:BFIL:FORM:DEF", "I16Big"),
        (":SOUR:SIGN1:WAV:SEL", f'"{path}.bin"'),
        (":SIGN1:WAV:SCL:RATE", "125000000"),
        (":SOUR:SIGN1:WAV:SCAL", "70"),
        (":SOUR:RF1:FREQ", "28000000000"),
        (":UNIT:POW", "DBM"),
        (":SOUR:RF1:POW:OFFS", "0"),
        (":SOUR:RF1:POW", "-30"),
        (":SOUR:SIGN1:STAT", "1"),
        (":SOUR:RF1:OUTP:MOD", "1"),
    )
    steps = [
        (":SOUR:RF1:OUTP:STAT 0", None),
        (":SOUR:RF1:OUTP:STAT?", "0"),
        *PRESET,
        asked({":SYST:WAV:BFIL:FORM:DEF?": "I16L"}),
        *checked(":SOUR:SIGN1:STAT 0"),
        *uploaded(f':MMEM:DATA "{path}.bin",', data),
        *uploaded(f':MMEM:DATA "{path}.wmk",', b"\x01" * 32 + b"\x00" * 496),
        *applied(*commands),
        asked(answers),
    ]
    instrument(KeysightVxg, steps).configure(np.array([1, 1j, -1]), 125e6)


def test_smw_uploads_a_little_endian_waveform_file(instrument):
    tags = b"{TYPE: SMU-WV,0}{CLOCK: 125000000}{LEVEL OFFS: 3.0103,0.0000}{SAMPLES: 512}{WAVEFORM-2049: #"
    commands, answers = table(
        ("SOUR:FREQ:MODE", "CW"),
        ("SOUR:FREQ:OFFS", "0"),
        ("SOUR:FREQ:MULT", "1"),
        ("SOUR:POW:MODE", "CW"),
        *((f"SOUR:{header}", "0") for header in ("AWGN:STAT", "FSIM", "BB:FOFF", "IQ:SWAP")),
        ("SOUR:IQ:SOUR", "BAS"),
        ("SOUR:CORR", "0"),
        ("SOUR1:BB:ARB:WAV:SEL", "'/var/user/hil.wv'", '"/var/user/hil.wv"'),
        ("SOUR1:BB:ARB:CLOC", "125000000"),
        ("SOUR1:BB:ARB:TRIG:SEQ", "AUTO"),
        ("SOUR1:BB:ARB:TRIG:OUTP1:MODE", "REST"),
        ("OUTP1:USER1:DIR", "OUTP"),
        ("OUTP1:USER1:SIGN", "MARKA1"),
        ("SOUR1:BB:ARB:STAT", "1"),
        ("SOUR:FREQ", "28000000000"),
        (":UNIT:POW", "DBM"),
        ("SOUR:POW:OFFS", "0"),
        ("SOUR:POW", "-30"),
        ("SOUR:POW:LIM", "3.1"),  # the crest factor is 3.01 dB
        ("SOUR:POW:POW", None, "-30"),
        ("SOUR:IQ:STAT", "ON", "1"),
    )
    steps = [
        asked({"SOUR:POW:LIM?": "30"}),
        ("OUTP 0", None),
        ("OUTP?", "0"),
        *PRESET,
        *uploaded("MMEM:DATA '/var/user/hil.wv',", tags + bytes.fromhex("0000FF7F 00000000") * 256 + b"}"),
        *applied(*commands),
        asked(answers),
        asked({"SOUR:POW:PEP?": "-26.99", "SOUR:POW:LIM?": "3.1"}),
    ]
    instrument(RsSmw, steps).configure(np.array([1j, 0]), 125e6)


@pytest.mark.parametrize("level", [("3", "0", "DBM"), ("-30", "-40", "DBM"), ("-30", "0", "DBUV")])
def test_a_generator_that_is_or_may_be_over_its_limit_stays_off(instrument, level):
    steps = [asked(dict(zip(("SOUR:POW?", "SOUR:POW:OFFS?", ":UNIT:POW?"), level, strict=True)))]
    with pytest.raises(hil.BenchError, match="max_power_dbm"):
        instrument(RsSmw, steps).turn_on()


def test_off_is_read_back(instrument):
    with pytest.raises(hil.BenchError, match="still reports RF on"):
        instrument(KeysightMxg, [(":OUTP OFF", None), (":OUTP?", "1")]).turn_off()


def test_attenuators(instrument):
    instrument(KeysightJ7211, [*checked("ATT 35"), ("ATT?", "+35")]).set_attenuation(35)
    steps = [
        *checked("ATT:BANK2:Y 30"),
        ("ATT:BANK2:Y?", "30"),
        *checked("CONF:BANK2:X AG8494h", "ATT:BANK2:X 7"),
        ("ATT:BANK2:X?", "7"),
    ]
    instrument(Keysight11713, steps, options={"bank": 2, "x_model": "AG8494h"}).set_attenuation(37)
    with pytest.raises(hil.BenchError, match="refused ATT 110"):
        instrument(KeysightJ7211, [("ATT 110", None), *REFUSED]).set_attenuation(110)
    with pytest.raises(hil.SettingError, match="whole dB"):
        instrument(KeysightJ7211, []).set_attenuation(2.5)
    with pytest.raises(hil.SettingError, match="letters and digits"):
        instrument(Keysight11713, [], options={"x_model": "A;*RST"})


def test_power_sensors(instrument):
    zero = [("CAL:ZERO:AUTO ONCE", None), DONE, NO_ERROR]
    nrp = instrument(
        RsNrp,
        [
            *PRESET,
            *checked(
                'SENS:FUNC "POW:AVG"', "SENS:FREQ 28000000000", "SENS:AVER:COUN:AUTO ON", "SENS:AVER:TCON REP"
            ),
            *checked("TRIG:SOUR IMM", "INIT:CONT OFF"),
            ("UNIT:POW DBM", None),
            *REFUSED,
            *zero,
            ("INIT", None),
            ("FETC?", "1.0E-05,0,0"),
            NO_ERROR,
        ],
    )
    setup = checked("SENS:FREQ 28000000000", "UNIT:POW DBM", "FORM ASC", "TRIG:SOUR IMM", "INIT:CONT OFF")
    u2000 = instrument(
        KeysightU2000,
        [
            ("SYST:PRES", None),
            DONE,
            NO_ERROR,
            *setup,
            *zero,
            ("INIT:IMM", None),
            ("FETC?", "-2.0E+01"),
            NO_ERROR,
        ],
    )
    for sensor in (nrp, u2000):
        sensor.configure()
        assert sensor.read_dbm() == pytest.approx(-20)
