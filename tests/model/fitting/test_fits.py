from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hil
from helpers import UNEVEN_GRID, neighborhood_values
from model.draw.platform import PARAMETER_NAMES, PRESETS
from model.fitting.jackknife import _student_975
from platforms import FULL_GRID, centre_error_deg, mean_error_db, random_platform, simulate

DEFAULT = PRESETS["default"]
LATTICE = hil.BeamGrid(range(-60, 61, 4), range(-10, 11, 4), range(-58, 60, 4), range(-8, 9, 4))
STRIP = hil.BeamGrid(range(-60, 61), [0, 1], range(-60, 59), [-1, 0, 1])


def fit_given(inr_db, grid, truth=DEFAULT, **options):
    return hil.fit_platform(inr_db, grid, clusters=truth.clusters, eirp_dbm=truth.eirp_dbm, **options)


def parameters(platform):
    return np.array([getattr(platform, name) for name in PARAMETER_NAMES])


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESETS)
def test_pairwise_recovers_each_preset(name):
    truth = PRESETS[name]
    fitted = fit_given(simulate(truth, FULL_GRID, seed=3), FULL_GRID, truth, method="pairwise")
    tolerances = [0.1, 0.003, 0.02, 0.5, 0.05 * truth.nu_squared]
    assert (np.abs(parameters(fitted) - parameters(truth)) <= tolerances).all()
    assert not fitted.fit.warnings


def test_neighborhood_fit_equals_the_papers_formulas_on_a_grid_with_holes():
    grid, inr_db = UNEVEN_GRID, simulate(DEFAULT, UNEVEN_GRID)
    inr_db[np.random.default_rng(0).random(grid.shape) < 0.15] = np.nan
    gamma_db = (simulate(DEFAULT, grid, "none") + 1) / 0.502
    rows = [
        (gamma_db[tuple(index)], values.mean(), values.var())
        for index in np.argwhere(np.isfinite(inr_db))
        if (values := neighborhood_values(inr_db, grid, index, (2, 2))).size > 1
    ]
    gamma_db, mean_db, variance = np.array(rows).T
    xi, (alpha, beta) = mean_db.std() / gamma_db.std(), np.polyfit(mean_db, variance, 1)
    expected = [
        mean_db.mean() - xi * gamma_db.mean() - 128,
        xi,
        alpha,
        beta,
        np.var(variance - alpha * mean_db),
    ]
    assert parameters(fit_given(inr_db, grid)) == pytest.approx(expected, rel=1e-5)


def test_neighborhood_fit_warns_on_uncorrelated_neighbours_only():
    (warning,) = fit_given(simulate(DEFAULT, STRIP), STRIP).fit.warnings
    assert "nu_squared" in warning
    assert "pairwise" in warning
    for small_scale in ("coherent", "none"):
        assert not fit_given(simulate(DEFAULT, STRIP, small_scale), STRIP).fit.warnings


@pytest.mark.slow
def test_papers_fit_recovers_its_table_from_a_coherent_draw(full_coherent_fit):
    fitted = full_coherent_fit
    assert (np.abs(parameters(fitted) - parameters(DEFAULT)) <= [1.0, 0.025, 0.1, 4, 15]).all()
    assert (len(fitted.clusters), fitted.spread) == (4, DEFAULT.spread)
    assert centre_error_deg(fitted, DEFAULT) < 1
    assert all(abs(angles[0]) > 90 for cluster in fitted.clusters for angles in (cluster.aod, cluster.aoa))


@pytest.mark.parametrize("floor_db", [-24, -16, -10])
def test_fit_estimates_the_coherent_floor(floor_db):
    truth = replace(DEFAULT, coherent=hil.Coherent(floor_db, 0))
    fitted = fit_given(simulate(truth, STRIP, "coherent"), STRIP)
    absolute_db = fitted.level_db + fitted.coherent.relative_floor_db + fitted.coherent.offset_db
    assert fitted.fit.coherent_estimated
    assert absolute_db == pytest.approx(truth.level_db + floor_db, abs=1.5)


@pytest.mark.slow
@pytest.mark.parametrize("small_scale", ["independent", "coherent"])
@pytest.mark.parametrize("count", range(1, 7))
def test_search_finds_random_platforms(count, small_scale):
    truth = random_platform(500 + count + 10 * (small_scale == "coherent"), count)
    inr_db = simulate(truth, LATTICE, small_scale, seed=count)
    fitted = hil.fit_platform(
        inr_db, LATTICE, method="pairwise", tx_array=truth.tx_array, rx_array=truth.rx_array
    )
    assert len(fitted.clusters) == count
    assert centre_error_deg(fitted, truth) < 2
    assert mean_error_db(fitted, truth) < 1.5


@pytest.mark.slow
def test_search_works_on_randomly_scattered_pairs():
    truth = replace(DEFAULT, clusters=(hil.Cluster((160, 5), (-140, -4)), hil.Cluster((-150, -6), (135, 3))))
    grid = hil.BeamGrid(range(-50, 51, 2), range(-10, 11, 2), range(-54, 55, 2), range(-8, 9, 2))
    inr_db = simulate(truth, grid)
    inr_db[np.random.default_rng(0).random(grid.shape) > 0.03] = np.nan
    fitted = hil.fit_platform(inr_db, grid, method="pairwise")
    assert len(fitted.clusters) == 2
    assert centre_error_deg(fitted, truth) < 2


@pytest.mark.slow
def test_noise_and_wrong_clusters_get_a_warning_with_the_figure():
    noise = np.random.default_rng(0).normal(20, 8, LATTICE.shape)
    assert "explains only 0%" in hil.fit_platform(noise, LATTICE, method="pairwise").fit.warnings[0]
    other = simulate(random_platform(1, 2), LATTICE)
    assert "poorly" in fit_given(other, LATTICE, method="pairwise").fit.warnings[0]


@pytest.mark.parametrize("method", ["neighborhood", "pairwise"])
@pytest.mark.parametrize(("fill", "message"), [(np.nan, "empty"), (7.0, "constant")])
def test_data_that_cannot_be_fitted(method, fill, message):
    with pytest.raises(hil.FitError, match=message):
        hil.fit_platform(np.full(STRIP.shape, fill), STRIP, method=method)


def test_a_coarse_grid_names_the_way_out():
    with pytest.raises(hil.FitError, match=r"too coarse.*pairwise"):
        hil.fit_platform(simulate(DEFAULT, LATTICE), LATTICE)


def coverage(fits, targets):
    intervals = np.array([[fit.fit.intervals_95[name] for name in PARAMETER_NAMES] for fit in fits])
    return ((intervals[..., 0] <= targets) & (targets <= intervals[..., 1])).mean(axis=0), np.ptp(
        intervals, axis=2
    ) / 2


@pytest.mark.slow
def test_pairwise_intervals_cover_the_truth():
    fits = [
        fit_given(simulate(DEFAULT, LATTICE, seed=seed), LATTICE, method="pairwise") for seed in range(60)
    ]
    covered, half_widths = coverage(fits, parameters(DEFAULT))
    assert covered.min() >= 0.85  # three standard errors under 95%
    assert (half_widths.mean(axis=0) < 3 * np.std([parameters(fit) for fit in fits], axis=0)).all()


@pytest.mark.slow
def test_neighborhood_intervals_allow_for_correlated_neighbours():
    fits = [fit_given(simulate(DEFAULT, STRIP, "coherent", seed), STRIP) for seed in range(40)]
    estimates = np.array([parameters(fit) for fit in fits])
    covered, half_widths = coverage(fits, estimates.mean(axis=0))
    assert covered.min() >= 0.85
    assert (half_widths.mean(axis=0) < 4 * estimates.std(axis=0)).all()


@pytest.mark.parametrize("freedom", [3, 7, 63])
def test_student_quantile(freedom):
    assert _student_975(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=0.01)
