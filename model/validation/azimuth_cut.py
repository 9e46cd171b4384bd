"""Transmit azimuth against receive azimuth, near the horizon."""

from dataclasses import dataclass

import numpy as np

from model.channel.spherical_wave import SphericalWave
from model.defaults import NEIGHBORHOOD_DEG
from model.draw.realization import Realization, mean_inr_db
from model.grid import Array, BeamGrid, SweepValues, directions, evenly_thinned, measured_only, read_beams
from model.stats.neighborhoods import coarse_step_deg, neighborhood_statistics, windows
from model.validation.codebook_trials import planned_lattices

_MAX_AZIMUTHS, _MAX_ELEVATIONS = 241, 9


@dataclass(frozen=True, eq=False)
class AzimuthCut:
    """Transmit azimuth against receive azimuth, near the horizon. The matrices are (tx_az, rx_az).

    Attributes:
        tx_az, rx_az: The axes, in degrees.
        tx_el, rx_el: The elevations of the cut.
        inr_db: Of "sweep", "model" and "spherical_wave".
        neighborhood_mean_db: The sweep's, or None where the pairs shown have no neighbours.
        model_mean_db: The platform's mean.
        neighborhood_deg: The half-widths for the sweep's mean. On a coarse grid they reach the next beam.
    """

    tx_az: Array
    rx_az: Array
    tx_el: float
    rx_el: float
    inr_db: dict[str, Array]
    neighborhood_mean_db: Array | None
    model_mean_db: Array
    neighborhood_deg: tuple[float, float] = NEIGHBORHOOD_DEG


def _fullest_row(indices: Array | None, azimuths_deg: Array, elevations_deg: Array) -> list[Array]:
    """Where on one side's two axes to cut. In a table with gaps, that is the beams of a well-filled row."""
    if indices is None:
        return [np.arange(len(azimuths_deg)), np.arange(len(elevations_deg))]
    counts = (indices >= 0).sum(axis=0)
    rows = np.flatnonzero(2 * counts > counts.max())
    row = rows[np.abs(elevations_deg[rows]).argmin()]
    return [np.flatnonzero(indices[:, row] >= 0), np.array([row])]


def _read_cut(values: SweepValues, grid: BeamGrid, indices: list[Array]) -> tuple[list[Array], Array]:
    chosen = [
        index[[np.abs(axis[index]).argmin()]] if number % 2 else evenly_thinned(index, _MAX_AZIMUTHS)
        for number, (axis, index) in enumerate(zip(grid.axes, indices, strict=True))
    ]
    return chosen, read_beams(values, grid, *grid.beams(chosen))


def _neighborhood_mean_db(
    values: SweepValues, grid: BeamGrid, chosen: list[Array], size_deg: tuple[float, float]
) -> Array | None:
    near = list(chosen)
    for number in (0, 2) if grid.pair_count < grid.size else ():  # other rows have other azimuths
        near[number] = np.union1d(
            evenly_thinned(np.arange(grid.shape[number]), _MAX_AZIMUTHS), chosen[number]
        )
    for number in (1, 3):
        start, stop = (bound[chosen[number][0]] for bound in windows(grid, size_deg)[number])
        near[number] = np.union1d(evenly_thinned(np.arange(start, stop), _MAX_ELEVATIONS), chosen[number])
    part = BeamGrid(*(axis[index] for axis, index in zip(grid.axes, near, strict=True)))
    if all((stop - start).max() == 1 for start, stop in windows(part, size_deg)):
        return None
    mean_db, _ = neighborhood_statistics(
        read_beams(values, grid, *grid.beams(near)).reshape(part.shape), part, size_deg
    )
    return np.asarray(mean_db[np.ix_(*map(np.searchsorted, near, chosen))][:, 0, :, 0])


def azimuth_cut(
    values: SweepValues, grid: BeamGrid, realization: Realization, spherical_wave: SphericalWave | None
) -> AzimuthCut:
    """At the elevations nearest 0; for a sparse sweep or a survey, on its lattice."""
    tx_places = _fullest_row(grid.tx_index, grid.tx_az, grid.tx_el)
    rx_places = _fullest_row(grid.rx_index, grid.rx_az, grid.rx_el)
    chosen, inr_db = _read_cut(values, grid, tx_places + rx_places)
    on_lattice, lattice_db = max(
        (_read_cut(values, grid, lattice) for lattice in planned_lattices(grid, realization.platform)),
        key=lambda cut: np.isfinite(cut[1]).mean(),
    )
    if sparse := np.isfinite(lattice_db).mean() > 2 * np.isfinite(inr_db).mean() + 0.02:
        chosen, inr_db = on_lattice, lattice_db
    step_deg = coarse_step_deg(grid)
    size_deg = NEIGHBORHOOD_DEG if step_deg is None else (step_deg, step_deg)
    mean_db = None if sparse else _neighborhood_mean_db(values, grid, chosen, size_deg)
    tx_az, tx_el, rx_az, rx_el = (axis[index] for axis, index in zip(grid.axes, chosen, strict=True))
    beams = directions(tx_az, tx_el), directions(rx_az, rx_el)
    matrices = {
        "sweep": inr_db,
        "model": realization.inr_db(*beams),
    }
    if spherical_wave is not None:
        matrices["spherical_wave"] = spherical_wave.inr_db(*beams)
    return AzimuthCut(
        tx_az,
        rx_az,
        float(tx_el[0]),
        float(rx_el[0]),
        matrices,
        None if mean_db is None else measured_only(mean_db, inr_db),
        mean_inr_db(realization.platform, *beams),
        size_deg,
    )
