"""What reaches the receiver from the source without passing through the arrays."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from drivers.backend import Array
from drivers.sounding.correlator import Correlator, Lock

_SIGMAS = 5.0
# Leakage at the signal's delay adds in amplitude, at an unknown phase: a tenth of it is up to 0.9 dB.
_CLEAR_OF_NEAR, _CLEAR_OF_FAR = 100.0, 2.0


@dataclass(frozen=True)
class Leakage:
    power_mw: float = 0.0
    is_near: bool = False  # at the signal's own delay

    @property
    def limit_mw(self) -> float:
        return self.power_mw * (_CLEAR_OF_NEAR if self.is_near else _CLEAR_OF_FAR)

    def deviation_mw(self, signal_mw: float) -> float:
        """How far its unknown phase moves a reading, rms."""
        return math.sqrt(2 * self.power_mw * signal_mw) if self.is_near else 0.0


def leakage_text(leakage_db: float, limit_db: float) -> str:
    return (
        f"leakage: with the transmit beam off, the source is still received at INR {leakage_db:.1f} dB. "
        f"Readings under {limit_db:.1f} dB are flagged below_limit. "
        "Shield or separate the cables, and check that the transmit array really switches off"
    )


def measure_leakage(captures: Sequence[Array], correlator: Correlator, lock: Lock) -> Leakage:
    """From captures with the transmit beam off."""
    found = [correlator.measure(samples, lock) for samples in captures]
    mean_mw = statistics.fmean(each.power_mw for each in found)
    if lock.delay_s is None:
        return Leakage(mean_mw, is_near=True) if mean_mw >= found[0].limit_mw else Leakage()
    if mean_mw < _SIGMAS * found[0].floor_mw / math.sqrt(len(found)):
        return Leakage()
    is_far = all(
        each.detected and not correlator.same_delay(lock, correlator.lock_at(samples, lock.offset_hz))
        for samples, each in zip(captures, found, strict=True)
    )
    return Leakage(mean_mw, is_near=not is_far)
