"""The self-test finds what the emulators were told to have, and its cures cure."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

import hil
from benches import (
    KEYSIGHT,
    OFF,
    ROHDE,
    TINY,
    VXG,
    WHOLE_SPAN,
    emulating,
    errors_db,
    serving,
    sweep_and,
    with_plug_ins,
    wrong_readings,
)
from drivers.measuring import self_test
from helpers import run_hil, write_campaign
from mishap_mixes import far_off_unflagged

pytestmark = pytest.mark.slow

REAL_ANALYZER = {"analyzer_noise_dbm_per_hz": -139}
CARRIER = {"kind": "carrier", "db": 25, "chance": 0.2}


def cured(campaign, finding):
    changes = {}
    for key, value in finding.cure.items():
        *sections, name = key.split(".")
        place = changes
        for section in sections:
            place = place.setdefault(section, {})
        place[name] = value
    return hil.load_campaign(campaign).with_changes(changes)


def test_a_healthy_bench_passes_and_its_figures_are_those_of_the_emulators():
    campaign = emulating(WHOLE_SPAN, analyzer_noise_dbm_per_hz=-170, beam_scatter_db=0.4)
    write_campaign("c.yaml", campaign)
    found = json.loads(run_hil("selftest", "c.yaml", "--backend", "emulated", "--json", "--strict").stdout)
    own_dbm = -170 + 10 + 80  # with the attenuation, in 100 MHz
    assert found["noise_rise_db"] == pytest.approx(10 * math.log10(1 + 10 ** ((-68 - own_dbm) / 10)), abs=0.3)
    assert found["repeatability_db"] == pytest.approx(0.4, abs=0.1)
    assert (found["passed"], found["compresses_from_db"], found["extra_settling_s"]) == (True, None, 0)
    assert found["linear_up_to_db"] > 35


@pytest.mark.parametrize("vendor", [KEYSIGHT, ROHDE], ids=["keysight", "rs"])
def test_the_analyzers_own_noise_is_found_and_the_cure_works(vendor):
    campaign = emulating(TINY, vendor, **REAL_ANALYZER)
    found = hil.selftest(campaign, backend="emulated")
    (finding,) = found.findings
    assert (found.noise_dbm, "analyzer's own" in finding.text) == (pytest.approx(-49, abs=0.3), True)
    assert hil.selftest(cured(campaign, finding), backend="emulated").passed


def test_the_command_names_keys_and_values_and_leaves_rf_off():
    with serving(None, TINY, **REAL_ANALYZER) as emulator:
        assert "60 dBm EIRP" in run_hil("selftest", "bench.yaml", stdin="n\n", expect=2).stderr
        shown = run_hil("selftest", "bench.yaml", "--yes", "--strict", expect=1).stdout
        assert emulator.state == OFF
    assert "bench.analyzer.attenuation_db: 0 and bench.analyzer.preamp: true" in shown
    with pytest.raises(hil.InputError, match="no bench"):
        hil.selftest(TINY, backend="model")


def test_the_campaign_of_hil_init_works_on_real_instruments_limits():
    hil.init("new.yaml")
    campaign = hil.load_campaign("new.yaml").with_changes({"simulation": {"emulator": REAL_ANALYZER}})
    assert campaign.bench.generator.driver == VXG["generator"]["driver"]
    assert hil.selftest(campaign, backend="emulated").findings == ()


@pytest.mark.parametrize(
    ("emulator", "message"),
    [(REAL_ANALYZER, "mostly the analyzer's"), ({"mishaps": [CARRIER]}, "noise varies")],
    ids=["own", "varying"],
)
def test_unfit_noise_is_never_adopted_and_a_sweep_warns(emulator, message):
    with pytest.raises(hil.BenchError, match=message):
        hil.calibrate(emulating(TINY, **emulator), "cal.yaml", backend="emulated")
    with pytest.warns(hil.BenchWarning) as caught:
        run = hil.sweep(emulating(**emulator), "r.h5", backend="emulated")
    assert any(message in str(warning.message) for warning in caught)
    assert (run.status().state, len(run.self_tests["time_s"])) == ("complete", 1)


def test_noise_far_from_that_which_inr_is_based_on_is_warned_of():
    with pytest.warns(hil.BenchWarning, match=r"noise measures -(7\.[89]|8\.[012]) dB.*noise_dbm: -7[56]"):
        hil.sweep(emulating(TINY, gain_error_db=-8), "r.h5", backend="emulated")


@pytest.mark.parametrize("transmit_too", [False, True])
def test_readings_above_the_linear_level_are_flagged(transmit_too):
    mishaps = [{"kind": "compression", "db": 32}]
    mishaps += [{"kind": "compression", "device": "tx_array", "db": 0}] * transmit_too
    with pytest.warns(hil.BenchWarning, match=r"receive chain compresses.*power_dbm"):
        run = hil.sweep(emulating(WHOLE_SPAN, mishaps=mishaps), "r.h5", backend="emulated")
    truth_db, is_flagged = run.inr_db - errors_db(run), run.flags & hil.Flag.OVERLOAD > 0
    assert (is_flagged[truth_db > 35].all(), is_flagged[truth_db < 22].any()) == (True, False)
    assert np.abs(errors_db(run)[~is_flagged & (truth_db > 0)]).max() < 1.5


def test_a_transmit_amplifier_that_compresses_is_no_finding():
    mishaps = [{"kind": "compression", "device": "tx_array", "db": 2}]
    run = hil.sweep(emulating(WHOLE_SPAN, mishaps=mishaps), "r.h5", backend="emulated")
    assert (run.status().flags["overload"], wrong_readings("r.h5")) == (0, 0)


def test_slow_beams_are_waited_for_and_the_cure_works(monkeypatch):
    campaign = emulating(settling_s=0.004)
    monkeypatch.setattr(self_test, "ALONE", replace(self_test.ALONE, longest_wait_s=0.04, rounds=16))
    with pytest.warns(hil.BenchWarning, match="not settled"):
        hil.sweep(campaign, "r.h5", backend="emulated")
    assert far_off_unflagged("r.h5") == 0
    (finding,) = hil.selftest(campaign, backend="emulated").findings
    assert set(finding.cure) == {"bench.tx_array.settling_s", "bench.rx_array.settling_s"}
    assert hil.selftest(cured(campaign, finding), backend="emulated").passed


def test_beams_that_repeat_badly_are_a_finding():
    (finding,) = hil.selftest(emulating(beam_scatter_db=1.2), backend="emulated").findings
    assert "repeats only to 1." in finding.text


def test_what_a_plug_in_cannot_do_is_named_and_stops_nothing(monkeypatch):
    with serving() as emulator:
        with_plug_ins(emulator, monkeypatch)
        found = hil.selftest("bench.yaml", yes=True)
        run = sweep_and()
    assert (found.passed, found.linear_up_to_db, "linearity" in found.left_out[0]) == (True, None, True)
    assert (run.status().state, "linearity" in run.self_tests["left_out"][0]) == ("complete", True)


@pytest.mark.filterwarnings("ignore::hil.BenchWarning", "ignore::hil.HilWarning")
def test_a_carrier_that_comes_late_in_a_calibration_is_refused_too():
    with pytest.raises(hil.BenchError, match="noise varies"):
        hil.calibrate(emulating(TINY, mishaps=[{**CARRIER, "at_capture": 60}]), backend="emulated")
