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


def in_front_deg(azimuth_deg: ArrayLike) -> Array:
    """A planar array cannot tell t from 180 - t. This is the one from -90 to 90 degrees."""
    return np.asarray(np.degrees(np.arcsin(np.sin(np.radians(azimuth_deg)))))


@dataclass(frozen=True)
class PlanarArray:
    """A uniform planar array. Element r * columns + c is in row r and column c.

    Attributes:
        rows, columns: Elements in elevation and in azimuth.
        spacing: In wavelengths.

    Raises:
        InputError: It has no elements or over 65,536, or the spacing is not positive.
    """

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
        """The number of elements, N."""
        return self.rows * self.columns

    @property
    def beamwidth_deg(self) -> float:
        """Half-power width in azimuth at broadside."""
        return math.degrees(0.886 / (self.columns * self.spacing))

    def row_and_column_response(self, directions_deg: Array) -> tuple[Array, Array]:
        """The two factors of the response.

        Args:
            directions_deg: An array of shape (..., 2).

        Returns:
            Arrays of shape (..., rows) and (..., columns).
        """
        azimuth, elevation = np.radians(directions_deg[..., :1]), np.radians(directions_deg[..., 1:])
        step = 2 * np.pi * self.spacing
        # Counting from 0 puts the phase reference on the first element. The presets depend on that.
        rows = np.exp(1j * (step * np.sin(elevation) * np.arange(self.rows)))
        columns = np.exp(1j * (step * np.sin(azimuth) * np.cos(elevation) * np.arange(self.columns)))
        return rows, columns

    def response(self, directions_deg: ArrayLike) -> Array:
        """The array response a.

        Args:
            directions_deg: One (azimuth, elevation), or rows of them.

        Returns:
            One row of N for each direction.

        Raises:
            InputError: A direction is not a finite pair of angles.
        """
        rows, columns = self.row_and_column_response(as_directions(directions_deg))
        return np.asarray(rows[:, :, None] * columns[:, None, :]).reshape(-1, self.size)


def centred_response(array: PlanarArray, directions_deg: Array) -> Array:
    """The response with its phase reference in the middle of the panel. Its conjugate is it backwards."""
    azimuth, elevation = np.radians(directions_deg).T
    turns = (array.columns - 1) * np.sin(azimuth) * np.cos(elevation) + (array.rows - 1) * np.sin(elevation)
    return np.asarray(array.response(directions_deg) * np.exp(-1j * np.pi * array.spacing * turns)[:, None])


def conjugate_weights(array: PlanarArray, directions_deg: ArrayLike) -> Array:
    """The paper's beams, f = a(direction).

    Args:
        array: A `PlanarArray`.
        directions_deg: One (azimuth, elevation), or rows of them.

    Returns:
        One beam per row, with squared norm N.

    Raises:
        InputError: A direction is not a finite pair of angles.
    """
    return array.response(directions_deg)


def tapered_weights(
    array: PlanarArray, directions_deg: ArrayLike, taper: str | tuple[str, float] | Array = "taylor"
) -> Array:
    """Conjugate beams with lower side lobes.

    Args:
        array: A `PlanarArray`.
        directions_deg: One (azimuth, elevation), or rows of them.
        taper: A SciPy window such as "taylor" or ("chebwin", 50), or amplitudes of shape (rows, columns).

    Returns:
        One beam per row, with squared norm N.

    Raises:
        InputError: The window is not known, or the amplitudes do not fit the array.
    """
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
    """Scales any weights to the squared norm N that the model assumes.

    Args:
        array: A `PlanarArray`.
        weights: One beam per row.

    Returns:
        The scaled beams.

    Raises:
        InputError: A row does not fit the array, is not finite, or is all zero.
    """
    beams = np.atleast_2d(np.asarray(weights, dtype=complex))
    if beams.ndim != 2 or beams.shape[1] != array.size:
        raise InputError(f"weights have shape {beams.shape}; give one row of {array.size} per beam")
    norms = np.linalg.norm(beams, axis=1, keepdims=True)
    if not (np.isfinite(norms) & (norms > 0)).all():
        raise InputError("every beam needs finite weights that are not all zero")
    return np.asarray(beams * (math.sqrt(array.size) / norms))
