"""From a sweep's values to a platform."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from model.channel.arrays import PlanarArray
from model.channel.clustered import Cluster, ClusteredChannel, Spread
from model.draw.platform import PARAMETER_NAMES, FitRecord, Platform
from model.errors import InputError
from model.fitting.basis import CouplingOnGrid, Estimate, require_fittable
from model.fitting.clusters.sample import Sample, sample_sweep
from model.fitting.clusters.search import FoundClusters, find_clusters
from model.fitting.jackknife import Blocks
from model.fitting.neighborhood import fit_neighborhood, require_neighbors
from model.fitting.small_scale import UNCORRELATED_BELOW, fit_small_scale
from model.grid import BeamGrid, SweepValues
from model.power import db, squared_magnitude
from model.stats.neighborhoods import PAPER_SIZE_DEG

Method = Literal["neighborhood", "pairwise"]

_MIN_EXPLAINED_VARIANCE = 0.25  # the paper's errors imply about 0.37 for its real sweep
_DEFAULT_ARRAY = PlanarArray()
_DEFAULT_SPREAD = Spread()


def fit_platform(
    inr_db: SweepValues,
    grid: BeamGrid,
    *,
    method: Method = "neighborhood",
    clusters: Sequence[Cluster] | None = None,
    spread: Spread = _DEFAULT_SPREAD,
    tx_array: PlanarArray = _DEFAULT_ARRAY,
    rx_array: PlanarArray = _DEFAULT_ARRAY,
    eirp_dbm: float = 60.0,
    noise_dbm: float = -68.0,
    neighborhood_deg: tuple[float, float] = PAPER_SIZE_DEG,
) -> Platform:
    """Fits the model. Without `clusters` it finds them. Doubts are in `.fit.warnings` of the result."""
    if method not in get_args(Method):
        raise InputError(f"method is {method!r}; choose from {', '.join(get_args(Method))}")
    if getattr(inr_db, "shape", grid.shape) != grid.shape:
        raise InputError(f"inr_db has shape {getattr(inr_db, 'shape', None)}, but the axes have {grid.shape}")
    sample = sample_sweep(inr_db, grid)
    require_fittable(sample.measured_pairs, float(sample.inr_db[sample.weight > 0].var(dtype=float)), 1.0)
    if method == "neighborhood":
        require_neighbors(grid, neighborhood_deg)
    found = None
    if clusters is None:
        found = find_clusters(sample, grid, tx_array, rx_array)
        clusters, spread = found.clusters, found.spread
    channel = ClusteredChannel(tx_array, rx_array, clusters, spread)
    coupling, blocks = CouplingOnGrid(channel, grid), Blocks(grid, tx_array, rx_array)
    if method == "pairwise":
        from model.fitting.pairwise import fit_pairwise  # SciPy loads slowly

        estimate = fit_pairwise(inr_db, grid, coupling, blocks)
    else:
        estimate = fit_neighborhood(inr_db, grid, coupling, blocks, neighborhood_deg)
    values = [_rounded(value) for value in estimate.values - [eirp_dbm - noise_dbm, 0, 0, 0, 0]]
    gain_db, xi, alpha, beta, nu_squared = values
    platform = Platform(
        eirp_dbm, noise_dbm, gain_db, xi, alpha, beta, nu_squared, spread, tuple(clusters), tx_array, rx_array
    )
    small_scale = fit_small_scale(inr_db, grid, platform)
    correlation = small_scale.neighbor_correlation
    record = FitRecord(
        method=method,
        clusters="given" if found is None else "auto",
        pairs=sample.measured_pairs,
        explained_variance=round(_explained_variance(sample, coupling), 3),
        neighbor_correlation=None if correlation is None else round(correlation, 3),
        coherent_estimated=small_scale.coherent is not None,
        neighborhood_deg=neighborhood_deg if method == "neighborhood" else None,
        intervals_95=_intervals(values, estimate, found),
    )
    record = replace(record, warnings=_warnings(record, found, sample))
    return replace(platform, coherent=small_scale.coherent or platform.coherent, fit=record)


def _rounded(value: float) -> float:
    return float(f"{value:.7g}")


def _explained_variance(sample: Sample, coupling: CouplingOnGrid) -> float:
    """The squared correlation of single pairs with dB(Gamma), or 0 where they go opposite ways."""
    tx, rx = coupling.gains(sample.tx_beam, sample.rx_beam)
    measured = sample.weight > 0
    coupling_db = db(squared_magnitude(np.einsum("...k,...k->...", tx, rx)))[measured]
    return max(float(np.corrcoef(coupling_db, sample.inr_db[measured])[0, 1]), 0.0) ** 2


def _intervals(
    values: list[float], estimate: Estimate, found: FoundClusters | None
) -> dict[str, tuple[float, float]]:
    entries: list[tuple[str, float, float]] = []
    if estimate.half_widths_95 is not None:
        entries += zip(PARAMETER_NAMES, values, estimate.half_widths_95, strict=True)
    if found is not None and found.half_widths_95 is not None:
        for number, (cluster, widths) in enumerate(zip(found.clusters, found.half_widths_95, strict=True), 1):
            names = [f"cluster_{number}_{angle}" for angle in ("aod_az", "aod_el", "aoa_az", "aoa_el")]
            angles = zip(names, (*cluster.aod, *cluster.aoa), widths, strict=True)
            entries += [(name, angle, width + 0.005) for name, angle, width in angles if width]
    intervals = {name: (_rounded(value - width), _rounded(value + width)) for name, value, width in entries}
    if "nu_squared" in intervals:
        intervals["nu_squared"] = max(intervals["nu_squared"][0], 0.0), intervals["nu_squared"][1]
    return intervals


def _warnings(record: FitRecord, found: FoundClusters | None, sample: Sample) -> tuple[str, ...]:
    warnings = []
    explained = f"{record.explained_variance:.0%} of the INR's variance"
    if record.explained_variance < _MIN_EXPLAINED_VARIANCE:
        remedy = "Check the axes and array sizes" if found else "Try --clusters auto"
        warnings.append(f"the model fits this sweep poorly: it explains only {explained}. {remedy}")
    elif found is not None and not found.significant:
        warnings.append(
            f"the model is poorly supported by this sweep: it explains {explained}, "
            "but what it leaves is worth "
            f"only about {found.independent_readings:.0f} independent readings, "
            "too few to trust the clusters. "
            "Do not rely on this platform"
        )
    if found is not None and min(sample.cells) == 1:
        warnings.append("an axis has a single angle, so the clusters were not searched along it")
    correlation = record.neighbor_correlation
    if record.method == "neighborhood" and correlation is not None and correlation < UNCORRELATED_BELOW:
        warnings.append(
            f"neighbouring pairs are uncorrelated (correlation {correlation:.2f}), so averaging over "
            "neighborhoods makes nu_squared come out low. Use --method pairwise for such data"
        )
    return tuple(warnings)
