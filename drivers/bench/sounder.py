"""Whatever sounds the channel between the arrays' ports. Steering, health and vouching see only this."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Protocol

from drivers.backend import Array, Flag
from drivers.bench.handle import Handle
from drivers.devices import Device, Source
from drivers.reporting import Cure

_DB_PER_SHARE = 10 / math.log(10)


@dataclass(frozen=True)
class Sounding:
    """One reading. Levels are INR in dB."""

    inr_db: float  # never under the estimate's own scatter
    limit_db: float  # this reading's own detection limit
    deviation_db: float  # the standard deviation that noise and leakage give it
    flags: Flag
    response: Callable[[], tuple[Array, Array]]  # offsets from the carrier in Hz, and amplitudes in root INR
    fault: str = ""  # what spoils it, in words
    retaken_for: str = ""  # what spoiled the first capture

    @property
    def margin_db(self) -> float:
        return self.inr_db - self.limit_db


def deviation_db(deviation_mw: float, power_mw: float) -> float:
    return _DB_PER_SHARE * deviation_mw / power_mw


class Effort(Enum):
    """How much of a capture is transferred."""

    LEAST = auto()  # as for a strong pair
    BY_NEED = auto()
    ALL = auto()
    SEARCHING = auto()  # all, and with a search of its own if the lock does not fit


class NoiseMeter(Protocol):
    """The part of a sounder that hears the receive array's noise, with the source off."""

    @property
    def receiver_name(self) -> str:
        """For messages."""

    def noise_db(self, flags: Flag) -> float:
        """Takes up a capture. Returns its noise, however unusual, over that which INR is based on."""

    def base_inr_on(self, noise_db: float) -> None:
        """What read as that much noise is 0 dB from now on. It comes before anything is learnt."""

    def learn_silence(self, flags: Flag, noise_db: float) -> None:
        """Takes up a capture with the receive beam on, which has that much noise."""

    def quieter(self, by_db: float) -> Cure:
        """The campaign's keys that would lower its own noise so far, or as far as they can."""


class Sounder(Protocol):
    """Its methods make single attempts, and raise `LinkError`. The bench retries them.

    A reading is a `capture`, after which the beams may move, and then one of the methods that take it up.
    """

    @property
    def source(self) -> Handle[Source]:
        """The instrument that feeds the transmit array. The bench switches it, and the sounder never does."""

    @property
    def instruments(self) -> tuple[Handle[Device], ...]:
        """All of them, in the order in which they are set up. The last is the one that receives."""

    @property
    def noise_meter(self) -> NoiseMeter | None: ...

    @property
    def wants_lock(self) -> bool:
        """Whether `lock_on` should be given a strong pair soon."""

    @property
    def frequency_offset_hz(self) -> float: ...

    @property
    def deepest_limit_db(self) -> float:
        """The latest detection limit with all effort."""

    @property
    def no_signal_advice(self) -> str: ...

    def back_off(self, by_db: float) -> bool:
        """Sets the source that far under its level, with RF on. Returns False if it cannot."""

    def set_up(self, instrument: Handle[Device]) -> None:
        """The source is off."""

    def resume_with(self, instrument: Handle[Device]) -> bool:
        """Puts right what a failed link may have cut short. False if reopening loses all its settings."""

    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag:
        """Calls `meanwhile` while it waits, if it can."""

    def read(self, flags: Flag, effort: Effort) -> Sounding:
        """`flags` are the capture's."""

    def read_later(self, flags: Flag) -> Callable[[], Sounding | None]:
        """Transfers by need, and leaves the arithmetic for later. None then means: sound the pair again."""

    def discard(self, flags: Flag) -> None:
        """Transfers the capture, which proves the link."""

    def learn_leakage(self, flags: Flag) -> None:
        """The source is on, and the transmit beam off. The beams stay, so it may capture more."""

    def search(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        """Reads without a lock. That can take seconds, in which it calls `meanwhile` every so often."""

    def lock_on(self, flags: Flag, meanwhile: Callable[[], object]) -> Sounding:
        """Like `search`, and keeps the lock if the pair is strong enough. The beams stay."""
