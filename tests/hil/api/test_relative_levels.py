"""Benches with no absolute level."""

import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import hil
from benches import TINY, emulating
from helpers import SMALL, run_hil, write_campaign

pytestmark = pytest.mark.filterwarnings("ignore::hil.HilWarning")

STRIP = {"azimuth": {"step": 2}, "elevation": [0]}
RELATIVE = {"tx": STRIP, "rx": STRIP, "noise_dbm": "measured"}


@pytest.mark.slow
@pytest.mark.parametrize("gain_db", [-40, 17])
def test_the_inr_is_right_whatever_the_receivers_gain(gain_db):
    campaign = emulating(SMALL, gain_error_db=gain_db, analyzer_noise_dbm_per_hz=-230)
    run = hil.sweep({**campaign, "noise_dbm": "Measured"}, "r.h5", backend="emulated")
    assert np.median(run.inr_db - hil.draw("default", campaign=SMALL)) == pytest.approx(0, abs=0.05)
    assert (run.campaign.noise_dbm, run.campaign.eirp_dbm) == ("measured", "unknown")
    assert hil.sweep(run.campaign, "r.h5", backend="emulated", resume=True).status().state == "complete"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hil.BenchWarning")
def test_bursts_of_interference_are_not_taken_for_the_noise():
    campaign = emulating(TINY, mishaps=[{"kind": "carrier", "db": 10, "chance": 0.25}])
    run = hil.sweep({**campaign, "noise_dbm": "measured"}, "r.h5", backend="emulated")
    assert np.median(run.inr_db - hil.draw("default", campaign=TINY)) == pytest.approx(0, abs=0.15)


@pytest.mark.slow
def test_a_bench_that_is_far_off_the_stated_noise_is_told_of_the_key():
    with pytest.warns(hil.BenchWarning, match="noise_dbm: measured"):
        hil.sweep(emulating(TINY, gain_error_db=17), "r.h5", backend="emulated")


@pytest.mark.slow
def test_no_command_shows_the_papers_levels():
    path = write_campaign("c.yaml", RELATIVE)
    hil.sweep(path, "r.h5")
    assert "power unknown" in run_hil("measure", path, "--tx", "0,0", "--rx", "0,0").stdout
    assert (
        json.loads(run_hil("selftest", path, "--backend", "emulated", "--json").stdout)["noise_dbm"] is None
    )
    printed = run_hil("fit", "r.h5", "-o", "p.yaml").stdout
    for platform in ("p.yaml", "default"):
        hil.report("r.h5", "r.html", platform=platform, force=True)
        page = re.sub("<[^>]*>", " ", Path("r.html").read_text(encoding="utf-8"))
        for text in (printed, page, Path("p.yaml").read_text()):
            for name in ("eirp_dbm", "noise_dbm", "gain_db"):
                assert re.search(rf"{name}:? +unknown\s*\n", text)
    questions = []
    with hil.emulate(RELATIVE) as emulator, pytest.raises(hil.InputError, match="not confirmed"):
        hil.sweep(emulator.campaign, "x.h5", backend="hardware", confirm=questions.append)
    assert "an unknown EIRP" in questions[0]


@pytest.mark.slow
@pytest.mark.parametrize("eirp_dbm", [None, 60])
def test_a_relative_platform_gives_the_same_inr_as_the_absolute_one(eirp_dbm):
    known = hil.fit(hil.sweep({**RELATIVE, "noise_dbm": None}, "a.h5"), clusters="default")
    run = hil.sweep({**RELATIVE, "eirp_dbm": eirp_dbm}, "r.h5")
    hil.fit(run, "p.yaml", clusters="default")
    relative = hil.load_platform("p.yaml")
    assert math.isnan(relative.gain_db)
    assert relative.inr_offset_db == pytest.approx(known.gain_db + 128, abs=1e-3)
    np.testing.assert_allclose(hil.draw(relative), hil.draw(known), atol=1e-2)
    np.testing.assert_allclose(relative.mean_db(np.zeros(1)), known.mean_db(np.zeros(1)), atol=1e-3)
    louder_db = hil.draw(relative, campaign={**RELATIVE, "eirp_dbm": 66}, small_scale="none")
    louder_db -= hil.draw(relative, campaign=RELATIVE, small_scale="none")
    np.testing.assert_allclose(louder_db, 6 if eirp_dbm else 0, atol=1e-3)
    assert hil.validate(run, relative, trials=50).passed == hil.validate("a.h5", known, trials=50).passed


@pytest.mark.slow
def test_channel_files_state_no_powers_and_still_give_the_inr():
    side = {"array": {"rows": 1, "columns": 8}, **STRIP}
    grid = {"tx": side, "rx": side}
    campaign = {
        **grid,
        "noise_dbm": "measured",
        "simulation": {"scene": {"phase_bits": 0, "state_errors": {}}},
    }
    run = hil.sweep(campaign, "r.h5")
    assert hil.channel(run, "measured.npz").level_db is None
    hil.channel_matrix("default", "drawn.npz", campaign=campaign)
    for name in ("measured.npz", "drawn.npz"):
        with np.load(name) as data:
            assert not {"eirp_dbm", "noise_dbm", "gain_db", "level_db"} & set(data)
        twin = hil.sweep({**grid, "simulation": {"channel": {"file": name}}}, "twin.h5", force=True)
        assert np.median(twin.inr_db - run.inr_db) == pytest.approx(0, abs=0.5)
        assert twin.campaign.noise_dbm == "measured"


def test_changing_to_measured_noise_drops_only_an_eirp_that_nobody_stated():
    change = {"noise_dbm": "measured"}
    assert hil.load_campaign("tapered").with_changes(change).eirp_dbm == "unknown"
    assert hil.load_campaign({"eirp_dbm": 30}).with_changes(change).eirp_dbm == 30


def test_what_needs_an_absolute_level_says_so():
    with pytest.raises(hil.InputError, match="remove it or noise_dbm: measured"):
        hil.load_campaign({**RELATIVE, "bench": {"calibration": "cal.yaml"}})
    with pytest.raises(hil.InputError, match=r"noise_dbm: should be a valid number.*may also be `measured`"):
        hil.load_campaign({"noise_dbm": "auto"})
    write_campaign("p.yaml", {**hil.platform_as_dict(hil.load_platform("default")), "gain_db": "unknown"})
    with pytest.raises(hil.InputError, match="give inr_offset_db"):
        hil.load_platform("p.yaml")
    Path("lab.csv").write_text("tx_az,rx_az,power_dbm\n0,0,-20\n0,2,-23\n")
    with pytest.raises(hil.InputError, match="Pass --noise-dbm"):
        hil.import_sweep("lab.csv", "r.h5", campaign=RELATIVE)
    run = hil.import_sweep("lab.csv", "r.h5", campaign=RELATIVE, options=hil.ImportOptions(noise_dbm=-30))
    assert (np.nanmax(run.inr_db), run.campaign.noise_dbm) == (10, "measured")


@pytest.mark.slow
def test_a_sensor_can_still_calibrate_such_a_bench():
    campaign = {**emulating(TINY, gain_error_db=2), "noise_dbm": "measured"}
    found = hil.calibrate(campaign, backend="emulated", steps_db=(0, 5, 10))
    assert (found.offset_db, found.noise_dbm) == pytest.approx((-2, -68), abs=0.3)
