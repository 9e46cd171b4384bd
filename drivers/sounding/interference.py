"""Tells what is not the waveform: tones among its lines, and other signals with its period."""

import math

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from drivers.backend import Array

_FALSE_SPUR = 1e-7  # for each line of a capture
_OVER_TYPICAL_LINE = 25.0  # a fading channel's line stands this far over the median once in 30 million
_MOST_TONES, _MOST_SKIRTS = 0.05, 0.25  # shares of the lines; more is a channel's shape, and no spur
_SKIRT_OF_LINE = 0.05  # a strong signal's own leakage beside its lines stays under this
_TRIM_OVER_MEDIAN = 14.0
_SIGNIFICANT_SIGMAS = 5.0
_FEWEST_DELAYS = 8


def _median(values: Array) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


class SpurFinder:
    """`line_power` is the waveform's own, on each of its lines."""

    def __init__(self, line_power: Array, periods: int) -> None:
        self._shape = (line_power / _median(line_power[line_power > 1e-4 * line_power.max()])).astype("f4")
        self._carrying = np.flatnonzero(self._shape > 0.1)
        self._bins_between = periods - 1
        self._median_to_noise = 1 / float(gammainccinv(periods - 1, 0.5))
        self._noise_limit = float(gammainccinv(periods - 1, _FALSE_SPUR))

    def spoiled_lines(self, on_line: Array, between: Array) -> Array:
        """From the energy on each line, and the sum over the bins beside it."""
        noise = _median(between) * self._median_to_noise
        typical = _median(on_line[self._carrying] / self._shape[self._carrying])
        tones: Array = on_line > _OVER_TYPICAL_LINE * np.maximum(
            typical * self._shape, max(noise, 0.01 * typical)
        )
        if np.count_nonzero(tones) > max(_MOST_TONES * len(tones), 1):
            tones = np.zeros_like(tones)
        limit = max(self._noise_limit * noise, _SKIRT_OF_LINE * typical * float(self._shape.max()))
        if np.count_nonzero(between > limit) > _MOST_SKIRTS * len(between):
            limit = float(np.quantile(between, 1 - _MOST_SKIRTS))
        return np.asarray(tones | (between > limit))

    def without_tones(self, samples: Array, energy_by_line: Array) -> Array:
        """For a search, which cannot mask lines because it does not yet know where they lie."""
        typical = _median(energy_by_line[self._carrying] / self._shape[self._carrying])
        spectrum = fft.fft(samples, norm="forward")
        tones = np.abs(spectrum) ** 2 > _OVER_TYPICAL_LINE * typical * float(self._shape.max())
        if not 0 < np.count_nonzero(tones) <= _MOST_TONES * len(self._shape) * (self._bins_between + 1):
            return samples
        return np.asarray(fft.ifft(spectrum * ~tones, norm="forward"))


def tones_in_noise(energy: Array) -> Array:
    """The bins of a spectrum with no signal that are peaks, and far over the noise."""
    strongest_nearby = np.max([np.roll(energy, shift) for shift in range(-16, 17)], axis=0)
    return np.flatnonzero((energy >= strongest_nearby) & (energy > 40 * _median(energy)))


def delays_of_strangers(reference: Array, profile_size: int, half_window: float) -> Array:
    """The points of a delay profile, outside the window, that another waveform would reach if it reached it.

    That is all of them for a steady waveform, and only the nearby ones for a burst.
    """
    envelope = fft.fft(np.abs(reference) ** 2)
    overlap = fft.ifft(np.abs(envelope) ** 2).real
    delays = np.arange(profile_size) / profile_size
    near = overlap[(delays * len(reference)).astype(int)] > 0.4 * overlap[0]
    return np.flatnonzero(near & (np.minimum(delays, 1 - delays) > half_window))


def noise_on_lines(profile: Array, independent_delays: float, noise: float) -> float:
    """The level of a delay profile between its taps, where that is clearly over the noise between the lines.

    Another root of the sequence has the same period, so it shows only here.
    """
    if independent_delays < _FEWEST_DELAYS:
        return noise
    level = float(profile[profile <= _TRIM_OVER_MEDIAN * _median(profile)].mean())
    return level if level > noise * (1 + _SIGNIFICANT_SIGMAS / math.sqrt(independent_delays)) else noise
