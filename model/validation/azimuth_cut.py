"""Transmit azimuth against receive azimuth, near the horizon."""

from dataclasses import dataclass

import numpy as np

from model.channel.spherical_wave import SphericalWave
from model.defaults import NEIGHBORHOOD_DEG
from model.draw.realization import Realization, mean_inr_db
from model.grid import Array, BeamGrid, SweepValues, directions, measured_only, read_beams
from model.stats.neighborhoods import neighborhood_statistics, windows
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
    """

    tx_az: Array
    rx_az: Array
    tx_el: float
    rx_el: float
    inr_db: dict[str, Array]
    neighborhood_mean_db: Array | None
    model_mean_db: Array


def _thinned(indices: Array, most: int) -> Array:
    return indices[:: -(-len(indices) // most)]


def _read_cut(values: SweepValues, grid: BeamGrid, indices: list[Array]) -> tuple[list[Array], Array]:
    chosen = [
        index[[np.abs(axis[index]).argmin()]] if number % 2 else _thinned(index, _MAX_AZIMUTHS)
        for number, (axis, index) in enumerate(zip(grid.axes, indices, strict=True))
    ]
    return chosen, read_beams(values, grid, *grid.beams(chosen))


def _neighborhood_mean_db(values: SweepValues, grid: BeamGrid, chosen: list[Array]) -> Array | None:
    near = list(chosen)
    for number in (1, 3):
        start, stop = (bound[chosen[number][0]] for bound in windows(grid, NEIGHBORHOOD_DEG)[number])
        near[number] = np.union1d(_thinned(np.arange(start, stop), _MAX_ELEVATIONS), chosen[number])
    part = BeamGrid(*(axis[index] for axis, index in zip(grid.axes, near, strict=True)))
    if all((stop - start).max() == 1 for start, stop in windows(part, NEIGHBORHOOD_DEG)):
        return None
    mean_db, _ = neighborhood_statistics(
        read_beams(values, grid, *grid.beams(near)).reshape(part.shape), part
    )
    return np.asarray(
        mean_db[:, np.searchsorted(near[1], chosen[1][0]), :, np.searchsorted(near[3], chosen[3][0])]
    )


def azimuth_cut(
    values: SweepValues, grid: BeamGrid, realization: Realization, spherical_wave: SphericalWave | None
) -> AzimuthCut:
    """At the elevations nearest 0; for a sparse sweep or a survey, on its lattice."""
    chosen, inr_db = _read_cut(values, grid, [np.arange(length) for length in grid.shape])
    on_lattice, lattice_db = max(
        (_read_cut(values, grid, lattice) for lattice in planned_lattices(grid, realization.platform)),
        key=lambda cut: np.isfinite(cut[1]).mean(),
    )
    if sparse := np.isfinite(lattice_db).mean() > 2 * np.isfinite(inr_db).mean() + 0.02:
        chosen, inr_db = on_lattice, lattice_db
    mean_db = None if sparse else _neighborhood_mean_db(values, grid, chosen)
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
    )
