"""The near-field wave from panel to panel, as a term of the `paths` form."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from model import keyed_random
from model.channel.arrays import PlanarArray
from model.channel.clustered import Side, for_each_beam
from model.channel.spherical_wave import PanelGeometry, spherical_wave_channel
from model.grid import Array
from model.power import squared_magnitude

_FIRST_MODES, _EXACT_BITS = 24, 22
_WEAKEST_MODE = 3e-4  # in amplitude, so 70 dB down


@dataclass(frozen=True)
class DirectPath:
    """The spherical wave between the panels, which adds in power to a `paths` platform's clusters.

    Attributes:
        geometry: Where the panels stand.
        carrier_hz: The carrier frequency.
        gain_db: Its power, on the scale of the clusters' `gain_db`.
        spread_deg: It is averaged over beams this far to either side, as a neighborhood's mean is.
    """

    geometry: PanelGeometry
    carrier_hz: float
    gain_db: float = 0.0
    spread_deg: float = 0.0


def direct_path_m(geometry: PanelGeometry) -> float:
    return math.hypot(geometry.separation_m, geometry.height_m)


def steering_deg(geometry: PanelGeometry) -> tuple[tuple[float, float], tuple[float, float]]:
    """The transmit and the receive beam that face the other panel's centre, or its mirror image in front."""
    turn = geometry.angle_deg
    azimuth_deg = math.copysign(90, turn) - turn / 2 if geometry.separation_m else 0.0
    elevation_deg = math.degrees(math.atan2(geometry.height_m, geometry.separation_m))
    return (azimuth_deg, elevation_deg), (-azimuth_deg, -elevation_deg)


@lru_cache(4)
def _modes(
    geometry: PanelGeometry, carrier_hz: float, tx_array: PlanarArray, rx_array: PlanarArray
) -> tuple[Array, Array, Array]:
    """The channel's strong singular vectors on either side, and their values. A full SVD would be slow."""
    channel = spherical_wave_channel(tx_array, rx_array, carrier_hz, geometry) / (
        tx_array.size * rx_array.size
    )
    count = _FIRST_MODES
    while True:
        keys = keyed_random.counter_keys(keyed_random.stream(0, "modes"), channel.shape[1] * count)
        probes = keyed_random.normal_pair(keys.reshape(-1, count))[0]
        basis = np.linalg.qr(channel @ probes)[0]
        left, strengths, right = np.linalg.svd(basis.conj().T @ channel, full_matrices=False)
        kept = strengths > _WEAKEST_MODE * strengths[0]
        if kept.sum() < 0.9 * count or count >= min(channel.shape):
            return _on_grid(right[kept].T), _on_grid(basis @ left[:, kept]), strengths[kept]
        count *= 2


def _on_grid(unit_vectors: Array) -> Array:
    """Products of these add exactly, so a beam's value cannot depend on which others are computed with it."""
    return np.asarray(np.rint(unit_vectors * 2.0**_EXACT_BITS) / 2.0**_EXACT_BITS)


class DirectWave:
    """Gives each beam's amplitude in each mode, as (beams, shifts, modes).

    The coupling of two beams is `power_between` of those: 1 at most, like a cluster's A times B.
    """

    def __init__(self, path: DirectPath, tx_array: PlanarArray, rx_array: PlanarArray) -> None:
        self._arrays = {"tx": tx_array, "rx": rx_array}
        tx_modes, rx_modes, self._strengths = _modes(path.geometry, path.carrier_hz, tx_array, rx_array)
        spread = path.spread_deg
        shifts_deg = [(spread, spread), (-spread, -spread)] if spread else [(0.0, 0.0)]
        # Under exp(-j k r), the weights that radiate towards a direction are the conjugate of its response.
        self._shifted_modes = {
            side: _on_grid(np.hstack([shift.conj()[:, None] * modes for shift in array.response(shifts_deg)]))
            for (side, array), modes in zip(self._arrays.items(), (tx_modes, rx_modes), strict=True)
        }

    def amplitudes(self, side: Side, weights: Array) -> Array:
        norm = math.sqrt(weights.shape[1])
        in_modes = _on_grid(weights.conj() / norm) @ self._shifted_modes[side]
        return np.asarray(
            in_modes.reshape(len(weights), -1, len(self._strengths)) * (norm * np.sqrt(self._strengths))
        )

    def steered_amplitudes(self, side: Side, directions_deg: Array) -> Array:
        return for_each_beam(self._arrays[side], directions_deg, lambda beams: self.amplitudes(side, beams))

    def pattern(self, side: Side, amplitudes: Array) -> Array:
        """How much of the wave each beam takes, whatever the other beam: a cluster's A or B."""
        other = self._arrays["rx" if side == "tx" else "tx"]
        return np.asarray(other.size * np.vecdot(squared_magnitude(amplitudes), self._strengths).mean(axis=1))


def power_between(tx: Array, rx: Array) -> Array:
    """The (tx, rx) matrix."""
    tx, rx = tx.astype(np.complex64, copy=False), rx.astype(np.complex64, copy=False)
    power = np.zeros((len(tx), len(rx)), np.float32)
    for tx_shift in tx.swapaxes(0, 1):
        for rx_shift in rx.swapaxes(0, 1):
            power += squared_magnitude(np.ascontiguousarray(tx_shift) @ np.ascontiguousarray(rx_shift).T)
    return power / np.float32(tx.shape[1] * rx.shape[1])


def power_of_pairs(tx: Array, rx: Array, tx_beam: Array, rx_beam: Array) -> Array:
    """For beam numbers that broadcast together."""
    if tx_beam.ndim == 2 and tx_beam.shape[1] == 1 and rx_beam.shape[0] == 1:
        return power_between(tx[tx_beam[:, 0]], rx[rx_beam[0]])
    fields = np.einsum(
        "...sk,...tk->...st", tx.astype(np.complex64)[tx_beam], rx.astype(np.complex64)[rx_beam]
    )
    return np.asarray(squared_magnitude(fields).mean(axis=(-2, -1)))
