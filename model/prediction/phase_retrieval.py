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


def retrieve(inr_db: Array, is_bound: Array, tx_kernel: Array, rx_kernel: Array, start: int) -> Array:
    """By relaxed averaged alternating reflections. NaN is a missing reading, and `start` seeds the phases."""
    power = 10 ** (inr_db.astype(float) / 10)
    known = np.isfinite(power)
    # Without these weights the strongest beams rule, and the search can stall.
    typical = np.where(known, power, np.nanmedian(power))
    rows, columns = typical.mean(axis=1) ** -0.25, typical.mean(axis=0) ** -0.25
    tx, rx, weights = _basis(tx_kernel, rows), _basis(rx_kernel, columns), np.outer(rows, columns)
    magnitude = (np.sqrt(typical) * weights).astype(np.float32)
    lowest, highest = magnitude * (known & ~is_bound), np.where(known, magnitude, np.float32(np.inf))

    # The real and imaginary parts are two real matrices, since both bases are real.
    def in_span(parts: Array) -> Array:
        return np.asarray(tx @ (tx.T @ parts @ rx) @ rx.T)

    def as_measured(parts: Array) -> Array:
        size = np.sqrt(parts[0] ** 2 + parts[1] ** 2) + np.float32(1e-20)
        return np.asarray(parts * (np.clip(size, lowest, highest) / size))

    keys = keyed_random.counter_keys(keyed_random.stream(start, "phases"), inr_db.size).reshape(inr_db.shape)
    parts = in_span(magnitude * np.array(keyed_random.normal_pair(keys), np.float32))
    for relaxation in np.linspace(*_RELAXATION, _REFLECTIONS).tolist():
        measured = as_measured(parts)
        parts = relaxation * (in_span(2 * measured - parts) + parts) + (1 - 2 * relaxation) * measured
    parts = previous = in_span(as_measured(parts))
    for _ in range(_PROJECTIONS):
        parts, previous = in_span(as_measured(parts + _MOMENTUM * (parts - previous))), parts
    return np.asarray((parts[0] + 1j * parts[1]) / weights)
