"""Knows a record that an instrument has returned before. Noise never repeats."""

from drivers.backend import Array

_KEPT = 20_000


class Repeats:
    def __init__(self) -> None:
        self._fingerprints: dict[int, None] = {}  # in order

    def has_seen(self, values: Array) -> bool:
        """It remembers them from now on."""
        fingerprint = hash(values.tobytes())
        is_repeat = fingerprint in self._fingerprints
        self._fingerprints[fingerprint] = None
        if len(self._fingerprints) > 2 * _KEPT:
            self._fingerprints = dict.fromkeys(list(self._fingerprints)[_KEPT:])
        return is_repeat
