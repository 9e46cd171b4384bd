"""The direct path on a sample, and the search for the geometry that gives it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from model.channel.arrays import PlanarArray
from model.channel.clustered import Cluster
from model.channel.direct import DirectPath, DirectWave, direct_path_m, power_of_pairs
from model.channel.paths import sine_space
from model.channel.spherical_wave import LIGHT_M_PER_S, PanelGeometry
from model.errors import InputError
from model.fitting.clusters.sample import Sample
from model.grid import Array, BeamGrid
from model.power import db

# A budget.
MOST_ENTRIES = 1024 * 1024
# Tuned on our scenes, and on four of the solvers' matrices.
_SEPARATIONS = (1.4, 1.9, 2.6, 3.5, 4.8, 7.0)  # in widths of a panel
_OPPOSITE_WITHIN = 0.2  # in sine, for a cluster to be taken for the direct path
_MOST_HINTS = 2
_LEAST_SEPARATION = 1.25  # in widths of a panel
_MOST_MOVED = 0.35  # of the stated separation
_MOST_TURNED_DEG = 20.0


@dataclass(frozen=True)
class DirectOnSample:
    path: DirectPath
    power: Array  # a cluster's A times B
    patterns: Array  # its A plus B


class DirectSampler:
    def __init__(self, sample: Sample, grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> None:
        self._arrays = tx_array, rx_array
        tx_beams, tx_index = np.unique(sample.tx_beam, return_inverse=True)
        rx_beams, rx_index = np.unique(sample.rx_beam, return_inverse=True)
        self._index = tx_index.reshape(sample.tx_beam.shape), rx_index.reshape(sample.rx_beam.shape)
        self._directions_deg = grid.tx_directions[tx_beams], grid.rx_directions[rx_beams]

    def of(self, path: DirectPath) -> DirectOnSample:
        wave = DirectWave(path, *self._arrays)
        tx = wave.steered_amplitudes("tx", self._directions_deg[0])
        rx = wave.steered_amplitudes("rx", self._directions_deg[1])
        patterns = wave.pattern("tx", tx)[self._index[0]] + wave.pattern("rx", rx)[self._index[1]]
        return DirectOnSample(path, power_of_pairs(tx, rx, *self._index), patterns.astype(np.float32))


def panel_size_m(arrays: Sequence[PlanarArray], carrier_hz: float) -> tuple[float, float]:
    """The mean width and height."""
    wavelength_m = LIGHT_M_PER_S / carrier_hz
    sizes = [(array.columns * array.spacing, array.rows * array.spacing) for array in arrays]
    width, height = np.mean(sizes, axis=0) * wavelength_m
    return float(width), float(height)


def _hinted_angles_deg(clusters: Sequence[Cluster]) -> list[float]:
    """Seen from two sides of a mast, the other panel lies at opposite azimuths."""
    angles_deg: list[float] = []
    for cluster in clusters:
        (tx_u, _), (rx_u, _) = sine_space(np.array([cluster.aod, cluster.aoa]))
        sine = (tx_u - rx_u) / 2
        angle_deg = math.copysign(2 * math.degrees(math.acos(min(abs(sine), 1))), sine)
        if abs(tx_u + rx_u) < _OPPOSITE_WITHIN and all(abs(angle_deg - each) > 10 for each in angles_deg):
            angles_deg.append(angle_deg)
    return angles_deg[:_MOST_HINTS]


def _candidates(clusters: Sequence[Cluster], width_m: float, height_m: float) -> list[PanelGeometry]:
    """On a mast, side by side either way round, and one above the other."""
    angles_deg = [*_hinted_angles_deg(clusters), 0.0, -0.01]
    level = [PanelGeometry(share * width_m, angle) for angle in angles_deg for share in _SEPARATIONS]
    stacked = [
        PanelGeometry(0.0, 0.0, sign * share * height_m) for sign in (1, -1) for share in _SEPARATIONS[::2]
    ]
    return level + stacked


def likeliest_geometry(
    sample: Sample,
    grid: BeamGrid,
    arrays: tuple[PlanarArray, PlanarArray],
    path: DirectPath,
    clusters: Sequence[Cluster],
) -> DirectPath:
    """The one whose wave correlates best with the readings. `clusters` were fitted without a direct path."""
    sampler, measured = DirectSampler(sample, grid, *arrays), sample.weight > 0

    def correlation(candidate: DirectPath) -> float:
        try:
            power = sampler.of(candidate).power[measured]
        except InputError:  # the panels would overlap
            return -1.0
        level_db = db(power + np.median(power))
        return (
            float(np.corrcoef(level_db, sample.inr_db[measured])[0, 1]) if np.ptp(level_db) > 1e-3 else -1.0
        )

    geometries = _candidates(clusters, *panel_size_m(arrays, path.carrier_hz))
    return max((replace(path, geometry=geometry) for geometry in geometries), key=correlation)


def is_plausible(
    found: DirectPath, stated: PanelGeometry | None, arrays: tuple[PlanarArray, PlanarArray]
) -> bool:
    """A wave from panels that touch is wide enough to stand in for almost anything."""
    geometry = found.geometry
    if stated is not None:
        distance_m = direct_path_m(stated)
        moved_m = math.hypot(geometry.separation_m - stated.separation_m, geometry.height_m - stated.height_m)
        return (
            moved_m < _MOST_MOVED * distance_m
            and abs(geometry.angle_deg - stated.angle_deg) < _MOST_TURNED_DEG
        )
    width_m, height_m = panel_size_m(arrays, found.carrier_hz)
    return max(geometry.separation_m / width_m, abs(geometry.height_m) / height_m) > _LEAST_SEPARATION
