"""Spatially consistent small-scale variation: a diffuse channel seen through the beams, over a floor."""

import math

import numpy as np

from model import keyed_random
from model.channel.clustered import Side
from model.draw.platform import Platform
from model.errors import InputError
from model.grid import Array
from model.power import db

RAYLEIGH_MEAN_DB = 10 * float(np.euler_gamma) / math.log(10)  # dB(|g|^2) averages this far under 0 dB
MAX_CHANNEL_ENTRIES = 4096 * 4096
_RX_BEAMS_PER_PRODUCT = 2048


def on_binary_grid(values: Array, bits: int) -> Array:
    """Products and sums of these are exact in float64, so the order in which BLAS adds cannot matter."""
    return np.asarray(np.rint(values * 2.0**bits) / 2.0**bits)


def aperture_weights(count: int, weighting: float) -> Array:
    """For a line of elements, with a mean square of 1."""
    weights = np.exp(weighting * np.linspace(-1, 1, count) ** 2 / 2)
    return np.asarray(weights / np.sqrt(np.mean(weights**2)))


class DiffuseChannel:
    """N, one seeded Nr x Nt matrix of CN(0, 1). The fading of a pair is g = w^H N f / sqrt(Nt Nr)."""

    def __init__(self, platform: Platform, seed: int) -> None:
        shape = (platform.tx_array.size, platform.rx_array.size)
        if math.prod(shape) > MAX_CHANNEL_ENTRIES:
            raise InputError(f"small_scale: coherent allows Nt x Nr up to {MAX_CHANNEL_ENTRIES:,}")
        keys = keyed_random.counter_keys(keyed_random.stream(seed, "diffuse"), math.prod(shape))
        real, imaginary = keyed_random.normal_pair(keys.reshape(shape))
        weighting = platform.coherent.elevation_weighting, platform.coherent.azimuth_weighting
        tx, rx = (
            np.outer(*map(aperture_weights, (array.rows, array.columns), weighting)).ravel()
            for array in (platform.tx_array, platform.rx_array)
        )
        self._transposed = on_binary_grid(
            (real + 1j * imaginary).astype(complex) / math.sqrt(2) * tx[:, None] * rx, 16
        )

    def part(self, side: Side, weights: Array) -> Array:
        """N f or conj(w), scaled so that their dot product is g."""
        unit = on_binary_grid(weights / math.sqrt(weights.shape[1]), 23)
        return (on_binary_grid(unit @ self._transposed, 16) if side == "tx" else unit.conj()).astype(
            np.complex64
        )

    @staticmethod
    def fading(tx_part: Array, rx_part: Array) -> Array:
        tx = tx_part.astype(complex)
        fading = np.empty((len(tx_part), len(rx_part)), np.complex64)
        for start in range(0, len(rx_part), _RX_BEAMS_PER_PRODUCT):
            columns = slice(start, start + _RX_BEAMS_PER_PRODUCT)
            fading[:, columns] = tx @ rx_part[columns].astype(complex).T
        return fading


def coherent_inr_db(platform: Platform, mean_db: Array, fading: Array, normals: tuple[Array, Array]) -> Array:
    """INR = dB(|10^((mu + 2.5) / 20) g + 10^(floor / 20) e|^2) + offset, with e ~ CN(0, 1) for each pair."""
    level_db = platform.level_db
    amplitude = np.exp((mean_db + (RAYLEIGH_MEAN_DB - level_db)) * (math.log(10) / 20))
    floor = 10 ** (platform.coherent.relative_floor_db / 20) / math.sqrt(2)
    real = amplitude * fading.real + floor * normals[0]
    imaginary = amplitude * fading.imag + floor * normals[1]
    return db(real * real + imaginary * imaginary) + (level_db + platform.coherent.offset_db)
