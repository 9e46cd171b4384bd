"""What both fits start from and end with."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from model.channel.direct import power_between, power_of_pairs
from model.channel.paths import PathsChannel
from model.draw.platform import Channel
from model.errors import FitError
from model.grid import Array, BeamGrid
from model.power import db, squared_magnitude

# Chosen.
MIN_PAIRS = 20
POOR_BELOW = 0.25  # of the variance explained. The paper's errors imply about 0.37 for its real sweep
_CONSTANT_VARIANCE = 1e-8


class CouplingOnGrid:
    """dB(Gamma) on a grid, computed when sliced as [tx_az, tx_el slice, rx_az slice]."""

    def __init__(self, channel: Channel, grid: BeamGrid) -> None:
        self._exponent = channel.exponent
        self._tx = channel.steered_gains("tx", grid.tx_directions).reshape(*grid.shape[:2], -1)
        self._rx = channel.steered_gains("rx", grid.rx_directions).reshape(*grid.shape[2:], -1)
        self._grid = grid
        self._direct: tuple[Array, Array] | None = None
        if isinstance(channel, PathsChannel):
            tx = channel.steered_direct_amplitudes("tx", grid.tx_directions)
            rx = channel.steered_direct_amplitudes("rx", grid.rx_directions)
            if tx is not None and rx is not None:
                self._direct = tx.astype(np.complex64), rx.astype(np.complex64)

    def _gains(self, tx_beam: Array, rx_beam: Array) -> tuple[Array, Array]:
        clusters = self._tx.shape[-1]
        return self._tx.reshape(-1, clusters)[tx_beam], self._rx.reshape(-1, clusters)[rx_beam]

    def of_pairs(self, tx_beam: Array, rx_beam: Array) -> Array:
        """For beam numbers that broadcast together."""
        product = np.einsum("...k,...k->...", *self._gains(tx_beam, rx_beam))
        if self._direct is not None:
            product = product + power_of_pairs(*self._direct, tx_beam, rx_beam)
        return self._exponent * db(squared_magnitude(product))

    def between(self, tx_beams: Array, rx_beams: Array) -> Array:
        tx, rx = self._gains(tx_beams, rx_beams)
        product = tx.astype(np.complex64) @ rx.astype(np.complex64).T
        if self._direct is not None:
            product += power_between(self._direct[0][tx_beams], self._direct[1][rx_beams])
        return self._exponent * db(squared_magnitude(product))

    def __getitem__(self, index: Any) -> Array:
        tx, rx = self._tx[index[:2]], self._rx[index[2]]
        product = tx.astype(np.complex64) @ rx.astype(np.complex64).swapaxes(1, 2)
        if self._direct is not None:
            tx_beams = np.arange(self._grid.tx_count).reshape(self._grid.shape[:2])[index[:2]]
            rx_beams = np.arange(self._grid.rx_count).reshape(self._grid.shape[2:])[index[2]]
            power = power_between(self._direct[0][tx_beams], self._direct[1][rx_beams.ravel()])
            product += power.reshape(len(tx_beams), *rx_beams.shape).swapaxes(0, 1)
        # Receive azimuth is outermost in memory, as it is in a NeighborhoodBlock.
        return (self._exponent * db(squared_magnitude(product))).astype(float).swapaxes(0, 1)


@dataclass(frozen=True)
class Estimate:
    """(intercept_db, xi, alpha, beta, nu_squared), where mu = xi dB(Gamma) + intercept_db."""

    values: Array
    half_widths_95: Array | None


def covariance(gram: Array) -> tuple[Array, Array]:
    """Means and covariances of x, from the sum of [1, x][1, x]^T."""
    means = gram[0, 1:] / gram[0, 0]
    return means, gram[1:, 1:] / gram[0, 0] - np.outer(means, means)


def require_fittable(pairs: float, inr_variance: float, coupling_variance: float) -> None:
    if pairs < MIN_PAIRS:
        raise FitError(f"inr_db holds only {pairs:.0f} usable pairs; a fit needs at least {MIN_PAIRS}")
    if inr_variance < _CONSTANT_VARIANCE:
        raise FitError("inr_db is constant, so there is nothing to fit. Check that the beams were steered")
    if coupling_variance < _CONSTANT_VARIANCE:
        raise FitError("the model's coupling is constant over these beams; check the array sizes")
