"""Two ways to go from a lattice to any pair, and the mix of them that does best on held-out readings."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from model.channel.arrays import PlanarArray
from model.grid import Array, BeamGrid
from model.power import db, squared_magnitude
from model.prediction.held_out import split_readings
from model.prediction.lattice import kernel
from model.prediction.phase_retrieval import retrieve

_FIELD_RIDGE, _DB_RIDGE = 0.003, 0.03
_SHARES = np.linspace(0, 1, 11).tolist()  # of phase retrieval, in dB
_FLOORS = (1e-4, 0.01, 0.03, 0.1, 0.3)  # under its nulls, against the interpolated power


@dataclass(frozen=True)
class _Bilinear:
    """A pair's value is the product of a row of each."""

    tx: Array
    rx: Array

    def of_pairs(self, tx_beams: Array, rx_beams: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.tx[tx_beams], self.rx[rx_beams]))


def _mixed_db(field: Array, interpolated_db: Array, share: float, floor: float) -> Array:
    retrieved_db = db(squared_magnitude(field) + floor * 10 ** (interpolated_db / 10))
    return np.asarray(share * retrieved_db + (1 - share) * interpolated_db)


class Predictor:
    """`inr_db` is the (tx, rx) matrix with NaN where unmeasured, and `is_bound` marks upper bounds in it."""

    def __init__(
        self, inr_db: Array, is_bound: Array, grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray
    ) -> None:
        self.split = split_readings(inr_db, is_bound, grid, tx_array, rx_array)
        self._sides = (tx_array, grid.tx_directions), (rx_array, grid.rx_directions)
        tx, rx = self.split.lattice
        self._choose(self._fit(inr_db[np.ix_(tx, rx)], is_bound[np.ix_(tx, rx)], tx, rx))

    def _fit(self, lattice_db: Array, is_bound: Array, tx: Array, rx: Array) -> list[_Bilinear]:
        across = [
            kernel(array, all_deg, all_deg[beams])
            for (array, all_deg), beams in zip(self._sides, (tx, rx), strict=True)
        ]

        def smoothers(exponent: int, ridge: float) -> list[Array]:
            return [
                np.linalg.solve(each[beams] ** exponent + ridge * np.eye(len(beams)), each.T**exponent).T
                for each, beams in zip(across, (tx, rx), strict=True)
            ]

        self._mean_db, missing = float(np.nanmean(lattice_db)), np.isnan(lattice_db)
        (left, right), centred_db = smoothers(2, _DB_RIDGE), np.nan_to_num(lattice_db - self._mean_db)
        for _ in range(30 if missing.any() else 0):
            centred_db[missing] = (left[tx] @ centred_db @ right[rx].T)[missing]
        self._interpolated = _Bilinear((left @ centred_db).astype(np.float32), right.astype(np.float32))
        left, right = smoothers(1, _FIELD_RIDGE)
        with ThreadPoolExecutor(2) as pool:  # two starts, since one may stall
            found = pool.map(
                lambda start: retrieve(lattice_db, is_bound, across[0][tx], across[1][rx], start), range(2)
            )
        return [_Bilinear((left @ each).astype(np.complex64), right.astype(np.complex64)) for each in found]

    def _choose(self, fields: list[_Bilinear]) -> None:
        pairs = self.split.held_out
        interpolated_db, trials = self._interpolated.of_pairs(*pairs) + self._mean_db, []
        for field in fields:
            values = field.of_pairs(*pairs)
            for share, floor in itertools.product(_SHARES, _FLOORS):
                errors_db = self.split.error_and_offset_db(_mixed_db(values, interpolated_db, share, floor))
                trials.append((*errors_db, share, floor, field))
        self.error_db, self._offset_db, self.retrieval_share, self._floor, self._field = min(
            trials, key=lambda trial: trial[0]
        )

    def rows_db(self, tx_beams: slice) -> Array:
        """For these transmit beams and all receive beams."""
        field, interpolated_db = (each.tx[tx_beams] @ each.rx.T for each in (self._field, self._interpolated))
        mixed_db = _mixed_db(field, interpolated_db + self._mean_db, self.retrieval_share, self._floor)
        return np.asarray(mixed_db + self._offset_db, np.float32)
