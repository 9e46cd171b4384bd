"""Mean and variance of the INR around every beam pair, streamed in blocks."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from model.defaults import NEIGHBORHOOD_DEG, WIDEST_STEP_DEG
from model.errors import InputError
from model.grid import ANGLE_TOLERANCE_DEG, Array, BeamGrid, SweepValues

_VALUES_IN_MEMORY = 3_000_000
_BAND_TILE = 32
_MIN_WHOLE_NEIGHBORHOODS = 12


def windows(grid: BeamGrid, size_deg: tuple[float, float]) -> list[tuple[Array, Array]]:
    """For each axis, the first and past-the-last index within the neighborhood of each angle."""
    if not all(0 <= half < math.inf for half in size_deg):
        raise InputError(f"a neighborhood is two angles of 0 degrees or more, not {size_deg}")
    reaches = [half + ANGLE_TOLERANCE_DEG for half in (*size_deg, *size_deg)]
    return [
        (np.searchsorted(axis, axis - reach), np.searchsorted(axis, axis + reach, side="right"))
        for axis, reach in zip(grid.axes, reaches, strict=True)
    ]


def _most_beams_near(indices: Array | None, bounds: list[tuple[Array, Array]]) -> int:
    """In the neighborhood of any beam of one side."""
    if indices is None:
        return math.prod(int((stop - start).max()) for start, stop in bounds)
    exists = indices >= 0
    counts = _WindowSum(*bounds[1]).along(_WindowSum(*bounds[0]).along(exists.astype(float), 0), 1)
    return int(counts[exists].max())


def largest_neighborhood(grid: BeamGrid, size_deg: tuple[float, float]) -> int:
    bounds = windows(grid, size_deg)
    return _most_beams_near(grid.tx_index, bounds[:2]) * _most_beams_near(grid.rx_index, bounds[2:])


def coarse_step_deg(grid: BeamGrid) -> int | None:
    """Where the paper's neighborhood holds no neighbours: the fewest whole degrees that do, or None."""
    if largest_neighborhood(grid, NEIGHBORHOOD_DEG) > 1:
        return None
    sizes_deg = range(1, WIDEST_STEP_DEG + 1)
    return next((size for size in sizes_deg if largest_neighborhood(grid, (size, size)) > 1), None)


def blur_deg(grid: BeamGrid, size_deg: tuple[float, float]) -> Array:
    """For each axis, the standard deviation of the angles in the neighborhood of its middle one."""
    return np.array(
        [
            axis[start[len(axis) // 2] : stop[len(axis) // 2]].std()
            for axis, (start, stop) in zip(grid.axes, windows(grid, size_deg), strict=True)
        ]
    )


class _WindowSum:
    """Sums over windows on one axis, as products with tiles of a band matrix: BLAS outruns a running sum."""

    def __init__(self, start: Array, stop: Array) -> None:
        self.widths = (stop - start).astype(float)
        self._tiles = []
        for first in range(0, len(start), _BAND_TILE):
            outputs = slice(first, first + _BAND_TILE)
            inputs = np.arange(start[outputs][0], stop[outputs][-1])
            band = (start[outputs, None] <= inputs) & (inputs < stop[outputs, None])
            self._tiles.append((outputs, slice(inputs[0], inputs[-1] + 1), band.astype(float)))

    def along(self, values: Array, axis: int) -> Array:
        before, after = values.shape[:axis], values.shape[axis + 1 :]
        stacked = values.reshape(math.prod(before), values.shape[axis], math.prod(after))
        sums = np.empty((len(stacked), len(self.widths), stacked.shape[2]))
        for outputs, inputs, band in self._tiles:
            if stacked.shape[2] == 1:
                np.matmul(stacked[:, inputs, 0], band.T, out=sums[:, outputs, 0])
            else:
                np.matmul(band, stacked[:, inputs], out=sums[:, outputs])
        return sums.reshape(*before, len(self.widths), *after)


@dataclass(frozen=True)
class NeighborhoodBlock:
    """The pairs at one transmit azimuth and a run of receive azimuths. Arrays are (tx_el, rx_az, rx_el)."""

    tx_az: int
    rx_az: slice
    inr_db: Array
    mean_db: Array
    variance: Array
    count: Array  # measured pairs in each neighborhood
    capacity: Array  # grid pairs in each neighborhood
    complete: bool  # count equals capacity everywhere

    def coverage(self) -> Array:
        """Measured pairs, the sum of their neighborhoods' measured shares, and whole neighborhoods."""
        if self.complete:
            return np.full(3, self.inr_db.size)
        measured = np.isfinite(self.inr_db)
        return np.array(
            [measured.sum(), (self.count / self.capacity)[measured].sum(), whole_centres(self).sum()]
        )


def whole_centres(block: NeighborhoodBlock) -> Array:
    return np.asarray((block.count == block.capacity) & (block.count > 1))


def is_patchy(coverage: Array) -> bool:
    """Whether summed `coverage` is a sparse sweep's: whole neighborhoods amid mostly empty ones."""
    measured, shares, whole = coverage
    return bool(shares < 0.6 * measured and whole >= _MIN_WHOLE_NEIGHBORHOODS)


def neighborhood_blocks(
    values: SweepValues, grid: BeamGrid, size_deg: tuple[float, float] = NEIGHBORHOOD_DEG
) -> Iterator[NeighborhoodBlock]:
    """Statistics over the measured pairs within +-size on both arrays, clipped at the grid's edges."""
    bounds = windows(grid, size_deg)
    slabs_held = int((bounds[0][1] - bounds[0][0]).max()) + 4
    step = max(1, _VALUES_IN_MEMORY // (slabs_held * grid.shape[1] * grid.shape[3]))
    for first in range(0, grid.shape[2], step):
        yield from _stream_tx_azimuths(values, bounds, slice(first, min(first + step, grid.shape[2])))


def _stream_tx_azimuths(
    values: SweepValues, bounds: list[tuple[Array, Array]], rx_az: slice
) -> Iterator[NeighborhoodBlock]:
    start, stop = bounds[2][0][rx_az], bounds[2][1][rx_az]
    halo = slice(int(start[0]), int(stop[-1]))
    inner = slice(rx_az.start - halo.start, rx_az.stop - halo.start)
    # Slabs are worked on as (rx_az, tx_el, rx_el), so that sums for each receive azimuth are contiguous.
    sums = _WindowSum(start - halo.start, stop - halo.start), _WindowSum(*bounds[1]), _WindowSum(*bounds[3])
    slab_capacity = sums[0].widths[:, None, None] * sums[1].widths[:, None] * sums[2].widths

    def box(slab: Array) -> Array:
        return sums[2].along(sums[1].along(sums[0].along(slab, 0), 1), 2)

    held: deque[tuple[Array, Array, Array, Array]] = deque()
    missing, total, squares = np.zeros((3, *slab_capacity.shape))
    nothing_missing = np.zeros(())
    read = 0
    for tx_az, (first, last) in enumerate(zip(*bounds[0], strict=True)):
        while held and read - len(held) < first:
            _, *leaving = held.popleft()
            for running, part in zip((missing, total, squares), leaving, strict=True):
                if part is not nothing_missing:
                    running -= part
        while read < last:
            slab = np.ascontiguousarray(values[read, :, halo].swapaxes(0, 1), float)
            measured = np.isfinite(slab)
            holes, filled = nothing_missing, slab
            if not measured.all():
                holes, filled = box(1.0 - measured), np.where(measured, slab, 0)
                missing += holes
            held.append((slab[inner], holes, box(filled), box(filled * filled)))
            total += held[-1][2]
            squares += held[-1][3]
            read += 1
        capacity = slab_capacity * len(held)
        complete = all(entry[1] is nothing_missing for entry in held)
        count = capacity if complete else capacity - missing
        weight = 1 / (count if complete else np.where(count > 0, count, np.nan))
        mean, variance = total * weight, squares * weight
        variance -= np.square(mean, out=weight)
        parts = held[tx_az - first][0], mean, np.maximum(variance, 0, out=variance), count, capacity
        inr_db, mean, variance, count, capacity = (part.swapaxes(0, 1) for part in parts)
        yield NeighborhoodBlock(tx_az, rx_az, inr_db, mean, variance, count, capacity, complete)


def neighborhood_statistics(
    inr_db: ArrayLike, grid: BeamGrid, size_deg: tuple[float, float] = NEIGHBORHOOD_DEG
) -> tuple[Array, Array]:
    """The mean and variance of the INR around every beam pair.

    Args:
        inr_db: Readings on `grid`, NaN where there is none.
        grid: The four axes.
        size_deg: Half-widths in azimuth and elevation, on both arrays.

    Returns:
        The mean and the population variance, each shaped like `inr_db`; NaN where nothing near was measured.

    Raises:
        InputError: `inr_db` does not fit the grid, or the size is negative.
    """
    values = np.asarray(inr_db)
    if values.shape != grid.shape:
        raise InputError(f"inr_db has shape {values.shape}, but the axes have {grid.shape}")
    mean_db, variance = np.empty(grid.shape), np.empty(grid.shape)
    for block in neighborhood_blocks(values, grid, size_deg):
        mean_db[block.tx_az, :, block.rx_az] = block.mean_db
        variance[block.tx_az, :, block.rx_az] = block.variance
    return mean_db, variance
