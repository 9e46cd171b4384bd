"""STEER: shift a pair of codebook beams a little, until self-interference is low enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace

import numpy as np

from model.defaults import NEIGHBORHOOD_DEG, STEER_RESOLUTION_DEG, STEER_TARGET_DB
from model.errors import InputError
from model.grid import ANGLE_TOLERANCE_DEG, Array, BeamGrid, directions, locate

MAX_SHIFTS = 200_000
MAX_CODEBOOK_PAIRS = 1_000_000
MAX_REACHABLE_PAIRS = 50_000_000

# Takes transmit and receive beam numbers and a mask of the wanted pairs. NaN means there is no reading.
Measure = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True)
class SteerSettings:
    neighborhood_deg: tuple[float, float] = NEIGHBORHOOD_DEG
    resolution_deg: tuple[float, float] = STEER_RESOLUTION_DEG
    target_db: float = STEER_TARGET_DB
    most_measurements: int = MAX_SHIFTS  # for each codebook pair

    def __post_init__(self) -> None:
        if self.most_measurements < 1:
            raise InputError("--max-measurements must be 1 or more")
        if not all(0 <= half <= 90 for half in self.neighborhood_deg):
            raise InputError("the neighborhood must be from 0 to 90 degrees")
        if not all(0.001 <= step < math.inf for step in self.resolution_deg):
            raise InputError("the resolution must be 0.001 degrees or more")
        if math.isnan(self.target_db):
            raise InputError("the target must be a number of dB")
        if math.prod(map(len, self.offsets_deg)) ** 2 > MAX_SHIFTS:
            raise InputError(
                f"this neighborhood and resolution give over {MAX_SHIFTS:,} shifts for each pair"
            )

    @property
    def offsets_deg(self) -> list[Array]:
        steps = [
            int(half / step + 1e-9)
            for half, step in zip(self.neighborhood_deg, self.resolution_deg, strict=True)
        ]
        return [
            np.arange(-count, count + 1) * step
            for count, step in zip(steps, self.resolution_deg, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class SteerTable:
    """What `steer` chose. Each field has an entry for each codebook pair, transmit beam outermost.

    Attributes:
        tx_az, tx_el, rx_az, rx_el: The codebook's angles.
        steered_tx_az, steered_tx_el, steered_rx_az, steered_rx_el: The chosen ones.
        inr_db, steered_inr_db: The INR at each; NaN without a reading.
        measurements: How many the search took.
        flags: The `Flag` bits of the chosen pair's reading.
    """

    tx_az: Array
    tx_el: Array
    rx_az: Array
    rx_el: Array
    steered_tx_az: Array
    steered_tx_el: Array
    steered_rx_az: Array
    steered_rx_el: Array
    inr_db: Array
    steered_inr_db: Array
    measurements: Array
    flags: Array = field(default_factory=lambda: np.zeros(0, np.uint8))

    def __post_init__(self) -> None:
        if not len(self.flags):
            object.__setattr__(self, "flags", np.zeros(np.shape(self.measurements), np.uint8))

    def columns(self) -> dict[str, Array]:
        """Returns the fields by name, as `pandas.DataFrame` takes them."""
        return {each.name: getattr(self, each.name) for each in fields(self)}


def steer_table(codebook: BeamGrid, shifts: Array, chosen: Array, *results: Array) -> SteerTable:
    """`chosen` numbers each pair's joint shift, and `results` are the last three columns."""
    tx, rx = codebook.tx_directions, codebook.rx_directions
    pairs = np.hstack([np.repeat(tx, len(rx), 0), np.tile(rx, (len(tx), 1))])
    moves = np.hstack([shifts[part] for part in np.divmod(chosen.ravel(), len(shifts))])
    columns = [*pairs.T, *((pairs + moves).round(6) + 0.0).T, *(each.ravel() for each in results)]
    return SteerTable(*columns)


def reachable_grid(codebook: BeamGrid, settings: SteerSettings, within: BeamGrid | None = None) -> BeamGrid:
    """Every angle that STEER might try, optionally only inside the span of another grid."""
    if codebook.size > MAX_CODEBOOK_PAIRS:
        raise InputError(f"the codebook has {codebook.size:,} pairs; the limit is {MAX_CODEBOOK_PAIRS:,}")
    axes = []
    for index, (axis, offsets) in enumerate(zip(codebook.axes, settings.offsets_deg * 2, strict=True)):
        angles = np.unique(np.add.outer(axis, offsets).round(6))
        low, high = (-90, 90) if within is None else within.axes[index][[0, -1]]
        axes.append(angles[(angles >= low - ANGLE_TOLERANCE_DEG) & (angles <= high + ANGLE_TOLERANCE_DEG)])
    if (pairs := math.prod(map(len, axes))) > MAX_REACHABLE_PAIRS:
        raise InputError(f"STEER could reach {pairs:,} pairs; the limit is {MAX_REACHABLE_PAIRS:,}")
    return BeamGrid(*axes)


def beam_numbers(azimuths_deg: Array, elevations_deg: Array, directions_deg: Array) -> Array:
    """Each direction's beam number on these axes, or -1."""
    azimuth, elevation = (
        locate(azimuths_deg, directions_deg[..., 0]),
        locate(elevations_deg, directions_deg[..., 1]),
    )
    return np.where((azimuth < 0) | (elevation < 0), -1, azimuth * len(elevations_deg) + elevation)


def chosen_beams(table: SteerTable, grid: BeamGrid) -> tuple[Array, Array, Array]:
    """The rows that have a reading, and the transmit and receive beam that each chose."""
    rows = np.flatnonzero(np.isfinite(table.steered_inr_db))
    tx_deg = np.column_stack([table.steered_tx_az, table.steered_tx_el])[rows]
    rx_deg = np.column_stack([table.steered_rx_az, table.steered_rx_el])[rows]
    return rows, beam_numbers(grid.tx_az, grid.tx_el, tx_deg), beam_numbers(grid.rx_az, grid.rx_el, rx_deg)


def with_flags(table: SteerTable, grid: BeamGrid, flags: Array) -> SteerTable:
    """`flags` is the (tx, rx) matrix of `grid`."""
    rows, tx_beams, rx_beams = chosen_beams(table, grid)
    column = np.zeros(len(table.inr_db), np.uint8)
    column[rows] = flags[tx_beams, rx_beams]
    return replace(table, flags=column)


def nearest_first(shifts: Array) -> Array:
    """The numbers of the joint shifts, by squared distance."""
    distance = (shifts**2).sum(axis=1)
    return np.argsort(np.add.outer(distance, distance).round(9).ravel(), kind="stable")


def steer(codebook: BeamGrid, grid: BeamGrid, measure: Measure, settings: SteerSettings) -> SteerTable:
    """Visits joint shifts by squared distance, ties in ascending order of (tx_az, tx_el, rx_az, rx_el).

    All codebook pairs advance together, so that `measure` gets one batch for each shift.
    """
    shifts = directions(*settings.offsets_deg)
    tx_beams = beam_numbers(grid.tx_az, grid.tx_el, shifts[:, None] + codebook.tx_directions)
    rx_beams = beam_numbers(grid.rx_az, grid.rx_el, shifts[:, None] + codebook.rx_directions)
    order = nearest_first(shifts)
    shape = (codebook.tx_count, codebook.rx_count)
    nominal_db, best_db = np.full((2, *shape), np.nan, np.float32)
    chosen, measurements = np.full(shape, order[0]), np.zeros(shape, int)
    for shift in order:
        searching = ~(best_db <= settings.target_db) & (measurements < settings.most_measurements)
        if not searching.any():
            break
        tx, rx = tx_beams[shift // len(shifts)], rx_beams[shift % len(shifts)]
        wanted = searching & (tx >= 0)[:, None] & (rx >= 0)
        if not wanted.any():
            continue
        inr_db = np.where(wanted, measure(np.maximum(tx, 0), np.maximum(rx, 0), wanted), np.nan)
        if shift == order[0]:
            nominal_db[:] = inr_db
        measurements += np.isfinite(inr_db)
        better = np.isfinite(inr_db) & ~(best_db <= inr_db)
        best_db[better], chosen[better] = inr_db[better], shift
    return steer_table(codebook, shifts, chosen, nominal_db, best_db, measurements)


def steer_on_matrix(codebook: BeamGrid, grid: BeamGrid, inr_db: Array, settings: SteerSettings) -> SteerTable:
    """STEER where the (tx, rx) matrix of `grid` is already known."""
    return steer(codebook, grid, lambda tx, rx, _: inr_db.take(tx[:, None] * grid.rx_count + rx), settings)
