import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import hil
from helpers import UNEVEN_GRID, neighborhood_values
from model.stats import neighborhoods
from model.stats.ks import ks_against_fitted_normal, ks_two_sample, sort_keys
from model.validation.lognormality import ks_of_every_neighborhood, sampled_ks


def with_holes(grid, share, seed=0):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(grid.shape) < share, np.nan, rng.gumbel(20, 8, grid.shape)).astype(np.float32)


def assert_equals_brute_force(inr_db, grid, size_deg):
    expected = np.full((2, *grid.shape), np.nan)
    for index in np.ndindex(grid.shape):
        if (values := neighborhood_values(inr_db, grid, index, size_deg)).size:
            expected[:, *index] = values.mean(), values.var()
    np.testing.assert_allclose(hil.neighborhood_statistics(inr_db, grid, size_deg), expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("holes", [0, 0.3, 0.97])
@pytest.mark.parametrize("size_deg", [(2, 2), (1, 0), (0, 3), (0.5, 1.5), (40, 40)])
def test_statistics_equal_brute_force(holes, size_deg):
    assert_equals_brute_force(with_holes(UNEVEN_GRID, holes), UNEVEN_GRID, size_deg)


def axis(length):
    return st.lists(st.integers(-12, 12), min_size=length, max_size=length, unique=True).map(
        lambda a: np.sort(a) / 2
    )


@given(axis(4), axis(1), axis(5), axis(3), st.integers(0, 99))
def test_statistics_on_any_axes(tx_az, tx_el, rx_az, rx_el, seed):
    grid = hil.BeamGrid(tx_az, tx_el, rx_az, rx_el)
    assert_equals_brute_force(with_holes(grid, 0.2, seed), grid, (2, 2))


def test_blocks_and_tiles_leave_no_seams(monkeypatch):
    monkeypatch.setattr(neighborhoods, "_VALUES_IN_MEMORY", 400)
    monkeypatch.setattr(neighborhoods, "_BAND_TILE", 2)
    assert_equals_brute_force(with_holes(UNEVEN_GRID, 0.2), UNEVEN_GRID, (2, 2))


@pytest.mark.slow
@pytest.mark.parametrize("holes", [0, 0.2])
def test_neighborhood_ks_equals_scipy(holes):
    grid, inr_db = UNEVEN_GRID, with_holes(UNEVEN_GRID, holes)
    everywhere = np.array(list(ks_of_every_neighborhood(inr_db, grid, (3, 3)))).reshape(grid.shape)
    centres = np.argwhere(np.isfinite(everywhere))
    assert len(centres) > 0.9 * np.isfinite(inr_db).sum()
    samples = [neighborhood_values(inr_db, grid, centre, (3, 3)) for centre in centres[::3]]
    expected = [
        stats.kstest(values, stats.norm.cdf, (values.mean(), values.std())).statistic for values in samples
    ]
    assert everywhere[tuple(centres[::3].T)] == pytest.approx(expected, abs=1e-4)
    assert sampled_ks(inr_db, grid, (3, 3), centres[::3]) == pytest.approx(expected, abs=1e-4)


def test_constant_and_empty_neighborhoods_have_no_ks():
    assert np.isnan(ks_against_fitted_normal(np.array([[3.3] * 9, [np.nan] * 9], np.float32))).all()


@given(st.integers(0, 99), st.sampled_from([0, 5]))
def test_two_sample_ks_equals_scipy_with_ties_and_holes(seed, decimals):
    rng = np.random.default_rng(seed)
    first, second = rng.normal([[[0]], [[1]]], 3, (2, 4, 50)).round(decimals).astype(np.float32)
    holes = rng.random(first.shape) < 0.2
    first[holes] = second[holes] = np.nan
    expected = [
        stats.ks_2samp(a[~h], b[~h], method="asymp").statistic
        for a, b, h in zip(first, second, holes, strict=True)
    ]
    assert ks_two_sample(sort_keys(first), sort_keys(second)) == pytest.approx(expected)
