"""Clusters that add in power, each with its own gain and spread.

Gamma = Nt Nr (floor + sum over clusters of g (A + eps) (B + eps)). A and B are the beams' power patterns,
1 at most, averaged over a normal spread in sine space. eps stands for a real array's far side lobes.
A direct path is one more term of the sum, with its near-field coupling in place of the product A B.
"""

import math
from collections.abc import Sequence

import numpy as np

from model.channel.arrays import PlanarArray
from model.channel.clustered import Cluster, Side, require_cluster_count
from model.channel.direct import DirectPath, DirectWave
from model.grid import Array


def sine_space(directions_deg: Array) -> Array:
    """(u, v) = (sin az cos el, sin el), along the last axis."""
    azimuth, elevation = np.radians(directions_deg[..., 0]), np.radians(directions_deg[..., 1])
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)


def lag_weights(count: int, spacing: float, spread: Array) -> tuple[Array, Array]:
    """For a line of elements: each lag's phase for one unit of sine, and its weight for each spread."""
    lags = np.arange(count)
    phases = 2 * np.pi * spacing * lags
    return phases, np.where(lags, 2, 1) * (count - lags) / count**2 * np.exp(
        -0.5 * np.outer(spread, phases) ** 2
    )


def line_pattern(count: int, spacing: float, beams: Array, centres: Array, spread: Array) -> Array:
    """(beams, clusters), from sines."""
    phases, weights = lag_weights(count, spacing, spread)
    # Separate dot products, since a matrix product's last bit depends on how many beams it is given.
    return np.asarray(np.vecdot(np.cos(np.subtract.outer(beams, centres)[..., None] * phases), weights))


class PathsChannel:
    """Clusters that add in power. Gamma is the sum over the columns of gains("tx", f) * gains("rx", w).

    Args:
        tx_array, rx_array: Each side's `PlanarArray`.
        clusters: With their gains and spreads.
        floor_db: What couples whatever the beams.
        side_lobe_db: The level of the arrays' far side lobes.
        direct_path: Its far side lobes are two more columns. The wave itself is left to `direct_amplitudes`.

    Raises:
        InputError: There are over 100 clusters, or neither a cluster nor a direct path.
    """

    exponent = 0.5  # Gamma = |that sum|^(2 exponent)

    def __init__(
        self,
        tx_array: PlanarArray,
        rx_array: PlanarArray,
        clusters: Sequence[Cluster],
        floor_db: float,
        side_lobe_db: float,
        direct_path: DirectPath | None = None,
    ) -> None:
        if clusters or direct_path is None:
            require_cluster_count(clusters)
        self.arrays = {"tx": tx_array, "rx": rx_array}
        self._centres = {
            "tx": sine_space(np.reshape([each.aod for each in clusters], (-1, 2)).astype(float)),
            "rx": sine_space(np.reshape([each.aoa for each in clusters], (-1, 2)).astype(float)),
        }
        self._spreads = {
            "tx": np.radians([each.aod_spread or (0.0, 0.0) for each in clusters]).reshape(-1, 2),
            "rx": np.radians([each.aoa_spread or (0.0, 0.0) for each in clusters]).reshape(-1, 2),
        }
        scale = math.sqrt(tx_array.size * rx_array.size)
        gains_db = np.array([*(each.gain_db or 0.0 for each in clusters), floor_db])
        self._amplitudes = 10 ** (gains_db / 20) * scale
        self._side_lobe = 10 ** (side_lobe_db / 10)
        self._direct = DirectWave(direct_path, tx_array, rx_array) if direct_path else None
        self._direct_amplitude = 10 ** (direct_path.gain_db / 20) * scale if direct_path else 0.0
        # Gamma over random beams, whose pattern is 1 / N in every direction.
        tx, rx = (self._scaled(np.full((1, len(clusters)), 1 / each.size)) for each in (tx_array, rx_array))
        tx_share, rx_share = (1 / each.size + self._side_lobe for each in (tx_array, rx_array))
        self.average_coupling = float(np.vdot(tx, rx)) + self._direct_amplitude**2 * tx_share * rx_share

    def _scaled(self, patterns: Array) -> Array:
        columns = np.column_stack([np.maximum(patterns, 0) + self._side_lobe, np.ones(len(patterns))])
        return np.asarray(columns * self._amplitudes)

    def _with_direct_side_lobes(self, side: Side, gains: Array, amplitudes: Array | None) -> Array:
        """(A + eps) (B + eps) less A B is (A + eps) eps + eps B."""
        if self._direct is None or amplitudes is None:
            return gains
        pattern = self._direct.pattern(side, amplitudes) / self._direct_amplitude
        side_lobe = np.full(len(pattern), self._side_lobe)
        columns = (pattern + side_lobe, side_lobe) if side == "tx" else (side_lobe, pattern)
        return np.column_stack([gains, self._direct_amplitude * np.column_stack(columns)])

    def direct_amplitudes(self, side: Side, weights: Array) -> Array | None:
        """The direct path's amplitude in each of its modes.

        Args:
            side: "tx" or "rx".
            weights: One beam per row.

        Returns:
            (beams, shifts, modes), or None without a direct path. Gamma gains the squared magnitude of the
            two sides' dot product over the modes, averaged over both sides' shifts.
        """
        if self._direct is None:
            return None
        return math.sqrt(self._direct_amplitude) * self._direct.amplitudes(side, weights)

    def steered_direct_amplitudes(self, side: Side, directions_deg: Array) -> Array | None:
        """`direct_amplitudes` for conjugate beams.

        Args:
            side: "tx" or "rx".
            directions_deg: Rows of (azimuth, elevation).

        Returns:
            The same.
        """
        if self._direct is None:
            return None
        return math.sqrt(self._direct_amplitude) * self._direct.steered_amplitudes(side, directions_deg)

    def steered_gains(self, side: Side, directions_deg: Array) -> Array:
        """`gains` for conjugate beams.

        Args:
            side: "tx" or "rx".
            directions_deg: One (azimuth, elevation), or rows of them.

        Returns:
            Positive gains as (beams, clusters + 1).
        """
        array, centres, spreads = self.arrays[side], self._centres[side], self._spreads[side]
        step, parts = max(1, (1 << 20) // (max(len(centres), 1) * max(array.rows, array.columns))), []
        for first in range(0, len(directions_deg), step):
            sines = sine_space(directions_deg[first : first + step])
            across, up = (
                line_pattern(count, array.spacing, sines[:, axis], centres[:, axis], spreads[:, axis])
                for axis, count in enumerate((array.columns, array.rows))
            )
            parts.append(across * up)
        gains = self._scaled(np.concatenate(parts))
        return self._with_direct_side_lobes(side, gains, self.steered_direct_amplitudes(side, directions_deg))

    def gains(self, side: Side, weights: Array) -> Array:
        """Each cluster's gain into each beam, from w^H R w / N^2 with R the cluster's covariance.

        Args:
            side: "tx" or "rx".
            weights: One beam per row.

        Returns:
            Positive gains as (beams, clusters + 1). The column after the clusters' is the floor.
        """
        array, patterns = self.arrays[side], []
        beams = weights.reshape(-1, array.rows, array.columns)
        for centre, spread in zip(self._centres[side], self._spreads[side], strict=True):
            lags = (
                2 * np.pi * array.spacing * np.subtract.outer(*[np.arange(n)] * 2) for n in beams.shape[:0:-1]
            )
            across, up = (
                np.exp(1j * lag * at - 0.5 * (lag * wide) ** 2)
                for lag, at, wide in zip(lags, centre, spread, strict=True)
            )
            patterns.append(
                np.vecdot(weights, (up @ beams @ across.T).reshape(weights.shape)).real / array.size**2
            )
        gains = self._scaled(np.reshape(patterns, (-1, len(weights))).T)
        return self._with_direct_side_lobes(side, gains, self.direct_amplitudes(side, weights))
