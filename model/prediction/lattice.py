"""Beams that are dense enough to predict from: those that a survey measures, or those that a sweep holds."""

import math

import numpy as np

from model.channel.arrays import PlanarArray
from model.channel.paths import sine_space
from model.errors import FitError
from model.grid import Array, BeamGrid, beam_directions, evenly_thinned, nearest_existing

_MARGIN, _SPARE_BEAMS = 1.03, 2
_QUICK_OVERSAMPLING = 1.43  # against the field's Nyquist pitch. The paper's grid then has 22 x 6 beams
_LEAST_FILLED = 0.8
MOST_BEAMS = 1200
_MOST_UNSEEN = 0.05  # of an average beam's power


def _even_in_sine(axis_deg: Array, aperture_wavelengths: float) -> Array:
    """Indices at the Nyquist pitch of an aperture's power pattern."""
    sines = np.sin(np.radians(axis_deg))
    count = math.ceil(2 * _MARGIN * aperture_wavelengths * np.ptp(sines)) + _SPARE_BEAMS
    wanted = np.linspace(sines[0], sines[-1], count)
    return np.unique(np.searchsorted((sines[1:] + sines[:-1]) / 2, wanted))


def _apertures_wavelengths(tx_array: PlanarArray, rx_array: PlanarArray) -> list[float]:
    return [n * array.spacing for array in (tx_array, rx_array) for n in (array.columns, array.rows)]


def survey_indices(grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> list[Array]:
    """A survey's lattice, on each of the four axes."""
    apertures = _apertures_wavelengths(tx_array, rx_array)
    return [_even_in_sine(axis, width) for axis, width in zip(grid.axes, apertures, strict=True)]


def survey_lattice(grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> tuple[Array, Array]:
    """Its transmit and receive beam numbers."""
    return nearest_existing(grid, *grid.beams(survey_indices(grid, tx_array, rx_array)))


def quick_lattice(grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> tuple[Array, Array]:
    """A part of a survey's, so that it extends to one. A field needs half the beams that its power does."""
    apertures, thinned = _apertures_wavelengths(tx_array, rx_array), []
    for axis, indices, width in zip(
        grid.axes, survey_indices(grid, tx_array, rx_array), apertures, strict=True
    ):
        count = math.ceil(_QUICK_OVERSAMPLING * width * np.ptp(np.sin(np.radians(axis)))) + _SPARE_BEAMS
        places = np.linspace(0, len(indices) - 1, min(count, len(indices)))
        thinned.append(indices[np.rint(places).astype(int)])
    return nearest_existing(grid, *grid.beams(thinned))


def kernel(array: PlanarArray, first_deg: Array, second_deg: Array) -> Array:
    """a(d1)^H a(d2) / N, which is real with the phase centre in the middle of the panel."""
    product = np.ones((len(first_deg), len(second_deg)))
    for axis, count in enumerate((array.columns, array.rows)):
        phases = 2j * np.pi * array.spacing * (np.arange(count) - (count - 1) / 2)
        first, second = (
            np.exp(np.outer(sine_space(each)[:, axis], phases)) for each in (first_deg, second_deg)
        )
        product *= (first.conj() @ second.T).real / count
    return product


def _largest_block(measured: Array) -> tuple[Array, Array]:
    """Rows and columns that are nearly all measured against each other, from the leading singular vector."""
    mask, columns = measured.astype(np.float32), np.ones(measured.shape[1], np.float32)
    for _ in range(20):
        columns = mask @ columns @ mask
        columns /= columns.max()
    kept = columns > 0.5
    for _ in range(3):
        filled = measured[:, kept].sum(axis=1)
        rows = filled >= _LEAST_FILLED * filled.max()
        filled = measured[rows].sum(axis=0)
        kept = filled >= _LEAST_FILLED * filled.max()
    return np.flatnonzero(rows), np.flatnonzero(kept)


def nearest_beams(beams: Array, wanted: Array, directions_deg: Array) -> Array:
    from scipy.spatial import KDTree

    return np.unique(beams[KDTree(directions_deg[beams]).query(directions_deg[wanted])[1]])


def thinned(beams: Array, surveyed: Array, directions_deg: Array, most: int) -> Array:
    return nearest_beams(beams, surveyed, directions_deg) if len(beams) > most else beams


def densest_lattice(measured: Array, lattice: tuple[Array, Array]) -> tuple[Array, Array]:
    """The largest block of the (tx, rx) mask, if it holds that lattice."""
    tx, rx = _largest_block(measured)
    holds_it = np.isin(lattice[0], tx).all() and np.isin(lattice[1], rx).all()
    return (tx, rx) if holds_it else lattice


def measured_lattice(
    measured: Array, grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray
) -> tuple[Array, Array]:
    """From the (tx, rx) mask of a sweep. Raises unless these beams span all the others."""
    lattice = surveyed = survey_lattice(grid, tx_array, rx_array)
    if not measured.any():
        raise FitError("the sweep has no measured pairs yet")
    remedy = "Sweep with `sampling: survey`, or finish the survey"
    if grid.indices:
        remedy = "Measure all beams of the table, with `sampling: full`"
    sides = (("transmit", tx_array, grid.tx_directions), ("receive", rx_array, grid.rx_directions))
    if measured[np.ix_(*surveyed)].mean() < 0.98:
        tx, rx = (
            thinned(beams, wanted, side[2], 2 * len(wanted))
            for beams, wanted, side in zip(_largest_block(measured), surveyed, sides, strict=True)
        )
        lattice = tx, rx
    if measured[np.ix_(*lattice)].mean() < _LEAST_FILLED * 0.9:
        raise FitError(f"the measured pairs hold no lattice of transmit by receive beams. {remedy}")
    for beams, (name, array, all_deg), wanted_deg in zip(lattice, sides, beam_directions(grid), strict=True):
        if len(beams) > MOST_BEAMS:
            raise FitError(f"these arrays need {len(beams):,} {name} beams; the limit is {MOST_BEAMS:,}")
        across = kernel(array, evenly_thinned(wanted_deg, 3000), all_deg[beams])
        within = kernel(array, all_deg[beams], all_deg[beams]) + 1e-3 * np.eye(len(beams))
        if (unseen := 1 - np.vecdot(across, np.linalg.solve(within, across.T).T).mean()) > _MOST_UNSEEN:
            raise FitError(
                f"the measured pairs hold no lattice to predict from: its {len(beams):,} {name} beams "
                f"miss {unseen:.0%} of what the others see. {remedy}"
            )
    return lattice
