"""Readings at the detection limit are bounds. A censored regression says what lies under them.

Each such reading is then replaced by a seeded draw from under its bound, so that every fit and check can
treat it as a value. The draws have the regression's mean, spread and skew: fading has a long lower tail.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from model import keyed_random
from model.draw.platform import Platform
from model.errors import FitError
from model.fitting.basis import MIN_PAIRS, CouplingOnGrid
from model.fitting.clusters.sample import Sample, sample_sweep
from model.grid import Array, BeamGrid, Sliced, SweepValues, read_beams, slabs

# Chosen, as are all below. The spread is about that of the real sweep.
MOST_CENSORED_FOR_VARIANCE = 0.1
_Z = np.linspace(-14, 9, 1151)
# Of a gamma-distributed power: 1 is Rayleigh fading, and 1e4 is normal in dB. In a chamber, the strong
# readings fade less than the weak ones under the limit, so for paths they may not argue for a normal tail.
_NORMAL = 1e4
_SHAPES = {"paper": (1.0, 2.0, 5.0, _NORMAL), "paths": (1.0,)}
_FAR_DB = 100.0
_TYPICAL_SPREAD_DB = 9.0  # of a whole sweep's readings


class _Bounds:
    """Each bound's own limit, and NaN where a reading is a value or is missing.

    Where no limit is stored, it is the lowest value of the same transmit beam, since limits change in time.
    """

    def __init__(
        self, inr_db: SweepValues, below: SweepValues, limits_db: SweepValues | None, by_beam_db: Array
    ) -> None:
        self._inr_db, self._below, self._limits_db, self._by_beam_db = inr_db, below, limits_db, by_beam_db

    def __getitem__(self, index: Any) -> Array:
        values = np.asarray(self._inr_db[index], np.float32)
        limits_db = np.maximum(values, self._by_beam_db[index])
        if self._limits_db is not None:
            stored_db = np.asarray(self._limits_db[index], np.float32)
            limits_db = np.where(np.isfinite(stored_db), stored_db, limits_db)
        is_bound = np.logical_and(self._below[index], np.isfinite(values))
        return np.where(is_bound, limits_db, np.float32(np.nan))


@dataclass(frozen=True)
class Censoring:
    inr_db: SweepValues
    bounds_db: SweepValues
    grid: BeamGrid
    count: int
    share: float

    @staticmethod
    def of(
        inr_db: SweepValues, below: SweepValues | None, grid: BeamGrid, limits_db: SweepValues | None = None
    ) -> "Censoring | None":
        """None where no reading is a bound. `limits_db` is NaN where a reading's limit is not known."""
        if below is None or not any(part.any() for _, _, part in slabs(below, grid)):
            return None
        count, measured, highest_bound_db = 0, 0, -math.inf
        lowest_values_db = np.full(grid.shape[:2], np.inf, np.float32)
        for tx_az, rx_az, values in slabs(inr_db, grid):
            present, flagged = np.isfinite(values), np.asarray(below[tx_az, :, rx_az], bool)
            count += int(np.count_nonzero(present & flagged))
            measured += int(np.count_nonzero(present))
            highest_bound_db = max(highest_bound_db, float(values[present & flagged].max(initial=-math.inf)))
            lowest_db = np.where(present & ~flagged, values, np.inf).min(axis=(1, 2))
            lowest_values_db[tx_az] = np.minimum(lowest_values_db[tx_az], lowest_db)
        if not count:
            return None
        if measured - count < MIN_PAIRS:
            raise FitError(
                f"only {measured - count} readings are above the detection limit; {MIN_PAIRS} are needed"
            )
        by_beam_db = np.minimum(lowest_values_db, max(highest_bound_db, lowest_values_db.min()))
        bounds_db = _Bounds(
            inr_db, below, limits_db, np.broadcast_to(by_beam_db[:, :, None, None], grid.shape)
        )
        return Censoring(inr_db, bounds_db, grid, count, count / measured)

    @cached_property
    def _sampled(self) -> tuple[Sample, Array]:
        """With bounds at their limits, and which readings of it are values."""
        is_value = Sliced(lambda values, bounds: values * 0 + np.isnan(bounds), self.inr_db, self.bounds_db)
        return sample_sweep(self.shifted(0.0), self.grid), sample_sweep(is_value, self.grid).inr_db > 0

    @cached_property
    def limit_db(self) -> float:
        """One that nearly all bounds lie under."""
        sample, is_value = self._sampled
        bounds_db = sample.inr_db[(sample.weight > 0) & ~is_value]
        if len(bounds_db):
            return float(np.quantile(bounds_db, 0.98))
        return max(float(np.nanmax(part, initial=-np.inf)) for _, _, part in slabs(self.bounds_db, self.grid))

    def shifted(self, by_db: float) -> SweepValues:
        """Every bound that far from its limit. NaN leaves the bounds out."""
        return Sliced(
            lambda values, bounds: np.where(np.isnan(bounds), values, bounds + np.float32(by_db)),
            self.inr_db,
            self.bounds_db,
        )

    def clipped(self) -> SweepValues:
        """Every reading raised to `limit_db`, for comparing with draws that are clipped there too."""
        return Sliced(lambda values: np.maximum(values, np.float32(self.limit_db)), self.shifted(-_FAR_DB))

    def first_guess(self) -> SweepValues:
        """Every bound replaced by the mean of a normal distribution's lower part."""
        z = NormalDist().inv_cdf(self.share)
        return self.shifted(-_TYPICAL_SPREAD_DB * (z + NormalDist().pdf(z) / self.share))

    def error_db(self, coupling_db: Array, tx_beam: Array, rx_beam: Array) -> float:
        """The rms error of the regression on dB(Gamma) for those pairs. Under a bound, it has none."""
        (tx, row), (rx, column) = (np.unique(beams, return_inverse=True) for beams in (tx_beam, rx_beam))
        inr_db = read_beams(self.shifted(0.0), self.grid, tx, rx)[row, column]
        is_value = np.isnan(read_beams(self.bounds_db, self.grid, tx, rx)[row, column])
        mean_db, _ = _regress(coupling_db, inr_db, is_value, (_NORMAL,)).mean_and_spread(coupling_db)
        return math.sqrt(np.mean(np.where(is_value, mean_db - inr_db, np.maximum(mean_db - inr_db, 0)) ** 2))

    def filled(self, platform: Platform, grid: BeamGrid) -> SweepValues:
        """Takes only the clusters from `platform`: the level and the slope are regressed anew."""
        coupling, (sample, is_value) = CouplingOnGrid(platform.channel, grid), self._sampled
        measured = sample.weight > 0
        coupling_db = coupling.of_pairs(sample.tx_beam, sample.rx_beam)[measured]
        regression = _regress(
            coupling_db, sample.inr_db[measured], is_value[measured], _SHAPES[platform.model]
        )
        return _Filled(self, grid, coupling, regression)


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


def _regress(coupling_db: Array, inr_db: Array, detected: Array, shapes: tuple[float, ...]) -> _Regression:
    """By maximum likelihood. Whatever was not detected is a bound."""
    from scipy.optimize import minimize

    inr_db, centre_db = inr_db.astype(float), float(coupling_db.mean())

    def cost(values: Array, shape: float) -> float:
        mean_db, spread_db = _Regression(values, centre_db, shape).mean_and_spread(coupling_db)
        z = (inr_db - mean_db) / spread_db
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
        bounds_db = self._censoring.bounds_db[index]
        below = np.isfinite(bounds_db)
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
        bound_db, cumulative = bounds_db[below], _distribution(self._regression.shape)[1]
        z = np.interp(uniform * np.interp((bound_db - mean_db) / spread_db, _Z, cumulative), cumulative, _Z)
        values[below] = np.minimum(mean_db + spread_db * z, bound_db)
        return values
