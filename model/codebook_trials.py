"""Random K x K codebooks: how far a model's INR distribution is from the sweep's."""

from dataclasses import dataclass

import numpy as np

from model.distribution import Distribution
from model.grid import Array, BeamGrid, SweepValues, read_beams, slabs
from model.ks import ks_two_sample
from model.lattice import sparse_lattice

_MAX_BEAMS = 2600  # all of the paper's 2541
_MIN_FILL = 0.5
_VALUES_IN_CACHE = 1 << 16


@dataclass(frozen=True, eq=False)
class BeamPool:
    """The beams that codebooks are drawn from, and the sweep's readings between them."""

    tx_deg: Array
    rx_deg: Array
    inr_db: Array
    from_lattice: bool


def beam_pool(values: SweepValues, grid: BeamGrid, rng: np.random.Generator) -> BeamPool:
    """All beams that have readings; for a sparse sweep, those of its lattice."""
    tx_seen, rx_seen = np.zeros(grid.shape[:2], bool), np.zeros(grid.shape[2:], bool)
    for tx_az, rx_az, inr_db in slabs(values, grid):
        measured = np.isfinite(inr_db)
        tx_seen[tx_az] |= measured.any(axis=(1, 2))
        rx_seen[rx_az] |= measured.any(axis=0)
    tx, rx = (np.sort(rng.permutation(np.flatnonzero(seen))[:_MAX_BEAMS]) for seen in (tx_seen, rx_seen))
    inr_db = read_beams(values, grid, tx, rx)
    if np.isfinite(inr_db).mean() < _MIN_FILL:
        lattice_tx, lattice_rx = grid.beams(sparse_lattice(grid))
        lattice_db = read_beams(values, grid, lattice_tx, lattice_rx)
        if (rows := np.isfinite(lattice_db).all(axis=1)).any():
            return BeamPool(
                grid.tx_directions[lattice_tx[rows]], grid.rx_directions[lattice_rx], lattice_db[rows], True
            )
    return BeamPool(grid.tx_directions[tx], grid.rx_directions[rx], inr_db, False)


def can_draw_codebooks(pool: BeamPool, size: int) -> bool:
    return min(pool.inr_db.shape) >= size and bool(np.isfinite(pool.inr_db).mean() >= _MIN_FILL)


def codebook_ks(
    inr_db: Array, models_db: list[Array], size: int, trials: int, rng: np.random.Generator
) -> list[Distribution]:
    """The two-sample statistic over the same `trials` codebooks, for each model's matrix."""
    tx, rx = (
        np.sort([rng.choice(count, size, replace=False) for _ in range(trials)]) for count in inr_db.shape
    )
    statistics = np.empty((len(models_db), trials))
    step = max(1, _VALUES_IN_CACHE // size**2)
    for first in range(0, trials, step):
        part = slice(first, first + step)
        pairs = (tx[part, :, None] * inr_db.shape[1] + rx[part, None, :]).reshape(-1, size**2)
        measured = inr_db.take(pairs)
        for row, model_db in zip(statistics, models_db, strict=True):
            row[part] = ks_two_sample(measured, model_db.take(pairs) + 0 * measured)  # copies the holes
    return [Distribution.of(row) for row in statistics]
