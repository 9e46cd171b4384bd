"""Where one more cluster might be: a matched filter over all four angles."""

import numpy as np

from model.channel.arrays import PlanarArray
from model.channel.clustered import Spread, for_each_beam
from model.fitting.clusters.objective import Evaluation, Objective, conjugate_ray_factors
from model.grid import Array, BeamGrid, directions

# Chosen: under half of the paper's beamwidth. The second is a budget.
_PITCH_DEG = 2.5
_MAX_ANGLES_PER_AXIS = 56


def _angles(swept_deg: Array, low: float, high: float) -> Array:
    if np.ptp(swept_deg) == 0:
        return swept_deg[:1]
    return np.linspace(low, high, min(int((high - low) / _PITCH_DEG) + 1, _MAX_ANGLES_PER_AXIS))


class _Patterns:
    """One side's candidate centres, and the size of each one's gain into the lattice's beams."""

    def __init__(self, array: PlanarArray, beams_deg: Array, limits_deg: Array) -> None:
        self.centres_deg = directions(*(_angles(beams_deg[:, i], *limits_deg[:, i]) for i in range(2)))
        self._array = array
        self._weights = for_each_beam(array, beams_deg, lambda weights: weights.astype(np.complex64)).T
        self._known: dict[Spread, Array] = {}

    def magnitudes(self, spread: Spread) -> Array:
        if spread not in self._known:
            rays, rows, columns = conjugate_ray_factors(self._array, self.centres_deg, spread)
            sums = (rows.swapaxes(1, 2) @ columns).reshape(len(rays), -1)
            self._known[spread] = np.abs(sums @ self._weights) / np.float32(rays.shape[1] * self._array.size)
        return self._known[spread]


class Candidates:
    def __init__(
        self,
        objective: Objective,
        grid: BeamGrid,
        tx_array: PlanarArray,
        rx_array: PlanarArray,
        limits_deg: Array,
    ) -> None:
        self._sample = objective.sample
        self._tx = _Patterns(tx_array, grid.tx_directions[self._sample.tx_centre], limits_deg[:, :2])
        self._rx = _Patterns(rx_array, grid.rx_directions[self._sample.rx_centre], limits_deg[:, 2:])

    def peaks(self, current: Evaluation | None, spread: Spread, count: int) -> list[Array]:
        """The distinct centres whose pattern, set against the present power, best matches the residual."""
        weight = self._sample.weight
        if current is None:
            residual = weight * (self._sample.inr_db - self._sample.inr_db.sum() / weight.sum())
            visibility = weight
        else:
            residual = current.residual
            visibility = weight / np.sqrt(current.power + np.quantile(current.power, 0.5))
        tx, rx = self._tx.magnitudes(spread), self._rx.magnitudes(spread)
        total = tx @ visibility @ rx.T
        energy = tx**2 @ visibility**2 @ (rx**2).T - total * total / weight.sum()
        score = (tx @ (residual * visibility) @ rx.T / np.sqrt(np.maximum(energy, 1e-20))).ravel()
        best = np.argpartition(-score, min(4000, score.size - 1))[:4000]
        tx_index, rx_index = np.divmod(best[np.argsort(-score[best])], len(rx))
        left = np.hstack([self._tx.centres_deg[tx_index], self._rx.centres_deg[rx_index]])
        peaks: list[Array] = []
        while len(left) and len(peaks) < count:
            peaks.append(left[0])
            left = left[np.abs(left - left[0]).max(axis=1) > 2.3 * _PITCH_DEG]
        return peaks
