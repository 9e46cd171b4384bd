"""Random K x K codebooks: how far a model's INR distribution is from the sweep's."""

from dataclasses import dataclass

import numpy as np

from model.draw.platform import Platform
from model.grid import Array, BeamGrid, SweepValues, measured_only, read_beams, slabs
from model.prediction.lattice import survey_indices
from model.stats.distribution import Distribution
from model.stats.ks import ks_two_sample, sort_keys
from model.subgrids import sparse_lattice

_MAX_BEAMS = 1200  # a random subset of a random subset is still uniform, and this one fits the cache
_MIN_FILL = 0.5
_VALUES_IN_CACHE = 1 << 17


@dataclass(frozen=True, eq=False)
class BeamPool:
    """The beams that codebooks are drawn from, and the sweep's readings between them."""

    tx_deg: Array
    rx_deg: Array
    inr_db: Array
    from_lattice: bool


def planned_lattices(grid: BeamGrid, platform: Platform) -> list[list[Array]]:
    """Where a sweep that measures few pairs has whole beams: a sparse one, or a survey."""
    return [sparse_lattice(grid), survey_indices(grid, platform.tx_array, platform.rx_array)]


def beam_pool(values: SweepValues, grid: BeamGrid, platform: Platform, rng: np.random.Generator) -> BeamPool:
    """A sample of the beams that have readings; for a sparse sweep or a survey, those of its lattice."""
    tx_seen, rx_seen = np.zeros(grid.shape[:2], bool), np.zeros(grid.shape[2:], bool)
    for tx_az, rx_az, inr_db in slabs(values, grid):
        measured = np.isfinite(inr_db)
        tx_seen[tx_az] |= measured.any(axis=(1, 2))
        rx_seen[rx_az] |= measured.any(axis=0)
    tx, rx = (np.sort(rng.permutation(np.flatnonzero(seen))[:_MAX_BEAMS]) for seen in (tx_seen, rx_seen))
    inr_db = read_beams(values, grid, tx, rx)
    for lattice in planned_lattices(grid, platform) if np.isfinite(inr_db).mean() < _MIN_FILL else ():
        lattice_tx, lattice_rx = grid.beams(lattice)
        lattice_db = read_beams(values, grid, lattice_tx, lattice_rx)
        if (rows := np.isfinite(lattice_db).all(axis=1)).any():
            return BeamPool(
                grid.tx_directions[lattice_tx[rows]], grid.rx_directions[lattice_rx], lattice_db[rows], True
            )
    return BeamPool(grid.tx_directions[tx], grid.rx_directions[rx], inr_db, False)


def can_draw_codebooks(pool: BeamPool, size: int) -> bool:
    return min(pool.inr_db.shape) >= size and bool(np.isfinite(pool.inr_db).mean() >= _MIN_FILL)


def _subsets(count: int, size: int, trials: int, rng: np.random.Generator) -> Array:
    """Rows of `size` different numbers under `count`, ascending. Every subset is equally likely."""
    if count < 4 * size:
        return np.sort(rng.permuted(np.tile(np.arange(count), (trials, 1)), axis=1)[:, :size])
    chosen = np.sort(rng.integers(count, size=(trials, size)))
    while (repeated := chosen[:, 1:] == chosen[:, :-1]).any():
        chosen[:, 1:][repeated] = rng.integers(count, size=repeated.sum())
        chosen.sort()
    return chosen


def codebook_ks(
    inr_db: Array, models_db: list[Array], size: int, trials: int, rng: np.random.Generator
) -> list[Distribution]:
    """The two-sample statistic over the same `trials` codebooks, for each model's matrix."""
    tx, rx = (_subsets(count, size, trials, rng) for count in inr_db.shape)
    statistics = np.empty((len(models_db), trials))
    sweep_keys = sort_keys(inr_db)
    model_keys = [sort_keys(measured_only(model_db, inr_db)) for model_db in models_db]
    step = max(1, _VALUES_IN_CACHE // size**2)
    for first in range(0, trials, step):
        part = slice(first, first + step)
        pairs = (tx[part, :, None] * inr_db.shape[1] + rx[part, None, :]).reshape(-1, size**2)
        measured = sweep_keys.take(pairs)
        for row, keys in zip(statistics, model_keys, strict=True):
            row[part] = ks_two_sample(measured, keys.take(pairs))
    return [Distribution.of(row) for row in statistics]
