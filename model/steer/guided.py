"""STEER that tries each pair's shifts in the order of a prediction."""

import numpy as np

from model.errors import InputError
from model.grid import Array, BeamGrid, directions
from model.steer.search import (
    MAX_REACHABLE_PAIRS,
    Measure,
    SteerSettings,
    SteerTable,
    beam_numbers,
    nearest_first,
    steer_table,
)


def _beams(codebook: BeamGrid, grid: BeamGrid, shifts: Array) -> tuple[Array, Array]:
    """As (codebook beams, shifts), with -1 off the grid."""
    return (
        beam_numbers(grid.tx_az, grid.tx_el, codebook.tx_directions[:, None] + shifts),
        beam_numbers(grid.rx_az, grid.rx_el, codebook.rx_directions[:, None] + shifts),
    )


def shift_order(codebook: BeamGrid, guide: BeamGrid, guide_db: Array, settings: SteerSettings) -> Array:
    """(codebook pairs, joint shifts). Shifts that the guide lacks come last, nearest first."""
    shifts = directions(*settings.offsets_deg)
    if (count := codebook.size * len(shifts) ** 2) > MAX_REACHABLE_PAIRS:
        raise InputError(f"a guide can rank {MAX_REACHABLE_PAIRS:,} shifts in all, and this needs {count:,}")
    nearest = nearest_first(shifts).astype(np.int32)
    padded_db = np.pad(guide_db, (0, 1), constant_values=np.nan)  # which beam number -1 finds
    (tx, rx), (tx_shift, rx_shift) = _beams(codebook, guide, shifts), np.divmod(nearest, len(shifts))
    return np.vstack(
        [nearest[np.argsort(padded_db[row[tx_shift], rx[:, rx_shift]], axis=1, kind="stable")] for row in tx]
    )


def guided_steer(
    codebook: BeamGrid, grid: BeamGrid, measure: Measure, settings: SteerSettings, order: Array
) -> SteerTable:
    """A pair's `inr_db` stays NaN unless the search visits it unshifted."""
    shifts = directions(*settings.offsets_deg)
    tx_beams, rx_beams = _beams(codebook, grid, shifts)
    rows, columns = np.divmod(np.arange(codebook.size), codebook.rx_count)
    unshifted = len(shifts) ** 2 // 2
    nominal_db, best_db = np.full((2, codebook.size), np.nan, np.float32)
    chosen, measurements = np.full(codebook.size, unshifted), np.zeros(codebook.size, int)
    for shift in order.T:
        searching = ~(best_db <= settings.target_db) & (measurements < settings.most_measurements)
        if not searching.any():
            break
        tx, rx = tx_beams[rows, shift // len(shifts)], rx_beams[columns, shift % len(shifts)]
        if not len(pairs := np.flatnonzero(searching & (tx >= 0) & (rx >= 0))):
            continue
        (tx, row), (rx, column) = (np.unique(beams[pairs], return_inverse=True) for beams in (tx, rx))
        wanted = np.zeros((len(tx), len(rx)), bool)
        wanted[row, column] = True
        inr_db = np.full(codebook.size, np.nan, np.float32)
        inr_db[pairs] = measure(tx, rx, wanted)[row, column]
        nominal_db[shift == unshifted] = inr_db[shift == unshifted]
        measurements += np.isfinite(inr_db)
        better = np.isfinite(inr_db) & ~(best_db <= inr_db)
        best_db[better], chosen[better] = inr_db[better], shift[better]
    return steer_table(codebook, shifts, chosen, nominal_db, best_db, measurements)
