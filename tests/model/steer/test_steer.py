import itertools

import numpy as np
import pytest

import hil
from model.draw.platform import PRESETS
from model.steer.evaluation import UserDrops
from model.steer.search import SteerSettings, steer_on_matrix
from model.steer.shifts import by_offsets
from platforms import simulate

GRID = hil.BeamGrid(range(-9, 11), range(-2, 3), range(30, 52), range(-3, 4))
CODEBOOK = hil.BeamGrid([-8, 0, 8], [0], [32, 38, 44, 50], [-2, 2])


def brute_force(inr_db, pair, settings):
    azimuths, elevations = settings.offsets_deg
    visited = []
    for shift in sorted(
        itertools.product(azimuths, elevations, repeat=2), key=lambda s: sum(x * x for x in s)
    ):
        angles = np.add(pair, shift)
        if all(angle in axis for angle, axis in zip(angles, GRID.axes, strict=True)):
            value = inr_db[
                tuple(list(axis).index(angle) for angle, axis in zip(angles, GRID.axes, strict=True))
            ]
            if not np.isnan(value):
                visited.append((value, list(angles)))
                if value <= settings.target_db:
                    break
    value, angles = min(visited, key=lambda entry: entry[0])
    return [*pair, *angles, value, len(visited)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [SteerSettings(), SteerSettings((3, 1), (1, 1), 12), SteerSettings((4, 2), (2, 1), -99)]
)
def test_steer_equals_a_brute_force_search(settings):
    inr_db = simulate(PRESETS["default"], GRID, "coherent")
    inr_db[np.random.default_rng(0).random(GRID.shape) < 0.1] = np.nan
    columns = steer_on_matrix(
        by_offsets(CODEBOOK, settings.offsets_deg), GRID, inr_db.reshape(GRID.tx_count, -1), settings
    ).columns()
    nominal = inr_db[
        np.ix_(
            *(np.searchsorted(axis, wanted) for axis, wanted in zip(GRID.axes, CODEBOOK.axes, strict=True))
        )
    ]
    np.testing.assert_array_equal(columns.pop("inr_db"), nominal.ravel())
    assert not columns.pop("flags").any()
    expected = [brute_force(inr_db, pair, settings) for pair in itertools.product(*CODEBOOK.axes)]
    np.testing.assert_array_equal(np.column_stack(list(columns.values())), expected)


def test_sum_efficiency_equals_a_loop_over_users():
    arrays = hil.PlanarArray(4, 12), hil.PlanarArray(6, 8)
    matrix = simulate(PRESETS["vertical"], GRID).reshape(GRID.tx_count, -1)
    table = steer_on_matrix(by_offsets(CODEBOOK, SteerSettings().offsets_deg), GRID, matrix, SteerSettings())
    rows = np.column_stack(list(table.columns().values()))
    users = np.random.default_rng(1).uniform([-9, -2, 30, -3], [10, 2, 51, 3], (30, 4))

    def snrs(beams, user):
        sides = zip(arrays, (beams[:2], beams[2:]), (user[:2], user[2:]), strict=True)
        return [
            10 * abs(np.vdot(array.response(u), array.response(b))) ** 2 / array.size**2
            for array, b, u in sides
        ]

    def rate(beams, user, inr_db):
        down, up = snrs(beams, user)
        return np.log2(1 + down) + np.log2(1 + up / (1 + 10 ** (inr_db / 10)))

    sums = np.zeros(3)
    for user in users:
        row = max(rows, key=lambda row: sum(snrs(row[:4], user)))
        sums += rate(row[:4], user, -np.inf), rate(row[:4], user, row[8]), rate(row[4:8], user, row[9])
    found = UserDrops(CODEBOOK, arrays, users).sum_efficiency(table, np.array([10.0]))
    assert [found.efficiency[0], found.steered_efficiency[0]] == pytest.approx(sums[1:] / sums[0], rel=1e-5)


def test_spherical_wave_follows_the_element_distances():
    wavelength_m = 299_792_458 / 28e9
    # Side by side in one plane: the transmit panel's two elements lie on the line to the receive element.
    geometry = hil.PanelGeometry(0.1, 0)
    channel = hil.spherical_wave_channel(hil.PlanarArray(1, 2), hil.PlanarArray(1, 1), 28e9, geometry)
    distance_m = 0.1 + np.array([1, -1]) * wavelength_m / 4
    expected = np.exp(-2j * np.pi * distance_m / wavelength_m) / distance_m
    assert channel[0] == pytest.approx(expected * np.sqrt(2) / np.linalg.norm(expected))


def test_spherical_wave_peaks_where_the_panels_see_each_other():
    # On a triangle each panel sees the other at 150 degrees, which a planar array takes for 30.
    wave = hil.SphericalWave(
        hil.PlanarArray(8, 16), hil.PlanarArray(12, 10), geometry=hil.PanelGeometry(30, 120)
    )
    beams = hil.directions(np.arange(-60, 61), [0])
    tx, rx = np.unravel_index(wave.inr_db(beams, beams).argmax(), (121, 121))
    assert (beams[tx, 0], beams[rx, 0]) == (30, -30)
    measured = np.random.default_rng(0).normal(17, 5, (121, 121))
    wave.match_median(measured, beams, beams)
    assert np.median(wave.inr_db(beams, beams)) == pytest.approx(np.median(measured), abs=1e-3)
