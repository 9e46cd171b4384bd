"""Decibels, power, INR and SINR."""

import numpy as np
from numpy.typing import ArrayLike

from model.grid import Array

_SMALLEST_POWER = 1e-30  # keeps an exact null finite in dB


def db(power: ArrayLike) -> Array:
    return np.asarray(10 * np.log10(np.maximum(power, _SMALLEST_POWER)))


def from_db(level_db: ArrayLike) -> Array:
    return np.asarray(10 ** (np.asarray(level_db) / 10))


def squared_magnitude(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


def power_dbm(inr_db: ArrayLike, noise_dbm: float) -> Array:
    """Turns INR into self-interference power.

    Args:
        inr_db: Any shape.
        noise_dbm: The noise power at the receive array's output.

    Returns:
        The power there, in dBm.
    """
    return np.asarray(np.add(inr_db, noise_dbm))


def inr_db(power_dbm: ArrayLike, noise_dbm: float) -> Array:
    """Turns self-interference power into INR.

    Args:
        power_dbm: At the receive array's output.
        noise_dbm: The noise power at the same place.

    Returns:
        The INR in dB.
    """
    return np.asarray(np.subtract(power_dbm, noise_dbm))


def sinr_db(snr_db: ArrayLike, inr_db: ArrayLike) -> Array:
    """SINR = SNR / (1 + INR).

    Args:
        snr_db, inr_db: They broadcast against each other.

    Returns:
        The SINR in dB.
    """
    return np.asarray(np.asarray(snr_db) - db(1 + from_db(inr_db)))
