"""What spoils the chamber's signal without any device knowing. Levels are INR in dB."""

import cmath
import math
import random
import time

import numpy as np

from model.grid import Array
from sim_backends.settings import Emulation, Mishap

KINDS = (
    "echo",
    "dead_elements",
    "flicker",
    "compression",
    "stale_record",
    "frozen_record",
    "other_bench",
    "unsettled",
    "torn",
    "carrier",
)
_DARK_AFTER_S = 1.0
_LIVE_SHARE = 240 / 256
_PHASE_NOISE_OFFSET_HZ = 10e3
_AT_1_DB = 10**0.2 - 1  # (input / saturation)^2 in power, where Rapp's model with p = 2 has lost 1 dB


def _compressed_db(level_db: float, p1db_db: float) -> float:
    return level_db - 5 * math.log10(1 + _AT_1_DB * 10 ** ((level_db - p1db_db) / 5))


class Impairments:
    """Has dice of its own, so that a bench without them draws the same noise."""

    def __init__(self, emulation: Emulation, seed: int) -> None:
        self._emulation, self._seed = emulation, seed
        self.dice = random.Random(f"{seed} impairments")
        self._rng = np.random.default_rng([seed, 1])
        self._lasting: list[tuple[Mishap, float]] = []
        self._striking: list[Mishap] = []  # in this capture
        self._phase_rad = 0.0
        self._coldness, self._last_lit_s = 0.0, math.inf

    def start(self, mishap: Mishap, until_s: float) -> None:
        self._lasting.append((mishap, until_s))

    def _strikes(self, mishap: Mishap) -> bool:
        """In a share `chance` of the captures, in bursts of `captures` on average."""
        if mishap.captures == 1 or mishap.chance == 1:
            return self.dice.random() < mishap.chance
        ending = 1 / mishap.captures
        if any(each is mishap for each in self._striking):
            return self.dice.random() >= ending
        return self.dice.random() < ending * mishap.chance / (1 - mishap.chance)

    def advance(self) -> None:
        """To the next capture."""
        self._lasting = [each for each in self._lasting if time.monotonic() < each[1]]
        self._striking = [mishap for mishap, _ in self._lasting if self._strikes(mishap)]

    def striking(self, kind: str) -> list[Mishap]:
        return [mishap for mishap in self._striking if mishap.kind == kind]

    def thermal_db(self) -> float:
        """The transmit array starts warm. It cools in a long gap between two captures that it lights."""
        now_s = time.monotonic()
        gap_s, self._last_lit_s = max(now_s - self._last_lit_s, 0), now_s
        settled = float(gap_s > _DARK_AFTER_S)
        self._coldness = settled + (self._coldness - settled) * math.exp(-gap_s / self._emulation.cooling_s)
        return -self._emulation.cooling_db * self._coldness

    def transmitted_db(self, drive_db: float) -> float:
        """Against the campaign's own drive, which gives the platform's EIRP whatever the amplifier does."""
        for mishap in self.striking("compression"):
            if mishap.device == "tx_array" and math.isfinite(drive_db):
                drive_db = _compressed_db(drive_db, -mishap.db) - _compressed_db(0.0, -mishap.db)
        return drive_db - sum(mishap.db for mishap in self.striking("flicker"))

    def _own_field(self, mishap: Mishap, beams: object) -> complex:
        """A complex Gaussian of the mishap's power, fixed for each pair of beams."""
        dice = random.Random(f"{self._seed} {mishap.kind} {beams}")
        return cmath.rect(math.sqrt(10 ** (mishap.db / 10) * dice.expovariate(1)), dice.uniform(0, math.tau))

    def coupled_db(self, inr_db: float, beams: object) -> float:
        """Dead elements take their share of the field, which cancelled that of the others in a null."""
        for mishap in self.striking("dead_elements"):
            inr_db = 20 * math.log10(abs(_LIVE_SHARE * 10 ** (inr_db / 20) + self._own_field(mishap, beams)))
        return inr_db

    def received_db(self, inr_db: float) -> float:
        for mishap in self.striking("compression"):
            if mishap.device != "tx_array" and math.isfinite(inr_db):
                inr_db = _compressed_db(inr_db, mishap.db)
        return inr_db

    def jitter_s(self) -> float:
        reach_s = self._emulation.trigger_jitter_s
        return self.dice.uniform(-reach_s, reach_s) if reach_s else 0.0

    def with_carrier_phase(self, random_phasor: complex) -> complex:
        """Where generator and analyzer share a reference, the phase only walks."""
        if (step_deg := self._emulation.phase_walk_deg) is None:
            return random_phasor
        self._phase_rad += self.dice.gauss(0, math.radians(step_deg))
        return cmath.rect(abs(random_phasor), self._phase_rad)

    def with_phase_noise(self, signal: Array, rate_hz: float) -> Array:
        """A random walk, whose density falls by 20 dB a decade."""
        if (dbc_per_hz := self._emulation.phase_noise_dbc_hz) is None:
            return signal
        step_rad = math.tau * _PHASE_NOISE_OFFSET_HZ * math.sqrt(10 ** (dbc_per_hz / 10) / rate_hz)
        phase_rad = np.cumsum(self._rng.standard_normal(len(signal), np.float32)) * np.float32(step_rad)
        return np.asarray(signal * (np.cos(phase_rad) + 1j * np.sin(phase_rad)), np.complex64)

    def torn(self, samples: Array) -> Array:
        """Some samples are lost at a random place."""
        for _ in self.striking("torn"):
            place, lost = self.dice.randrange(len(samples)), self.dice.randrange(1, 2000)
            samples = np.concatenate([samples[:place], np.roll(samples, -lost)[place:]])
        return samples
