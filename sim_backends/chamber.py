"""The one simulated world behind all emulated devices."""

import math
import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from model.channel.clustered import Side
from model.draw.realization import Beams, Realization
from model.grid import Array
from sim_backends.settings import Emulation, Wiring

Direction = tuple[float, float]

_MIXER_LIMIT_DBM = -5.0  # the analyzer overloads above this, after its input attenuator
_ANALYZER_NOISE_DBM_PER_HZ = -165.0
_NOISE_POOL = 1 << 18
_DARK_AFTER_S = 1.0


@dataclass
class ArrayState:
    enabled: bool = False
    transmit: bool = False
    direction: Direction = (0.0, 0.0)
    frequency_hz: float = 0.0
    gain_error_db: float = 0.0  # of this pointing


@dataclass
class GeneratorState:
    rf_on: bool = False
    power_dbm: float = -110.0  # at the connector, whatever the display adds
    limit_dbm: float = 30.0
    frequency_hz: float = 1e9
    playing: bool = True  # the last user's waveform, with its marker, still runs
    marker: bool = True
    blanked: bool = False
    modulated: bool = False
    sample_rate_hz: float = 100e6
    waveform: Array = field(default_factory=lambda: np.zeros(0, complex))


@dataclass(frozen=True)
class Tuning:
    """How an analyzer is set for one capture."""

    centre_hz: float
    rate_hz: float
    passband_hz: float
    count: int
    triggered: bool
    attenuation_db: float


class Chamber:
    """Devices hold `lock` while they act on it, and call `changed` after switching RF."""

    def __init__(self, realization: Realization, wiring: Wiring, emulation: Emulation) -> None:
        self.wiring, self.emulation, self.seed = wiring, emulation, realization.seed
        self.lock = threading.RLock()
        self.tx, self.rx, self.source = ArrayState(), ArrayState(), GeneratorState()
        self.attenuation_db = 0.0
        self.captures = 0
        self.cable_loss_db = 0.0  # between the generator and the transmit array
        self.leakage_inr_db = -math.inf  # from the generator straight to the analyzer
        self.tones: dict[float, float] = {}  # dB over the noise, by offset from the analyzer's centre
        self.before_capture: Callable[[], None] = lambda: None
        self.changed: Callable[[], None] = lambda: None
        self._realization = realization
        self._rng = np.random.default_rng(realization.seed)
        self._dice = random.Random(f"{realization.seed} chamber")
        self._coldness, self._last_lit_s = 0.0, math.inf
        self._beam = lru_cache(8192)(self._steer)
        self._template: tuple[tuple[object, ...], Array] = ((), np.zeros(0))
        self._noise_pool = np.zeros(0, np.complex64)

    @property
    def state(self) -> dict[str, bool]:
        return {
            "generator_on": self.source.rf_on,
            "tx_beam_on": self.tx.enabled,
            "rx_beam_on": self.rx.enabled,
        }

    def _steer(self, side: Side, direction: Direction) -> Beams:
        return self._realization.steered(side, direction)

    def point(self, panel: ArrayState, direction: Direction) -> None:
        panel.direction = direction
        panel.gain_error_db = self._dice.gauss(0, self.emulation.beam_scatter_db / math.sqrt(2))

    def _thermal_db(self) -> float:
        """The transmit array starts warm. It cools in a long gap between two captures that it lights."""
        now_s = time.monotonic()
        gap_s, self._last_lit_s = max(now_s - self._last_lit_s, 0), now_s
        settled = float(gap_s > _DARK_AFTER_S)
        self._coldness = settled + (self._coldness - settled) * math.exp(-gap_s / self.emulation.cooling_s)
        return -self.emulation.cooling_db * self._coldness

    @property
    def triggers(self) -> bool:
        return self.source.playing and self.source.marker

    def _drive_db(self) -> float:
        """The generator's output, against the one that gives the platform's EIRP."""
        source = self.source
        if not (source.rf_on and source.playing and source.modulated and source.waveform.any()):
            return -math.inf
        output_dbm = -math.inf if source.blanked else min(source.power_dbm, source.limit_dbm)
        return output_dbm - self.wiring.generator_dbm

    def signal_dbm(self) -> float:
        """Power after the receive array and the step attenuator, for where the arrays really point."""
        tx, rx = self.tx, self.rx
        tuned = all(abs(panel.frequency_hz - self.wiring.carrier_hz) <= 1e6 for panel in (tx, rx))
        if not (tx.enabled and tx.transmit and rx.enabled and not rx.transmit and tuned):
            return -math.inf
        inr_db = float(
            self._realization.draw(self._beam("tx", tx.direction), self._beam("rx", rx.direction))[0, 0]
        )
        gain_db = self._drive_db() - self.cable_loss_db + self.emulation.drift_db_per_capture * self.captures
        gain_db += tx.gain_error_db + rx.gain_error_db + self._thermal_db()
        return inr_db + self._realization.platform.noise_dbm + gain_db - self.attenuation_db

    def noise_mw_per_hz(self) -> float:
        if not self.rx.enabled or self.rx.transmit:
            return 0.0
        return (
            float(10 ** ((self._realization.platform.noise_dbm - self.attenuation_db) / 10))
            / self.wiring.bandwidth_hz
        )

    def sensor_dbm(self) -> float:
        power_mw = 10 ** (self.signal_dbm() / 10) + self.noise_mw_per_hz() * self.wiring.bandwidth_hz
        return 10 * math.log10(power_mw * 10 ** (-self.wiring.sensor_loss_db / 10) + 1e-7)  # floor: -70 dBm

    def capture(self, tuning: Tuning) -> tuple[Array, bool]:
        """Samples in square-root milliwatts at the analyzer, and whether they clipped."""
        self.captures += 1
        emulation, wiring, rate_hz = self.emulation, self.wiring, tuning.rate_hz
        gain_db = emulation.gain_error_db - wiring.analyzer_loss_db
        density = self.noise_mw_per_hz() * 10 ** (gain_db / 10)
        # A chamber's receive array is far noisier than its analyzer, which only shows behind attenuation.
        density = max(density, 10 ** ((_ANALYZER_NOISE_DBM_PER_HZ - wiring.analyzer_loss_db) / 10))
        samples: Array = self._noise(tuning.count) * np.float32(math.sqrt(density * rate_hz))
        noise_dbm = self._realization.platform.noise_dbm + gain_db
        for tone_hz, over_noise_db in self.tones.items():
            tone = np.exp(2j * np.pi * tone_hz / rate_hz * np.arange(tuning.count))
            samples += (self._phasor(noise_dbm + over_noise_db) * tone).astype(np.complex64)
        offset_hz = emulation.frequency_offset_hz + self.source.frequency_hz - wiring.generator_hz
        offset_hz -= tuning.centre_hz - wiring.analyzer_hz
        level_dbm = self.signal_dbm() + gain_db
        leakage_dbm = noise_dbm + self.leakage_inr_db + self._drive_db()
        if max(level_dbm, leakage_dbm) == -math.inf or abs(offset_hz) > rate_hz / 2:
            return samples, False
        level_dbm += emulation.linearity_error * max(level_dbm + 50, 0)
        delay_s = emulation.delay_s if tuning.triggered else self._rng.uniform(0, 1e-3)
        limit_dbm = _MIXER_LIMIT_DBM + tuning.attenuation_db
        # Leakage has the signal's own delay, where no correlator can tell the two apart.
        amplitude = self._phasor(min(level_dbm, limit_dbm)) + self._phasor(leakage_dbm)
        samples += np.complex64(amplitude) * self._received(tuning, delay_s, offset_hz)
        return samples, level_dbm > limit_dbm

    def _phasor(self, level_dbm: float) -> complex:
        if level_dbm == -math.inf:
            return 0
        return complex(10 ** (level_dbm / 20) * np.exp(2j * np.pi * self._rng.random()))

    def _noise(self, count: int) -> Array:
        """The sum of two random stretches of a pool: new normals would take longer than a real capture."""
        if len(self._noise_pool) < 4 * count:
            size = max(_NOISE_POOL, 4 * count)
            self._noise_pool = self._rng.standard_normal(2 * size, np.float32).view(
                np.complex64
            ) * np.float32(0.5)
        first, second = self._rng.integers(len(self._noise_pool) - count, size=2)
        return np.asarray(
            self._noise_pool[first : first + count] + self._noise_pool[second : second + count][::-1]
        )

    def _received(self, tuning: Tuning, delay_s: float, offset_hz: float) -> Array:
        """The looping waveform at unit power, as its Fourier series sampled by the analyzer's clock."""
        source, rate_hz, count = self.source, tuning.rate_hz, tuning.count
        key = (source.waveform.tobytes(), source.sample_rate_hz, tuning, delay_s, offset_hz)
        if key != self._template[0]:
            lines = np.fft.fft(source.waveform)
            frequency_hz = np.fft.fftfreq(len(lines), 1 / source.sample_rate_hz)
            passed = np.abs(frequency_hz) < min(rate_hz, 1.001 * tuning.passband_hz) / 2
            lines *= np.exp(-2j * np.pi * frequency_hz * delay_s) * passed / np.linalg.norm(lines)
            time_s = np.arange(count) / rate_hz
            if rate_hz == source.sample_rate_hz:
                series = np.resize(np.fft.ifft(lines, norm="forward"), count)
            else:
                from scipy.signal import czt  # loads slowly

                turn = np.exp(2j * np.pi * source.sample_rate_hz / len(lines) / rate_hz)
                series = czt(np.fft.fftshift(lines), count, turn) * np.exp(
                    2j * np.pi * frequency_hz.min() * time_s
                )
            series = series.conj() if self.wiring.inverted else series
            self._template = key, (series * np.exp(2j * np.pi * offset_hz * time_s)).astype(np.complex64)
        return self._template[1]
