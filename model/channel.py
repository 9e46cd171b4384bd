"""The clustered self-interference channel, kept in its rank-K form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from model.arrays import PlanarArray
from model.errors import InputError
from model.grid import Array, directions

MAX_SPREAD_DEG = 45
MAX_CLUSTERS = 100
_EXACT_BITS = 22
_WEIGHTS_PER_CHUNK = 1 << 16


@dataclass(frozen=True)
class Cluster:
    """A cluster's centre: (azimuth, elevation) of departure and of arrival, in degrees."""

    aod: tuple[float, float]
    aoa: tuple[float, float]


@dataclass(frozen=True)
class Spread:
    """Rays lie at whole degrees within plus and minus this of each centre."""

    azimuth: int = 4
    elevation: int = 3

    def __post_init__(self) -> None:
        if any(half not in range(MAX_SPREAD_DEG + 1) for half in (self.azimuth, self.elevation)):
            raise InputError(f"spread must be whole degrees from 0 to {MAX_SPREAD_DEG}")

    @property
    def offsets_deg(self) -> Array:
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
    """H = sum over clusters of (summed a_rx)(summed a_tx)^H, scaled to squared Frobenius norm Nt Nr.

    So w^H H f is the sum over clusters of rx_gains(w) * tx_gains(f).
    """

    def __init__(
        self, tx_array: PlanarArray, rx_array: PlanarArray, clusters: Sequence[Cluster], spread: Spread
    ) -> None:
        if not 1 <= len(clusters) <= MAX_CLUSTERS:
            raise InputError(f"clusters: the channel needs 1 to {MAX_CLUSTERS} clusters, not {len(clusters)}")
        self.tx_array, self.rx_array = tx_array, rx_array
        tx = summed_rays(tx_array, np.array([cluster.aod for cluster in clusters], float), spread)
        rx = summed_rays(rx_array, np.array([cluster.aoa for cluster in clusters], float), spread)
        energy = np.einsum("kn,ln->kl", tx.conj(), tx) * np.einsum("kn,ln->kl", rx, rx.conj())
        self._departures = tx
        self._arrivals = rx * math.sqrt(tx_array.size * rx_array.size / energy.sum().real)

    def matrix(self) -> Array:
        """The dense Nr x Nt channel."""
        return np.asarray(self._arrivals.T @ self._departures.conj())

    def tx_gains(self, weights: Array) -> Array:
        # Row sums, since a BLAS product's last bit depends on how many beams are passed together.
        return np.column_stack([(weights * rays.conj()).sum(axis=1) for rays in self._departures])

    def rx_gains(self, weights: Array) -> Array:
        return np.column_stack([(weights * rays.conj()).sum(axis=1) for rays in self._arrivals]).conj()

    def steered_gains(self, tx_deg: Array, rx_deg: Array) -> tuple[Array, Array]:
        """Both sides' gains for conjugate beams."""
        return (
            for_each_beam(self.tx_array, tx_deg, self.tx_gains),
            for_each_beam(self.rx_array, rx_deg, self.rx_gains),
        )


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
