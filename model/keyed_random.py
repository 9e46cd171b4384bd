"""Random numbers that are a function of a key, so that no order of evaluation can change them.

Unlike NumPy's generators they also stay the same from one NumPy release to the next, which resuming needs.
"""

import hashlib

import numpy as np

from model.grid import Array

_KEY_STEPS_PER_DEG = 10_000


def mix(keys: Array) -> Array:
    """The SplitMix64 output function (Steele, Lea and Flood), in place on uint64 keys."""
    keys ^= keys >> np.uint64(30)
    keys *= np.uint64(0xBF58476D1CE4E5B9)
    keys ^= keys >> np.uint64(27)
    keys *= np.uint64(0x94D049BB133111EB)
    keys ^= keys >> np.uint64(31)
    return keys


def _digest(data: bytes) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.blake2b(data, digest_size=8).digest(), "little"))


def stream(seed: int, purpose: str) -> np.uint64:
    """A key that keeps one use of a seed apart from every other."""
    return _digest(f"{seed}:{purpose}".encode())


def counter_keys(key: np.uint64, count: int) -> Array:
    return mix(mix(np.arange(count, dtype=np.uint64) + key))


def direction_keys(key: np.uint64, directions_deg: Array) -> Array:
    steps = np.rint(directions_deg * _KEY_STEPS_PER_DEG).astype(np.int64).view(np.uint64)
    return mix(mix(steps[:, 0] + key) + steps[:, 1])


def weight_keys(key: np.uint64, weights: Array) -> Array:
    rounded = np.rint(np.ascontiguousarray(weights).view(float) * 1e6).astype("<i8")
    return mix(np.array([_digest(beam.tobytes()) for beam in rounded], np.uint64) + key)


def normal_pair(keys: Array) -> tuple[Array, Array]:
    """Two independent float32 standard normals for each mixed key, by Box-Muller."""
    high = (keys >> np.uint64(33)).astype(np.int32).astype(np.float32)
    angle = keys.astype(np.int32).astype(np.float32) * np.float32(2 * np.pi / 2**32)
    radius = np.sqrt(np.float32(-2) * np.log((high + np.float32(0.5)) * np.float32(2.0**-31)))
    return radius * np.cos(angle), radius * np.sin(angle)


def uniform(keys: Array) -> Array:
    """From 0 up to 1, for each mixed key."""
    return np.asarray((keys >> np.uint64(11)) / 2.0**53)
