"""The readings of this run, in the order in which they were taken."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drivers.backend import Flag, Pair, Readings
from drivers.records import LIMIT

_KEPT = 50_000  # five minutes of a sweep, in about 20 MB


class Request(NamedTuple):
    pair: Pair
    tx_beam: int
    rx_beam: int
    flags: Flag = Flag(0)


@dataclass(slots=True, eq=False)
class Known:
    """What a pair has read. `number` counts the readings that the run had taken before."""

    pair: Pair
    inr_db: float
    limit_db: float
    deviation_db: float
    drift_db: float  # of the reference pair, at that time
    number: int
    count: int = 1  # of the captures that agree on it. 0 if it is spoiled


@dataclass(slots=True)
class Taken:
    request: Request
    known: Known
    flags: Flag
    retaken_for: str = ""

    def add_flags(self, flags: Flag) -> None:
        self.flags |= flags

    @property
    def is_comparable(self) -> bool:
        return not self.flags & Flag.OVERLOAD and self.known.count > 0


def as_readings(all_taken: Iterable[Taken], added: Flag = Flag(0)) -> list[Readings]:  # noqa: B008
    """One for each run of readings of the same transmit beam."""
    rows = []
    for tx_beam, same in itertools.groupby(all_taken, lambda taken: taken.request.tx_beam):
        row = list(same)
        rows.append(
            Readings(
                np.array([tx_beam]),
                np.array([taken.request.rx_beam for taken in row]),
                np.array([[taken.known.inr_db for taken in row]], np.float32),
                np.array([[taken.flags.value | added.value for taken in row]], np.uint8),
                {LIMIT.name: np.array([[taken.known.limit_db for taken in row]], np.float32)},
            )
        )
    return rows


def weakest(all_taken: Sequence[Taken]) -> Known | None:
    """The one that a change in the chamber would move most."""
    comparable = (taken.known for taken in all_taken if taken.is_comparable)
    return min(comparable, key=lambda known: known.inr_db, default=None)


def weakest_of_each_part(all_taken: Sequence[Taken], parts: int) -> list[Known]:
    edges = np.linspace(0, len(all_taken), parts + 1).astype(int)
    found = (weakest(all_taken[start:stop]) for start, stop in itertools.pairwise(edges))
    return [known for known in found if known is not None]


class History:
    """`stretch` has the readings since the last good check, and `final` the latest of those before it."""

    def __init__(self) -> None:
        self.stretch: list[Taken] = []
        self.final: list[Taken] = []
        self.count = 0

    def add(self, taken: Taken) -> None:
        self.stretch.append(taken)
        self.count += 1

    def spread_drift(self, drift_db: float) -> None:
        """Over the stretch, at the end of which the reference pair has drifted so far."""
        if not self.stretch:
            return
        step_db = (drift_db - self.stretch[-1].known.drift_db) / len(self.stretch)
        for place, taken in enumerate(self.stretch, 1):
            taken.known.drift_db += place * step_db

    def settle(self) -> list[Taken]:
        stretch, self.stretch = self.stretch, []
        self.final += stretch
        if len(self.final) > 1.2 * _KEPT:
            del self.final[:-_KEPT]
        return stretch

    def remove_from(self, number: int) -> list[Taken]:
        """The stretch, and every final reading from that number on."""
        first = len(self.final)
        while first and self.final[first - 1].known.number >= number:
            first -= 1
        removed = self.final[first:] + self.stretch
        self.final[first:], self.stretch = [], []
        return removed

    def number_of_last(self, count: int) -> int:
        """The number of the final reading that is `count` from the end."""
        return self.final[-count:][0].known.number if self.final else self.count
