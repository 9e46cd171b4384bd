"""Prediction from a lab's own lattice, against SciPy's linear interpolation."""

import warnings

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator, griddata

import hil
from helpers import SMALL, rms, shared_data
from model.prediction.held_out import Split
from model.prediction.linear import LinearMap
from wideband import chamber


def predicted(source, campaign):
    """The map, the summary, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = hil.predict(hil.import_sweep(source, "l.h5", campaign=campaign), "p.h5")
    return hil.open_sweep("p.h5").inr_db.squeeze(), found, " ".join(str(each.message) for each in caught)


def line(columns):
    side = {"array": {"rows": 1, "columns": columns}, "azimuth": {"step": 1}, "elevation": 0}
    return {"tx": side, "rx": side}


@pytest.mark.parametrize(
    ("lattice", "elements", "most_db"),
    [("2deg", 8, 2.12), ("2deg", 20, 1), ("only", 20, 3.1), ("plus", 20, 3.1)],
)
def test_lattices_that_others_made(lattice, elements, most_db):
    folder = shared_data("imports/more")
    source, angles_deg = folder / f"lattice_{lattice}.csv", np.arange(-59.0, 60)
    map_db, _, said = predicted(source, folder / f"fine_{elements}_elements.yaml")
    rows, truth_db = np.loadtxt(source, delimiter=",", skiprows=1), np.load(folder / "truth_20.npy")
    linear_db = griddata(rows[:, :2], rows[:, 2], tuple(np.meshgrid(angles_deg, angles_deg, indexing="ij")))
    is_withheld = np.isnan(hil.open_sweep("l.h5").inr_db.squeeze())
    assert rms((map_db - truth_db)[is_withheld]) < min(most_db, rms((linear_db - truth_db)[is_withheld]))
    assert ("look larger" in said) == (elements == 8)


def test_the_manuals_recipe_predicts_on_the_default_angles():
    folder = shared_data("imports/more")
    found = predicted(folder / "lattice_4deg.csv", folder / "fine_60.yaml")[1]
    assert (found.measured, found.predicted, found.lattice) == (961, 13_680, (31, 31))


@pytest.mark.slow
@pytest.mark.parametrize("stated", [8, 16])
@pytest.mark.parametrize(
    "simulation",
    [{"scene": chamber(12)}, {"scene": chamber(13, phase_bits=3)}, {"small_scale": "none"}, {"seed": 3}],
    ids=["wideband", "3 bits", "smooth", "noisy"],
)
def test_a_dense_lattice_is_used_whole_and_is_no_worse_than_linear(simulation, stated):
    truth_db = hil.sweep({**line(16), "simulation": simulation}, "f.h5").inr_db.squeeze()
    fine_deg, coarse_deg = np.arange(-60.0, 61), np.arange(-60.0, 61, 2)
    np.savez("l.npz", inr_db=truth_db[::2, None, ::2, None], tx_az=coarse_deg, rx_az=coarse_deg)
    map_db, found, said = predicted("l.npz", line(stated))
    linear = RegularGridInterpolator((coarse_deg, coarse_deg), truth_db[::2, ::2].astype(float))
    linear_db = linear(tuple(np.meshgrid(fine_deg, fine_deg, indexing="ij")))
    assert rms(map_db - truth_db) < 1.05 * rms(linear_db - truth_db)
    assert found.lattice == (61, 61)
    assert ("look larger" in said) == ("scene" in simulation and stated == 8)


def test_linear_interpolation_is_exact_for_a_plane_in_all_four_angles_even_across_a_gap():
    all_deg = hil.directions(np.arange(-8, 9), np.arange(-4, 5))
    beams = np.flatnonzero((all_deg % 2 == 0).all(axis=1))
    truth_db = np.add.outer(all_deg @ [0.5, -1], all_deg @ [2, 0.25])
    lattice_db = truth_db[np.ix_(beams, beams)]
    lattice_db[22, 12] = np.nan
    linear = LinearMap(lattice_db, (beams, beams), (all_deg, all_deg))
    assert linear.rows(slice(None)) == pytest.approx(truth_db, abs=1e-4)
    assert linear.of_pairs(np.array([3, 70]), np.array([100, 1])) == pytest.approx(
        truth_db[[3, 70], [100, 1]]
    )


def test_the_error_that_is_told_owes_nothing_to_the_luck_of_the_choice():
    """Each of many predictions is 1 dB off. The least of their errors on these readings is about 0.8."""
    rng, told_db = np.random.default_rng(0), []
    split = Split(None, None, None, None, np.zeros(100), np.zeros(100, bool), None)
    for _ in range(20):
        told_db.append(split.best_of(list(rng.standard_normal((300, 100))))[1])
    assert np.mean(told_db) == pytest.approx(1, abs=0.05)


def test_predicting_nothing_is_an_error(tmp_path):
    with pytest.raises(hil.InputError, match="nothing to predict"):
        hil.predict(hil.sweep(SMALL, "r.h5"), "p.h5")
    assert not list(tmp_path.glob("*p.h5*"))
