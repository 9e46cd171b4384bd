"""The fit that inverts Algorithm 1, from single pairs."""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtr

from model.fitting.basis import CouplingOnGrid, Estimate, covariance, require_fittable
from model.fitting.jackknife import Blocks, half_widths_95
from model.grid import Array, BeamGrid, SweepValues, slabs

# Chosen: they cover five standard deviations of the mean level either way.
_BINS = 128
_BINS_PER_STD = 12


def fit_pairwise(values: SweepValues, grid: BeamGrid, coupling: CouplingOnGrid, blocks: Blocks) -> Estimate:
    """Regresses INR on dB(Gamma), then matches the residual's 2nd and 4th moments at every level."""

    def measured_pairs() -> Iterator[tuple[Array, Array, Array]]:
        for tx_az, rx_az, inr_db in slabs(values, grid):
            measured = np.isfinite(inr_db)
            if measured.any():
                block = np.broadcast_to(blocks.of(tx_az, rx_az)[:, None], inr_db.shape)
                yield block[measured], coupling[tx_az, :, rx_az][measured], inr_db[measured].astype(float)

    grams = np.zeros((blocks.count, 3, 3))
    for block, coupling_db, inr_db in measured_pairs():
        columns = np.ones(len(block)), coupling_db, inr_db
        for i, j in zip(*np.triu_indices(3), strict=True):
            grams[:, i, j] += np.bincount(block, columns[i] * columns[j], blocks.count)
            grams[:, j, i] = grams[:, i, j]
    total = grams.sum(axis=0)
    means, spread = covariance(total)
    require_fittable(total[0, 0], spread[1, 1], spread[0, 0])
    intercept_db, xi = _line(total)

    sums = np.zeros((4, blocks.count * _BINS))
    for block, coupling_db, inr_db in measured_pairs():
        position = (coupling_db - means[0]) * (_BINS_PER_STD / np.sqrt(spread[0, 0])) + _BINS / 2
        cell = block * _BINS + np.clip(position, 0, _BINS - 1).astype(int)
        mean_db = intercept_db + xi * coupling_db
        squared = (inr_db - mean_db) ** 2
        for row, weights in zip(sums, (None, mean_db, squared, squared * squared), strict=True):
            row += np.bincount(cell, weights, len(row))
    law, law_widths = _variance_law(sums.reshape(4, blocks.count, _BINS).swapaxes(0, 1))
    line_widths = half_widths_95(grams, _line)
    widths = None if line_widths is None or law_widths is None else np.concatenate([line_widths, law_widths])
    return Estimate(np.concatenate([[intercept_db, xi], law]), widths)


def _line(gram: Array) -> Array:
    means, spread = covariance(gram)
    slope = spread[0, 1] / spread[0, 0]
    return np.array([means[1] - slope * means[0], slope])


def _rectified_moments(law: Array, mean_db: Array) -> list[Array]:
    """E[v], E[v^2], E[v^3] and E[v^4] for v = max(alpha mu + beta + N(0, nu^2), 0)."""
    centre, nu_squared = law[0] * mean_db + law[1], max(law[2], 1e-12)
    z = centre / np.sqrt(nu_squared)
    moments = [ndtr(z), centre * ndtr(z) + np.sqrt(nu_squared / (2 * np.pi)) * np.exp(-z * z / 2)]
    for order in range(2, 5):
        moments.append(centre * moments[-1] + (order - 1) * nu_squared * moments[-2])
    return moments[1:]


def _variance_law(block_sums: Array) -> tuple[Array, Array | None]:
    """(alpha, beta, nu_squared) by weighted moments, from each bin's sums of 1, mu, r^2 and r^4."""
    block_sums = block_sums[:, :, block_sums[:, 0].any(axis=0)]
    total = block_sums.sum(axis=0)
    count, mean_db = total[0], total[1] / total[0]
    scale = total[2].sum() / count.sum()
    if scale < 1e-6:
        return np.zeros(3), np.zeros(3)

    def misfit(law: Array, sums: Array, whitening: Array) -> Array:
        first, second, *_ = _rectified_moments(law, mean_db)
        excess = np.column_stack([sums[2] - sums[0] * first, sums[3] - 3 * sums[0] * second])
        return np.asarray(np.einsum("bij,bj->bi", whitening, excess)).ravel()

    law = np.array([0.0, scale, 0.1 * scale**2])
    for _ in range(3):
        v1, v2, v3, v4 = _rectified_moments(law, mean_db)
        # The added terms keep bins whose predicted variance is nearly zero from taking all the weight.
        cross = 15 * v3 - 3 * v1 * v2
        noise = np.array(
            [[3 * v2 - v1**2 + 0.05 * scale**2, cross], [cross, 105 * v4 - 9 * v2**2 + scale**4]]
        )
        whitening = np.linalg.inv(np.linalg.cholesky(noise.transpose(2, 0, 1) * count[:, None, None]))
        bounds = ([-np.inf, -np.inf, 0], np.inf)
        solution = least_squares(misfit, law, bounds=bounds, x_scale="jac", args=(total, whitening))
        law = solution.x

    def one_step(sums: Array) -> Array:
        jacobian = solution.jac * np.repeat(sums[0] / count, 2)[:, None]
        return np.asarray(law - np.linalg.pinv(jacobian) @ misfit(law, sums, whitening))

    return law, half_widths_95(block_sums, one_step)
