"""Planar arrays and their beamforming weights."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from model.errors import InputError
from model.grid import Array

MAX_ELEMENTS = 65536


def as_directions(directions_deg: ArrayLike) -> Array:
    """One (azimuth, elevation) or several, as an (n, 2) array."""
    angles = np.atleast_2d(np.asarray(directions_deg, dtype=float))
    if angles.ndim != 2 or angles.shape[1] != 2 or not np.isfinite(angles).all():
        raise InputError("directions must be finite (azimuth, elevation) pairs in degrees")
    return angles


@dataclass(frozen=True)
class PlanarArray:
    """A uniform planar array. `spacing` is in wavelengths; element r * columns + c is row r, column c."""

    rows: int = 16
    columns: int = 16
    spacing: float = 0.5

    def __post_init__(self) -> None:
        if min(self.rows, self.columns) < 1 or self.size > MAX_ELEMENTS:
            raise InputError(f"an array has 1 to {MAX_ELEMENTS:,} elements, not {self.rows} x {self.columns}")
        if not 0 < self.spacing < math.inf:
            raise InputError(f"spacing must be a positive number of wavelengths, not {self.spacing}")

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def beamwidth_deg(self) -> float:
        """Half-power width in azimuth at broadside."""
        return math.degrees(0.886 / (self.columns * self.spacing))

    def row_and_column_response(self, directions_deg: Array) -> tuple[Array, Array]:
        """The two factors of the response, for directions of shape (..., 2)."""
        azimuth, elevation = np.radians(directions_deg[..., :1]), np.radians(directions_deg[..., 1:])
        step = 2 * np.pi * self.spacing
        # Counting from 0 puts the phase reference on the first element. The presets depend on that.
        rows = np.exp(1j * (step * np.sin(elevation) * np.arange(self.rows)))
        columns = np.exp(1j * (step * np.sin(azimuth) * np.cos(elevation) * np.arange(self.columns)))
        return rows, columns

    def response(self, directions_deg: ArrayLike) -> Array:
        """The array response a, one row per (azimuth, elevation)."""
        rows, columns = self.row_and_column_response(as_directions(directions_deg))
        return np.asarray(rows[:, :, None] * columns[:, None, :]).reshape(-1, self.size)


def conjugate_weights(array: PlanarArray, directions_deg: ArrayLike) -> Array:
    """The paper's beams, f = a(direction), one per row."""
    return array.response(directions_deg)


def tapered_weights(
    array: PlanarArray, directions_deg: ArrayLike, taper: str | tuple[str, float] | Array = "taylor"
) -> Array:
    """Conjugate beams under a SciPy window such as ("chebwin", 50), or under (rows, columns) amplitudes."""
    if isinstance(taper, str | tuple):
        from scipy.signal import get_window

        try:
            taper = np.outer(*(get_window(taper, n, fftbins=False) for n in (array.rows, array.columns)))
        except ValueError as error:
            raise InputError(f"taper {taper!r} is not a SciPy window: {error}") from None
    if np.shape(taper) != (array.rows, array.columns):
        raise InputError(
            f"the taper has shape {np.shape(taper)}; the array is {array.rows} x {array.columns}"
        )
    return normalized_weights(array, array.response(directions_deg) * np.ravel(taper))


def normalized_weights(array: PlanarArray, weights: ArrayLike) -> Array:
    """Any weights, one beam per row, scaled to the squared norm N that the model assumes."""
    beams = np.atleast_2d(np.asarray(weights, dtype=complex))
    if beams.ndim != 2 or beams.shape[1] != array.size:
        raise InputError(f"weights have shape {beams.shape}; give one row of {array.size} per beam")
    norms = np.linalg.norm(beams, axis=1, keepdims=True)
    if not (np.isfinite(norms) & (norms > 0)).all():
        raise InputError("every beam needs finite weights that are not all zero")
    return np.asarray(beams * (math.sqrt(array.size) / norms))
