"""How well a pair repeats once it has been steered anew, as measured on this bench."""

import math
from collections import defaultdict, deque

import numpy as np

_SIGMAS = 4.0
_KEPT, _FEWEST_IN_BAND = 400, 8
_BAND_DB = 10.0
_MOST_IN_BAND_DB = 1.2  # more would let a fault pass for the beams' own scatter
_MEDIAN_OF_NORMAL = 0.6745


def _robust_rms(scatters_db: deque[float]) -> float:
    """Without those that are far off."""
    sizes = np.abs(scatters_db)
    usual = sizes[sizes <= _SIGMAS * np.median(sizes) / _MEDIAN_OF_NORMAL]
    return float(np.sqrt(np.mean(usual**2)))


class Repeatability:
    """A beam's errors weigh more in a null, so each band of levels may also have a figure of its own."""

    def __init__(self) -> None:
        self._scatters_db: dict[int | None, deque[float]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._sigmas_db: dict[int | None, float] = {}

    def add(self, inr_db: float, scatter_db: float) -> None:
        """`scatter_db` is a difference between two readings, scaled to the error of one."""
        for band in (None, math.floor(inr_db / _BAND_DB)):
            self._scatters_db[band].append(scatter_db)
            self._sigmas_db.pop(band, None)

    @property
    def measured_db(self) -> float:
        """The standard deviation of one reading."""
        return _robust_rms(self._scatters_db[None]) if self._scatters_db[None] else math.nan

    def _cautious_db(self, band: int | None, fewest: int) -> float:
        scatters_db = self._scatters_db[band]
        if len(scatters_db) < fewest:
            return 0.0
        if band not in self._sigmas_db:  # raised by the uncertainty of so few
            self._sigmas_db[band] = _robust_rms(scatters_db) * (1 + 1 / math.sqrt(len(scatters_db)))
        return self._sigmas_db[band]

    def sigma_db(self, inr_db: float | None = None) -> float:
        """The same, with a margin, to judge by."""
        overall_db = self._cautious_db(None, 1)
        if inr_db is None:
            return overall_db
        in_band_db = self._cautious_db(math.floor(inr_db / _BAND_DB), _FEWEST_IN_BAND)
        return max(overall_db, min(in_band_db, _MOST_IN_BAND_DB))

    def tolerance_db(self, inr_db: float, weight: float, noise_db: float) -> float:
        """For a difference with `weight` times the variance of one reading, and that much thermal noise."""
        return _SIGMAS * math.hypot(self.sigma_db(inr_db) * math.sqrt(weight), noise_db)
