"""The one simulated world behind all emulated devices."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from model.channel.clustered import Side
from model.draw.realization import Beams, Realization
from model.grid import Array
from sim_backends.impairments import Impairments
from sim_backends.playback import Playback
from sim_backends.settings import Emulation, Tuning, Wiring

Direction = tuple[float, float]

_MIXER_LIMIT_DBM = -5.0  # the analyzer overloads above this, after its input attenuator
_PREAMP_QUIETER_DB, _PREAMP_LIMIT_LOWER_DB = 20.0, 5.0  # both assumed
_ECHO_DELAY_S, _OTHER_BENCH_DELAY_S = 24e-9, 3e-6
_UNSETTLED_S = 5e-6
_NOISE_POOL = 1 << 18


@dataclass
class ArrayState:
    enabled: bool = False
    transmit: bool = False
    direction: Direction = (0.0, 0.0)
    frequency_hz: float = 0.0
    gain_error_db: float = 0.0  # of this pointing
    previous_direction: Direction = (0.0, 0.0)
    moved_s: float = -math.inf


@dataclass
class GeneratorState:
    rf_on: bool = False
    on_until_s: float = math.inf  # a radio's bursts end by themselves
    power_dbm: float = -110.0  # at the connector, whatever the display adds
    limit_dbm: float = 30.0  # on the envelope's peak
    crest_db: float = 0.0
    frequency_hz: float = 1e9
    playing: bool = True  # the last user's waveform, with its marker, still runs
    marker: bool = True
    blanked: bool = False
    modulated: bool = False
    unleveled_db: float = 0.0  # by which the output falls short
    sample_rate_hz: float = 100e6
    waveform: Array = field(default_factory=lambda: np.zeros(0, complex))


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
        self.impairments = Impairments(emulation, realization.seed)
        self._last_samples: Array = np.zeros(0, np.complex64)
        self._last_capture_s = -math.inf
        self._beam = lru_cache(8192)(self._steer)
        self._playback = Playback(realization, wiring)
        self._noise_pool = np.zeros(0, np.complex64)

    @property
    def state(self) -> dict[str, bool]:
        return {
            "generator_on": self.source.rf_on and time.monotonic() < self.source.on_until_s,
            "tx_beam_on": self.tx.enabled,
            "rx_beam_on": self.rx.enabled,
        }

    def _steer(self, side: Side, direction: Direction) -> Beams:
        return self._realization.steered(side, direction)

    def point(self, panel: ArrayState, direction: Direction) -> None:
        panel.previous_direction, panel.direction, panel.moved_s = (
            panel.direction,
            direction,
            time.monotonic(),
        )
        panel.gain_error_db = self.impairments.dice.gauss(0, self.emulation.beam_scatter_db / math.sqrt(2))

    @property
    def triggers(self) -> bool:
        return self.source.playing and self.source.marker

    def _drive_db(self) -> float:
        """The generator's output, against the one that gives the platform's EIRP."""
        source = self.source
        if not (source.rf_on and source.playing and source.modulated and source.waveform.any()):
            return -math.inf
        output_dbm = (
            -math.inf if source.blanked else min(source.power_dbm, source.limit_dbm - source.crest_db)
        )
        return output_dbm - source.unleveled_db - self.wiring.generator_dbm

    def _lit_db(self) -> float:
        """What the arrays and the drive add to the platform's INR."""
        tx, rx = self.tx, self.rx
        tuned = all(abs(panel.frequency_hz - self.wiring.carrier_hz) <= 1e6 for panel in (tx, rx))
        if not (tx.enabled and tx.transmit and rx.enabled and not rx.transmit and tuned):
            return -math.inf
        gain_db = self.impairments.transmitted_db(self._drive_db() - self.cable_loss_db)
        gain_db += self.emulation.drift_db_per_capture * self.captures
        return gain_db + tx.gain_error_db + rx.gain_error_db + self.impairments.thermal_db()

    def _after_attenuator_dbm(self, inr_db: float) -> float:
        return (
            self.impairments.received_db(inr_db) + self._realization.platform.noise_dbm - self.attenuation_db
        )

    def _signal_dbm(self, tx: Direction, rx: Direction) -> float:
        if (lit_db := self._lit_db()) == -math.inf:
            return -math.inf
        inr_db = float(self._realization.draw(self._beam("tx", tx), self._beam("rx", rx))[0, 0])
        return self._after_attenuator_dbm(self.impairments.coupled_db(inr_db, (tx, rx)) + lit_db)

    def signal_dbm(self) -> float:
        """Power after the receive array and the step attenuator, for where the arrays really point."""
        return self._signal_dbm(self.tx.direction, self.rx.direction)

    def _unsettled(self, since_s: float) -> tuple[float, float]:
        """For how long a capture that begins now sees the previous beams, and their power."""
        now_s, is_struck = time.monotonic(), bool(self.impairments.striking("unsettled"))
        panels = self.tx, self.rx
        left_s = [panel.moved_s + self.emulation.settling_s - now_s for panel in panels]
        if is_struck:
            left_s = [
                max(each_s, _UNSETTLED_S * (panel.moved_s > since_s))
                for each_s, panel in zip(left_s, panels, strict=True)
            ]
        if max(left_s) <= 0:
            return 0.0, -math.inf
        tx, rx = (
            panel.previous_direction if each_s > 0 else panel.direction
            for each_s, panel in zip(left_s, panels, strict=True)
        )
        return max(left_s), self._signal_dbm(tx, rx)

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
        if self._begin_capture(tuning.count):
            return self._last_samples, False
        samples, clipped = self._with_signals(tuning, self._noise_and_tones(tuning))
        self._last_samples, self._last_capture_s = self.impairments.torn(samples), time.monotonic()
        return self._last_samples, clipped

    def _begin_capture(self, count: int) -> bool:
        """Returns whether the last record is to come again."""
        self.captures += 1
        self.impairments.advance()
        is_frozen = self.impairments.striking("stale_record") or self.impairments.striking("frozen_record")
        return bool(is_frozen) and len(self._last_samples) == count

    def trace(self, frequencies_hz: Array, noise_bandwidth_hz: float) -> Array:
        """Square-root milliwatts at a network analyzer's port, at each frequency in turn."""
        count, offsets_hz = len(frequencies_hz), frequencies_hz - self.wiring.generator_hz
        if self._begin_capture(count):
            return self._last_samples
        shape = self._playback.shape((self.tx.direction, self.rx.direction), offsets_hz)
        signal = 10 ** (self.signal_dbm() / 20) * shape
        unsettled_s, previous_dbm = self._unsettled(self._last_capture_s)
        early = math.ceil(unsettled_s * noise_bandwidth_hz)
        signal[:early] = 10 ** (previous_dbm / 20) * shape[:early]
        for power_dbm, later_s in [(self._leakage_dbm(), 0.0), *self._late_paths()]:
            signal += 10 ** (power_dbm / 20) * np.exp(-2j * np.pi * offsets_hz * later_s)
        signal *= 10 ** (self._gain_db / 20) * np.exp(-2j * np.pi * offsets_hz * self.emulation.delay_s)
        noise_mw = self._noise_density(self.emulation.analyzer_noise_dbm_per_hz) * noise_bandwidth_hz
        self._last_samples = signal + math.sqrt(noise_mw) * self._noise(count)
        self._last_capture_s = time.monotonic()
        return self._last_samples

    def _leakage_dbm(self) -> float:
        return self._realization.platform.noise_dbm + self.leakage_inr_db + self._drive_db()

    def _noise_density(self, own_dbm_per_hz: float) -> float:
        """In milliwatts for each hertz, at a receiver with that noise of its own."""
        carriers = sum(10 ** (mishap.db / 10) for mishap in self.impairments.striking("carrier"))
        from_array = self.noise_mw_per_hz() * (1 + carriers) * 10 ** (self._gain_db / 10)
        return float(from_array + 10 ** (own_dbm_per_hz / 10))

    @property
    def _gain_db(self) -> float:
        """From the step attenuator to what the analyzer reads."""
        return self.emulation.gain_error_db - self.wiring.analyzer_loss_db

    def _noise_and_tones(self, tuning: Tuning) -> Array:
        own_dbm_per_hz = self.emulation.analyzer_noise_dbm_per_hz + tuning.attenuation_db
        if tuning.preamplified:
            own_dbm_per_hz -= _PREAMP_QUIETER_DB
        density = self._noise_density(own_dbm_per_hz)
        samples: Array = self._noise(tuning.count) * np.float32(math.sqrt(density * tuning.rate_hz))
        noise_dbm = self._realization.platform.noise_dbm + self._gain_db
        for tone_hz, over_noise_db in self.tones.items():
            tone = np.exp(2j * np.pi * tone_hz / tuning.rate_hz * np.arange(tuning.count))
            samples += (self._phasor(noise_dbm + over_noise_db) * tone).astype(np.complex64)
        return samples

    def _late_paths(self) -> Iterator[tuple[float, float]]:
        """The power and the added delay of each."""
        for mishap in self.impairments.striking("echo"):
            yield self._after_attenuator_dbm(mishap.db + self._lit_db()), mishap.delay_s or _ECHO_DELAY_S
        for mishap in self.impairments.striking("other_bench") if self.rx.enabled else ():
            yield self._after_attenuator_dbm(mishap.db), mishap.delay_s or _OTHER_BENCH_DELAY_S

    def _with_signals(self, tuning: Tuning, samples: Array) -> tuple[Array, bool]:
        emulation, wiring, rate_hz, gain_db = self.emulation, self.wiring, tuning.rate_hz, self._gain_db
        offset_hz = emulation.frequency_offset_hz + self.source.frequency_hz - wiring.generator_hz
        offset_hz -= tuning.centre_hz - wiring.analyzer_hz
        level_dbm, late_paths = self.signal_dbm() + gain_db, list(self._late_paths())
        leakage_dbm = self._leakage_dbm() + gain_db
        is_silent = max(level_dbm, leakage_dbm, *(power_dbm for power_dbm, _ in late_paths)) == -math.inf
        if is_silent or abs(offset_hz) > rate_hz / 2:
            return samples, False
        level_dbm += emulation.linearity_error * max(level_dbm + 50, 0)
        delay_s = emulation.delay_s if tuning.triggered else self._rng.uniform(0, 1e-3)
        delay_s += self.impairments.jitter_s()
        limit_dbm = _MIXER_LIMIT_DBM + tuning.attenuation_db - _PREAMP_LIMIT_LOWER_DB * tuning.preamplified
        limit_dbm = limit_dbm if tuning.can_overload else math.inf
        amplitude = self.impairments.with_carrier_phase(self._phasor(min(level_dbm, limit_dbm)))
        play = partial(
            self._playback.received, self.source.waveform, self.source.sample_rate_hz, tuning, offset_hz
        )
        received = play(delay_s, (self.tx.direction, self.rx.direction))
        signal = np.complex64(amplitude) * received
        # Leakage has the signal's own delay, where no correlator can tell the two apart.
        if leakage := self._phasor(leakage_dbm):
            signal += np.complex64(leakage) * play(delay_s, None)
        unsettled_s, previous_dbm = self._unsettled(self._last_capture_s)
        if count := round(unsettled_s * rate_hz):
            signal[:count] = np.complex64(self._phasor(previous_dbm + gain_db)) * received[:count]
        for power_dbm, later_s in late_paths:
            late = play(delay_s + later_s, None)
            signal += np.complex64(self._phasor(power_dbm + gain_db)) * late
        samples += self.impairments.with_phase_noise(signal, rate_hz)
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
