"""The clustered self-interference channel, kept in its rank-K form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from model.channel.arrays import PlanarArray
from model.errors import InputError
from model.grid import Array, directions

Side = Literal["tx", "rx"]

MAX_SPREAD_DEG = 45
MAX_CLUSTERS = 100
_EXACT_BITS = 22
_WEIGHTS_PER_CHUNK = 1 << 16


@dataclass(frozen=True)
class Cluster:
    """A cluster of rays between the arrays.

    Attributes:
        aod, aoa: Its centre: (azimuth, elevation) of departure and of arrival, in degrees.
        gain_db: Its strength, in the `paths` form.
        aod_spread, aoa_spread: The standard deviation of each angle in degrees, in the `paths` form.
    """

    aod: tuple[float, float]
    aoa: tuple[float, float]
    gain_db: float | None = None
    aod_spread: tuple[float, float] | None = None
    aoa_spread: tuple[float, float] | None = None


def require_cluster_count(clusters: Sequence[Cluster]) -> None:
    if not 1 <= len(clusters) <= MAX_CLUSTERS:
        raise InputError(f"clusters: the channel needs 1 to {MAX_CLUSTERS} clusters, not {len(clusters)}")


@dataclass(frozen=True)
class Spread:
    """A cluster's rays lie at whole degrees around its centre.

    Attributes:
        azimuth, elevation: How far, to each side.

    Raises:
        InputError: Either is not a whole number from 0 to 45.
    """

    azimuth: int = 4
    elevation: int = 3

    def __post_init__(self) -> None:
        if any(half not in range(MAX_SPREAD_DEG + 1) for half in (self.azimuth, self.elevation)):
            raise InputError(f"spread must be whole degrees from 0 to {MAX_SPREAD_DEG}")

    @property
    def offsets_deg(self) -> Array:
        """Each ray's (azimuth, elevation) from the centre."""
        return directions(*(np.arange(-half, half + 1) for half in (self.azimuth, self.elevation)))


def summed_rays(array: PlanarArray, centres_deg: Array, spread: Spread) -> Array:
    """The sum of the array response over each cluster's rays: (clusters, elements)."""
    rows, columns = array.row_and_column_response(centres_deg[:, None, :] + spread.offsets_deg)
    return np.asarray(np.einsum("kir,kic->krc", rows, columns)).reshape(len(centres_deg), array.size)


def for_each_beam(array: PlanarArray, directions_deg: Array, function: Callable[[Array], Array]) -> Array:
    """`function` of the conjugate weights of many beams, without holding all the weights at once."""
    step = max(1, _WEIGHTS_PER_CHUNK // array.size)
    starts = range(0, len(directions_deg), step)
    return np.concatenate([function(array.response(directions_deg[i : i + step])) for i in starts])


class ClusteredChannel:
    """The paper's channel, kept in its rank-K form.

    H is the sum over clusters of (summed a_rx)(summed a_tx)^H, scaled to squared Frobenius norm Nt Nr. So w^H
    H f is the sum over clusters of gains("rx", w) * gains("tx", f).

    Args:
        tx_array, rx_array: Each side's `PlanarArray`.
        clusters: Their centres.
        spread: Of the rays around each.

    Raises:
        InputError: There are no clusters, or over 100.
    """

    exponent = 1.0  # Gamma = |that sum|^(2 exponent)

    def __init__(
        self, tx_array: PlanarArray, rx_array: PlanarArray, clusters: Sequence[Cluster], spread: Spread
    ) -> None:
        require_cluster_count(clusters)
        self.arrays = {"tx": tx_array, "rx": rx_array}
        self.average_coupling = float(tx_array.size * rx_array.size)  # Gamma, over random beams
        tx = summed_rays(tx_array, np.array([cluster.aod for cluster in clusters], float), spread)
        rx = summed_rays(rx_array, np.array([cluster.aoa for cluster in clusters], float), spread)
        energy = np.einsum("kn,ln->kl", tx.conj(), tx) * np.einsum("kn,ln->kl", rx, rx.conj())
        self._rays = {"tx": tx, "rx": rx * math.sqrt(tx_array.size * rx_array.size / energy.sum().real)}

    def matrix(self) -> Array:
        """Returns the dense (Nr, Nt) channel."""
        return np.asarray(self._rays["rx"].T @ self._rays["tx"].conj())

    def gains(self, side: Side, weights: Array) -> Array:
        """Each cluster's gain into each beam.

        Args:
            side: "tx" or "rx".
            weights: One beam per row.

        Returns:
            Complex gains as (beams, clusters).
        """
        # Separate dot products, since a matrix product's last bit depends on how many beams it is given.
        gains = np.vecdot(self._rays[side], weights[:, None])
        return np.asarray(gains if side == "tx" else gains.conj())

    def steered_gains(self, side: Side, directions_deg: Array) -> Array:
        """`gains` for conjugate beams, which is faster since their weights factor into rows and columns.

        Args:
            side: "tx" or "rx".
            directions_deg: One (azimuth, elevation), or rows of them.

        Returns:
            Complex gains as (beams, clusters).
        """
        array = self.arrays[side]
        rays = self._rays[side].reshape(-1, array.rows, array.columns)
        step, parts = max(1, _WEIGHTS_PER_CHUNK // (len(rays) * array.rows)), []
        for first in range(0, len(directions_deg), step):
            rows, columns = array.row_and_column_response(directions_deg[first : first + step])
            parts.append(np.vecdot(rows.conj()[:, None], np.vecdot(rays, columns[:, None, None])))
        return np.concatenate(parts) if side == "tx" else np.concatenate(parts).conj()


def split_gains(gains: Array) -> Array:
    """Each beam's gains as [real, imaginary] in a coarse and a fine part, for `coupling`.

    The parts have so few bits that their products add exactly. BLAS may then add in any order,
    and a pair's value still cannot depend on which other pairs were computed with it.
    """
    parts = np.hstack([gains.real, gains.imag])
    unit = np.ldexp(1.0, np.frexp(np.abs(parts).max(axis=1, keepdims=True))[1] - _EXACT_BITS)
    coarse = np.rint(parts / unit) * unit
    unit *= 2.0**-_EXACT_BITS
    return np.hstack([coarse, np.rint((parts - coarse) / unit) * unit])


def coupling(tx_split: Array, rx_split: Array) -> Array:
    """Gamma = |w^H H f|^2 as a (tx, rx) matrix, from each side's `split_gains`."""
    beams, width = len(tx_split), tx_split.shape[1] // 2
    tx = tx_split.reshape(beams, 2, 2, -1)
    # Rows that give the real part of the product, then rows that give its imaginary part.
    tx = np.concatenate([tx * np.array([[1], [-1]]), tx[:, :, ::-1]])
    product = tx[:, 0].reshape(2 * beams, -1) @ rx_split[:, :width].T
    product += tx[:, ::-1].reshape(2 * beams, -1) @ rx_split.T
    product *= product
    return np.asarray(product[:beams] + product[beams:])
