"""Exact conversations, with replies in the forms that real instruments use."""

import json
import struct

import numpy as np
import pytest

import hil
from drivers.devices import AnalyzerSettings, DeviceSettings, GeneratorSettings
from drivers.instruments.attenuators import Keysight11713, KeysightJ7211
from drivers.instruments.keysight_mxg import KeysightMxg
from drivers.instruments.keysight_xseries import KeysightXSeries
from drivers.instruments.power_sensors import KeysightU2000, RsNrp
from drivers.instruments.rs_fsw import RsFsw
from drivers.instruments.rs_smw import RsSmw
from helpers import shared_data

NO_ERROR = (":SYST:ERR?", '+0,"No error"')
REFUSED = [(":SYST:ERR?", '-113,"Undefined header"'), (":SYST:ERR?", '0,"No error"')]
DONE = ("*OPC?", "1")
SETTINGS = {
    KeysightMxg: GeneratorSettings,
    RsSmw: GeneratorSettings,
    KeysightXSeries: AnalyzerSettings,
    RsFsw: AnalyzerSettings,
}


def checked(*commands):
    return [step for command in commands for step in ((command, None), NO_ERROR)]


class Replay:
    def __init__(self, steps):
        self.steps = list(steps)

    def write(self, message, block=None):
        assert (message, block) == self.steps.pop(0)

    def query(self, message, timeout_s=None):
        expected, reply = self.steps.pop(0)
        assert message == expected
        return reply

    query_block = query


@pytest.fixture
def instrument():
    links = []

    def make(driver, steps, **settings):
        links.append(Replay(steps))
        return driver(
            SETTINGS.get(driver, DeviceSettings)(name="device", driver="d", address="a", **settings),
            links[-1],
        )

    yield make
    assert not any(link.steps for link in links)


def test_real_identities_are_accepted_by_their_drivers_only(instrument):
    replies = json.loads(shared_data("scpi_replies.json").read_text())
    drivers = {
        "N9030": (KeysightXSeries, RsFsw),
        "N5183": (KeysightMxg, RsSmw),
        "FSW": (RsFsw, KeysightXSeries),
        "SMW": (RsSmw, KeysightMxg),
    }
    for reply in (entry["reply"] for entry in replies if entry["query"] == "*IDN?"):
        right, wrong = next(pair for model, pair in drivers.items() if model in reply)
        steps = [("*CLS", None), ("*IDN?", reply)]
        identity = instrument(right, steps).identify()
        assert (identity.text, identity.emulated) == (reply.replace(", ", ","), False)
        with pytest.raises(hil.BenchError, match="does not fit"):
            instrument(wrong, steps).identify()


def test_real_alignment_notice_warns_and_real_mode_reply_stops(instrument):
    replies = {
        entry["query"]: entry["reply"] for entry in json.loads(shared_data("scpi_replies.json").read_text())
    }
    steps = [(":POW:ATT 20", None), (":SYST:ERR?", replies[":SYSTem:ERRor:NEXT?"]), NO_ERROR]
    with pytest.warns(hil.BenchWarning, match="Align Now"):
        instrument(KeysightXSeries, steps).set_attenuation(20)
    with pytest.raises(hil.BenchError, match="mode SA"):
        instrument(
            KeysightXSeries, [(":INST:SEL BASIC", None), DONE, (":INST:SEL?", replies[":INST:SEL?"])]
        ).configure(1e-4)


def test_xseries_with_old_firmware_reports_its_real_rate_and_peak_volts(instrument):
    capture = ":INIT:WAV;*OPC?;:STAT:QUES:INT:COND?;:SYST:ERR?"
    analyzer = instrument(
        KeysightXSeries,
        [
            (":INST:SEL BASIC", None),
            DONE,
            (":INST:SEL?", "BASIC"),
            *checked(
                ":CONF:WAV",
                ":INIT:CONT OFF",
                ":WAV:AVER OFF",
                ":CAL:AUTO PART",
                ":FREQ:CENT 28000000000",
                ":POW:ATT 10",
            ),
            (":WAV:SRAT 125000000", None),
            *REFUSED,
            *checked(":WAV:DIF:BAND 100000000", ":WAV:DIF:FILT:TYPE FLAT", ":WAV:SWE:TIME 1.032e-06"),
            *checked(":FORM:DATA REAL,32", ":FORM:BORD SWAP", ":TRIG:WAV:SOUR IMM"),
            (capture, '1;+0;+0,"No error"'),
            (":FETC:WAV1?", struct.pack("<7f", 1 / 150e6, 0, 0, 2, 0, 0, 0)),
            *checked(":TRIG:WAV:SOUR EXT1", ":TRIG:EXT1:SLOP POS"),
            (":STAT:QUES:CAL:COND?", "+0"),
            (capture, '1;+16;+0,"No error"'),
            (":FETC:WAV0?", struct.pack("<4f", 1, 0, 0, -1)),
        ],
    )
    assert analyzer.configure(1e-6) == pytest.approx(150e6)
    assert analyzer.capture()
    assert analyzer.fetch() == pytest.approx(np.sqrt(10) * np.array([1, -1j]))  # 1 V peak is 10 dBm


def fsw_setup(samples):
    return [
        ("INST:CRE IQ,'IQ Analyzer'", None),
        DONE,
        NO_ERROR,
        *checked(
            "INIT:CONT OFF",
            "FREQ:CENT 28000000000",
            "INP:ATT 10",
            "DISP:WIND:TRAC:Y:RLEV 0",
            "TRAC:IQ:SRAT 125000000",
        ),
        ("TRAC:IQ:SRAT?", "125000000"),
        *checked(f"TRAC:IQ:RLEN {samples}", "TRIG:SOUR EXT", "FORM REAL,32", "TRAC:IQ:DATA:FORM IQP"),
        ("TRAC:IQ:RLEN?", str(samples)),
    ]


def test_fsw_reads_real_samples_as_minus_66_65_dbm(instrument):
    pairs = np.fromfile(shared_data("rs/FromFSW_1ch_asiqw.iqw"), "<f4").reshape(2, -1).T
    analyzer = instrument(RsFsw, [*fsw_setup(1001), ("TRAC:IQ:DATA:MEM?", pairs.tobytes())])
    analyzer.configure(1001 / 125e6)
    assert 10 * np.log10(np.mean(np.abs(analyzer.fetch()) ** 2)) == pytest.approx(-66.65, abs=0.005)


def test_fsw_overload_bits_and_short_blocks(instrument):
    captures = [
        ("INIT:IMM;*WAI;*OPC?;:STAT:QUES:POW:COND?;:SYST:ERR?", f'1;{bits};0,"No error"')
        for bits in (0, 1, 2, 4, 8)
    ]
    analyzer = instrument(RsFsw, [*fsw_setup(10), *captures, ("TRAC:IQ:DATA:MEM?", bytes(16))])
    analyzer.configure(10 / 125e6)
    assert [analyzer.capture() for _ in captures] == [False, True, False, True, True]
    with pytest.raises(hil.LinkError, match="2 samples instead of 10"):
        analyzer.fetch()


def test_an_error_during_a_capture_spoils_it(instrument):
    steps = [(RsFsw.capture_query, '1;0;-213,"Init ignored;busy"'), NO_ERROR]
    with pytest.raises(hil.LinkError, match="Init ignored"):
        instrument(RsFsw, steps).capture()


def test_mxg_uploads_whole_big_endian_periods(instrument):
    generator = instrument(
        KeysightMxg,
        [
            (":OUTP OFF", None),
            (":OUTP?", "0"),
            *checked(":RAD:ARB:STAT OFF"),
            (':MEM:DATA "WFM1:HIL",', bytes.fromhex("7FFF0000 00007FFF 80010000") * 20),
            DONE,
            NO_ERROR,
            *checked(
                ':RAD:ARB:WAV "WFM1:HIL"',
                ":RAD:ARB:SCL:RATE 125000000",
                ":RAD:ARB:RSC 70",
                ":RAD:ARB:TRIG:TYPE CONT",
            ),
            *checked(":FREQ 3000000000", ":POW -30", ":RAD:ARB:STAT ON", ":OUTP:MOD ON"),
            DONE,
            (":RAD:ARB:SCL:RATE?", "+1.25000000E+008"),
            (":POW?", "-3.00000000E+001"),
            (":POW?", "-3.00000000E+001"),
            *checked(":OUTP ON"),
            (":OUTP?", "1"),
        ],
        frequency_hz=3e9,
    )
    generator.configure(np.array([1, 1j, -1]), 125e6)
    generator.turn_on()


def test_smw_uploads_a_little_endian_waveform_file(instrument):
    tags = b"{TYPE: SMU-WV,0}{CLOCK: 125000000}{LEVEL OFFS: 3.0103,0.0000}{SAMPLES: 512}{WAVEFORM-2049: #"
    steps = [
        ("OUTP 0", None),
        ("OUTP?", "0"),
        ("MMEM:DATA '/var/user/hil.wv',", tags + bytes.fromhex("0000FF7F 00000000") * 256 + b"}"),
        DONE,
        NO_ERROR,
        *checked(
            "SOUR1:BB:ARB:WAV:SEL '/var/user/hil.wv'", "SOUR1:BB:ARB:TRIG:SEQ AUTO", "SOUR1:BB:ARB:STAT 1"
        ),
        *checked("SOUR:FREQ 28000000000", "SOUR:POW -30", "SOUR:IQ:STAT ON"),
        DONE,
        ("SOUR1:BB:ARB:CLOC?", "125000000"),
        ("SOUR:POW?", "-30"),
    ]
    instrument(RsSmw, steps).configure(np.array([1j, 0]), 125e6)


def test_generator_over_its_limit_stays_off_and_off_is_read_back(instrument):
    with pytest.raises(hil.BenchError, match="max_power_dbm"):
        instrument(RsSmw, [("SOUR:POW?", "3")]).turn_on()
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
    setup = checked(
        "SYST:PRES", "SENS:FREQ 28000000000", "UNIT:POW DBM", "FORM ASC", "TRIG:SOUR IMM", "INIT:CONT OFF"
    )
    u2000 = instrument(KeysightU2000, [*setup, *zero, ("INIT:IMM", None), ("FETC?", "-2.0E+01"), NO_ERROR])
    for sensor in (nrp, u2000):
        sensor.configure()
        assert sensor.read_dbm() == pytest.approx(-20)
