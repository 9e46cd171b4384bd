"""The generator's looping waveform as the analyzer samples it, after the paths of the chamber."""

import math
from functools import lru_cache

import numpy as np

from drivers.backend import Pair
from model.draw.realization import Realization
from model.grid import Array, sub_band_offsets_hz
from model.scene.wideband import wideband_of
from sim_backends.settings import Tuning, Wiring

_TONES_FOR_POWER = 256


class Playback:
    """It has unit power: the pair's level comes from the realization, and only its shape from here."""

    def __init__(self, realization: Realization, wiring: Wiring) -> None:
        self._wiring, self._wideband = wiring, wideband_of(realization, wiring.bandwidth_hz)
        self._flat = lru_cache(16)(self._sampled)
        self._lines = lru_cache(4)(_lines)
        self._turning = lru_cache(4)(_turning)
        self._at_offsets = lru_cache(4)(self._make_at_offsets)
        self._interpolation = lru_cache(4)(self._make_interpolation)
        self._transmitted = lru_cache(16)(self._make_transmitted)

    def _make_at_offsets(self, offsets_hz: bytes) -> Array:
        assert self._wideband is not None
        reach_hz = self._wiring.bandwidth_hz / 2
        return self._wideband.interpolation(np.clip(np.frombuffer(offsets_hz), -reach_hz, reach_hz))

    def _make_interpolation(self, count: int, rate_hz: float) -> Array:
        return self._make_at_offsets(np.fft.fftfreq(count, 1 / rate_hz).tobytes())

    def _make_transmitted(self, tx_deg: tuple[float, float]) -> Array:
        assert self._wideband is not None
        return np.asarray(self._wideband.transmitted(np.array([tx_deg]))[0])

    def _response(self, pair: Pair, interpolation: Array) -> Array:
        assert self._wideband is not None
        weights = self._wideband.receiving(np.array([pair[1]]))[:, 0]
        # Not through BLAS, whose threads would spin beside the bench loop.
        at_tones = np.einsum("tn,n->t", self._transmitted(pair[0]), weights)
        return np.asarray(np.einsum("t,tf->f", at_tones, interpolation))

    def shape(self, pair: Pair, offsets_hz: Array) -> Array:
        """The response at those offsets. It is the whole band that has unit power, and not these few."""
        if self._wideband is None:
            return np.ones(len(offsets_hz), complex)
        band_hz = sub_band_offsets_hz(self._wiring.bandwidth_hz, _TONES_FOR_POWER)
        response = self._response(pair, self._at_offsets(np.concatenate([offsets_hz, band_hz]).tobytes()))
        rms = math.sqrt(np.mean(np.abs(response[len(offsets_hz) :]) ** 2) + 1e-60)
        return np.asarray(response[: len(offsets_hz)] / rms, complex)

    def received(
        self,
        waveform: Array,
        rate_hz: float,
        tuning: Tuning,
        offset_hz: float,
        delay_s: float,
        pair: Pair | None,
    ) -> Array:
        """Without a pair, it has come by one path."""
        played = np.asarray(waveform, complex).tobytes(), rate_hz, tuning, offset_hz, delay_s
        if pair is None or self._wideband is None:
            return self._flat(*played)
        response = self._response(pair, self._interpolation(len(waveform), rate_hz))
        if self._wideband.is_flat:
            phase_rad = -np.angle(response[0]) if self._wiring.inverted else np.angle(response[0])
            return np.asarray(self._flat(*played) * np.complex64(np.exp(1j * phase_rad)))
        return self._sampled(*played, response)

    def _sampled(
        self,
        waveform: bytes,
        source_rate_hz: float,
        tuning: Tuning,
        offset_hz: float,
        delay_s: float,
        response: Array | float = 1.0,
    ) -> Array:
        """The waveform's Fourier series, at the analyzer's clock."""
        lines, rate_hz, count = self._lines(waveform) * response, tuning.rate_hz, tuning.count
        frequency_hz = np.fft.fftfreq(len(lines), 1 / source_rate_hz)
        passed = np.abs(frequency_hz) < min(rate_hz, 1.001 * tuning.passband_hz) / 2
        lines *= (
            np.exp(-2j * np.pi * frequency_hz * delay_s)
            * passed
            / math.sqrt(np.sum(np.abs(lines) ** 2) + 1e-60)
        )
        if rate_hz == source_rate_hz:
            series = np.resize(np.fft.ifft(lines, norm="forward").astype(np.complex64), count)
        else:
            from scipy.signal import czt  # loads slowly

            turn = np.exp(2j * np.pi * source_rate_hz / len(lines) / rate_hz)
            series = czt(np.fft.fftshift(lines), count, turn) * self._turning(
                frequency_hz.min(), rate_hz, count
            )
        series = series.conj() if self._wiring.inverted else series
        return np.asarray(series * self._turning(offset_hz, rate_hz, count), np.complex64)


def _lines(waveform: bytes) -> Array:
    return np.fft.fft(np.frombuffer(waveform, complex))


def _turning(offset_hz: float, rate_hz: float, count: int) -> Array:
    return np.asarray(np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(count)), np.complex64)
