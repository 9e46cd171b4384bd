"""The four axes of a sweep."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from model.errors import InputError

Array = NDArray[Any]

AXIS_NAMES = ("tx_az", "tx_el", "rx_az", "rx_el")
INDEX_NAMES = ("tx_index", "rx_index")
ANGLE_TOLERANCE_DEG = 1e-5  # wide enough for angles that were once stored as float32
_SLAB_PAIRS = 1 << 20


class SweepValues(Protocol):
    """INR in dB on a grid, NaN where unmeasured: an array, or a dataset that is read in slices."""

    def __getitem__(self, index: Any, /) -> Any: ...


class Sliced:
    """A function of arrays on a grid, which is worked out only for the slices that are read."""

    def __init__(self, function: Callable[..., Array], *arrays: SweepValues) -> None:
        self._function, self._arrays = function, arrays

    def __getitem__(self, index: Any) -> Array:
        return self._function(*(array[index] for array in self._arrays))


def measured_only(values: Array, inr_db: Array) -> Array:
    """`values`, with NaN wherever `inr_db` has no reading."""
    return np.asarray(values + 0 * inr_db)  # several times faster than np.where


def evenly_thinned(rows: Array, most: int) -> Array:
    """Every few of them, so that no more than `most` are left."""
    return rows[:: math.ceil(len(rows) / most)]


def sub_band_offsets_hz(bandwidth_hz: float, count: int) -> Array:
    """From the carrier, to the middles of that many equal parts of a band."""
    return np.asarray(bandwidth_hz * ((np.arange(count) + 0.5) / count - 0.5))


def directions(azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> Array:
    """Pairs every azimuth with every elevation.

    Args:
        azimuth_deg, elevation_deg: The angles on each axis.

    Returns:
        Rows of (azimuth, elevation), with elevation varying fastest.
    """
    azimuth, elevation = np.meshgrid(np.asarray(azimuth_deg), np.asarray(elevation_deg), indexing="ij")
    return np.column_stack([azimuth.ravel(), elevation.ravel()]).astype(float)


def locate(axis_deg: Array, angles_deg: Array) -> Array:
    """The index of each angle on an ascending axis, or -1 where the axis lacks it."""
    index = np.minimum(np.searchsorted(axis_deg, angles_deg - ANGLE_TOLERANCE_DEG), len(axis_deg) - 1)
    return np.where(np.abs(axis_deg[index] - angles_deg) <= ANGLE_TOLERANCE_DEG, index, -1)


def _index_matrix(name: str, indices: ArrayLike | None, shape: tuple[int, int]) -> Array | None:
    if indices is None:
        return None
    matrix = np.asarray(indices)
    if matrix.shape != shape or matrix.dtype.kind not in "iu" or not (matrix >= 0).any():
        raise InputError(f"{name} must hold a whole number for each of {shape[0]} x {shape[1]} directions")
    return matrix.astype(np.int64)


def _existing_beams(indices: Array | None, count: int) -> Array:
    return np.arange(count) if indices is None else np.flatnonzero(indices >= 0)


@dataclass(frozen=True, eq=False, init=False)
class BeamGrid:
    """The four axes of a sweep. Every transmit beam is paired with every receive beam.

    Directions are numbered with elevation varying fastest. Each is a beam, unless a beam table lacks it.

    Attributes:
        tx_az, tx_el, rx_az, rx_el: Ascending steering angles in degrees.
        tx_index, rx_index: From a beam table, the array's own index for each (azimuth, elevation), and -1
            where it has no beam. None without a table.

    Raises:
        InputError: An axis is empty, not finite or not ascending, or the indices do not fit the axes.
    """

    tx_az: Array
    tx_el: Array
    rx_az: Array
    rx_el: Array
    tx_index: Array | None
    rx_index: Array | None

    def __init__(
        self,
        tx_az: ArrayLike,
        tx_el: ArrayLike,
        rx_az: ArrayLike,
        rx_el: ArrayLike,
        tx_index: ArrayLike | None = None,
        rx_index: ArrayLike | None = None,
    ) -> None:
        for name, angles in zip(AXIS_NAMES, (tx_az, tx_el, rx_az, rx_el), strict=True):
            axis = np.atleast_1d(np.asarray(angles, dtype=float)) + 0.0
            if axis.ndim != 1 or not axis.size or not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
                raise InputError(f"{name} must be a list of finite angles in ascending order")
            object.__setattr__(self, name, axis)
        object.__setattr__(self, "tx_index", _index_matrix("tx_index", tx_index, self.shape[:2]))
        object.__setattr__(self, "rx_index", _index_matrix("rx_index", rx_index, self.shape[2:]))

    @property
    def axes(self) -> tuple[Array, Array, Array, Array]:
        """(tx_az, tx_el, rx_az, rx_el)."""
        return self.tx_az, self.tx_el, self.rx_az, self.rx_el

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The number of angles on each axis."""
        return len(self.tx_az), len(self.tx_el), len(self.rx_az), len(self.rx_el)

    @property
    def tx_count(self) -> int:
        """The number of transmit directions."""
        return len(self.tx_az) * len(self.tx_el)

    @property
    def rx_count(self) -> int:
        """The number of receive directions."""
        return len(self.rx_az) * len(self.rx_el)

    @property
    def size(self) -> int:
        """The number of pairs of directions."""
        return self.tx_count * self.rx_count

    @property
    def indices(self) -> dict[str, Array]:
        """Those of `tx_index` and `rx_index` that there are, by name."""
        both = zip(INDEX_NAMES, (self.tx_index, self.rx_index), strict=True)
        return {name: matrix for name, matrix in both if matrix is not None}

    @cached_property
    def tx_beams(self) -> Array:
        """The numbers of the transmit directions that are beams."""
        return _existing_beams(self.tx_index, self.tx_count)

    @cached_property
    def rx_beams(self) -> Array:
        """The numbers of the receive directions that are beams."""
        return _existing_beams(self.rx_index, self.rx_count)

    @property
    def pair_count(self) -> int:
        """The number of beam pairs. It is `size`, unless a beam table is no rectangle."""
        return len(self.tx_beams) * len(self.rx_beams)

    @cached_property
    def tx_directions(self) -> Array:
        """(azimuth, elevation) of each transmit beam."""
        return directions(self.tx_az, self.tx_el)

    @cached_property
    def rx_directions(self) -> Array:
        """(azimuth, elevation) of each receive beam."""
        return directions(self.rx_az, self.rx_el)

    def beams(self, indices: list[Array]) -> tuple[Array, Array]:
        """Numbers the beams of a sub-grid.

        Args:
            indices: An array of indices for each of the four axes.

        Returns:
            The transmit and the receive beam numbers.
        """
        tx = np.add.outer(indices[0] * len(self.tx_el), indices[1])
        rx = np.add.outer(indices[2] * len(self.rx_el), indices[3])
        return tx.ravel(), rx.ravel()


def beam_directions(grid: BeamGrid) -> tuple[Array, Array]:
    """Of the transmit and the receive beams that there are."""
    return grid.tx_directions[grid.tx_beams], grid.rx_directions[grid.rx_beams]


def is_beam_pair(grid: BeamGrid) -> Array:
    """As a (tx, rx) matrix."""
    exists = np.zeros((grid.tx_count, grid.rx_count), bool)
    exists[np.ix_(grid.tx_beams, grid.rx_beams)] = True
    return exists


def nearest_rows(among_deg: Array, wanted_deg: Array) -> Array:
    """For each wanted direction, the row of `among_deg` that lies nearest."""
    return np.array([np.square(among_deg - direction).sum(axis=1).argmin() for direction in wanted_deg], int)


def nearest_existing(grid: BeamGrid, tx_numbers: Array, rx_numbers: Array) -> tuple[Array, Array]:
    """These directions, with the nearest beam in the place of any that a table lacks."""
    found = []
    for numbers, beams, all_deg in (
        (tx_numbers, grid.tx_beams, grid.tx_directions),
        (rx_numbers, grid.rx_beams, grid.rx_directions),
    ):
        exists = np.isin(numbers, beams)
        stand_ins = beams[nearest_rows(all_deg[beams], all_deg[numbers[~exists]])]
        found.append(np.union1d(numbers[exists], stand_ins))
    return found[0], found[1]


def part_of(grid: BeamGrid, places: Sequence[Array]) -> BeamGrid:
    """`places` are the indices to keep on each axis."""
    tx_az, tx_el, rx_az, rx_el = (axis[kept] for axis, kept in zip(grid.axes, places, strict=True))
    tx_index = None if grid.tx_index is None else grid.tx_index[np.ix_(*places[:2])]
    rx_index = None if grid.rx_index is None else grid.rx_index[np.ix_(*places[2:])]
    return BeamGrid(tx_az, tx_el, rx_az, rx_el, tx_index, rx_index)


def paper_codebook() -> BeamGrid:
    """The paper's 45 transmit by 45 receive beams."""
    azimuth, elevation = np.arange(-56, 57, 8), np.arange(-8, 9, 8)
    return BeamGrid(azimuth, elevation, azimuth, elevation)


def read_beams(values: SweepValues, grid: BeamGrid, tx_beams: Array, rx_beams: Array) -> Array:
    """The matrix of readings for these beam numbers, read one transmit beam at a time."""
    matrix = np.empty((len(tx_beams), len(rx_beams)), np.float32)
    for row, beam in enumerate(tx_beams):
        matrix[row] = values[divmod(int(beam), len(grid.tx_el))].ravel()[rx_beams]
    return matrix


def slabs(values: SweepValues, grid: BeamGrid) -> Iterator[tuple[int, slice, Array]]:
    """The sweep in bounded pieces: tx_az index, rx_az slice, and the (tx_el, rx_az, rx_el) values."""
    step = max(1, _SLAB_PAIRS // (grid.shape[1] * grid.shape[3]))
    for tx_az in range(grid.shape[0]):
        for first in range(0, grid.shape[2], step):
            rx_az = slice(first, min(first + step, grid.shape[2]))
            yield tx_az, rx_az, values[tx_az, :, rx_az]
