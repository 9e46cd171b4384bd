"""Where STEER may move each beam of a codebook: by steps in degrees, or to the neighbouring beams."""

import math
from dataclasses import dataclass

import numpy as np

from model.defaults import NEIGHBORHOOD_DEG, WIDEST_STEP_DEG
from model.errors import InputError
from model.grid import ANGLE_TOLERANCE_DEG, Array, BeamGrid, beam_directions, directions, locate, part_of

MAX_SHIFTS = 200_000
MAX_CODEBOOK_PAIRS = 1_000_000
MAX_REACHABLE_PAIRS = 50_000_000
_ROUNDING_DEG = 0.006  # an angle may be written with two decimals


@dataclass(frozen=True, eq=False)
class Shifts:
    """A joint shift is numbered with the receive beam's varying fastest."""

    codebook: BeamGrid
    tx_deg: Array  # (codebook beams, shifts, 2), ascending. NaN fills the rows of beams with fewer
    rx_deg: Array
    are_own_beams: bool

    @property
    def count(self) -> int:
        return int(self.tx_deg.shape[1] * self.rx_deg.shape[1])

    def squared_distances(self) -> tuple[Array, Array]:
        """Each side's, as (codebook beams, shifts)."""
        tx_deg, rx_deg = beam_directions(self.codebook)
        tx = np.square(self.tx_deg - tx_deg[:, None]).sum(axis=2)
        rx = np.square(self.rx_deg - rx_deg[:, None]).sum(axis=2)
        return tx, rx

    def beams_on(self, grid: BeamGrid) -> tuple[Array, Array]:
        """Each side's beam numbers, as (codebook beams, shifts), with -1 off the grid."""
        tx = beam_numbers(grid.tx_az, grid.tx_el, self.tx_deg)
        rx = beam_numbers(grid.rx_az, grid.rx_el, self.rx_deg)
        return np.where(np.isin(tx, grid.tx_beams), tx, -1), np.where(np.isin(rx, grid.rx_beams), rx, -1)

    def angles(self) -> list[Array]:
        """All that it reaches on each of the four axes."""
        columns = (side[..., angle] for side in (self.tx_deg, self.rx_deg) for angle in (0, 1))
        return [np.unique(column[np.isfinite(column)].round(6)) for column in columns]


def beam_numbers(azimuths_deg: Array, elevations_deg: Array, directions_deg: Array) -> Array:
    """Each direction's beam number on these axes, or -1."""
    azimuth = locate(azimuths_deg, directions_deg[..., 0])
    elevation = locate(elevations_deg, directions_deg[..., 1])
    return np.where((azimuth < 0) | (elevation < 0), -1, azimuth * len(elevations_deg) + elevation)


def _require_small(codebook: BeamGrid) -> None:
    if codebook.pair_count > MAX_CODEBOOK_PAIRS:
        raise InputError(
            f"the codebook has {codebook.pair_count:,} pairs; the limit is {MAX_CODEBOOK_PAIRS:,}"
        )


def require_reachable(pairs: int) -> None:
    if pairs > MAX_REACHABLE_PAIRS:
        raise InputError(f"STEER could reach {pairs:,} pairs; the limit is {MAX_REACHABLE_PAIRS:,}")


def by_offsets(codebook: BeamGrid, offsets_deg: list[Array]) -> Shifts:
    """The same offsets in azimuth and elevation for every beam."""
    _require_small(codebook)
    tx_deg, rx_deg = (
        beams_deg[:, None] + directions(*offsets_deg) for beams_deg in beam_directions(codebook)
    )
    return Shifts(codebook, tx_deg, rx_deg, are_own_beams=False)


def _whole_steps_deg(apart_deg: Array) -> Array:
    """Half-widths around one beam that cover the paper's neighborhood in whole steps between beams."""
    half_widths_deg = np.array(NEIGHBORHOOD_DEG)
    for axis in (0, 1):
        along_deg, across_deg = apart_deg[:, axis], apart_deg[:, 1 - axis]
        is_in_line = (along_deg > across_deg + _ROUNDING_DEG) & (along_deg <= WIDEST_STEP_DEG + _ROUNDING_DEG)
        if is_in_line.any():
            step_deg = along_deg[is_in_line].min()
            steps = math.ceil((NEIGHBORHOOD_DEG[axis] - _ROUNDING_DEG) / step_deg)
            half_widths_deg[axis] = (steps + 0.5) * step_deg  # steps widen away from broadside
    return half_widths_deg


def _neighbours(codebook_deg: Array, beams_deg: Array, neighborhood_deg: tuple[float, float] | None) -> Array:
    rows = []
    for centre_deg in codebook_deg:
        apart_deg = np.abs(beams_deg - centre_deg)
        reach_deg = np.array(neighborhood_deg)
        if neighborhood_deg is None:
            nearest_deg = beams_deg[apart_deg.sum(axis=1).argmin()]
            reach_deg = _whole_steps_deg(np.abs(beams_deg - nearest_deg))
        rows.append(beams_deg[(apart_deg <= reach_deg + _ROUNDING_DEG).all(axis=1)])
    padded = np.full((len(rows), max(1, *map(len, rows)), 2), np.nan)
    for row, found in zip(padded, rows, strict=True):
        row[: len(found)] = found
    return padded


def _on_axis(wanted_deg: Array, axis_deg: Array) -> Array:
    nearest_deg = axis_deg[np.searchsorted((axis_deg[1:] + axis_deg[:-1]) / 2, wanted_deg)]
    return np.where(np.abs(nearest_deg - wanted_deg) <= _ROUNDING_DEG, nearest_deg, wanted_deg)


def among_beams(codebook: BeamGrid, grid: BeamGrid, neighborhood_deg: tuple[float, float] | None) -> Shifts:
    """To the beams of `grid`. Without a neighborhood, each beam's own follows from its distance to others."""
    _require_small(codebook)
    tx_az, tx_el, rx_az, rx_el = map(_on_axis, codebook.axes, grid.axes)
    codebook = BeamGrid(tx_az, tx_el, rx_az, rx_el, codebook.tx_index, codebook.rx_index)
    sides = zip(beam_directions(codebook), beam_directions(grid), strict=True)
    tx_deg, rx_deg = (_neighbours(*side, neighborhood_deg) for side in sides)
    return Shifts(codebook, tx_deg, rx_deg, are_own_beams=True)


def reached_part(shifts: Shifts, grid: BeamGrid) -> BeamGrid | None:
    """Of a grid. None if the shifts miss it."""
    tx, rx = shifts.beams_on(grid)
    if tx.max() < 0 or rx.max() < 0:
        return None
    tx_places = np.divmod(tx[tx >= 0], len(grid.tx_el))
    rx_places = np.divmod(rx[rx >= 0], len(grid.rx_el))
    part = part_of(grid, [np.unique(places) for places in (*tx_places, *rx_places)])
    require_reachable(part.size)
    return part


def reachable_grid(shifts: Shifts, within: BeamGrid | None = None) -> BeamGrid:
    """For arrays that point anywhere: every angle that STEER might try, optionally inside a grid's span."""
    axes = []
    for index, angles in enumerate(shifts.angles()):
        low, high = (-90, 90) if within is None else within.axes[index][[0, -1]]
        axes.append(angles[(angles >= low - ANGLE_TOLERANCE_DEG) & (angles <= high + ANGLE_TOLERANCE_DEG)])
    require_reachable(math.prod(map(len, axes)))
    return BeamGrid(*axes)
