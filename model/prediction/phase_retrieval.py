"""The complex coupling on a lattice, from its magnitudes. It is bilinear in the beams, so of low rank."""

import numpy as np

from model import keyed_random
from model.grid import Array

_LEAST_EIGENVALUE = 0.01  # of the largest
_REFLECTIONS, _RELAXATION = 1000, (0.99, 0.8)
_PROJECTIONS, _MOMENTUM = 100, 0.8


def _basis(kernel: Array, weights: Array) -> Array:
    values, vectors = np.linalg.eigh(kernel)
    kept = vectors[:, values > _LEAST_EIGENVALUE * values[-1]]
    return np.linalg.qr(kept * weights[:, None]).Q.astype(np.float32)


class Retrieval:
    """NaN is a missing reading. Both bases are real, so a field is kept as two real matrices."""

    def __init__(self, inr_db: Array, is_bound: Array, tx_kernel: Array, rx_kernel: Array) -> None:
        power = 10 ** (inr_db.astype(float) / 10)
        known = np.isfinite(power)
        # Without these weights the strongest beams rule, and the search can stall.
        typical = np.where(known, power, np.nanmedian(power))
        rows, columns = typical.mean(axis=1) ** -0.25, typical.mean(axis=0) ** -0.25
        self._tx, self._rx = _basis(tx_kernel, rows), _basis(rx_kernel, columns)
        self._weights = np.outer(rows, columns)
        self._magnitude = (np.sqrt(typical) * self._weights).astype(np.float32)
        self._lowest = self._magnitude * (known & ~is_bound)
        self._highest = np.where(known, self._magnitude, np.float32(np.inf))

    def _in_span(self, parts: Array) -> Array:
        return np.asarray(self._tx @ (self._tx.T @ parts @ self._rx) @ self._rx.T)

    def _as_measured(self, parts: Array) -> Array:
        size = np.sqrt(parts[0] ** 2 + parts[1] ** 2) + np.float32(1e-20)
        return np.asarray(parts * (np.clip(size, self._lowest, self._highest) / size))

    def _projected(self, parts: Array) -> Array:
        parts = previous = self._in_span(self._as_measured(parts))
        for _ in range(_PROJECTIONS):
            parts, previous = self._in_span(self._as_measured(parts + _MOMENTUM * (parts - previous))), parts
        return np.asarray((parts[0] + 1j * parts[1]) / self._weights)

    def search(self, start: int) -> Array:
        """By relaxed averaged alternating reflections, from the random phases that `start` seeds."""
        keys = keyed_random.counter_keys(keyed_random.stream(start, "phases"), self._magnitude.size)
        phases = np.array(keyed_random.normal_pair(keys.reshape(self._magnitude.shape)), np.float32)
        parts = self._in_span(self._magnitude * phases)
        for relaxation in np.linspace(*_RELAXATION, _REFLECTIONS).tolist():
            measured = self._as_measured(parts)
            parts = (
                relaxation * (self._in_span(2 * measured - parts) + parts) + (1 - 2 * relaxation) * measured
            )
        return self._projected(parts)

    def refine(self, field: Array) -> Array:
        return self._projected((np.array([field.real, field.imag]) * self._weights).astype(np.float32))
