"""Network analyzers as sounders, against their emulators and against scikit-rf's clients."""

import contextlib
import signal

import numpy as np
import pytest

import hil
from benches import (
    OFF,
    START_CAPTURES,
    TINY,
    emulating,
    errors_db,
    guardian_is_gone,
    interrupt,
    log_text,
    overhear,
    quick,
    radiates,
    rewrite,
    seconds_until,
    serving,
    stage,
    sweep_and,
    sweeping,
    switch_on,
    wrong_readings,
)
from campaigns.run.bench_setup import device_settings
from drivers import registry
from drivers.sounders.traces import TraceReader
from helpers import SMALL, posix_only, rms, wait_until
from wideband import chamber

pytestmark = pytest.mark.slow
PNA, ZNA = "keysight-pna", "rs-zna"
both_makers = pytest.mark.parametrize("name", [PNA, ZNA])


def bench(name, **keys):
    return {"sounder": {"driver": name, **keys}}


@contextlib.contextmanager
def configured(emulator):
    with contextlib.closing(
        registry.create("sounders", device_settings(emulator.campaign)["sounder"])
    ) as analyzer:
        analyzer.open()
        analyzer.configure(27.95e9, 28.05e9)
        yield analyzer


def turn_knob(emulator, command):
    stage(emulator, "front_panel", device="sounder", command=command)


@pytest.mark.parametrize("transport", ["socket", "hislip"])
@pytest.mark.parametrize("client", ["PNA", "ZNA", "ZVA"])
def test_scikit_rf_reads_the_same_s21(client, transport, monkeypatch):
    from skrf.vi.vna import keysight, rohde_schwarz

    scene = {**TINY, "eirp_dbm": 75, "simulation": {"scene": chamber(3)}}
    with serving(bench(PNA if client == "PNA" else ZNA), scene, transport=transport) as emulator:
        with configured(emulator) as analyzer:
            world = emulator.bench.chamber
            switch_on(emulator)
            world.tx.frequency_hz = world.rx.frequency_hz = 28e9
            monkeypatch.setattr(world, "_noise", np.zeros)  # so that two sweeps can be equal
            analyzer.turn_on()
            analyzer.capture()
            ours = analyzer.fetch()
        theirs = getattr(keysight if client == "PNA" else rohde_schwarz, client)(
            emulator.campaign.bench.sounder.resource
        )
        with contextlib.closing(theirs._resource):
            theirs.ch1.create_measurement("outside", "S21")
            network = theirs.ch1.get_measurement("outside")
        assert not emulator.bench.emulators["sounder"].errors
    assert np.ptp(np.abs(ours)) > 0.1 * np.abs(ours).max()  # a swap of parts or points would show
    assert network.f == pytest.approx(np.linspace(27.95e9, 28.05e9, 41))
    assert network.s.ravel() == pytest.approx(ours, rel=1e-6)


@both_makers
def test_a_left_over_state_and_path_losses_do_not_move_the_readings_and_nothing_is_preset(name):
    keys = {"tx_path_loss_db": 4, "rx_path_loss_db": 7, "power_dbm": -20, "if_bandwidth_hz": 80e3}
    with serving(bench(name, **keys), TINY, dirty=True, transport="hislip") as emulator:
        device = emulator.bench.emulators["sounder"]
        assert emulator.state["generator_on"]
        requests = overhear(emulator, "sounder")
        run = sweep_and()
        assert (emulator.bench.chamber.source.power_dbm, emulator.state) == (-16, OFF)
    assert np.abs(errors_db(run)).max() < 0.1
    assert not any(word in request.upper() for request in requests for word in (b"*RST", b"PRES", b"FPR"))
    assert not device.has_driven_port_2


@pytest.mark.parametrize(("name", "transport"), [(PNA, "hislip"), (ZNA, "socket")])
@pytest.mark.filterwarnings("ignore:the network analyzer overloads")
def test_wire_faults_put_no_reading_on_the_wrong_pair(name, transport):
    faults = dict.fromkeys(["timeout", "late_reply", "dropped_connection", "short_block"], 0.005)
    faults |= {"overload": 0.05, "late_s": 0.2}
    run = hil.sweep(
        emulating(SMALL, quick(bench(name), retries=12), faults=faults, transport=transport),
        "r.h5",
        backend="emulated",
    )
    is_overloaded = run.flags & hil.Flag.OVERLOAD > 0
    assert np.abs(errors_db(run)[~is_overloaded]).max() < 0.1
    assert 0 < is_overloaded.sum() < 30
    assert run.status().flags["retried"]


@both_makers
def test_a_correction_is_refused_before_rf_is_on_and_the_labs_traces_stay(name):
    with serving(bench(name), TINY) as emulator:
        device = emulator.bench.emulators["sounder"]
        turn_knob(emulator, "SENS1:CORR ON")
        requests = overhear(emulator, "sounder")
        with pytest.raises(hil.BenchError, match="sweeps backwards"):
            sweep_and()
        assert not any(b"DEL" in request for request in requests)
        rewrite(emulator, sounder={"setup": ["SENS1:CORR OFF"]})
        assert sweep_and(force=True).status().state == "complete"
    assert not device.has_driven_port_2


@pytest.mark.parametrize(
    ("setup", "problem"),
    [("SENS1:CORR ON", "sweeps backwards"), ("SOUR1:POW 5", "Check bench.sounder.setup")],
)
def test_a_setup_line_cannot_switch_a_correction_on_or_raise_the_power(setup, problem):
    with (
        serving(bench(ZNA, setup=[setup])) as emulator,
        pytest.raises(hil.BenchError, match=problem),
        configured(emulator),
    ):
        pass


@pytest.mark.parametrize(
    ("command", "problem"), [("SENS1:CORR ON", "sweeps backwards"), ("SOUR1:POW1 5", "over max_power_dbm")]
)
def test_a_dangerous_knob_keeps_rf_off_and_ends_a_run(command, problem):
    with serving(bench(PNA)) as emulator, configured(emulator) as analyzer:
        turn_knob(emulator, command)
        for call in (analyzer.turn_on, analyzer.changed_settings):
            with pytest.raises(hil.BenchError, match=problem):
                call()
        assert not emulator.state["generator_on"]


@pytest.mark.parametrize(
    ("header", "answer", "call", "problem"),
    [
        (":OUTPut#[:STATe]?", "1", "turn_off", "still reports RF on"),
        (":OUTPut#[:STATe]?", "0", "turn_on", "did not come on"),
        (":CALCulate#:DATA?", b"#18" + bytes(8), "fetch", "1 points instead of 41"),
        (":CALCulate#:DATA?", b"#3328" + bytes(328), "fetch", "all zero"),
        (":CALCulate#:DATA?", b"#3328" + np.full(82, 9.91e37, "<f4").tobytes(), "fetch", "impossibly large"),
        ("*OPC?", "0", "capture", "a sweep was answered with"),
    ],
    ids=["stays on", "stays off", "short", "zero", "no number", "not done"],
)
def test_an_answer_that_cannot_be_right_is_an_error(header, answer, call, problem):
    with serving(bench(ZNA)) as emulator, configured(emulator) as analyzer:
        analyzer.turn_on()
        emulator.bench.emulators["sounder"].on(header, lambda _: answer)
        with pytest.raises(hil.BenchError, match=problem):
            getattr(analyzer, call)()


def test_an_error_in_the_queue_spoils_the_sweep_and_an_unleveled_source_is_reported():
    with serving(bench(PNA)) as emulator, configured(emulator) as analyzer:
        analyzer.turn_on()
        stage(emulator, "unleveled", db=2)
        analyzer.capture()
        assert "unleveled" in analyzer.take_notices()[0]
        emulator.bench.emulators["sounder"].errors.append('-213,"Init ignored"')
        with pytest.raises(hil.LinkError, match="Init ignored"):
            analyzer.capture()


def test_a_sweep_that_would_outlast_the_timeout_is_refused():
    with (
        serving(bench(ZNA, if_bandwidth_hz=10)) as emulator,
        pytest.raises(hil.BenchError, match=r"takes 4\.1 s for each pair"),
        configured(emulator),
    ):
        pass


def test_a_level_over_the_ports_limit_is_overload_though_no_bit_says_so():
    limit_dbm = -68 + 30
    with pytest.warns(hil.BenchWarning, match="attenuator ahead of port 2"):
        run = hil.sweep({**SMALL, "bench": bench(PNA, max_input_dbm=limit_dbm)}, "r.h5", backend="emulated")
    truth_db, is_flagged = run.inr_db - errors_db(run), run.flags & hil.Flag.OVERLOAD > 0
    assert 0 < is_flagged.mean() < 1
    assert is_flagged[truth_db > 30.1].all()
    assert not is_flagged[truth_db < 29.9].any()


def test_the_floor_is_measured_and_taken_off_and_what_it_hides_is_flagged():
    # 100 kHz of this noise lies 5 dB over the platform's -68 dBm.
    campaign = emulating({**SMALL, "eirp_dbm": 35}, bench(ZNA), analyzer_noise_dbm_per_hz=-113)
    with pytest.warns(hil.BenchWarning, match="floor hides every pair.*if_bandwidth_hz: 10000"):
        run = hil.sweep(campaign, "r.h5", backend="emulated")
    error_db, is_hidden = errors_db(run), run.flags & hil.Flag.BELOW_LIMIT > 0
    truth_db = run.inr_db - error_db
    assert is_hidden[truth_db < -3].all()
    assert not is_hidden[truth_db > 8].any()
    assert abs(np.mean(error_db[(truth_db > 6) & (truth_db < 12)])) < 0.4  # the floor would add 1.5 dB
    assert (truth_db < -3).any()


def test_noise_alone_seldom_passes_the_limit():
    rng, passed = np.random.default_rng(0), 0
    for _ in range(20):
        reader = TraceReader(np.linspace(-50e6, 50e6, 41))
        traces = rng.standard_normal((525, 82)).view(complex)
        reader.learn_floor(traces[:25])
        assert not reader.leakage.power_mw
        passed += sum(not reader.sounding(each, hil.Flag(0), False).flags for each in traces[25:])
    assert passed <= 5  # one in 10,000 is the aim


def test_leakage_between_the_ports_raises_the_limit():
    campaign = emulating(SMALL, bench(PNA), mishaps=[{"kind": "leakage", "db": 5}])
    with pytest.warns(hil.BenchWarning, match="leak"):
        run = hil.sweep(campaign, "r.h5", backend="emulated")
    assert run.telemetry["detection_limit_db"].min() > 5
    assert wrong_readings("r.h5") == 0


def test_a_trace_that_comes_twice_is_no_reading_and_a_frozen_analyzer_stops_the_start():
    stale = {"kind": "stale_record", "chance": 0.05}
    with pytest.warns(hil.BenchWarning, match="a record that it had returned before"):
        run = hil.sweep(emulating(SMALL, bench(ZNA), mishaps=[stale]), "r.h5", backend="emulated")
    assert np.abs(errors_db(run)).max() < 0.1
    frozen = emulating(SMALL, bench(ZNA), mishaps=[{"kind": "frozen_record"}])
    with pytest.raises(hil.BenchError, match="keeps returning the same trace"):
        hil.sweep(frozen, "f.h5", backend="emulated")


def test_a_turned_knob_is_put_back_and_its_readings_are_measured_again():
    knob = {"kind": "front_panel", "command": "SENS1:FREQ:STAR 20e9", "at_capture": START_CAPTURES + 60}
    campaign = emulating({**SMALL, "simulation": {"scene": chamber(1)}}, bench(PNA), mishaps=[knob])
    run = hil.sweep(campaign, "r.h5", backend="emulated")
    assert "FREQ:STAR went from" in log_text()
    assert rms(errors_db(run)) < 0.1


def test_a_resumed_sweep_may_take_a_narrower_if_bandwidth_but_not_other_points():
    with serving(bench(ZNA)) as emulator:
        with pytest.raises(KeyboardInterrupt):
            sweep_and(interrupt)
        rewrite(emulator, sounder={"points": 21})
        with pytest.raises(hil.InputError, match=r"bench\.sounder\.points is 41"):
            sweep_and(resume=True)
        rewrite(emulator, sounder={"if_bandwidth_hz": 50e3})
        run = sweep_and(resume=True)
    assert [(each.key, each.after) for each in run.changes] == [("bench.sounder.if_bandwidth_hz", 50e3)]
    assert np.abs(errors_db(run)).max() < 0.1


def test_a_few_points_give_powers_and_no_responses():
    with pytest.warns(hil.HilWarning, match="points of 11 or more"):
        run = hil.sweep(
            {**TINY, "responses": True, "bench": bench(PNA, points=3)}, "r.h5", backend="emulated"
        )
    assert np.abs(errors_db(run)).max() < 0.1


@pytest.mark.parametrize(("name", "freeze"), [(PNA, "kill"), pytest.param(ZNA, "stop", marks=posix_only)])
def test_rf_is_off_after_kill_9_and_in_a_hang(name, freeze):
    with serving(bench(name)) as emulator, sweeping(emulator) as process:
        if freeze == "stop":
            process.send_signal(signal.SIGSTOP)
            assert seconds_until(lambda: not emulator.state["generator_on"]) < 10
        process.kill()
        assert seconds_until(lambda: not radiates(emulator)) < 2
        wait_until(guardian_is_gone)
        assert emulator.state == OFF
    assert "guardian: sounder is off (confirmed)" in log_text()


def test_rf_is_off_before_the_set_up():
    with serving(bench(PNA), dirty=True) as emulator, configured(emulator):
        assert not emulator.state["generator_on"]
        assert not emulator.bench.emulators["sounder"].has_driven_port_2


def test_rf_is_off_after_a_setup_line_that_turned_it_on():
    with serving(bench(PNA, setup=["LAB:MACRO"])) as emulator:
        emulator.bench.emulators["sounder"].on(":LAB:MACRO", lambda _: switch_on(emulator))
        with configured(emulator):
            assert not emulator.state["generator_on"]
