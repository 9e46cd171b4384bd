"""The spherical-wave channel, the baseline that the paper compares its model with."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from model.channel.arrays import PlanarArray, as_directions
from model.channel.clustered import for_each_beam
from model.defaults import CARRIER_HZ, PANEL_ANGLE_DEG, PANEL_SEPARATION_M
from model.errors import InputError
from model.grid import Array
from model.power import db, squared_magnitude

LIGHT_M_PER_S = 299_792_458.0
_MAX_ENTRIES = 4096 * 4096


@dataclass(frozen=True)
class PanelGeometry:
    """Two panels on adjacent sides of a mast. The defaults are the paper's triangular one.

    Attributes:
        separation_m: Between the centres, seen from above.
        angle_deg: Between the broadsides. Positive puts the receive panel at positive azimuth.
        height_m: Of the receive panel's centre above the transmit panel's.

    Raises:
        InputError: A value is not finite, or the centres coincide.
    """

    separation_m: float = PANEL_SEPARATION_M
    angle_deg: float = (
        PANEL_ANGLE_DEG  # between broadsides; positive puts the receive panel at positive azimuth
    )
    height_m: float = 0.0

    def __post_init__(self) -> None:
        finite = all(map(math.isfinite, (self.separation_m, self.angle_deg, self.height_m)))
        if not finite or self.separation_m < 0 or math.hypot(self.separation_m, self.height_m) == 0:
            raise InputError("panel geometry needs finite values, and centres that are apart")


def _elements_m(array: PlanarArray, wavelength_m: float, facing_rad: float) -> Array:
    row, column = np.divmod(np.arange(array.size), array.columns)
    across, up = column - (array.columns - 1) / 2, row - (array.rows - 1) / 2
    offsets = np.column_stack([-math.sin(facing_rad) * across, math.cos(facing_rad) * across, up])
    return offsets * array.spacing * wavelength_m


def is_computable(tx_array: PlanarArray, rx_array: PlanarArray) -> bool:
    """Whether a dense channel between them is small enough."""
    return tx_array.size * rx_array.size <= _MAX_ENTRIES


def require_computable(tx_array: PlanarArray, rx_array: PlanarArray, what: str) -> None:
    if not is_computable(tx_array, rx_array):
        raise InputError(f"{what} allows Nt x Nr up to {_MAX_ENTRIES:,}")


def panel_elements_m(
    tx_array: PlanarArray, rx_array: PlanarArray, carrier_hz: float, geometry: PanelGeometry
) -> tuple[Array, Array]:
    """Each element's place. The transmit panel is at the origin and looks along x; z is up."""
    wavelength_m, turn = LIGHT_M_PER_S / carrier_hz, math.radians(geometry.angle_deg)
    bearing = math.copysign(math.pi / 2, turn) + turn / 2
    rx_centre = [
        geometry.separation_m * math.cos(bearing),
        geometry.separation_m * math.sin(bearing),
        geometry.height_m,
    ]
    return _elements_m(tx_array, wavelength_m, 0.0), _elements_m(rx_array, wavelength_m, turn) + rx_centre


def spherical_wave_channel(
    tx_array: PlanarArray,
    rx_array: PlanarArray,
    carrier_hz: float = CARRIER_HZ,
    geometry: PanelGeometry | None = None,
) -> Array:
    """The near-field channel between two panels: H[m, n] ~ exp(-j 2 pi r / wavelength) / r.

    Args:
        tx_array, rx_array: Each side's `PlanarArray`.
        carrier_hz: The carrier frequency.
        geometry: Of the panels, for the spherical wave. By default the paper's.

    Returns:
        H as (Nr, Nt), with squared Frobenius norm Nt Nr.

    Raises:
        InputError: The panels overlap, or the matrix would be too large.
    """
    require_computable(tx_array, rx_array, "the spherical-wave channel")
    wavelength_m = LIGHT_M_PER_S / carrier_hz
    tx, rx = panel_elements_m(tx_array, rx_array, carrier_hz, geometry or PanelGeometry())
    distance_m = np.sqrt(sum(np.subtract.outer(rx[:, axis], tx[:, axis]) ** 2 for axis in range(3)))
    if distance_m.min() < 1e-9:
        raise InputError("the panels overlap; increase their separation")
    channel = np.exp(-2j * np.pi * distance_m / wavelength_m) / distance_m
    return np.asarray(channel * math.sqrt(channel.size) / np.linalg.norm(channel))


class SphericalWave:
    """The paper's baseline: INR = dB(|w^H H f|^2) + offset_db, for the `spherical_wave_channel`.

    Args:
        tx_array, rx_array: Each side's `PlanarArray`.
        carrier_hz: The carrier frequency.
        geometry: Of the panels, for the spherical wave. By default the paper's.

    Raises:
        InputError: The panels overlap, or the channel would be too large.
    """

    def __init__(
        self,
        tx_array: PlanarArray,
        rx_array: PlanarArray,
        carrier_hz: float = CARRIER_HZ,
        geometry: PanelGeometry | None = None,
    ) -> None:
        self._tx_array, self._rx_array = tx_array, rx_array
        self.channel = spherical_wave_channel(tx_array, rx_array, carrier_hz, geometry)
        left, strengths, right = np.linalg.svd(self.channel, full_matrices=False)
        kept = strengths > 1e-7 * strengths[0]
        self._rx_modes = (left[:, kept] * strengths[kept]).astype(np.complex64)
        self._tx_modes = right[kept].T.astype(np.complex64)
        self.offset_db = 0.0

    def inr_db(self, tx_deg: ArrayLike, rx_deg: ArrayLike) -> Array:
        """The INR for beams that are steered at given directions.

        Args:
            tx_deg, rx_deg: Each side's (azimuth, elevation), or rows of them.

        Returns:
            The (tx, rx) matrix, in dB.
        """
        # Under exp(-j k r), the weights that radiate towards a direction are the conjugate of its response.
        tx = for_each_beam(self._tx_array, as_directions(tx_deg), np.conj).astype(np.complex64)
        rx = for_each_beam(self._rx_array, as_directions(rx_deg), np.conj).astype(np.complex64)
        # Panels side by side couple through few modes, and the product costs as much as there are modes.
        tx, rx = tx @ self._tx_modes, rx @ self._rx_modes
        inr_db = np.empty((len(tx), len(rx)), np.float32)
        for first in range(0, len(tx), 256):
            inr_db[first : first + 256] = (
                db(squared_magnitude(tx[first : first + 256] @ rx.T)) + self.offset_db
            )
        return inr_db

    def match_median(self, inr_db: Array, tx_deg: ArrayLike, rx_deg: ArrayLike) -> Array:
        """Sets `offset_db` so that the median equals that of some readings.

        Args:
            inr_db: Their (tx, rx) matrix, NaN where there is none.
            tx_deg, rx_deg: Each side's (azimuth, elevation), or rows of them.

        Returns:
            The baseline's own matrix, after the change.
        """
        own, measured = self.inr_db(tx_deg, rx_deg), np.isfinite(inr_db)
        shift_db = float(np.median(inr_db[measured]) - np.median(own[measured]))
        self.offset_db += shift_db
        return own + np.float32(shift_db)
