"""Coarse sub-grids: what a sparse sweep measures first, and what the cluster search looks at."""

import itertools
import math

import numpy as np

from model.grid import ANGLE_TOLERANCE_DEG, Array, BeamGrid

SEARCH_PAIRS = 40_000  # a 4 degree lattice on the paper's grid
_SPARSE_LATTICE_SHARE = 0.01


def _spaced(axis_deg: Array, pitch_deg: float) -> Array:
    """Indices at least `pitch_deg` apart, centred on the axis."""
    index = int(np.searchsorted(axis_deg, axis_deg[0] + np.ptp(axis_deg) % pitch_deg / 2 - 0.5))
    chosen = []
    while index < len(axis_deg):
        chosen.append(index)
        index = int(np.searchsorted(axis_deg, axis_deg[index] + pitch_deg - ANGLE_TOLERANCE_DEG))
    return np.array(chosen)


def lattice(axes: tuple[Array, ...], max_pairs: int) -> list[Array]:
    """Indices on each axis of the finest whole-degree lattice with at most `max_pairs` pairs."""
    indices = [np.arange(len(axis)) for axis in axes]
    pitches_deg = itertools.count(1)
    while math.prod(map(len, indices)) > max(max_pairs, 1):
        pitch_deg = next(pitches_deg)
        indices = [_spaced(axis, pitch_deg) for axis in axes]
    return indices


def sparse_lattice(grid: BeamGrid) -> list[Array]:
    return lattice(grid.axes, min(SEARCH_PAIRS, int(grid.pair_count * _SPARSE_LATTICE_SHARE)))
