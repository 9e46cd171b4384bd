"""A seeded sample of a sweep's neighborhoods, each beside the model's mean."""

from dataclasses import dataclass

import numpy as np

from model.defaults import NEIGHBORHOOD_DEG
from model.draw.platform import Platform
from model.fitting.basis import CouplingOnGrid
from model.grid import Array, BeamGrid, SweepValues
from model.stats.neighborhoods import is_patchy, largest_neighborhood, neighborhood_blocks, whole_centres

_SAMPLE_SIZE = 100_000
_FEW_PAIRS, _FEW_SHARE = 8, 0.05


@dataclass(frozen=True, eq=False)
class NeighborhoodSample:
    """In random order, so any first part is a sample too."""

    centres: Array  # rows of four indices
    inr_db: Array
    mean_db: Array
    variance: Array
    model_mean_db: Array
    count: Array
    only_whole: bool  # of a sparse sweep, whose other neighborhoods are mostly empty


def is_thin(count: float, grid: BeamGrid) -> bool:
    """Whether a neighborhood with this many readings is hardly more than one, as in a survey."""
    return count <= 1 or count < min(_FEW_PAIRS, _FEW_SHARE * largest_neighborhood(grid, NEIGHBORHOOD_DEG))


def sample_neighborhoods(
    values: SweepValues, grid: BeamGrid, platform: Platform, measured_pairs: int, rng: np.random.Generator
) -> NeighborhoodSample:
    share = min(1.0, _SAMPLE_SIZE / measured_pairs)
    coverage = np.zeros(3)
    drawn, whole = [np.empty((8, 0))], [np.empty((8, 0))]
    for block in neighborhood_blocks(values, grid, NEIGHBORHOOD_DEG):
        coverage += block.coverage()
        measured = np.flatnonzero(np.isfinite(block.inr_db))
        picks = [(drawn, rng.choice(measured, rng.binomial(len(measured), share), replace=False))]
        if not block.complete and coverage[2] < _SAMPLE_SIZE:
            picks.append((whole, np.flatnonzero(whole_centres(block))))
        for rows, flat in picks:
            where = tx_el, rx_az, rx_el = np.unravel_index(flat, block.inr_db.shape)
            fields = [part[where] for part in (block.inr_db, block.mean_db, block.variance, block.count)]
            rows.append(
                np.array([np.full(len(flat), block.tx_az), tx_el, rx_az + block.rx_az.start, rx_el, *fields])
            )
    only_whole = is_patchy(coverage)
    table = np.hstack(whole if only_whole else drawn)
    table = table[:, rng.permutation(table.shape[1])]
    centres = table[:4].T.astype(int)
    tx, rx = centres[:, 0] * grid.shape[1] + centres[:, 1], centres[:, 2] * grid.shape[3] + centres[:, 3]
    model_mean_db = platform.mean_db(CouplingOnGrid(platform.channel, grid).of_pairs(tx, rx))
    return NeighborhoodSample(centres, table[4], table[5], table[6], model_mean_db, table[7], only_whole)
