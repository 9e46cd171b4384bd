"""A distribution kept as its quantiles: small enough to store, fine enough to plot."""

from dataclasses import dataclass

import numpy as np

from model.grid import Array

LEVELS = np.linspace(0, 1, 1001)


@dataclass(frozen=True, eq=False)
class Distribution:
    quantiles: Array  # at LEVELS
    count: int

    @staticmethod
    def of(values: Array) -> "Distribution":
        """Of the values other than NaN, of which there must be at least one."""
        ordered = np.sort(values, axis=None)
        ordered = ordered[: np.count_nonzero(~np.isnan(ordered))]
        return Distribution(
            ordered[np.rint(LEVELS * (len(ordered) - 1)).astype(int)].astype(float), len(ordered)
        )

    @staticmethod
    def of_histogram(counts: Array, bin_width: float) -> "Distribution":
        running = np.cumsum(counts)
        bins = np.searchsorted(running, np.rint(LEVELS * (running[-1] - 1)), side="right")
        return Distribution((bins + 0.5) * bin_width, int(running[-1]))

    def quantile(self, level: float) -> float:
        return float(np.interp(level, LEVELS, self.quantiles))

    def share_at_most(self, limit: float) -> float:
        return float(LEVELS[max(int(np.searchsorted(self.quantiles, limit + 1e-9, side="right")) - 1, 0)])
