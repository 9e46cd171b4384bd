"""Files that release e936f92 wrote open whole, and its unfinished sweeps resume."""

import shutil

import h5py
import numpy as np
import pytest

import hil
from benches import wrong_readings
from helpers import ROOT


@pytest.fixture(autouse=True)
def _released_files():
    for path in (ROOT / "tests/data").glob("e936f92_*"):
        shutil.copy(path, path.name)


def stored(path, name):
    with h5py.File(path) as file:
        return file[name][()]


@pytest.mark.parametrize("path", ["e936f92_bench.h5", "e936f92_survey.h5", "e936f92_prediction.h5"])
def test_a_sweep_opens_whole(path):
    run = hil.open_sweep(path)
    assert np.array_equal(run.inr_db, stored(path, "inr_db"), equal_nan=True)
    assert np.array_equal(run.flags, stored(path, "flags"))
    assert run.status().measured == np.isfinite(run.inr_db[run.flags & hil.Flag.PREDICTED == 0]).sum()


@pytest.mark.slow
def test_a_bench_sweep_resumes_with_its_calibration_and_its_changes():
    before = hil.open_sweep("e936f92_bench.h5")
    assert (before.status().measured, before.planned) == (20, 32)
    earlier_db, reference = before.inr_db, {"tx": [54, 1], "rx": [-57, 0]}
    campaign = before.campaign.with_changes({"bench": {"reference": reference}})
    after = hil.sweep(campaign, before.path, backend="emulated", resume=True)
    assert (after.status().state, wrong_readings(after.path)) == ("complete", 0)
    assert np.array_equal(after.inr_db[np.isfinite(earlier_db)], earlier_db[np.isfinite(earlier_db)])
    assert [change.key for change in after.changes] == ["bench.reference.tx", "bench.reference.rx"]
    assert after.telemetry["time_s"][:2].tolist() == before.telemetry["time_s"][:2].tolist()


def test_a_survey_of_a_scene_resumes_with_the_pairs_and_the_draw_of_its_seed():
    before = hil.open_sweep("e936f92_survey.h5")
    assert 0 < before.status().measured < before.planned
    after = hil.sweep(before.campaign, before.path, resume=True)
    with hil.open_sweep("e936f92_prediction.h5").dataset() as whole_survey_db:
        assert after.inr_db == pytest.approx(whole_survey_db[()], abs=1e-3, nan_ok=True)


def test_a_platform_file_loads():
    platform = hil.load_platform("e936f92_platform.yaml")
    assert (platform.model, platform.clusters[1].gain_db, platform.fit.pairs) == ("paths", -5.18, 3721)
