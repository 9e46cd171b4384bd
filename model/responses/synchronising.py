"""Finds each capture's own phase and delay, from the fact that the field is bilinear in the beams.

At each frequency, a lattice's responses lie in the span of its beams, which has fewer dimensions than there
are beams. Only the right phases and delays put all frequencies into that span at once. The search is by
relaxed averaged alternating reflections. Responses are (transmit beams, receive beams, tones).
"""

import numpy as np

from model import keyed_random
from model.grid import Array
from model.power import squared_magnitude
from model.responses.taps import delay_waves

# Of the kernel's largest eigenvalue. The search stalls in the whole span, so it begins in a smaller one.
_SEARCH_EIGENVALUE, _POLISH_EIGENVALUE = 0.04, 0.01
_RELAXATION = (0.99, 0.85)
_MOMENTUM = 0.8
_TINY = np.float32(1e-30)


def best_shifts(captured: Array, wanted: Array, waves: Array) -> tuple[Array, Array]:
    """For each capture, the row of `waves` and the phasor that bring it nearest to what is wanted."""
    matches = (captured.conj() * wanted).reshape(-1, captured.shape[-1]) @ waves.conj().T
    rows = squared_magnitude(matches).argmax(axis=1)
    best = matches[np.arange(len(rows)), rows]
    shape = captured.shape[:-1]
    return rows.reshape(shape), (best / (np.abs(best) + _TINY)).reshape(shape)


class Synchroniser:
    """A capture that is all zero is missing, and takes whatever value suits the others."""

    def __init__(self, captured: Array, offsets_hz: Array, kernels: tuple[Array, Array]) -> None:
        power = squared_magnitude(captured).sum(axis=2)
        self._missing = np.nonzero(power == 0)
        power[self._missing] = np.median(power)
        # Without these weights the strongest beams rule, and the search can stall.
        self._side_weights = power.mean(axis=1) ** -0.25, power.mean(axis=0) ** -0.25
        self._weights = np.outer(*self._side_weights)[..., None].astype(np.float32)
        self._captured, self._offsets_hz = np.ascontiguousarray(captured * self._weights), offsets_hz
        self._eigen = [np.linalg.eigh(each) for each in kernels]

    def _span(self, least_eigenvalue: float) -> list[Array]:
        return [
            np.linalg.qr(vectors[:, values > least_eigenvalue * values[-1]] * weights[:, None]).Q.astype("f4")
            for (values, vectors), weights in zip(self._eigen, self._side_weights, strict=True)
        ]

    @staticmethod
    def _in_span(field: Array, span: list[Array]) -> Array:
        """The bases are real, so the real and imaginary parts go through as further tones."""
        tx, rx = span
        parts = field.view(np.float32)
        reduced = (tx.T @ parts.reshape(len(tx), -1)).reshape(-1, *parts.shape[1:])
        projected = tx @ (rx @ (rx.T @ reduced)).reshape(tx.shape[1], -1)
        return np.asarray(projected.reshape(parts.shape).view(np.complex64))

    def _as_captured(self, field: Array, waves: Array) -> Array:
        rows, phasors = best_shifts(self._captured, field, waves)
        shifted = waves[rows]
        shifted *= phasors[..., None]
        shifted *= self._captured
        shifted[self._missing] = field[self._missing]
        return np.asarray(shifted)

    def _random_start(self, seed: int) -> Array:
        keys = keyed_random.counter_keys(keyed_random.stream(seed, "phases"), self._weights.size)
        phasors = np.exp(2j * np.pi * keyed_random.uniform(keys)).astype(np.complex64)
        return np.asarray(self._captured * phasors.reshape(self._weights.shape))

    def search(self, delays_s: Array, steps: int, seed: int, guess: Array | None = None) -> Array:
        """The field, from the phases of a (tx, rx) guess or else random ones.

        Each capture may be off by one of `delays_s`.
        """
        waves, span = delay_waves(self._offsets_hz, delays_s), self._span(_SEARCH_EIGENVALUE)
        if guess is None:
            field = self._random_start(seed)
        else:
            flat = np.broadcast_to(guess[..., None].astype(np.complex64), self._captured.shape)
            field = self._as_captured(flat, waves)
            field[self._missing] = 0
        field = self._in_span(field, span)
        for relaxation in np.linspace(*_RELAXATION, steps).tolist():
            measured = self._as_captured(field, waves)
            field += self._in_span(2 * measured - field, span)
            field *= relaxation
            field += (1 - 2 * relaxation) * measured
        return np.asarray(self._as_captured(field, waves) / self._weights)

    def polish(self, near: Array, delays_s: Array, steps: int) -> Array:
        """A field in the whole span, from one that is near it."""
        waves, span = delay_waves(self._offsets_hz, delays_s), self._span(_POLISH_EIGENVALUE)
        field = previous = np.ascontiguousarray(near * self._weights, np.complex64)
        for _ in range(steps):
            ahead = field + _MOMENTUM * (field - previous)
            field, previous = self._in_span(self._as_captured(ahead, waves), span), field
        return np.asarray(field / self._weights)
