"""The power of a known periodic waveform in a capture, far below the noise.

Over P periods the waveform fills every P-th bin of the capture's spectrum, and the bins between hold noise
alone. Its power is the part of those lines that delays near the strongest tap can explain, less the
noise that the same projection collects.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.special import fdtri

from drivers.backend import Array
from drivers.errors import SettingError

_FALSE_ALARM = 1e-4
_STRAY_FALSE_ALARM = 1e-5
_MAX_WINDOW_CHIPS = 64
_MAX_LEAK = 0.004  # share of the power in the bins beside the lines; the loss is then about 0.03 dB
_OFFSET_STEPS_PER_BIN = 4


@dataclass(frozen=True)
class Lock:
    """What a strong capture tells about the others. Without a trigger each capture has its own delay."""

    delay_s: float | None
    offset_hz: float


@dataclass(frozen=True)
class Correlation:
    power_mw: float  # unbiased, so it can be negative far under the limit
    noise_mw_per_hz: float
    limit_mw: float  # noise alone passes this once in 10,000 captures
    floor_mw: float  # the estimate's standard deviation on noise alone
    smeared: bool  # the frequency offset is no longer the lock's

    @property
    def detected(self) -> bool:
        return self.power_mw > self.limit_mw


def _energy(values: Array) -> float:
    # Products here go through einsum and vecdot: BLAS would start threads that spin beside the bench loop.
    parts = values.ravel().view(values.real.dtype)
    return float(np.einsum("i,i", parts, parts))


class Correlator:
    """Takes one period of any waveform, at its own sample rate, and the analyzer's rate."""

    def __init__(
        self,
        reference: Array,
        reference_rate_hz: float,
        sample_rate_hz: float,
        periods: int,
        delay_window_s: float = 200e-9,
        max_offset_hz: float = 500e3,
    ) -> None:
        spectrum = fft.fftshift(fft.fft(np.asarray(reference, dtype=complex)))
        occupied = np.flatnonzero(np.abs(spectrum) > 1e-3 * np.abs(spectrum).max())
        if len(occupied) < 2 or periods < 2:
            raise SettingError("correlation needs a waveform with two or more lines, and two or more periods")
        self._lines = np.arange(occupied[0], occupied[-1] + 1) - len(spectrum) // 2
        self._known = spectrum[occupied[0] : occupied[-1] + 1] / np.linalg.norm(spectrum)
        self.period_s = len(reference) / reference_rate_hz
        self.bandwidth_hz = len(self._lines) / self.period_s
        if np.abs(self._lines).max() / self.period_s > sample_rate_hz / 2:
            raise SettingError(
                f"{sample_rate_hz:g} samples/s cannot hold a {self.bandwidth_hz:g} Hz waveform"
            )
        self._rate_hz, self._periods, self._max_offset_hz = sample_rate_hz, periods, max_offset_hz
        self._exact_count = periods * self.period_s * sample_rate_hz
        self.sample_count = round(self._exact_count)

        chips = min(delay_window_s * self.bandwidth_hz, _MAX_WINDOW_CHIPS, len(self._lines))
        self._half_window = max(chips, 1) / 2 / len(self._lines)  # in periods
        delays = np.linspace(-self._half_window, self._half_window, 4 * math.ceil(chips) + 5)
        taps = self._known[:, None] * np.exp(-2j * np.pi * np.outer(self._lines, delays))
        vectors, strengths, _ = np.linalg.svd(taps, full_matrices=False)
        self._basis = np.ascontiguousarray(vectors[:, strengths > 0.03 * strengths[0]].T, np.complex64)
        self._phases = np.exp(-1j * np.angle(self._known)).astype(np.complex64)
        self._profile_size: int = fft.next_fast_len(2 * len(self._lines))

        rank, count = self._basis.shape
        noise_freedom = 2 * count * (periods - 1)
        self._limit = {
            locked: rank * (float(fdtri(2 * rank, noise_freedom, 1 - _FALSE_ALARM / tries)) - 1)
            for locked, tries in ((True, 1), (False, count))
        }
        self._stray_threshold = float(fdtri(2, noise_freedom, 1 - _STRAY_FALSE_ALARM / self._profile_size))
        self._transform = lru_cache(4)(self._make_transform)
        self._derotation = lru_cache(2)(self._make_derotation)
        self._advance = lru_cache(2)(self._make_advance)

    def _make_transform(self, steps: int, spare_lines: int) -> Callable[[Array], Array]:
        """Amplitudes as (line, steps per line); column steps // 2 is on the line."""
        first = (self._lines[0] - spare_lines) * steps - steps // 2
        count = (len(self._lines) + 2 * spare_lines) * steps
        scale = np.float32(1 / self.sample_count)
        size = self._exact_count * steps / self._periods
        if abs(size - round(size)) < 1e-6:
            bins = (first + np.arange(count)) % round(size)
            return lambda samples: (fft.fft(samples, round(size)).take(bins) * scale).reshape(-1, steps)
        from scipy.signal import ZoomFFT

        zoom = ZoomFFT(self.sample_count, (first / size, (first + count) / size), count, fs=1)
        return lambda samples: (zoom(samples) * scale).astype(np.complex64).reshape(-1, steps)

    def _make_derotation(self, offset_hz: float) -> Array:
        turns = offset_hz / self._rate_hz * np.arange(self.sample_count)
        return np.asarray(np.exp(-2j * np.pi * turns), np.complex64)

    def _make_advance(self, delay_periods: float) -> Array:
        return np.asarray(np.exp(2j * np.pi * delay_periods * self._lines)).astype(np.complex64)

    def _trimmed(self, samples: Array) -> Array:
        if len(samples) < self.sample_count:
            raise SettingError(f"the capture has {len(samples)} samples; {self.sample_count} are needed")
        return np.asarray(samples[: self.sample_count], np.complex64)

    def _bins(self, samples: Array, offset_hz: float) -> Array:
        return self._transform(self._periods, 0)(samples * self._derotation(offset_hz))

    def _profile(self, lines: Array, weights: Array) -> Array:
        """Power against delay along the last axis, at two or more points per chip."""
        profile = fft.ifft(lines * weights, self._profile_size, norm="forward")
        return np.asarray(profile.real**2 + profile.imag**2)

    def _strongest_delay(self, lines: Array) -> float:
        return int(self._profile(lines, self._known.conj()).argmax()) / self._profile_size

    def acquire(self, samples: Array) -> Lock:
        """Searches a strong capture for the frequency offset and the strongest tap's delay."""
        samples = self._trimmed(samples)
        steps, count = _OFFSET_STEPS_PER_BIN * self._periods, len(self._lines)
        spare = min(round(self._max_offset_hz * self.period_s), count // 4)
        fine = self._transform(steps, spare)(samples)
        matched = self._known.conj().astype(np.complex64)
        peaks = [
            self._profile(fine[shift : shift + count].T, matched).max(axis=1)
            for shift in range(2 * spare + 1)
        ]
        step = int(np.max(peaks, axis=0).argmax())

        def captured(lines: Array) -> float:
            return _energy(np.vecdot(self._basis, lines * self._advance(self._strongest_delay(lines))))

        # For Zadoff-Chu an offset of a whole line looks like a delay. Only the energy tells them apart.
        shift = max(range(2 * spare + 1), key=lambda shift: captured(fine[shift : shift + count, step]))
        coarse_hz = (shift - spare + (step - steps // 2) / steps) / self.period_s
        reach_hz = 1 / (steps * self.period_s)
        centre = self._periods // 2
        refined = minimize_scalar(
            lambda change_hz: -captured(self._bins(samples, coarse_hz + change_hz)[:, centre]),
            bounds=(-reach_hz, reach_hz),
            method="bounded",
            options={"xatol": reach_hz / 1000},
        )
        offset_hz = coarse_hz + float(refined.x)
        return Lock(
            self._strongest_delay(self._bins(samples, offset_hz)[:, centre]) * self.period_s, offset_hz
        )

    def same_delay(self, first: Lock, second: Lock) -> bool:
        if first.delay_s is None or second.delay_s is None:
            return False
        return abs(((first.delay_s - second.delay_s) / self.period_s + 0.5) % 1 - 0.5) <= self._half_window

    def measure(self, samples: Array, lock: Lock) -> Correlation:
        bins = self._bins(self._trimmed(samples), lock.offset_hz)
        (rank, count), centre = self._basis.shape, self._periods // 2
        lines = bins[:, centre].copy()
        bins[:, centre] = 0
        noise = _energy(bins) / (count * (self._periods - 1))
        locked = lock.delay_s is not None
        advance = self._advance(
            self._strongest_delay(lines) if lock.delay_s is None else lock.delay_s / self.period_s
        )
        lines *= advance
        inside = np.vecdot(self._basis, lines)
        power = _energy(inside) - rank * noise
        power += self._stray_power(lines - (inside[:, None] * self._basis).sum(axis=0), noise)
        leak = _energy(np.vecdot(self._basis, bins[:, centre - 1] * advance)) - rank * noise
        return Correlation(
            power_mw=power,
            noise_mw_per_hz=noise * self.sample_count / self._rate_hz,
            limit_mw=self._limit[locked] * noise,
            floor_mw=math.sqrt(rank) * noise,
            smeared=leak > max(_MAX_LEAK * power, self._limit[False] * noise),
        )

    def _stray_power(self, outside: Array, noise: float) -> float:
        """Taps beyond the delay window count too, where they stand clear of the noise."""
        profile = self._profile(outside, self._phases) / len(outside)
        clear = profile > self._stray_threshold * noise
        if not clear.any():
            return 0.0
        near = np.unique((np.flatnonzero(clear)[:, None] + np.arange(-12, 13)) % len(profile))
        return float((profile[near] - noise).sum()) * len(outside) / len(profile)
