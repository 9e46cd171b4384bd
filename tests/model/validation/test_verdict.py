import re
from dataclasses import replace

import pytest

import hil
from helpers import SMALL, run_hil

pytestmark = pytest.mark.slow

DEFAULT = hil.load_platform("default")
CLUSTERS = DEFAULT.clusters
HALF = {"azimuth": {"start": -60, "stop": 60, "step": 2}, "elevation": {"start": -10, "stop": 10, "step": 2}}
NARROW = {"azimuth": {"start": -20, "stop": 20}}


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return hil.sweep({"tx": HALF, "rx": HALF}, tmp_path_factory.mktemp("half") / "half.h5")


def test_the_truth_passes(sweep):
    assert hil.validate(sweep, DEFAULT, trials=200).passed


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"clusters": [hil.Cluster((c.aod[0] + 5, 0), c.aoa) for c in CLUSTERS]}, "own_fit_distance_db"),
        ({"clusters": CLUSTERS[:3]}, "own_fit_distance_db"),
        ({"gain_db": -127.7}, "own_fit_distance_db"),
        ({"alpha": 0.733, "beta": 13.2}, "spread_tilt_db"),
    ],
)
def test_what_the_papers_checks_let_through_fails(sweep, changes, key):
    validation = hil.validate(sweep, replace(DEFAULT, **changes), trials=200)
    assert validation.as_dict()["figures"][key]["passed"] is False
    assert validation.verdict.startswith("FAIL")


def test_the_verdict_points_at_an_invented_cluster(sweep):
    wrong = replace(DEFAULT, clusters=(*CLUSTERS, hil.Cluster((160, 0), (-170, 0))))
    verdict = hil.validate(sweep, wrong, trials=200).verdict
    tx_az, rx_az = re.search(r"tx \((\S+), \S+\), rx \((\S+), \S+\): \S+ dB too high", verdict).groups()
    assert (float(tx_az), float(rx_az)) == pytest.approx((20, -10), abs=8)


@pytest.mark.parametrize("seed", range(3))
def test_the_truth_does_not_fail_on_narrow_sweeps(seed):
    campaign = {"tx": NARROW, "rx": NARROW, "simulation": {"small_scale": "coherent", "seed": seed}}
    assert hil.validate(hil.sweep(campaign, "run.h5"), DEFAULT, trials=200).passed is not False


def test_a_few_beams_cannot_tell():
    hil.sweep({**SMALL, "simulation": {"small_scale": "coherent"}}, "run.h5")
    assert "cannot tell" in run_hil("validate", "run.h5", "--platform", "default", "--strict").stdout


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_a_baseline_too_large_to_compute_is_left_out():
    side = {"array": {"rows": 72, "columns": 72}, "azimuth": [-9, -6, -3, 0, 3, 6], "elevation": [0, 3]}
    validation = hil.validate(hil.sweep({"tx": side, "rx": side}, "run.h5"), DEFAULT, trials=10)
    assert any("too large" in note for note in validation.evidence.left_out)
