"""Sweeps through real pyserial and pyvisa against the emulators."""

import threading
from pathlib import Path

import numpy as np
import pytest

import hil
from benches import KEYSIGHT, ROHDE, TINY, emulating, errors_db
from helpers import SMALL, rms, run_hil, write_campaign

WIDE = {
    "tx": {"azimuth": [-60, -7.3, 0, 41], "elevation": [-10, 0]},
    "rx": {"azimuth": {"step": 20}, "elevation": [-4, 0, 9]},
}


@pytest.mark.slow
@pytest.mark.parametrize("bench", [KEYSIGHT, ROHDE])
@pytest.mark.parametrize("simulation", [{"seed": 3}, {"platform": "vertical", "small_scale": "coherent"}])
def test_emulated_sweep_equals_the_model(bench, simulation):
    campaign = {**WIDE, "bench": bench, "simulation": simulation}
    run = hil.sweep(campaign, "e.h5", backend="emulated")
    assert rms(run.inr_db - hil.sweep(campaign, "m.h5").inr_db) < 0.5
    assert (run.backend, run.simulated, len(run.provenance.backend.instruments)) == ("emulated", True, 4)


@pytest.mark.slow
def test_if_losses_rolled_panels_other_rates_no_trigger_and_sockets():
    bench = {
        "tx_array": {"mirror": True, "roll_deg": 90, "beam_mode": 1},
        "rx_array": {"roll_deg": -90},
        "generator": {
            "frequency_hz": 3e9,
            "path_loss_db": 6,
            "sample_rate_hz": 150e6,
            "reference": "external",
        },
        "analyzer": {
            "driver": "rs-fsw",
            "frequency_hz": 2.4e9,
            "path_loss_db": 4,
            "sample_rate_hz": 131e6,
            "trigger": "immediate",
        },
        "sounding": {"length": 353, "root": 7, "inverted": True},
    }
    with hil.emulate(emulating(TINY, bench, frequency_offset_hz=-40e3), terminals=False) as emulator:
        run = hil.sweep(emulator.campaign, "r.h5", backend="hardware", yes=True)
    assert np.abs(errors_db(run)).max() < 0.1
    assert (run.backend, run.simulated) == ("hardware", True)


@pytest.mark.slow
def test_a_wrongly_mirrored_panel_reads_the_mirrored_beams():
    campaign = {"tx": {"azimuth": [-54, 54], "elevation": [0]}, "rx": TINY["rx"]}
    with hil.emulate(campaign) as emulator:
        mistaken = emulator.campaign.with_changes({"bench": {"tx_array": {"mirror": True}}})
        run = hil.sweep(mistaken, "r.h5", backend="hardware", yes=True)
    assert run.inr_db[::-1] == pytest.approx(hil.draw("default", campaign=campaign), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("vendor", [KEYSIGHT, ROHDE])
@pytest.mark.filterwarnings("ignore:the analyzer overloaded")
def test_faults_put_no_reading_on_the_wrong_pair(vendor):
    quick = {"timeout_s": 0.1}
    bench = {
        "tx_array": quick,
        "rx_array": quick,
        "retries": 12,
        **{name: {**vendor[name], **quick} for name in vendor},
    }
    faults = dict.fromkeys(
        ["timeout", "late_reply", "bad_checksum", "rejection", "dropped_connection"], 0.006
    )
    run = hil.sweep(
        emulating(bench=bench, faults={**faults, "overload": 0.35, "late_s": 0.13}),
        "r.h5",
        backend="emulated",
    )
    overloaded = run.flags & hil.Flag.OVERLOAD > 0
    assert np.abs(errors_db(run)[~overloaded]).max() < 0.1
    assert 0 < overloaded.sum() < 25  # three clipped captures in a row: 4% of 210 pairs
    assert run.status().flags["retried"] > 30


@pytest.mark.slow
def test_weak_and_overloading_pairs_are_flagged():
    weak = hil.sweep({**SMALL, "eirp_dbm": 0}, "weak.h5", backend="emulated")
    truth_db, below = weak.inr_db - errors_db(weak), weak.flags & hil.Flag.BELOW_LIMIT > 0
    assert below[truth_db < -30].all()
    assert (truth_db < -30).any()
    assert not below[truth_db > -20].any()
    with pytest.warns(hil.BenchWarning, match="attenuation_db"):
        strong = hil.sweep({**TINY, "eirp_dbm": 100}, "strong.h5", backend="emulated")
    assert np.abs(errors_db(strong)).max() < 0.1
    assert strong.status().flags["retried"]


@pytest.mark.slow
def test_only_the_array_that_changes_is_steered_and_never_during_a_capture():
    with hil.emulate(emulating(latency={"capture_s": 0.003})) as emulator:
        events, capturing = [], threading.Event()

        def watch(name):
            device = emulator.bench.emulators[name]
            respond = device.respond

            def watched(request):
                if name == "analyzer":
                    capturing.set() if b":INIT:" in request else None
                    reply = respond(request)
                    capturing.wait(0) and threading.Event().wait(0.003)
                    capturing.clear()
                    return reply
                events.append((name, request[0], capturing.is_set()))
                return respond(request)

            device.respond = watched

        for name in ("tx_array", "rx_array", "analyzer"):
            watch(name)
        marks = {}
        options = {"progress": lambda done, _: marks.setdefault(done, len(events)), "yes": True}
        hil.sweep(emulator.campaign, "r.h5", backend="hardware", **options)
    assert not any(during for _, command, during in events if command == 0xA0)
    checks = 3  # at the most, each with the reference pair and two repeats
    assert 14 <= events[marks[1] : marks[208]].count(("tx_array", 0xA0, False)) <= 14 + 4 * checks


@pytest.mark.slow
def test_drift_is_stored_and_warned_about():
    campaign = emulating(
        bench={"reference": {"tx": [54, 0], "rx": [-58, 0], "interval_s": 0.05}}, drift_db_per_capture=-0.01
    )
    with pytest.warns(hil.BenchWarning, match="drift"):
        run = hil.sweep(campaign, "r.h5", backend="emulated")
    assert run.status().drift_db < -1
    assert set(run.telemetry["reference_tx_az"]) == {54}
    assert set(run.telemetry["tx_temperature"]) == {41}


@pytest.mark.slow
@pytest.mark.parametrize(
    "devices",
    [
        {},
        {
            "attenuator": {"driver": "keysight-11713"},
            "sensor": {"driver": "keysight-u2000", "path_loss_db": 3},
        },
    ],
)
def test_calibration_is_applied_and_stored(devices):
    campaign = emulating(TINY, devices, gain_error_db=2.5)
    calibration = hil.calibrate(campaign, "cal.yaml", backend="emulated")
    assert calibration.offset_db == pytest.approx(-2.5, abs=0.05)
    assert calibration.noise_dbm == pytest.approx(-68, abs=0.1)
    assert errors_db(hil.sweep(campaign, "raw.h5", backend="emulated")) == pytest.approx(2.5, abs=0.05)
    campaign["bench"] = {"calibration": "cal.yaml"}
    run = hil.sweep(campaign, "r.h5", backend="emulated")
    assert run.inr_db == pytest.approx(hil.draw("default", campaign=TINY), abs=0.1)
    assert run.provenance.calibration == calibration.as_dict()
    with pytest.raises(hil.InputError, match="carrier_hz"):
        hil.sweep({**campaign, "carrier_hz": 29e9}, "other.h5", backend="emulated")


@pytest.mark.slow
def test_calibration_fails_past_1_db():
    campaign = write_campaign("c.yaml", emulating(TINY, linearity_error=-0.1))
    assert (
        "linearity"
        in run_hil("calibrate", campaign, "-o", "cal.yaml", "--backend", "emulated", expect=1).stderr
    )
    assert not Path("cal.yaml").exists()


@pytest.mark.slow
def test_a_manual_attenuator_is_set_with_rf_off():
    with hil.emulate(TINY) as emulator:
        content, asked = emulator.campaign.as_dict(), []
        del content["bench"]["attenuator"]

        def by_hand(attenuation_db):
            asked.append((attenuation_db, any(emulator.state.values())))
            emulator.bench.chamber.attenuation_db = attenuation_db

        assert hil.calibrate(content, steps_db=[0, 10, 20], yes=True, set_attenuator=by_hand).passed
    assert asked == [(0, False), (10, False), (20, False), (0, False)]


def test_measure_gives_the_sweeps_value(small_sweep):
    for backend in ("model", "emulated"):
        reading = hil.measure(SMALL, (51, 2), (-55, 0), backend=backend)
        assert reading.inr_db == pytest.approx(small_sweep.inr_db[1, 2, 4, 0], abs=0.02)
        assert reading.power_dbm == reading.inr_db - 68


@pytest.mark.slow
def test_live_steer_measures_only_what_it_needs_and_resumes():
    codebook = {"tx": {"azimuth": [0, 8], "elevation": [0]}, "rx": {"azimuth": [-8, 0, 8], "elevation": [0]}}
    options = {"codebook": codebook, "neighborhood_deg": (1, 1), "target_db": 8}
    expected = hil.steer("default", **options)

    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hil.steer("default", "t.csv", backend="emulated", progress=interrupt, **options)
    table = hil.steer("default", "t.csv", backend="emulated", resume=True, **options)
    for name, column in expected.columns().items():
        assert table.columns()[name] == pytest.approx(column, abs=0.2)
    assert hil.open_sweep("t.readings.h5").runs["readings"].sum() == table.measurements.sum() < 6 * 81
