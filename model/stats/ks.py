"""Kolmogorov-Smirnov statistics for many samples at once."""

from typing import Any

import numpy as np

from model.grid import Array

# Phi(z) = (1 + tanh(z (a + b z^2 + c z^4))) / 2 within 2e-5: a minimax fit, several times faster than erf.
_TANH_SERIES = np.array([0.797717823, 0.0367982724, -0.00031581041], np.float32)
_LARGEST_Z = 6.0
_ABSENT_KEY = 0x7F800000  # the bits of infinity


def ks_against_fitted_normal(samples: Array) -> Array:
    """For each float32 row, the distance from the normal with its mean and variance. NaN entries are absent.

    The rows are overwritten. A row with no spread gives NaN.
    """
    np.fmin(samples, np.float32(np.inf), out=samples)  # NaN becomes infinity, which sorts faster
    samples.sort(axis=1)
    length = samples.shape[1]
    short = np.flatnonzero(samples[:, -1] == np.inf)
    absent = samples[short] == np.inf
    count = np.full(len(samples), length, np.float32)
    count[short] -= absent.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        samples -= samples[
            np.arange(len(samples)), count.astype(int) // 2, None
        ]  # keeps float32 sums exact enough
        samples[short] = np.where(absent, 0, samples[short])
        mean = samples.sum(axis=1) / count
        variance = np.einsum("ij,ij->i", samples, samples) / count - mean * mean
        samples -= mean[:, None]
        samples *= 1 / np.sqrt(variance[:, None])
        np.clip(samples, -_LARGEST_Z, _LARGEST_Z, out=samples)
        square = samples * samples
        series = square * _TANH_SERIES[2]
        series += _TANH_SERIES[1]
        series *= square
        series += _TANH_SERIES[0]
        series *= samples
        gap = np.tanh(series, out=series)
        # Against the middle of each step of the empirical CDF, on a scale from -1 to 1.
        odd = 2 * np.arange(length, dtype=np.float32) + 1
        short_gap = np.where(absent, 0, gap[short] - (odd / count[short, None] - 1))
        gap -= odd / length - 1
        gap[short] = short_gap
        statistic = (np.abs(gap, out=gap).max(axis=1) + 1 / count) / 2
    return np.where(variance > 0, statistic, np.nan)


def sort_keys(values: Array) -> Array:
    """Even integers that sort like these float32 values, with NaN last."""
    bits = (np.fmin(values, np.float32(np.inf)) + np.float32(0)).view(np.int32)
    return np.asarray((bits ^ (bits >> 31 & 0x7FFFFFFF)) & ~1)


def ks_two_sample(first_keys: Array, second_keys: Array) -> Array:
    """For each row of the `sort_keys` of two arrays that have NaN in the same places."""
    count = np.count_nonzero(first_keys != _ABSENT_KEY, axis=1)
    keys = np.hstack([first_keys, second_keys | 1])  # the last bit says which sample each came from
    keys.sort(axis=1)
    counter: type[np.signedinteger[Any]] = np.int16 if keys.shape[1] < 2**15 else np.int32
    lead = np.cumsum((keys.astype(counter) & 1) * 2 - 1, axis=1, dtype=counter)[:, :-1]
    keys >>= 1
    lead *= keys[:, 1:] != keys[:, :-1]  # the CDFs are compared only after a run of equal values
    return np.asarray(np.abs(lead, out=lead).max(axis=1) / np.where(count, count, np.nan))
