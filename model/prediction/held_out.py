"""Parts a sweep into a lattice to predict from, and readings to judge predictions by."""

from dataclasses import dataclass

import numpy as np

from model.channel.arrays import PlanarArray
from model.errors import FitError
from model.grid import Array, BeamGrid, evenly_thinned
from model.prediction.lattice import densest_lattice, measured_lattice

_FEWEST_HELD_OUT, _MOST_HELD_OUT = 100, 20_000
_CLOSEST_HIDDEN, _FURTHEST_HIDDEN = 7, 29  # in beams. Primes, so as not to follow the lattice's rows
_HIDDEN_BEAMS, _FOLDS = 4, 5


@dataclass(frozen=True, eq=False)
class Split:
    grid: BeamGrid
    arrays: tuple[PlanarArray, PlanarArray]
    lattice: tuple[Array, Array]  # its transmit and its receive beams
    held_out: tuple[Array, Array]  # each pair's transmit and receive beam
    readings_db: Array  # of those pairs
    is_bound: Array
    hidden_beams: Array  # transmit beams left out of the lattice, where hardly any pair off it is measured

    @property
    def whole_lattice(self) -> tuple[Array, Array]:
        return np.union1d(self.lattice[0], self.hidden_beams), self.lattice[1]

    def best_of(self, predictions_db: list[Array]) -> tuple[int, float, float]:
        """Of these predictions of the held-out pairs: its place, its rms error, and the offset to add to it.

        The least of many errors is partly luck. So the error that is told comes from readings that had no
        part in the choice: each fifth of them judges what the others would have chosen.
        """
        errors_db = self.readings_db - np.array(predictions_db, np.float32)
        errors_db[self.is_bound & (errors_db > 0)] = 0  # anything under a bound agrees with it
        unseen_db = []
        for fold in np.array_split(np.arange(errors_db.shape[1]), _FOLDS):
            others_db = np.delete(errors_db, fold, axis=1)
            chosen = others_db.std(axis=1).argmin()
            unseen_db.append(errors_db[chosen, fold] - others_db[chosen].mean())
        best = int(errors_db.std(axis=1).argmin())
        return best, float(np.sqrt(np.mean(np.concatenate(unseen_db) ** 2))), float(errors_db[best].mean())


def split_readings(
    inr_db: Array,
    is_bound: Array,
    grid: BeamGrid,
    tx_array: PlanarArray,
    rx_array: PlanarArray,
    is_dense: bool = False,
) -> Split:
    """`inr_db` is the (tx, rx) matrix with NaN where unmeasured, and `is_bound` marks upper bounds in it.

    The lattice is about as dense as a survey's, or with `is_dense` as dense as the sweep has it.
    """
    measured = np.isfinite(inr_db)
    tx, rx = measured_lattice(measured, grid, tx_array, rx_array)
    if is_dense:
        tx, rx = densest_lattice(measured, (tx, rx))
    off_lattice = measured.copy()
    off_lattice[np.ix_(tx, rx)] = False
    hidden = tx[:0]
    if np.count_nonzero(off_lattice) < _FEWEST_HELD_OUT:
        step = _FURTHEST_HIDDEN if len(tx) >= _HIDDEN_BEAMS * _FURTHEST_HIDDEN else _CLOSEST_HIDDEN
        hidden = tx[step // 2 + 1 : -1 : step]
        off_lattice[hidden] = measured[hidden]
    pairs = np.flatnonzero(off_lattice)
    if len(pairs) < _FEWEST_HELD_OUT // 5:
        raise FitError("too few pairs are measured to hold any out, so the error could not be told")
    held_out = np.divmod(evenly_thinned(pairs, _MOST_HELD_OUT), grid.rx_count)
    lattice = np.setdiff1d(tx, hidden), rx
    return Split(grid, (tx_array, rx_array), lattice, held_out, inr_db[held_out], is_bound[held_out], hidden)
