"""Readings at the detection limit are bounds. A censored regression says what lies under them.

Each such reading is then replaced by a seeded draw from under its bound, so that every fit and check can
treat it as a value. The draws have the regression's mean, spread and skew: fading has a long lower tail.
"""

import math
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from model import keyed_random
from model.draw.platform import Platform
from model.errors import FitError
from model.fitting.basis import MIN_PAIRS, CouplingOnGrid
from model.fitting.clusters.sample import sample_sweep
from model.grid import Array, BeamGrid, Sliced, SweepValues, slabs

MOST_CENSORED_FOR_VARIANCE = 0.1
_Z = np.linspace(-14, 9, 1151)
# Of a gamma-distributed power: 1 is Rayleigh fading, and 1e4 is normal in dB. In a chamber, the strong
# readings fade less than the weak ones under the limit, so for paths they may not argue for a normal tail.
_NORMAL = 1e4
_SHAPES = {"paper": (1.0, 2.0, 5.0, _NORMAL), "paths": (1.0,)}
_TYPICAL_SPREAD_DB = 9.0  # of a whole sweep's readings


@dataclass(frozen=True)
class Censoring:
    inr_db: SweepValues
    below: SweepValues  # true where a reading is only a bound
    limit_db: float  # the lowest reading that is a value
    count: int
    share: float

    @staticmethod
    def of(inr_db: SweepValues, below: SweepValues | None, grid: BeamGrid) -> "Censoring | None":
        """None where no reading is a bound."""
        count, measured, limit_db = 0, 0, math.inf
        if below is None or not any(part.any() for _, _, part in slabs(below, grid)):
            return None
        for tx_az, rx_az, values in slabs(inr_db, grid):
            present, flagged = np.isfinite(values), np.asarray(below[tx_az, :, rx_az], bool)
            count += int(np.count_nonzero(present & flagged))
            measured += int(np.count_nonzero(present))
            limit_db = min(limit_db, float(values[present & ~flagged].min(initial=math.inf)))
        if count and measured - count < MIN_PAIRS:
            raise FitError(
                f"only {measured - count} readings are above the detection limit; {MIN_PAIRS} are needed"
            )
        return Censoring(inr_db, below, limit_db, count, count / measured) if count else None

    def replaced(self, value_db: float) -> SweepValues:
        return Sliced(
            lambda values, below: np.where(
                np.logical_and(below, np.isfinite(values)), np.float32(value_db), values
            ),
            self.inr_db,
            self.below,
        )

    def first_guess(self) -> SweepValues:
        """Every bound replaced by the mean of a normal distribution's lower part."""
        z = NormalDist().inv_cdf(self.share)
        return self.replaced(self.limit_db - _TYPICAL_SPREAD_DB * (z + NormalDist().pdf(z) / self.share))

    def error_db(self, coupling_db: Array, inr_db: Array) -> float:
        """The rms error of the regression on dB(Gamma), with both sides clipped at the limit."""
        mean_db, _ = _regress(coupling_db, inr_db, self.limit_db, (_NORMAL,)).mean_and_spread(coupling_db)
        return math.sqrt(
            np.mean((np.maximum(mean_db, self.limit_db) - np.maximum(inr_db, self.limit_db)) ** 2)
        )

    def filled(self, platform: Platform, grid: BeamGrid) -> SweepValues:
        """Takes only the clusters from `platform`: the level and the slope are regressed anew."""
        coupling = CouplingOnGrid(platform.channel, grid)
        sample = sample_sweep(self.first_guess(), grid)
        measured = sample.weight > 0
        coupling_db = coupling.of_pairs(sample.tx_beam, sample.rx_beam)[measured]
        return _Filled(
            self,
            grid,
            coupling,
            _regress(coupling_db, sample.inr_db[measured], self.limit_db, _SHAPES[platform.model]),
        )


@cache
def _distribution(shape: float) -> tuple[Array, Array]:
    """The log density and the CDF at _Z, of the logarithm of a gamma variable with mean 0 and variance 1."""
    from scipy.special import digamma, polygamma

    logarithm = digamma(shape) + _Z * math.sqrt(polygamma(1, shape))
    log_density = shape * logarithm - np.exp(logarithm)
    density = np.exp(log_density - log_density.max()) + 1e-12  # so that one wild reading cannot rule
    cumulative = np.cumsum(density) - density / 2
    return np.log(density / density.sum()), cumulative / density.sum()


@dataclass(frozen=True)
class _Regression:
    values: Array  # the mean's intercept and slope, then those of the spread's logarithm
    centre_db: float
    shape: float

    def mean_and_spread(self, coupling_db: Array) -> tuple[Array, Array]:
        x = (coupling_db - self.centre_db) / 10
        return self.values[0] + self.values[1] * x, np.exp(
            self.values[2] + self.values[3] * np.clip(x, -2, 2)
        )


def _regress(coupling_db: Array, inr_db: Array, limit_db: float, shapes: tuple[float, ...]) -> _Regression:
    """By maximum likelihood. Whatever is under the limit is a bound."""
    from scipy.optimize import minimize

    inr_db, centre_db, detected = inr_db.astype(float), float(coupling_db.mean()), inr_db >= limit_db

    def cost(values: Array, shape: float) -> float:
        mean_db, spread_db = _Regression(values, centre_db, shape).mean_and_spread(coupling_db)
        z = (np.maximum(inr_db, limit_db) - mean_db) / spread_db
        log_density, cumulative = _distribution(shape)
        total = (np.interp(z[detected], _Z, log_density) - np.log(spread_db[detected])).sum()
        return -float(total + np.interp(z[~detected], _Z, np.log(cumulative)).sum()) / len(z)

    values, fits = np.array([inr_db.mean(), 5.0, math.log(5), 0.0]), []
    for shape in shapes:
        found = minimize(
            cost,
            values,
            (shape,),
            "L-BFGS-B",
            bounds=[(None, None), (0, None), (-3, 3), (-0.3, 0.3)],
            options={"eps": 1e-5, "ftol": 1e-7},
        )
        values = found.x
        fits.append((found.fun, _Regression(values, centre_db, shape)))
    return min(fits, key=lambda fit: fit[0])[1]


class _Filled:
    def __init__(
        self, censoring: Censoring, grid: BeamGrid, coupling: CouplingOnGrid, regression: _Regression
    ) -> None:
        self._censoring, self._grid, self._coupling, self._regression = censoring, grid, coupling, regression

    def __getitem__(self, index: Any) -> Array:
        """For whole numbers and slices."""
        values = np.array(self._censoring.inr_db[index], np.float32)
        below = np.logical_and(self._censoring.below[index], np.isfinite(values))
        if not below.any():
            return values
        parts = (*(index if isinstance(index, tuple) else (index,)), *[slice(None)] * 4)
        tx, rx = self._grid.beams(
            [np.atleast_1d(np.arange(n)[part]) for n, part in zip(self._grid.shape, parts, strict=False)]
        )
        mean_db, spread_db = self._regression.mean_and_spread(
            self._coupling.between(tx, rx)[below.reshape(len(tx), -1)]
        )
        pairs = np.add.outer(tx * self._grid.rx_count, rx).ravel()[below.ravel()].astype(np.uint64)
        uniform = keyed_random.uniform(keyed_random.mix(keyed_random.mix(pairs + np.uint64(1))))
        bound_db, cumulative = (
            np.maximum(values[below], self._censoring.limit_db),
            _distribution(self._regression.shape)[1],
        )
        z = np.interp(uniform * np.interp((bound_db - mean_db) / spread_db, _Z, cumulative), cumulative, _Z)
        values[below] = np.minimum(mean_db + spread_db * z, bound_db)
        return values
