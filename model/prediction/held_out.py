"""Parts a sweep into a lattice to predict from, and readings to judge predictions by."""

from dataclasses import dataclass

import numpy as np

from model.channel.arrays import PlanarArray
from model.errors import FitError
from model.grid import Array, BeamGrid, evenly_thinned
from model.prediction.lattice import measured_lattice

_FEWEST_HELD_OUT, _MOST_HELD_OUT, _HELD_OUT_ROWS = 100, 20_000, 30


@dataclass(frozen=True, eq=False)
class Split:
    grid: BeamGrid
    arrays: tuple[PlanarArray, PlanarArray]
    lattice: tuple[Array, Array]  # its transmit and its receive beams
    held_out: tuple[Array, Array]  # each pair's transmit and receive beam
    readings_db: Array  # of those pairs
    is_bound: Array
    hidden_beams: int  # of the lattice, which stand in where hardly any pair off it is measured

    def error_and_offset_db(self, predicted_db: Array) -> tuple[float, float]:
        """The rms error of a prediction of the held-out pairs, once that offset is added to it."""
        error_db = self.readings_db - predicted_db
        error_db[self.is_bound & (error_db > 0)] = 0  # anything under a bound agrees with it
        return float(error_db.std()), float(error_db.mean())


def split_readings(
    inr_db: Array, is_bound: Array, grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray
) -> Split:
    """`inr_db` is the (tx, rx) matrix with NaN where unmeasured, and `is_bound` marks upper bounds in it."""
    measured = np.isfinite(inr_db)
    tx, rx = measured_lattice(measured, grid, tx_array, rx_array)
    off_lattice = measured.copy()
    off_lattice[np.ix_(tx, rx)] = False
    hidden = tx[:0]
    if np.count_nonzero(off_lattice) < _FEWEST_HELD_OUT:
        hidden = tx[_HELD_OUT_ROWS // 3 :: _HELD_OUT_ROWS - 1]
        off_lattice[hidden] = measured[hidden]
    pairs = np.flatnonzero(off_lattice)
    if len(pairs) < _FEWEST_HELD_OUT // 5:
        raise FitError("too few pairs are measured to hold any out, so the error could not be told")
    held_out = np.divmod(evenly_thinned(pairs, _MOST_HELD_OUT), grid.rx_count)
    lattice = np.setdiff1d(tx, hidden), rx
    return Split(
        grid, (tx_array, rx_array), lattice, held_out, inr_db[held_out], is_bound[held_out], len(hidden)
    )
