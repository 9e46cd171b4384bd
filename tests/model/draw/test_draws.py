from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

import hil
from helpers import rms, shared_data
from model.draw.platform import PRESETS
from platforms import FULL_GRID, REAL_EXTREMES_DB, simulate

DEFAULT = PRESETS["default"]
UNEQUAL = replace(
    DEFAULT,
    tx_array=hil.PlanarArray(3, 5, 0.45),
    rx_array=hil.PlanarArray(4, 2, 0.7),
    clusters=(hil.Cluster((170, 4), (-120, -6)), hil.Cluster((-33.3, -12), (15, 2.5))),
    spread=hil.Spread(2, 1),
)


def response_by_definition(array, azimuth_deg, elevation_deg):
    az, el = np.radians([azimuth_deg, elevation_deg])
    phases = [
        c * np.sin(az) * np.cos(el) + r * np.sin(el) for r in range(array.rows) for c in range(array.columns)
    ]
    return np.exp(2j * np.pi * array.spacing * np.array(phases))


def mean_by_definition(platform, f, w):
    half_az, half_el = platform.spread.azimuth, platform.spread.elevation
    rays = [(az, el) for az in range(-half_az, half_az + 1) for el in range(-half_el, half_el + 1)]
    channel = sum(
        np.outer(
            response_by_definition(platform.rx_array, *np.add(cluster.aoa, arrival)),
            response_by_definition(platform.tx_array, *np.add(cluster.aod, departure)).conj(),
        )
        for cluster in platform.clusters
        for departure in rays
        for arrival in rays
    )
    channel *= np.sqrt(channel.size) / np.linalg.norm(channel)
    gamma_db = 20 * np.log10(np.abs(f @ channel.T @ w.conj().T))
    return platform.xi * gamma_db + platform.gain_db + platform.eirp_dbm - platform.noise_dbm


def test_mean_matches_the_authors_program():
    rows = np.loadtxt(shared_data("reference_mean.csv"), delimiter=",", skiprows=1)
    assert np.abs(np.diag(hil.mean_inr_db(DEFAULT, rows[:, :2], rows[:, 2:4])) - rows[:, 4]).max() < 1e-3


def test_mean_matches_three_values_of_the_authors_program():
    # From iproberts/bfsi_model.
    mean_db = hil.mean_inr_db(DEFAULT, (56, 8), [(56, 8), (56, 0), (56, -8)])
    assert mean_db[0] == pytest.approx([28.699366, 35.825297, 28.728380], abs=1e-5)


def test_mean_equals_the_sum_over_every_ray_for_unequal_arrays():
    tx, rx = [(10, 3), (-41.5, -8), (0, 0)], [(22, -5), (-60, 9)]
    f = np.array([response_by_definition(UNEQUAL.tx_array, *direction) for direction in tx])
    w = np.array([response_by_definition(UNEQUAL.rx_array, *direction) for direction in rx])
    assert hil.mean_inr_db(UNEQUAL, tx, rx) == pytest.approx(mean_by_definition(UNEQUAL, f, w), abs=1e-8)


def test_given_weights_are_normalised_before_use():
    rng = np.random.default_rng(0)
    f, w = (np.exp(2j * np.pi * rng.random(shape)) for shape in ((3, 15), (2, 8)))
    drawn = hil.Realization(UNEQUAL, "none").inr_db_for_weights(7 * f, 0.01 * w)
    assert drawn == pytest.approx(mean_by_definition(UNEQUAL, f, w), abs=1e-8)
    with pytest.raises(hil.InputError, match="one row of 15"):
        hil.Realization(UNEQUAL).inr_db_for_weights(w, w)
    with pytest.raises(hil.InputError, match="not all zero"):
        hil.Realization(UNEQUAL).inr_db_for_weights(0 * f, w)


def test_chebyshev_taper_keeps_the_norm_and_sets_the_side_lobes():
    array = hil.PlanarArray(4, 16)
    weights = hil.tapered_weights(array, (0, 0), ("chebwin", 50))[0]
    pattern = np.abs(array.response(hil.directions(np.arange(0, 90, 0.1), [0])).conj() @ weights)
    assert np.linalg.norm(weights) ** 2 == pytest.approx(64)
    assert 20 * np.log10(pattern[200:].max() / pattern[0]) == pytest.approx(-50, abs=0.1)


def test_full_draw_has_the_real_sweeps_mean_and_variance():
    inr_db = simulate(DEFAULT, FULL_GRID).astype(float)
    assert inr_db.mean() == pytest.approx(20.3, abs=0.2)
    assert inr_db.var() == pytest.approx(70.7, abs=1.5)


def test_independent_draws_are_normal_and_uncorrelated():
    platform = replace(DEFAULT, xi=0.0, alpha=0.0, beta=1.0, nu_squared=0.0, gain_db=-128.0)
    grid = hil.BeamGrid(range(-20, 21), range(9), range(-20, 23), range(11))
    first, second = (simulate(platform, grid, seed=seed) for seed in (0, 1))
    assert stats.kstest(first.ravel(), "norm").pvalue > 0.01
    others = [second, *(np.roll(first, 1, axis) for axis in range(4))]
    assert max(abs(np.mean(first * other)) for other in others) < 4 / np.sqrt(grid.size)


@pytest.mark.slow
@pytest.mark.parametrize("small_scale", ["none", "independent", "coherent"])
def test_a_pair_does_not_depend_on_order_or_company(small_scale):
    tx, rx = FULL_GRID.tx_directions[::37], FULL_GRID.rx_directions[::7]
    whole = hil.Realization(DEFAULT, small_scale, 5).inr_db(tx, rx)

    @given(
        st.lists(st.integers(0, len(tx) - 1), min_size=1), st.lists(st.integers(0, len(rx) - 1), min_size=1)
    )
    def check(rows, columns):
        part = hil.Realization(DEFAULT, small_scale, 5).inr_db(tx[rows], rx[columns])
        assert np.array_equal(part, whole[np.ix_(rows, columns)])

    check()


def test_bounds_clip_the_draw():
    beams = FULL_GRID.tx_directions[::50]
    free = hil.Realization(DEFAULT).inr_db(beams, beams)
    assert np.array_equal(
        hil.Realization(DEFAULT, bounds_db=(10, 30)).inr_db(beams, beams), np.clip(free, 10, 30)
    )
    assert np.array_equal(
        hil.Realization(DEFAULT, bounds_db=(None, 30)).inr_db(beams, beams), np.minimum(free, 30)
    )


def test_power_inr_and_sinr():
    assert hil.power_dbm(20, -68) == -48
    assert hil.inr_db(-48, -68) == 20
    assert hil.sinr_db(10, 0) == pytest.approx(10 - 10 * np.log10(2))


def test_typed_extremes_are_the_published_ones():
    rows = np.loadtxt(shared_data("measured_neighborhoods.csv"), delimiter=",", skiprows=2)
    assert {(row[0], row[1]): (row[2], row[4]) for row in rows} == REAL_EXTREMES_DB


@pytest.mark.slow
def test_coherent_draw_has_the_real_neighborhood_extremes(full_coherent_sweep):
    inr_db = full_coherent_sweep.inr_db
    errors_db = [
        extreme(inr_db, [2 * az + 1, 2 * el + 1] * 2, mode="nearest").mean(dtype=float) - real_db
        for (az, el), reals_db in REAL_EXTREMES_DB.items()
        for extreme, real_db in zip((ndimage.minimum_filter, ndimage.maximum_filter), reals_db, strict=True)
    ]
    assert rms(errors_db) < 0.5
    assert inr_db.mean(dtype=float) == pytest.approx(20.3, abs=0.4)
    assert inr_db.var(dtype=float) == pytest.approx(70.7, abs=3)


def test_coherent_draw_follows_the_platforms_level_and_holds_off_the_grid():
    tx, rx = FULL_GRID.tx_directions[::11] + 0.137, FULL_GRID.rx_directions[::13] - 0.41
    draw = hil.Realization(DEFAULT, "coherent")
    quieter = hil.Realization(replace(DEFAULT, gain_db=DEFAULT.gain_db - 25), "coherent")
    assert quieter.inr_db(tx, rx) == pytest.approx(draw.inr_db(tx, rx) - 25, abs=0.02)
    fading = [
        draw.inr_db(beams, rx) - hil.mean_inr_db(DEFAULT, beams, rx) for beams in (tx, tx + 0.2, tx + 12)
    ]
    near, far = np.corrcoef([part.ravel() for part in fading])[0, 1:]
    assert near > 0.7
    assert abs(far) < 0.1
