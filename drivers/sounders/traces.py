"""Turns a network analyzer's traces into soundings. No I/O. Amplitudes are in root INR."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import fdtri

from drivers.backend import Array, Flag
from drivers.bench.sounder import Sounding, deviation_db
from drivers.sounders.leakage import Leakage
from drivers.sounders.screening import REPEATED

_FALSE_ALARM = 1e-4  # as the correlator's
_LEAKAGE_SIGMAS = 5.0
_DELAYS_PER_POINT = 16
_NO_POWER = 1e-30


def _decibels(power: float) -> float:
    return 10 * math.log10(max(power, _NO_POWER))


class TraceReader:
    """Holds the floor, the leakage, and the delay that is taken out of every response."""

    def __init__(self, offsets_hz: Array) -> None:
        self._offsets_hz = offsets_hz
        # The first and the last point lie on the band's edges, so each stands for half as much of it.
        self._weights = np.ones(len(offsets_hz))
        self._weights[[0, -1]] = 0.5
        self._weights /= self._weights.sum()
        self._independent_points = 1 / float(self._weights @ self._weights)
        self._floor = self._noise_limit = 0.0  # the first is the noise on one point
        self._advance = np.ones(len(offsets_hz), complex)
        self.leakage = Leakage()

    @property
    def limit_db(self) -> float:
        return _decibels(max(self._noise_limit, self.leakage.limit_mw))

    def _power(self, trace: Array) -> float:
        return float(self._weights @ (trace.real**2 + trace.imag**2))

    def learn_floor(self, traces: Sequence[Array]) -> None:
        """With the transmit beam off. What stays from trace to trace is leakage, and the rest is noise."""
        count, mean = len(traces), np.mean(traces, axis=0)
        self._floor = sum(self._power(trace - mean) for trace in traces) / (count - 1)
        freedom = 2 * self._independent_points
        self._noise_limit = self._floor * (float(fdtri(freedom, freedom * (count - 1), 1 - _FALSE_ALARM)) - 1)
        noise_in_mean = self._floor / count
        steady = self._power(mean) - noise_in_mean
        is_clear = steady > _LEAKAGE_SIGMAS * noise_in_mean / math.sqrt(self._independent_points)
        self.leakage = Leakage(steady, is_near=True) if is_clear else Leakage()

    def lock_to(self, trace: Array) -> None:
        """On the strongest path. Evenly spaced points cannot tell a delay from its aliases, and need not."""
        size = _DELAYS_PER_POINT * len(trace)
        turns_per_point = int(np.abs(np.fft.ifft(trace, size)).argmax()) / size
        places = np.arange(len(trace)) - (len(trace) - 1) / 2
        self._advance = np.exp(2j * np.pi * turns_per_point * places)

    def _response(self, trace: Array, advance: Array) -> tuple[Array, Array]:
        return self._offsets_hz, (trace * advance).astype(np.complex64)

    def sounding(self, trace: Array, flags: Flag, is_repeat: bool) -> Sounding:
        floor, leakage, points = self._floor, self.leakage, self._independent_points
        power = self._power(trace) - floor - leakage.power_mw
        if _decibels(power) <= self.limit_db:
            flags |= Flag.BELOW_LIMIT
        power = max(power, floor / math.sqrt(points), _NO_POWER)
        deviation = math.hypot(math.sqrt(floor * (floor + 2 * power) / points), leakage.deviation_mw(power))
        return Sounding(
            inr_db=_decibels(power),
            limit_db=self.limit_db,
            deviation_db=deviation_db(deviation, power),
            flags=flags,
            response=partial(self._response, trace, self._advance),
            fault=REPEATED if is_repeat else "",
        )
