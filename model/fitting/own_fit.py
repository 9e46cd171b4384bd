"""A platform beside the sweep's own best fit of the same form, and how far fading alone would part them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from model.defaults import NEIGHBORHOOD_DEG
from model.draw.platform import Platform
from model.fitting.basis import CouplingOnGrid
from model.fitting.choice import search_of
from model.fitting.clusters.sample import Sample, independent_readings, resolvable_pairs, thin_axes
from model.fitting.clusters.search import improve_clusters
from model.fitting.paths.objective import PATH_SIZE
from model.fitting.paths.search import PathSearch, spreads_deg
from model.grid import Array, BeamGrid
from model.stats.neighborhoods import blur_deg

# Tuned on our seeded platforms, for the verdict's error rates.
_STUCK_BELOW = 0.15  # of the readings that could be independent: the residual still holds clusters
_SAME_VARIANCE = 0.005
_DIRECT_PATH_PARAMETERS = 4
INDEPENDENT_SHARE = 0.22  # of the resolvable pairs, in coherent draws
_FEW_FADES = 400  # with fewer, a fit takes up the fading itself, and its residual no longer shows it


@dataclass(frozen=True)
class OwnFit:
    platform: Platform  # its clusters are the sweep's own; its other values are not
    coupling_db: Array  # its dB(Gamma) on the sample
    line: tuple[float, float]  # the least-squares slope and intercept on that
    parameters: int
    variance: float  # of single readings about the mean
    independent_readings: float

    @property
    def expected_distance_db(self) -> float:
        """Between this fit and the truth: each parameter takes up one independent reading's fading."""
        return math.sqrt(self.variance * min(self.parameters / self.independent_readings, 1))


def own_fit(sample: Sample, grid: BeamGrid, platform: Platform) -> OwnFit:
    """Starts from `platform`, and moves, adds and removes clusters as the readings demand.

    Over a fit of this sweep, a gain counts only if the search of `hil fit` makes it too. Otherwise that fit
    could fail against itself.
    """
    nearest, improved = _nearest_and_improved(sample, grid, platform)
    near, best = _judged(nearest, platform, sample, grid), _judged(improved, platform, sample, grid)
    resolvable = min(resolvable_pairs(grid, platform.tx_array, platform.rx_array), sample.weight.sum())
    is_stuck = platform.model == "paper" and best.independent_readings < _STUCK_BELOW * resolvable
    is_its_fit = platform.fit is not None and platform.fit.pairs == sample.measured_pairs
    if not (is_stuck or (is_its_fit and _is_better(best, near))):
        return best
    searched = search_of(platform)(sample, grid, platform).platform
    if platform.model == "paths":
        search = PathSearch(sample, grid, platform.tx_array, platform.rx_array)
        searched = search.platform(search.refined(searched, _least_spreads_deg(platform, grid)), platform)
    fresh = _judged(searched, platform, sample, grid)
    if is_its_fit and not _is_better(fresh, near):
        return near
    return min(best, fresh, key=lambda fit: fit.variance)


def _is_better(fit: OwnFit, than: OwnFit) -> bool:
    return fit.variance <= than.variance * (1 - _SAME_VARIANCE)


def _least_spreads_deg(platform: Platform, grid: BeamGrid) -> Array:
    """A platform that describes neighborhood means is compared with a fit that is as smooth."""
    spreads = [spreads_deg(each) for each in platform.clusters]
    if platform.direct_path is not None:
        spreads.append((platform.direct_path.spread_deg,) * 4)
    return np.asarray(np.minimum(blur_deg(grid, NEIGHBORHOOD_DEG), np.min(spreads, axis=0)))


def _nearest_and_improved(sample: Sample, grid: BeamGrid, platform: Platform) -> tuple[Platform, Platform]:
    arrays = platform.tx_array, platform.rx_array
    if platform.model == "paper":
        clusters, spread = improve_clusters(sample, grid, *arrays, platform.clusters, platform.spread)
        return platform, replace(platform, clusters=clusters, spread=spread)
    search = PathSearch(sample, grid, *arrays)
    nearest = search.refined(platform, _least_spreads_deg(platform, grid))
    return search.platform(nearest, platform), search.platform(search.improved(nearest), platform)


def _judged(own: Platform, given: Platform, sample: Sample, grid: BeamGrid) -> OwnFit:
    measured = sample.weight > 0
    own_db, given_db = (
        CouplingOnGrid(each.channel, grid).of_pairs(sample.tx_beam, sample.rx_beam) for each in (own, given)
    )
    design = np.column_stack([own_db[measured], np.ones(measured.sum())])
    slope, intercept = np.linalg.lstsq(design, sample.inr_db[measured])[0].tolist()
    residual = (sample.inr_db - slope * own_db - intercept) * sample.weight
    readings = independent_readings(residual, sample)
    resolvable = min(resolvable_pairs(grid, given.tx_array, given.rx_array), int(measured.sum()))
    if given.model == "paths":  # what this form cannot describe of a chamber is correlated, but is not fading
        readings = max(readings, INDEPENDENT_SHARE * resolvable)
    if resolvable_pairs(grid, given.tx_array, given.rx_array) < _FEW_FADES:
        residual = (sample.inr_db - given.mean_db(given_db)) * sample.weight
        readings = min(readings, independent_readings(residual, sample))
    # Across a strip, a cluster's angles show only as one change in its strength.
    thin = len(thin_axes(grid, given.tx_array, given.rx_array))
    if given.model == "paths":
        per_cluster = PATH_SIZE * (1 - thin / 5)  # a fifth for the gain, and a fifth for each angle
    elif thin:
        per_cluster = len(grid.axes) - thin + 1
    else:
        per_cluster = len(grid.axes)
    parameters = 3 + round(per_cluster * max(len(own.clusters), len(given.clusters)))
    if given.direct_path is not None:
        parameters += _DIRECT_PATH_PARAMETERS
    return OwnFit(
        own, own_db, (slope, intercept), parameters, float(np.mean(residual[measured] ** 2)), readings
    )
