"""The power of a known periodic waveform in a capture, far below the noise.

Over P periods the waveform fills every P-th bin of the capture's spectrum, and the bins between hold noise
alone. Its power is the part of those lines that delays near the strongest tap can explain, less the
noise that the same projection collects. Lines that a tone has spoiled are left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.optimize import minimize_scalar
from scipy.special import fdtri

from drivers.backend import Array
from drivers.errors import SettingError
from drivers.sounding.interference import SpurFinder, delays_of_strangers, noise_on_lines, tones_in_noise
from drivers.sounding.settings import SoundingSettings

_FALSE_ALARM = 1e-4
_STRAY_FALSE_ALARM = 1e-5
_MAX_WINDOW_CHIPS = 64
_MAX_LEAK = 0.004  # share of the power in the bins beside the lines; the loss is then about 0.03 dB
_OFFSET_STEPS_PER_BIN = 4
_BURST_MARGIN = 3.0  # where two bursts overlap in part, they correlate with higher peaks than noise has
_LEAST_SEEN = 0.02  # a combination of delays that shows less than this on the unmasked lines is dropped


@dataclass(frozen=True)
class Lock:
    """What a strong capture tells a `Correlator` about the others.

    Attributes:
        delay_s: Of the strongest tap. None, as without a trigger, has each capture searched for its own.
        offset_hz: The frequency offset between generator and analyzer.
    """

    delay_s: float | None
    offset_hz: float


@dataclass(frozen=True)
class Correlation:
    """What `Correlator.measure` found in a capture.

    Attributes:
        power_mw: The waveform's power. It is unbiased, so it can be negative far under the limit.
        noise_mw_per_hz: The noise density.
        limit_mw: Noise alone passes this once in 10,000 captures.
        floor_mw: The estimate's standard deviation on noise alone.
        smeared: The frequency offset is no longer the lock's.
        deviation_mw: The estimate's standard deviation at this power.
        masked: A tone has spoiled some lines.
        leak_mw: The power in the bin beside each line, which is where periods that disagree put it.
        stray_mw: The part of the power that lies outside the delay window.
        lines: The complex amplitude on each of the waveform's lines, for `Correlator.response`.
    """

    power_mw: float
    noise_mw_per_hz: float
    limit_mw: float
    floor_mw: float
    smeared: bool
    deviation_mw: float = math.inf
    masked: bool = False
    leak_mw: float = 0.0
    stray_mw: float = 0.0
    lines: Array | None = field(default=None, repr=False, compare=False)

    @property
    def detected(self) -> bool:
        """Whether the power is over the limit."""
        return self.power_mw > self.limit_mw


def _energy(values: Array) -> float:
    # Products here go through einsum and vecdot: BLAS would start threads that spin beside the bench loop.
    parts = values.ravel().view(values.real.dtype)
    return float(np.einsum("i,i", parts, parts))


class Correlator:
    """Measures the power of a known periodic waveform in a capture, far below the noise.

    Args:
        reference: One period of any waveform.
        reference_rate_hz: Its sample rate.
        sample_rate_hz: The captures' sample rate.
        periods: How many a capture holds: two or more.
        delay_window_s: The span of delays around the strongest tap that always counts.
        max_offset_hz: The largest frequency offset to search.

    Raises:
        SettingError: The waveform is one tone or too wide for the rate, or the periods are too few.
    """

    def __init__(
        self,
        reference: Array,
        reference_rate_hz: float,
        sample_rate_hz: float,
        periods: int,
        delay_window_s: float = SoundingSettings.delay_window_s,
        max_offset_hz: float = SoundingSettings.max_offset_hz,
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
        self._masked_basis = lru_cache(4)(self._make_masked_basis)
        self._line_power = np.abs(self._known) ** 2
        self._spur_finder = SpurFinder(self._line_power, periods)
        self._spurs_hz = np.zeros(0)
        self._stranger_delays = delays_of_strangers(
            np.asarray(reference), self._profile_size, self._half_window + 2 / count
        )
        self._stranger_margin = (
            _BURST_MARGIN if np.median(np.abs(reference)) < 0.1 * np.abs(reference).max() else 1.0
        )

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

    def _make_masked_basis(self, kept: bytes) -> Array:
        """Orthonormal again, on the lines that are left."""
        basis = self._basis * np.frombuffer(kept, bool)
        seen, vectors = np.linalg.eigh(basis.conj() @ basis.T)
        return np.asarray((vectors[:, seen > _LEAST_SEEN] / np.sqrt(seen[seen > _LEAST_SEEN])).T @ basis)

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

    def learn_spurs(self, samples: Array) -> tuple[float, ...]:
        """Finds the tones in a capture with no signal, and masks them from now on.

        Args:
            samples: Complex, in square-root milliwatts, and at least `sample_count` of them.

        Returns:
            Their frequencies in Hz.

        Raises:
            SettingError: The capture is too short.
        """
        energy = np.abs(self._bins(self._trimmed(samples), 0.0)).ravel() ** 2
        bins = tones_in_noise(energy)
        bins = np.sort(bins[np.argsort(-energy[bins])][: max(len(self._lines) // 16, 1)])
        self._spurs_hz = (self._lines[0] + (bins - self._periods // 2) / self._periods) / self.period_s
        return tuple(self._spurs_hz.tolist())

    def acquire(self, samples: Array, meanwhile: Callable[[], object] = lambda: None) -> Lock:
        """Searches a strong capture for the frequency offset and the strongest tap's delay.

        Args:
            samples: Complex, in square-root milliwatts, and at least `sample_count` of them.
            meanwhile: Is called every so often, since a long sequence takes seconds.

        Returns:
            The lock.

        Raises:
            SettingError: The capture is too short.
        """
        samples = self._trimmed(samples)
        samples = self._spur_finder.without_tones(
            samples, (np.abs(self._bins(samples, 0.0)) ** 2).sum(axis=1)
        )
        steps, count = _OFFSET_STEPS_PER_BIN * self._periods, len(self._lines)
        spare = min(round(self._max_offset_hz * self.period_s), count // 4)
        fine = self._transform(steps, spare)(samples)
        matched = self._known.conj().astype(np.complex64)
        peaks = []
        for shift in range(2 * spare + 1):
            meanwhile()
            peaks.append(self._profile(fine[shift : shift + count].T, matched).max(axis=1))
        step = int(np.max(peaks, axis=0).argmax())

        def captured(lines: Array) -> float:
            meanwhile()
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
        return self.lock_at(samples, coarse_hz + float(refined.x))

    def lock_at(self, samples: Array, offset_hz: float) -> Lock:
        """Searches a strong capture for the delay alone.

        Args:
            samples: Complex, in square-root milliwatts, and at least `sample_count` of them.
            offset_hz: The known frequency offset.

        Returns:
            The lock.

        Raises:
            SettingError: The capture is too short.
        """
        lines = self._clean_bins(samples, offset_hz)[0][:, self._periods // 2]
        return Lock(self._strongest_delay(lines) * self.period_s, offset_hz)

    def same_delay(self, first: Lock, second: Lock) -> bool:
        """Compares two locks.

        Args:
            first, second: The locks.

        Returns:
            Whether both have a delay, and one lies in the other's window.
        """
        if first.delay_s is None or second.delay_s is None:
            return False
        return abs(((first.delay_s - second.delay_s) / self.period_s + 0.5) % 1 - 0.5) <= self._half_window

    def _clean_bins(self, samples: Array, offset_hz: float) -> tuple[Array, Array, float]:
        """The bins with spoiled lines zeroed, which lines are left, and the noise in one bin."""
        bins = self._bins(self._trimmed(samples), offset_hz)
        energy = bins.real**2 + bins.imag**2
        on_line = energy[:, self._periods // 2].copy()
        energy[:, self._periods // 2] = 0
        between = np.einsum("ij->i", energy)
        kept = ~self._spur_finder.spoiled_lines(on_line, between)
        if len(self._spurs_hz):
            nearest = np.rint((self._spurs_hz - offset_hz) * self.period_s).astype(int) - self._lines[0]
            kept[nearest[(nearest >= 0) & (nearest < len(kept))]] = False
        if kept.all() or not kept.any():
            return bins, np.ones_like(kept), float(between.mean()) / (self._periods - 1)
        bins[~kept] = 0
        return bins, kept, float(between[kept].mean()) / (self._periods - 1)

    def measure(self, samples: Array, lock: Lock) -> Correlation:
        """Measures the waveform's power in a capture.

        Args:
            samples: Complex, in square-root milliwatts, and at least `sample_count` of them.
            lock: From `acquire`.

        Returns:
            The power, the noise and the detection limit.

        Raises:
            SettingError: The capture is too short.
        """
        bins, kept, noise = self._clean_bins(samples, lock.offset_hz)
        basis, share = self._basis, 1.0
        if not kept.all():
            basis, share = self._masked_basis(kept.tobytes()), float(self._line_power[kept].sum())
        rank, centre = len(basis), self._periods // 2
        lines = bins[:, centre].copy()
        locked = lock.delay_s is not None
        advance = self._advance(
            self._strongest_delay(lines) if lock.delay_s is None else lock.delay_s / self.period_s
        )
        lines *= advance
        inside = np.vecdot(basis, lines)
        outside = self._profile(lines - (inside[:, None] * basis).sum(axis=0), self._phases)
        outside /= np.count_nonzero(kept)
        independent_delays = len(self._stranger_delays) * len(lines) / self._profile_size
        line_noise = noise_on_lines(outside[self._stranger_delays], independent_delays, noise)
        stray = self._stray_power(outside, line_noise) * float(kept.mean())
        power = _energy(inside) - rank * line_noise + stray
        leak = _energy(np.vecdot(basis, bins[:, centre - 1] * advance)) - rank * noise
        return Correlation(
            power_mw=power / share,
            noise_mw_per_hz=noise * self.sample_count / self._rate_hz,
            limit_mw=self._limit[locked]
            * line_noise
            / share
            * (self._stranger_margin if line_noise > noise else 1),
            floor_mw=math.sqrt(rank) * line_noise / share,
            smeared=leak > max(_MAX_LEAK * power, self._limit[False] * noise),
            deviation_mw=math.sqrt(line_noise * (rank * line_noise + 2 * max(power, 0))) / share,
            masked=share < 1,
            leak_mw=leak / share,
            stray_mw=stray / share,
            lines=lines,
        )

    def response(self, found: Correlation) -> tuple[Array, Array]:
        """Divides the waveform out of a capture's lines.

        Args:
            found: From `measure`.

        Returns:
            Offsets from the carrier in Hz, and the channel's complex amplitude at each, with the lock's delay
            taken out. On a flat channel its squared magnitude is the power in milliwatts. It is NaN on lines
            that a tone has spoiled or that the waveform leaves empty.
        """
        assert found.lines is not None
        amplitudes = np.full(len(self._lines), np.nan, np.complex64)
        usable = (found.lines != 0) & (self._line_power > 1e-4 * self._line_power.max())
        amplitudes[usable] = found.lines[usable] / self._known[usable]
        return self._lines / self.period_s, amplitudes

    def _stray_power(self, profile: Array, noise: float) -> float:
        """Taps beyond the delay window count too, where they stand clear of the noise."""
        clear = profile > self._stray_threshold * noise
        if not clear.any():
            return 0.0
        near = np.unique((np.flatnonzero(clear)[:, None] + np.arange(-12, 13)) % len(profile))
        return float((profile[near] - noise).sum()) * len(self._lines) / len(profile)

    def unflatness_db(self, samples: Array, lock: Lock) -> float:
        """Measures how flat a strong capture's spectrum is.

        Args:
            samples: Complex, in square-root milliwatts, and at least `sample_count` of them.
            lock: From `acquire`.

        Returns:
            How far the weakest tenth of the band lies under the strongest.

        Raises:
            SettingError: The capture is too short.
        """
        bins, kept, _ = self._clean_bins(samples, lock.offset_hz)
        received, sent = np.abs(bins[:, self._periods // 2]) ** 2, self._line_power * kept
        parts = np.array_split(np.arange(len(sent)), min(10, len(sent)))
        gains = [received[part].sum() / sent[part].sum() for part in parts if sent[part].sum() > 0.01]
        return 10 * math.log10(max(gains) / max(min(gains), 1e-30))
