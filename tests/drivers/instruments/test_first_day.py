"""The drivers on instruments that start dirty, and behave as their manuals say."""

import gc
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import hil
from benches import (
    KEYSIGHT,
    OFF,
    ROHDE,
    TINY,
    VXG,
    emulating,
    errors_db,
    history,
    merged,
    overhear,
    quick,
    refuse,
    serving,
    sweep_and,
)
from drivers.links.visa import VisaLink

pytestmark = pytest.mark.filterwarnings("ignore:.*has a level limit of -45")


@pytest.mark.slow
@pytest.mark.parametrize("vendor", [KEYSIGHT, VXG, ROHDE], ids=["mxg", "vxg", "rs"])
@pytest.mark.parametrize(("transport", "preset"), [("socket", True), ("hislip", True), ("socket", False)])
def test_what_the_last_user_left_changes_no_reading_and_no_power(vendor, transport, preset):
    bench = merged(vendor, generator={"preset": preset}, analyzer={"preset": preset})
    with serving(bench, TINY, dirty=True, transport=transport) as emulator:
        chamber, powers_dbm, heard = emulator.bench.chamber, set(), overhear(emulator, "generator")
        chamber.changed = lambda: chamber.source.rf_on and powers_dbm.add(chamber.source.power_dbm)
        run = sweep_and()
    assert np.abs(errors_db(run)).max() < 0.1
    assert powers_dbm == {-30, -40}  # the self-test backs off
    assert (b"*RST\n" in heard) == preset


@pytest.mark.slow
def test_an_offset_that_cannot_be_cleared_keeps_rf_off():
    with serving(merged(KEYSIGHT, generator={"preset": False}), TINY, dirty=True) as emulator:
        states = history(emulator)
        refuse(emulator, "generator", ":POWer:OFFSet")
        with pytest.raises(hil.BenchError, match="POW:OFFS"):
            sweep_and()
        refuse(emulator, "generator", ":POWer:OFFSet?")
        with pytest.warns(hil.BenchWarning, match="level offset"):
            hil.check("bench.yaml")
    assert not any(state["generator_on"] for state in states)


@pytest.mark.slow
def test_a_labs_setup_comes_after_ours_and_before_the_read_back():
    lines = {"setup": [":POW:GAIN:BAND FULL", ":POW:GAIN:STAT ON", ":TRIG:EXT1:LEV 0.7"]}
    with serving({"analyzer": lines}, TINY) as emulator:
        sweep_and()
        values = emulator.bench.emulators["analyzer"].values
        assert (values["preamplifier"], values["trigger_volts"]) == (True, 0.7)
    for section, line, message in (
        ("generator", ":POW 5", r"answers :POW\? with 5.*bench.generator.setup"),
        ("generator", ":NOT:KNOWN 1", r"refused :NOT:KNOWN 1 \(from bench.generator.setup"),
        ("analyzer", ":FREQ:CENT 27e9", "bench.analyzer.setup"),
    ):
        with pytest.raises(hil.BenchError, match=message):
            hil.check(emulating(TINY, {section: {"setup": line}}), backend="emulated")


def test_a_setup_that_recalls_a_state_with_rf_on_ends_with_it_off():
    with serving({"generator": {"setup": ["*RCL 1"]}}, TINY) as emulator:
        source, seen = emulator.bench.chamber.source, []
        emulator.bench.emulators["generator"].on("*RCL", lambda _: setattr(source, "rf_on", True))
        emulator.bench.chamber.before_capture = lambda: seen.append(source.rf_on)
        hil.check("bench.yaml")
    assert set(seen) == {False}


@pytest.mark.parametrize(
    "line",
    [":OUTP ON", "freq 1e9;:output1:state 1", ":SOUR:RF1:OUTP:STAT 1", "*IDN?", "A\nB", ':A "b', "\xb5s", ""],
)
def test_setup_lines_that_would_radiate_or_garble_the_link_are_refused(line):
    with pytest.raises(hil.InputError, match=r"bench.generator.setup\[0\]"):
        hil.load_campaign({"bench": {"generator": {"setup": [line]}}})
    assert hil.load_campaign({"bench": {"generator": {"setup": [":OUTP OFF", ":OUTP:MOD ON", "A 'b?'"]}}})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("vendor", "limits", "message", "remedy"),
    [
        (
            KEYSIGHT,
            {"generator_hz": 6e9},
            "bench.generator.frequency_hz.*6e.09.*keysight-vxg",
            {"generator": {"frequency_hz": 3e9}},
        ),
        (
            KEYSIGHT,
            {"generator_rate_hz": 100e6},
            "bench.generator.sample_rate_hz.*100e6 with bench.sounding.bandwidth_hz: 80e6",
            {"generator": {"sample_rate_hz": 100e6}, "sounding": {"bandwidth_hz": 80e6}},
        ),
        *(
            (
                vendor,
                {"analyzer_bandwidth_hz": 40e6},
                "bench.sounding.bandwidth_hz: 40e6 and bench.analyzer.sample_rate_hz: 50e6",
                {"analyzer": {"sample_rate_hz": 50e6}, "sounding": {"bandwidth_hz": 40e6}},
            )
            for vendor in (KEYSIGHT, ROHDE)
        ),
    ],
)
def test_a_refusal_names_the_key_and_a_value_that_works(vendor, limits, message, remedy):
    with pytest.raises(hil.BenchError, match=message):
        hil.check(emulating(TINY, vendor, limits=limits), backend="emulated")
    run = hil.sweep(emulating(TINY, merged(vendor, **remedy), limits=limits), "r.h5", backend="emulated")
    assert np.abs(errors_db(run)).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("vendor", [KEYSIGHT, ROHDE])
def test_a_missing_trigger_is_found_without_blocking_the_analyzer(vendor):
    with serving(quick(vendor), TINY, transport="hislip") as emulator:
        generator, analyzer = (emulator.bench.emulators[name] for name in ("generator", "analyzer"))
        applied = generator.applied
        generator.applied = lambda: (applied(), setattr(emulator.bench.chamber.source, "marker", False))
        with pytest.raises(hil.BenchError, match=r"^analyzer.*no trigger.*trigger: immediate"):
            hil.check("bench.yaml")
        assert not (analyzer.blocked or analyzer.pending)


@pytest.mark.slow
def test_an_analyzer_that_still_waits_for_a_trigger_is_cleared():
    with serving(quick(), TINY, transport="hislip") as emulator:
        emulator.bench.chamber.source.marker = False
        emulator.bench.emulators["generator"]._marked = False
        analyzer = emulator.bench.emulators["analyzer"]
        assert analyzer.respond(b":INST:SEL BASIC;:TRIG:WAV:SOUR EXT1;:INIT:WAV;*OPC?\n").data == b""
        assert analyzer.respond(b"*IDN?\n").data == b""
        heard = overhear(emulator, "analyzer")
        assert sweep_and().status().state == "complete"
    assert heard[0] == b":ABOR\n"


@pytest.mark.slow
@pytest.mark.parametrize("transport", ["socket", "hislip"])
def test_a_block_that_is_one_byte_short_is_fetched_again(transport):
    campaign = emulating(TINY, quick(retries=8), transport=transport, faults={"short_block": 0.3})
    run = hil.sweep(campaign, "r.h5", backend="emulated")
    assert np.abs(errors_db(run)).max() < 0.1
    assert "failed" in Path("r.log").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("vendor", "header"), [(KEYSIGHT, ":POWer:MW:PATH"), (ROHDE, ":INPut:FILTer:YIG")])
def test_a_preselector_that_stays_in_the_path_is_warned_of_twice(vendor, header):
    with serving(vendor, TINY, dirty=True) as emulator:
        refuse(emulator, "analyzer", header)
        with pytest.warns(hil.BenchWarning) as caught:
            run = sweep_and()
    assert all(any(text in str(each.message) for each in caught) for text in ("selector stays", "not flat"))
    assert errors_db(run) == pytest.approx(10 * math.log10(60 / 100), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("vendor", [KEYSIGHT, ROHDE])
@pytest.mark.filterwarnings("ignore:the analyzer overloaded")
def test_an_overload_is_seen_in_either_bit_and_either_register(vendor):
    campaign = {**TINY, "rx": {"azimuth": {"step": 3}, "elevation": [0]}}
    run = hil.sweep(
        emulating(campaign, vendor, dirty=True, faults={"overload": 0.3}), "r.h5", backend="emulated"
    )
    assert np.abs(errors_db(run)[run.flags & hil.Flag.OVERLOAD == 0]).max() < 0.5
    assert run.status().flags["retried"] > 10


@pytest.mark.slow
def test_a_due_alignment_runs_first_and_what_outlives_the_run_is_put_back():
    with serving({**KEYSIGHT, "generator": ROHDE["generator"]}, TINY, dirty=True) as emulator:
        analyzer, source = emulator.bench.emulators["analyzer"], emulator.bench.chamber.source
        during = []
        with pytest.warns(hil.BenchWarning, match=r"limit of -45 dBm, which is raised to 3\.2"):
            sweep_and(lambda: during.append((analyzer.values["alignment"], source.limit_dbm)), after=1)
        assert [*during, (analyzer.values["alignment"], source.limit_dbm)] == [("PART", 3.2), ("ON", -45)]
        assert analyzer.respond(b":STAT:QUES:CAL:COND?\n").data == b"+0\n"


@pytest.mark.slow
def test_an_fsw_without_a_preset_reuses_its_channel():
    with serving(merged(ROHDE, analyzer={"preset": False}), TINY) as emulator:
        for _ in range(3):
            hil.check("bench.yaml")
        assert emulator.bench.emulators["analyzer"].channels == 1


@pytest.mark.slow
def test_a_vxg_plays_new_samples_and_not_those_in_its_memory():
    with serving(VXG, TINY) as emulator:
        for root in (25, 7):
            campaign = emulator.campaign.with_changes({"bench": {"sounding": {"root": root}}})
            assert np.abs(errors_db(sweep_and(campaign=campaign, force=True))).max() < 0.1


@pytest.mark.slow
def test_a_sensors_left_over_offset_is_cleared_and_a_large_one_is_warned_of():
    assert abs(hil.calibrate(emulating(TINY, dirty=True), backend="emulated").offset_db) < 0.1
    with pytest.warns(hil.HilWarning, match=r"offset is \+10"):
        hil.calibrate(emulating(TINY, {"sensor": {"preset": False}}, dirty=True), backend="emulated")


@pytest.mark.slow
def test_an_analyzer_does_not_pass_as_the_generator():
    with serving(quick(), TINY) as emulator:
        emulator.bench.emulators["generator"].on(
            "*IDN?", lambda _: "Keysight Technologies,N9030B,EMULATED,hil"
        )
        with pytest.raises(hil.BenchError, match=r"N9030B.*keysight-mxg does not fit"):
            hil.check("bench.yaml")


@pytest.mark.slow
def test_swapped_ports_are_refused_by_serial_number_or_else_suggested():
    swapped = [{"kind": "swapped_ports"}]
    pinned = {"tx_array": {"serial": 1}, "rx_array": {"serial": "002"}, "generator": {"serial": "emulated"}}
    assert hil.check(emulating(TINY, pinned), backend="emulated").instruments
    with serving(pinned, TINY, mishaps=swapped) as emulator:
        states = history(emulator)
        with pytest.raises(hil.BenchError, match=r"tx_array.serial is 1, .* serial 2 .*swapped"):
            sweep_and()
    assert all(state == OFF for state in states)
    with (
        pytest.warns(hil.BenchWarning, match="does not reach the analyzer"),
        pytest.raises(hil.BenchError, match=r"no signal.*swapped"),
    ):
        hil.sweep(emulating(TINY, mishaps=swapped), "r.h5", backend="emulated")


@pytest.mark.parametrize("bandwidth_hz", [100, 1e5])
def test_an_oversized_sounding_is_refused_before_memory_is_taken(bandwidth_hz):
    for backend in ("model", "emulated"):
        with pytest.raises(hil.SettingError, match="the limit is 4,000,000"):
            hil.check({"bench": {"sounding": {"bandwidth_hz": bandwidth_hz}}}, backend=backend)


@pytest.mark.slow
def test_failed_exchanges_leave_no_memory_behind():
    with serving(None, TINY) as emulator:
        analyzer = emulator.bench.emulators["analyzer"]
        analyzer.on(":JUNK?", lambda _: b"x" * 80_000)
        link = VisaLink("analyzer", emulator.campaign.bench.analyzer.resource, 5)

        def fail(times):
            for _ in range(times):
                link.open()
                with pytest.raises(hil.LinkError):
                    link.query_block(":JUNK?")

        fail(20)
        tracemalloc.start()
        fail(500)
        gc.collect()
        snapshot = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*pyvisa*")])
        tracemalloc.stop()
    assert sum(entry.size for entry in snapshot.statistics("filename")) < 80_000  # less than one reply


def test_hints_for_usb_and_overlapped_hislip(monkeypatch):
    with serving(None, TINY, transport="hislip") as emulator:
        link = VisaLink("analyzer", emulator.campaign.bench.analyzer.resource, 0.1)
        link.open()
        with pytest.raises(hil.LinkError, match=r"hislip1.*try inst0"):
            link.query(":UNANSWERED?")

    def without_usb(*_, **__):
        raise ValueError("Please install PyUSB to use this resource type.")

    monkeypatch.setattr("pyvisa.ResourceManager.open_resource", without_usb)
    with pytest.raises(hil.LinkError, match=r"\[usb\]"):
        link.open()
