"""Confidence intervals that allow for correlated neighbours, by leaving out whole blocks of azimuth."""

from collections.abc import Callable

import numpy as np

from model.channel.arrays import PlanarArray
from model.grid import Array, BeamGrid

# Chosen. benchmarks/accuracy.py measures how often the intervals then hold the truth.
_BEAMWIDTHS_PER_BLOCK = 2.3  # beams further apart than this fade nearly independently
_MAX_BLOCKS_PER_AXIS = 8
_MIN_BLOCKS = 4


def _block_numbers(azimuth_deg: Array, array: PlanarArray) -> Array:
    span_deg = float(np.ptp(azimuth_deg))
    count = int(np.clip(span_deg // (_BEAMWIDTHS_PER_BLOCK * array.beamwidth_deg), 2, _MAX_BLOCKS_PER_AXIS))
    edges = np.linspace(azimuth_deg[0], azimuth_deg[-1], count + 1)[1:-1]
    return np.asarray(np.searchsorted(edges, azimuth_deg))


class Blocks:
    """Splits the plane of transmit and receive azimuth. Each block holds all elevations."""

    count = _MAX_BLOCKS_PER_AXIS**2

    def __init__(self, grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> None:
        self._tx = _block_numbers(grid.tx_az, tx_array)
        self._rx = _block_numbers(grid.rx_az, rx_array)

    def of(self, tx_az: Array | int, rx_az: Array | slice) -> Array:
        """The block number for these azimuth indices."""
        return np.asarray(self._tx[tx_az] * _MAX_BLOCKS_PER_AXIS + self._rx[rx_az])


def _student_975(freedom: int) -> float:
    """Cornish-Fisher series (Abramowitz and Stegun 26.7.5). Importing SciPy would slow a fit by a third."""
    z = 1.959964
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    return z + sum(term / freedom**power for power, term in enumerate(terms, 1))


def half_widths_95(block_sums: Array, estimate: Callable[[Array], Array]) -> Array | None:
    """Half-widths for `estimate(block_sums.sum(axis=0))`, or None with too few blocks to tell."""
    used = block_sums[block_sums.reshape(len(block_sums), -1).any(axis=1)]
    if len(used) < _MIN_BLOCKS:
        return None
    total = used.sum(axis=0)
    with np.errstate(all="ignore"):
        left_out = np.array([estimate(total - block) for block in used])
        widths = _student_975(len(used) - 1) * np.sqrt((len(used) - 1) * left_out.var(axis=0))
    return widths if np.isfinite(widths).all() else None
