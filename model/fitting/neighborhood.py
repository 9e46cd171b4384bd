"""The paper's fit, from the mean and variance of every neighborhood."""

import itertools

import numpy as np

from model.errors import FitError
from model.fitting.basis import MIN_PAIRS, CouplingOnGrid, Estimate, covariance, require_fittable
from model.fitting.jackknife import Blocks, half_widths_95
from model.grid import Array, BeamGrid, SweepValues
from model.parallel import ordered_map
from model.stats.neighborhoods import (
    NeighborhoodBlock,
    is_patchy,
    largest_neighborhood,
    neighborhood_blocks,
    whole_centres,
)


def _too_coarse(size_deg: tuple[float, float]) -> FitError:
    return FitError(
        f"the sweep is too coarse for a neighborhood of +-({size_deg[0]:g}, {size_deg[1]:g}) degrees: "
        "its measured pairs have no neighbours. Use --method pairwise, or a wider --neighborhood"
    )


def require_neighbors(grid: BeamGrid, size_deg: tuple[float, float]) -> None:
    if largest_neighborhood(grid, size_deg) < 2:
        raise _too_coarse(size_deg)


def fit_neighborhood(
    values: SweepValues,
    grid: BeamGrid,
    coupling: CouplingOnGrid,
    blocks: Blocks,
    size_deg: tuple[float, float],
) -> Estimate:
    grams = np.zeros((blocks.count, 4, 4))

    def add(block: NeighborhoodBlock) -> Array:
        if block.count.any():
            usable = np.isfinite(block.inr_db) & (block.count > 1)
            features = (coupling[block.tx_az, :, block.rx_az], block.mean_db, block.variance)
            _accumulate(grams, blocks, block, usable, features)
        return block.coverage()

    coverage = np.sum(list(ordered_map(add, neighborhood_blocks(values, grid, size_deg), workers=1)), axis=0)
    if is_patchy(coverage):
        return _fit_from_whole_neighborhoods(values, grid, coupling, blocks, size_deg)
    total = grams.sum(axis=0)
    if total[0, 0] < MIN_PAIRS:
        raise _too_coarse(size_deg)
    spread = covariance(total)[1]
    if spread[1, 1] < 1e-8:
        raise FitError("every neighborhood has the same mean; sweep wider angles or use --method pairwise")
    require_fittable(total[0, 0], spread[1, 1], spread[0, 0])

    def estimate(gram: Array) -> Array:
        return _parameters(*covariance(gram))

    return Estimate(estimate(total), half_widths_95(grams, estimate))


def _accumulate(
    grams: Array, blocks: Blocks, block: NeighborhoodBlock, usable: Array, features: tuple[Array, ...]
) -> None:
    """Adds the sum of [1, features][1, features]^T over the usable pairs to each azimuth block."""
    masked = features if usable.all() else [np.where(usable, feature, 0) for feature in features]
    rows = [part.swapaxes(0, 1).reshape(usable.shape[1], -1) for part in (usable.astype(float), *masked)]
    sums = np.empty((usable.shape[1], len(rows), len(rows)))
    for i, j in itertools.combinations_with_replacement(range(len(rows)), 2):
        sums[:, i, j] = sums[:, j, i] = np.vecdot(rows[i], rows[j])
    np.add.at(grams, blocks.of(block.tx_az, block.rx_az), sums)


def _parameters(means: Array, spread: Array) -> Array:
    """The paper's estimators, from the moments of (dB(Gamma), mu_ij, sigma_ij^2)."""
    xi = np.sqrt(spread[1, 1] / spread[0, 0])
    alpha = spread[1, 2] / spread[1, 1]
    nu_squared = max(spread[2, 2] - alpha * spread[1, 2], 0.0)
    return np.array([means[1] - xi * means[0], xi, alpha, means[2] - alpha * means[1], nu_squared])


def _fit_from_whole_neighborhoods(
    values: SweepValues,
    grid: BeamGrid,
    coupling: CouplingOnGrid,
    blocks: Blocks,
    size_deg: tuple[float, float],
) -> Estimate:
    """Estimates what the fit of the full grid would give, from a sample of whole neighborhoods.

    The neighborhood mean of dB(Gamma) is known all over the grid. Regressing on it removes the error that
    comes from where the sample happened to fall.
    """
    grams = np.zeros((blocks.count, 4, 4))
    everywhere = np.zeros((3, 3))
    streams = neighborhood_blocks(values, grid, size_deg), neighborhood_blocks(coupling, grid, size_deg)
    for block, model in zip(*streams, strict=True):
        known = np.stack([np.ones(model.mean_db.size), model.inr_db.ravel(), model.mean_db.ravel()])
        everywhere += known @ known.T
        _accumulate(
            grams, blocks, block, whole_centres(block), (model.mean_db, block.mean_db, block.variance)
        )
    grid_means, grid_spread = covariance(everywhere)

    def estimate(gram: Array) -> Array:
        means, spread = covariance(gram)
        slopes = spread[0] / spread[0, 0]
        means = means + slopes * (grid_means[1] - means[0])
        spread = spread + np.outer(slopes, slopes) * (grid_spread[1, 1] - spread[0, 0])
        means[0], spread[0, 0] = grid_means[0], grid_spread[0, 0]
        return _parameters(means, spread)

    return Estimate(estimate(grams.sum(axis=0)), half_widths_95(grams, estimate))
