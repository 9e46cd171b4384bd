"""Zadoff-Chu sequences, their band-limited form, and plain correlation."""

import math

import numpy as np
from numpy.typing import ArrayLike

from drivers.backend import Array
from drivers.errors import SettingError


def zadoff_chu(length: int, root: int) -> Array:
    """A Zadoff-Chu sequence: exp(-j pi root n (n + length mod 2) / length).

    Args:
        length: Two or more.
        root: Positive, under `length`, and sharing no factor with it.

    Returns:
        The complex sequence.

    Raises:
        SettingError: The root does not suit the length.
    """
    if length < 2 or not 0 < root < length or math.gcd(length, root) != 1:
        raise SettingError(
            f"Zadoff-Chu root {root} must be under the length ({length}), "
            "positive, and share no factor with it"
        )
    n = np.arange(length, dtype=np.int64)
    half_turns = n * (n + length % 2) % (2 * length) * root % (2 * length)  # integers keep the phase exact
    return np.asarray(np.exp(-1j * np.pi * half_turns / length))


def band_limited(sequence: Array, sample_rate_hz: float, bandwidth_hz: float) -> Array:
    """Puts a sequence's spectral lines within a bandwidth.

    Args:
        sequence: Such as `zadoff_chu` gives.
        sample_rate_hz: Of the result.
        bandwidth_hz: The most that the lines may span.

    Returns:
        One period of complex samples, with peak 1.

    Raises:
        SettingError: The bandwidth is not positive, or is over the sample rate.
    """
    from scipy.fft import next_fast_len

    if not 0 < bandwidth_hz <= sample_rate_hz:
        raise SettingError(f"a bandwidth of {bandwidth_hz:g} Hz does not fit {sample_rate_hz:g} samples/s")
    samples = next_fast_len(math.ceil(len(sequence) * sample_rate_hz / bandwidth_hz - 1e-9))
    spectrum = np.zeros(samples, complex)
    lines = np.arange(len(sequence)) - len(sequence) // 2
    spectrum[lines] = np.fft.fft(sequence)[lines]
    period = np.fft.ifft(spectrum)
    return np.asarray(period / np.abs(period).max())


def normalized_correlation(samples: ArrayLike, reference: ArrayLike) -> Array:
    """Slides a reference along a capture.

    Args:
        samples: The capture.
        reference: The known waveform, at the same rate.

    Returns:
        The correlation's magnitude, from 0 to 1, at each lag where the reference fits inside the samples.

    Raises:
        SettingError: The reference is longer than the samples, or all zero.
    """
    from scipy.signal import correlate  # loads slowly

    capture, known = np.asarray(samples, dtype=complex), np.asarray(reference, dtype=complex)
    lags = len(capture) - len(known) + 1
    if lags < 1 or not known.any():
        raise SettingError("the reference must be no longer than the samples, and not all zero")
    product = correlate(capture, known, "valid", "fft")
    running = np.concatenate([[0], np.cumsum(np.abs(capture) ** 2)])
    energy = np.maximum(running[len(known) :] - running[:lags], 1e-12 * running[-1] + 1e-300)
    return np.asarray(np.abs(product) / np.sqrt(energy) / np.linalg.norm(known))
