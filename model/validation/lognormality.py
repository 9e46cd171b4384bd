"""The K-S statistic of neighborhoods against their fitted normal."""

from collections.abc import Callable, Iterator

import numpy as np

from model.grid import Array, BeamGrid, SweepValues
from model.parallel import ordered_map
from model.stats.distribution import Distribution
from model.stats.ks import ks_against_fitted_normal
from model.stats.neighborhoods import windows

MIN_VALUES = 8
_MIN_MEASURED_SHARE = 0.5
_VALUES_IN_CACHE = 1 << 17
_BIN_WIDTH = 1e-5


def _statistics(rows: Array, capacity: Array) -> Array:
    """NaN for neighborhoods with too little measured to judge."""
    enough = np.count_nonzero(~np.isnan(rows), axis=1) >= np.maximum(
        _MIN_MEASURED_SHARE * capacity, MIN_VALUES
    )
    return np.where(enough, ks_against_fitted_normal(rows), np.nan)


def sampled_ks(values: SweepValues, grid: BeamGrid, size_deg: tuple[float, float], centres: Array) -> Array:
    """The statistic around each centre, given as a row of four indices."""
    bounds = windows(grid, size_deg)
    first = np.column_stack([start[index] for (start, _), index in zip(bounds, centres.T, strict=True)])
    last = np.column_stack([stop[index] for (_, stop), index in zip(bounds, centres.T, strict=True)])
    capacity = (last - first).prod(axis=1)
    statistics = np.empty(len(centres))
    step = max(1, _VALUES_IN_CACHE // int(capacity.max(initial=1)))
    for begin in range(0, len(centres), step):
        part = slice(begin, begin + step)
        rows = np.full((len(capacity[part]), capacity[part].max()), np.nan, np.float32)
        for row, low, high, size in zip(
            rows, first[part].tolist(), last[part].tolist(), capacity[part], strict=True
        ):
            row[:size] = values[tuple(map(slice, low, high))].ravel()
        statistics[part] = _statistics(rows, capacity[part])
    return statistics


def _receive_windows(grid: BeamGrid, bounds: list[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    """Receive beams whose neighborhoods have the same shape, with the beam numbers in each of those."""
    (az_start, az_stop), (el_start, el_stop) = bounds[2:]
    for az_width in np.unique(az_stop - az_start):
        for el_width in np.unique(el_stop - el_start):
            az, el = (
                np.flatnonzero(az_stop - az_start == az_width),
                np.flatnonzero(el_stop - el_start == el_width),
            )
            corners = np.add.outer(az_start[az] * grid.shape[3], el_start[el]).ravel()
            offsets = np.add.outer(np.arange(az_width) * grid.shape[3], np.arange(el_width)).ravel()
            yield np.add.outer(az * grid.shape[3], el).ravel(), np.add.outer(corners, offsets)


def ks_of_every_neighborhood(
    values: SweepValues, grid: BeamGrid, size_deg: tuple[float, float]
) -> Iterator[Array]:
    """One vector over the receive beams for each transmit beam in turn, worked out on all cores."""
    bounds = windows(grid, size_deg)
    groups = list(_receive_windows(grid, bounds))

    def for_tx_beam(beam: int) -> Array:
        tx_az, tx_el = divmod(beam, grid.shape[1])
        low = int(bounds[0][0][tx_az]), int(bounds[1][0][tx_el])
        near = values[low[0] : bounds[0][1][tx_az], low[1] : bounds[1][1][tx_el]]
        measured = np.isfinite(near[tx_az - low[0], tx_el - low[1]]).ravel()
        by_rx_beam = np.ascontiguousarray(near.reshape(-1, grid.rx_count).T, np.float32)
        complete = bool(np.isfinite(by_rx_beam).all())
        statistics = np.full(grid.rx_count, np.nan)
        for beams, members in groups:
            beams, members = beams[measured[beams]], members[measured[beams]]
            capacity = members.shape[1] * by_rx_beam.shape[1]
            step = max(1, _VALUES_IN_CACHE // capacity)
            for first in range(0, len(beams) if capacity >= MIN_VALUES else 0, step):
                rows = by_rx_beam.take(members[first : first + step], axis=0).reshape(-1, capacity)
                found = (
                    ks_against_fitted_normal(rows) if complete else _statistics(rows, np.asarray(capacity))
                )
                statistics[beams[first : first + step]] = found
        return statistics

    return ordered_map(for_tx_beam, range(grid.tx_count))


def exhaustive_ks(
    values: SweepValues, grid: BeamGrid, size_deg: tuple[float, float], advance: Callable[[], None]
) -> Distribution | None:
    """`advance` is called after each transmit beam."""
    counts = np.zeros(round(1 / _BIN_WIDTH) + 1, int)
    for statistics in ks_of_every_neighborhood(values, grid, size_deg):
        np.add.at(counts, (statistics[np.isfinite(statistics)] / _BIN_WIDTH).astype(int), 1)
        advance()
    return Distribution.of_histogram(counts, _BIN_WIDTH) if counts.any() else None
