"""An even sample of a sweep, small enough to search clusters on."""

import math
from dataclasses import dataclass

import numpy as np

from model.channel.arrays import PlanarArray
from model.errors import FitError
from model.grid import AXIS_NAMES, Array, BeamGrid, SweepValues, read_beams, slabs
from model.subgrids import SEARCH_PAIRS, lattice

# A budget.
_PLENTY = 20_000
# Tuned on coherent draws.
_FADES_PER_BEAMWIDTH = 1.7  # in dB, fading changes faster than the field does


@dataclass(frozen=True)
class Sample:
    """One measured pair for each cell of a lattice, as a (tx cells, rx cells) matrix."""

    inr_db: Array  # 0 where a cell is empty
    weight: Array  # 1, or 0 where a cell is empty
    tx_beam: Array  # beam numbers, which broadcast to the matrix
    rx_beam: Array
    tx_centre: Array  # the beam at the centre of each row and column
    rx_centre: Array
    cells: tuple[int, ...]  # the lattice's shape
    measured_pairs: int  # in the whole sweep

    def thinned(self) -> "Sample":
        """A checkerboard of each side's cells, if there are plenty. `cells` is then not its shape."""
        if self.weight.sum() < _PLENTY:
            return self
        rows, columns = (
            np.indices(side).sum(axis=0).ravel() % 2 == 0 for side in (self.cells[:2], self.cells[2:])
        )

        def kept(matrix: Array) -> Array:
            matrix = matrix[rows] if len(matrix) == len(rows) else matrix
            return np.ascontiguousarray(matrix[:, columns] if matrix.shape[1] == len(columns) else matrix)

        inr_db, weight, tx_beam, rx_beam = map(kept, (self.inr_db, self.weight, self.tx_beam, self.rx_beam))
        centres = self.tx_centre[rows], self.rx_centre[columns]
        return Sample(inr_db, weight, tx_beam, rx_beam, *centres, self.cells, self.measured_pairs)


def resolvable_pairs(grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> float:
    """About how many of the grid's pairs fade independently, in a real chamber."""
    apertures = [
        count * array.spacing for array in (tx_array, rx_array) for count in (array.columns, array.rows)
    ]
    return math.prod(
        min(len(axis), 1 + _FADES_PER_BEAMWIDTH * aperture * float(np.ptp(np.sin(np.radians(axis)))))
        for axis, aperture in zip(grid.axes, apertures, strict=True)
    )


def thin_axes(grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> list[str]:
    """The names of those that span under a beamwidth."""
    widths_deg = [
        array.beamwidth_deg * array.columns / count
        for array in (tx_array, rx_array)
        for count in (array.columns, array.rows)
    ]
    axes = zip(AXIS_NAMES, grid.axes, widths_deg, strict=True)
    return [name for name, axis, width_deg in axes if np.ptp(axis) < width_deg < 90]


def independent_readings(residual: Array, sample: Sample) -> float:
    """The sample's size over the residual's correlation length along each axis."""
    residual, weight = residual.reshape(sample.cells), sample.weight.reshape(sample.cells)
    readings = float(weight.sum())
    energy = float(np.vdot(residual, residual)) + 1e-12 * readings
    for axis, length in enumerate(residual.shape):
        along, present = (np.moveaxis(part, axis, 0).reshape(length, -1) for part in (residual, weight))
        span = 1.0
        for lag in range(1, length):
            correlation = float(np.vdot(along[lag:], along[:-lag])) / energy
            if correlation < 0.02 or not np.vdot(present[lag:], present[:-lag]):
                break
            span += 2 * correlation
        readings /= span
    return readings


def sample_sweep(values: SweepValues, grid: BeamGrid) -> Sample:
    present = [np.zeros(length, bool) for length in grid.shape]
    measured_pairs = 0
    for tx_az, rx_az, inr_db in slabs(values, grid):
        measured = np.isfinite(inr_db)
        measured_pairs += int(np.count_nonzero(measured))
        receive = np.asarray(measured.any(axis=0))
        present[0][tx_az] |= receive.any()
        present[1] |= measured.any(axis=(1, 2))
        present[2][rx_az] |= receive.any(axis=1)
        present[3] |= receive.any(axis=0)
    if not measured_pairs:
        raise FitError("inr_db is empty: the sweep has no measured pairs yet")
    kept = [np.flatnonzero(axis) for axis in present]
    coarse = lattice(tuple(axis[index] for axis, index in zip(grid.axes, kept, strict=True)), SEARCH_PAIRS)
    indices = [index[chosen] for index, chosen in zip(kept, coarse, strict=True)]
    tx_centre, rx_centre = grid.beams(indices)
    inr_db = read_beams(values, grid, tx_centre, rx_centre)
    tx_beam, rx_beam = tx_centre[:, None], rx_centre[None, :]
    if np.isfinite(inr_db).sum() < min(0.8 * inr_db.size, measured_pairs):
        inr_db, tx_beam, rx_beam = _nearest_in_each_cell(values, grid, indices)
    measured = np.isfinite(inr_db)
    return Sample(
        np.where(measured, inr_db, 0).astype(np.float32),
        measured.astype(np.float32),
        tx_beam,
        rx_beam,
        tx_centre,
        rx_centre,
        tuple(map(len, indices)),
        measured_pairs,
    )


def _nearest_in_each_cell(values: SweepValues, grid: BeamGrid, indices: list[Array]) -> tuple[Array, ...]:
    shape = tuple(map(len, indices))
    cell_of, distance_of = [], []
    for axis, index in zip(grid.axes, indices, strict=True):
        centres = axis[index]
        cell_of.append(np.searchsorted((centres[1:] + centres[:-1]) / 2, axis))
        distance_of.append((axis - centres[cell_of[-1]]) ** 2)
    nearest = np.full(math.prod(shape), np.inf)
    inr_db = np.full(len(nearest), np.nan)
    pair = np.zeros(len(nearest), int)
    for tx_az, rx_az, slab in slabs(values, grid):
        found = np.nonzero(np.isfinite(slab))
        where = (np.full(len(found[0]), tx_az), found[0], found[1] + rx_az.start, found[2])
        cell = np.ravel_multi_index(
            [cells[index] for cells, index in zip(cell_of, where, strict=True)], shape
        )
        distance = np.sum([axis[index] for axis, index in zip(distance_of, where, strict=True)], axis=0)
        np.minimum.at(nearest, cell, distance)
        best = np.flatnonzero(distance == nearest[cell])
        best = best[np.unique(cell[best], return_index=True)[1]]
        inr_db[cell[best]] = slab[found][best]
        pair[cell[best]] = np.ravel_multi_index([index[best] for index in where], grid.shape)
    rows = shape[0] * shape[1]
    return inr_db.reshape(rows, -1), *np.divmod(pair.reshape(rows, -1), grid.rx_count)
