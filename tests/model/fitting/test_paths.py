import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import hil
from helpers import MEDIUM, rms, run_hil, shared_data
from platforms import FULL_GRID, simulate
from scenes import DEFAULT, found_and_spurious, neighborhood_error_db, random_scene, shared_scene, swept

LATTICE = hil.BeamGrid(*[np.arange(-60, 61, 4), np.arange(-10, 11, 4)] * 2)
PATHS = replace(
    DEFAULT,
    model="paths",
    xi=1,
    floor_db=-40,
    clusters=(
        hil.Cluster((150, 4), (-135, -2), 0.0, (2.0, 1.0), (0.0, 3.0)),
        hil.Cluster((-160, -5), (170, 6), -6.0, (0.0, 0.0), (1.0, 1.0)),
    ),
)


def fitted(inr_db, grid=LATTICE, **options):
    return hil.fit_platform(inr_db, grid, method="pairwise", **options)


def ray_average(beams, centre, spread):
    """The power pattern over a normal spread of rays in sine space, by quadrature."""
    nodes, shares = np.polynomial.hermite_e.hermegauss(40)
    sines = lambda az, el: (np.sin(np.radians(az)) * np.cos(np.radians(el)), np.sin(np.radians(el)))  # noqa: E731
    pattern = 1
    for beam, middle, width in zip(sines(*beams.T), sines(*centre), np.radians(spread), strict=True):
        offsets = beam[:, None] - middle - width * nodes
        field = np.exp(1j * np.pi * offsets[..., None] * np.arange(16)).mean(axis=-1)
        pattern = pattern * (np.abs(field) ** 2 @ shares / shares.sum())
    return pattern + 1e-3


def test_the_mean_is_the_power_of_the_rays():
    beams = LATTICE.tx_directions
    power = 1e-4 + sum(
        10 ** (each.gain_db / 10)
        * np.outer(
            ray_average(beams, each.aod, each.aod_spread), ray_average(beams, each.aoa, each.aoa_spread)
        )
        for each in PATHS.clusters
    )
    expected_db = 10 * np.log10(256**2 * power) - 129 + 60 + 68
    assert hil.mean_inr_db(PATHS, beams, beams) == pytest.approx(expected_db, abs=0.01)
    weights = hil.conjugate_weights(PATHS.tx_array, beams)
    assert hil.Realization(PATHS, "none").inr_db_for_weights(weights, weights) == pytest.approx(
        expected_db, abs=0.01
    )


def test_the_level_is_that_of_random_beams_so_the_coherent_floor_lies_under_the_mean():
    rng = np.random.default_rng(0)
    tx, rx = np.exp(2j * np.pi * rng.random((2, 1000, 256)))
    power = 10 ** (hil.Realization(PATHS, "none").inr_db_for_weights(tx, rx) / 10)
    assert PATHS.level_db == pytest.approx(10 * np.log10(power.mean()), abs=0.1)
    lift_db = simulate(PATHS, LATTICE, "coherent", 0) - simulate(PATHS, LATTICE, "none")
    assert abs(lift_db.mean()) < 0.5


def test_the_file_round_trips_and_does_not_mix_the_forms():
    hil.save_platform(PATHS, "paths.yaml")
    assert hil.load_platform("paths.yaml") == PATHS
    Path("mixed.yaml").write_text(Path("paths.yaml").read_text().replace("model: paths", ""))
    with pytest.raises(hil.InputError, match="model: paths"):
        hil.load_platform("mixed.yaml")


@pytest.mark.slow
def test_reflectors_of_random_scenes_are_found():
    counts = []
    for seed, kind in enumerate(("clean", "rough", "harsh", "wideband")):
        chamber, centres = random_scene(200 + seed, kind)
        platform = fitted(swept(chamber, LATTICE))
        assert platform.model == "paths"
        counts.append(found_and_spurious(platform, centres))
    found, spurious = np.sum(counts, axis=0)
    assert found >= 0.85 * 16
    assert spurious <= 2


@pytest.mark.slow
def test_an_independent_simulators_scene():
    inr_db, centres = shared_scene("harsh")
    platform = hil.fit_platform(inr_db, FULL_GRID)
    assert found_and_spurious(platform, centres) == (4, 0)
    assert neighborhood_error_db(platform, inr_db) < 4.2


@pytest.mark.slow
def test_the_corners_of_a_near_field_path_are_one_cluster():
    inr_db, centres = shared_scene("clean")
    assert found_and_spurious(hil.fit_platform(inr_db, FULL_GRID, model="paths"), centres)[1] == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_point_reflectors_are_fitted_as_smooth_as_a_neighborhood_and_then_pass():
    reflectors = [{"azimuth_deg": azimuth, "size_deg": 0.3} for azimuth in (-40, -10)]
    side = {"elevation": {"start": -5, "stop": 5}}
    run = hil.sweep({"tx": side, "rx": side, "simulation": {"scene": {"reflectors": reflectors}}}, "run.h5")
    smooth, sharp = (hil.fit(run, model="paths", method=method) for method in ("neighborhood", "pairwise"))
    assert min(min(*each.aod_spread, *each.aoa_spread) for each in smooth.clusters) == round(2**0.5, 2)
    errors_db = [neighborhood_error_db(each, run.inr_db, run.grid) for each in (smooth, sharp)]
    assert errors_db[0] < errors_db[1]
    for platform in (smooth, sharp):
        assert hil.validate(run, platform, trials=100).evidence.comparison.distance_db < 0.3


@pytest.mark.slow
def test_auto_keeps_the_papers_form_and_says_why():
    platform = fitted(simulate(DEFAULT, LATTICE, "independent", 0))
    assert platform.model == "paper"
    assert "held-out" in platform.fit.model_choice
    with pytest.raises(hil.InputError, match="paper's form"):
        fitted(np.zeros(LATTICE.shape), model="paths", clusters=DEFAULT.clusters)


def test_a_strip_is_fitted_with_a_warning():
    grid = hil.BeamGrid(np.arange(-60, 61, 2), [0], np.arange(-60, 61, 2), [0])
    chamber, centres = random_scene(7, reach_deg=(52, 1))
    platform = fitted(swept(chamber, grid), grid, model="paths")
    assert found_and_spurious(platform, centres, slice(0, 4, 2))[0] >= 3
    assert any("too thin" in warning for warning in platform.fit.warnings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_commands_take_the_form_and_list_strengths():
    hil.sweep({**MEDIUM, "simulation": {"platform": PATHS, "small_scale": "coherent"}}, "run.h5")
    assert "strength" in run_hil("fit", "run.h5", "--model", "paths", "-o", "paths.yaml").stdout
    assert json.loads(run_hil("validate", "run.h5", "--platform", "paths.yaml", "--json").stdout)["own_fit"]
    hil.report("run.h5", "run.html", platform="paths.yaml")
    page = Path("run.html").read_text(encoding="utf-8")
    assert "Departure spread" in page
    assert ">-0.0" not in page


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.3, 0.6])
def test_bounds_do_not_bias_the_mean(share):
    inr_db = simulate(DEFAULT, LATTICE, "independent", 4)
    limit_db, truth_db = np.quantile(inr_db, share), simulate(DEFAULT, LATTICE, "none")
    biases_db = [
        np.mean(simulate(fitted(np.maximum(inr_db, limit_db), **options), LATTICE, "none") - truth_db)
        for options in ({"model": "paper", "below_limit": inr_db <= limit_db}, {"clusters": DEFAULT.clusters})
    ]
    assert abs(biases_db[0]) < 0.7 < biases_db[1]


def test_the_advised_limit_flags_the_pile_although_it_is_rounded():
    Path("a.csv").write_text("tx_az,rx_az,inr_db\n0,0,22.54324\n0,9,22.54324\n9,0,22.54324\n9,9,22.5433\n")
    run = hil.import_sweep("a.csv", "a.h5", campaign="default", options=hil.ImportOptions(limit_db=22.5432))
    assert run.status().flags["below_limit"] == 3


@pytest.mark.slow
def test_a_pile_up_is_named_and_limit_db_makes_it_bounds():
    inr_db = np.maximum(simulate(DEFAULT, LATTICE, "independent", 5), 22.5)
    np.savez(
        "clipped.npz",
        inr_db=inr_db,
        **dict(zip(("tx_az", "tx_el", "rx_az", "rx_el"), LATTICE.axes, strict=True)),
    )
    assert "--limit-db 22.5" in run_hil("import", "clipped.npz", "-o", "plain.h5").stderr
    assert "pile up" not in run_hil("import", "clipped.npz", "-o", "run.h5", "--limit-db", 22.5).stderr
    assert np.array_equal(hil.open_sweep("run.h5").flags == hil.Flag.BELOW_LIMIT.value, inr_db <= 22.5)
    assert hil.validate("run.h5", "default", trials=200).passed
    assert hil.validate("run.h5", replace(DEFAULT, gain_db=-126), trials=200).passed is False


@pytest.mark.slow
def test_the_aperture_weighting_is_estimated():
    truth = replace(DEFAULT, coherent=hil.Coherent(-16.3, -0.33, -1.5, 2.0))
    found = hil.fit_platform(simulate(truth, FULL_GRID, "coherent", 1), FULL_GRID, clusters=truth.clusters)
    assert (found.coherent.azimuth_weighting, found.coherent.elevation_weighting) == pytest.approx(
        (-1.5, 2.0), abs=0.4
    )


@pytest.mark.slow
def test_the_measured_preset_has_the_real_extremes():
    rows = np.loadtxt(shared_data("measured_neighborhoods_more.csv"), delimiter=",", skiprows=1)
    inr_db = simulate(hil.load_platform("measured"), FULL_GRID, "coherent", 3)
    errors_db = [
        extreme(inr_db, [2 * int(az) + 1, 2 * int(el) + 1] * 2, mode="nearest").mean(dtype=float) - real_db
        for az, el, lowest_db, _, highest_db, _ in rows
        for extreme, real_db in ((ndimage.minimum_filter, lowest_db), (ndimage.maximum_filter, highest_db))
    ]
    assert rms(errors_db) < 0.55
