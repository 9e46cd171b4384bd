"""The slope and the scatter of the variance law, in the sweep and in the platform's own draws."""

import math
from dataclasses import dataclass

import numpy as np

from model.draw.platform import Platform
from model.grid import Array
from model.validation.neighborhood_sample import NeighborhoodSample

_CORRELATED_FROM = 0.15  # the share of the readings' variance about the mean that whole neighborhoods keep
_FOURTH_MOMENT_ERROR = math.sqrt(96) / 3  # of a normal's fourth moment over 3, in squared variances


@dataclass(frozen=True)
class VarianceLaw:
    """Each is the sweep's value, the platform's, and the standard error of the sweep's."""

    slope: tuple[float, float, float]  # alpha
    squared_scatter: tuple[float, float, float]  # nu_squared


def _slope_and_scatter(mean_db: Array, variance: Array) -> tuple[float, float]:
    design = np.column_stack([mean_db, np.ones(len(mean_db))])
    line = np.linalg.lstsq(design, variance)[0]
    return float(line[0]), float(np.var(variance - design @ line))


def _is_correlated(sample: NeighborhoodSample) -> bool:
    kept = np.var(sample.mean_db - sample.model_mean_db) / np.var(sample.inr_db - sample.model_mean_db)
    return bool(kept > _CORRELATED_FROM + 1 / np.median(sample.count))


def compare_variance_law(
    platform: Platform, sample: NeighborhoodSample, estimated: Array, independent_readings: float
) -> VarianceLaw:
    """`estimated` is the platform's draw of the variance for each of the sample.

    The two methods mean different things by the law. The one that suits the sweep will do, and so will
    the one that the platform was fitted by.
    """
    definitions = {_is_correlated(sample)}
    if platform.fit is not None:
        definitions.add(platform.fit.method == "neighborhood")
    laws = [_law(sample, estimated, independent_readings, definition) for definition in sorted(definitions)]
    return min(laws, key=_scatter_gap)


def _scatter_gap(law: VarianceLaw) -> float:
    in_the_sweep, in_the_platform, _ = law.squared_scatter
    return abs(math.sqrt(in_the_sweep) - math.sqrt(in_the_platform))


def _law(
    sample: NeighborhoodSample, estimated: Array, independent_readings: float, by_neighborhoods: bool
) -> VarianceLaw:
    drawn_slope, drawn_scatter = _slope_and_scatter(sample.model_mean_db, estimated)
    if by_neighborhoods:
        mean_db, count = sample.mean_db, min(independent_readings, len(sample.count))
        slope, scatter = _slope_and_scatter(mean_db, sample.variance)
        scatter_error, noise = scatter * math.sqrt(2 / count), scatter
    else:
        mean_db, count = sample.model_mean_db, len(sample.count)
        residual_db = sample.inr_db - mean_db
        squares = (residual_db - residual_db.mean()) ** 2
        slope, noise = _slope_and_scatter(mean_db, squares)
        line = squares.mean() + slope * (mean_db - mean_db.mean())
        scatter = max(float(np.mean(squares**2) / 3 - np.mean(line**2)), 0.0)
        scatter_error = _FOURTH_MOMENT_ERROR * float(np.mean(squares**2) / 3) / math.sqrt(count)
    slope_error = math.sqrt(noise / count) / max(float(mean_db.std()), 1e-6)
    return VarianceLaw((slope, drawn_slope, slope_error), (scatter, drawn_scatter, scatter_error))
