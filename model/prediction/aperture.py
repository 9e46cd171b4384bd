"""Whether a dense lattice has finer detail than an array of the stated size can make."""

from dataclasses import replace

import numpy as np

from model.channel.arrays import PlanarArray
from model.grid import Array
from model.prediction.lattice import kernel

_LEAST_EIGENVALUE = 1e-3  # of the largest
_FEWEST_SPARE = 8  # beams, beyond those that the stated array's power patterns need
_LEAST_SHARE, _LEAST_OVER_NOISE = 0.1, 2.0


def looks_larger(lattice_db: Array, array: PlanarArray, beams_deg: Array) -> bool:
    """The lattice has a row for each of this array's beams, and no gaps.

    Each column of powers is a sum of squared patterns, so it lies in their span. Noise lies outside that
    evenly, and a larger array's detail mostly just outside.
    """
    values, vectors = np.linalg.eigh(kernel(array, beams_deg, beams_deg) ** 2)
    outside = vectors[:, values < _LEAST_EIGENVALUE * values[-1]]
    if outside.shape[1] < _FEWEST_SPARE:
        return False
    doubled = replace(array, rows=2 * array.rows, columns=2 * array.columns)
    _, fine_to_coarse = np.linalg.eigh(outside.T @ kernel(doubled, beams_deg, beams_deg) ** 2 @ outside)
    power = 10 ** (lattice_db.astype(float) / 10)
    variation = power / power.mean(axis=0) - 1
    energies = np.square((outside @ fine_to_coarse).T @ variation).sum(axis=1)
    fine, coarse = np.array_split(energies, 2)
    is_much = energies.sum() > _LEAST_SHARE * np.square(variation).sum()
    return bool(is_much and coarse.mean() > _LEAST_OVER_NOISE * fine.mean())
