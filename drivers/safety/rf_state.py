"""May RF be on? The states, and the moves between them. docs/rf-off.md draws this table."""

import logging
import threading
from enum import StrEnum


class RfState(StrEnum):
    UNKNOWN = "unknown"  # as the last user left it
    OFF = "off"
    SETTING_UP = "setting up"  # the source is off for a moment of our own choosing
    ON = "on"
    PAUSED = "paused"  # off while a device is away
    RETURNING = "returning"  # still off, and about to come back
    CUT = "cut"  # off by another hand than the run's own
    ENDING = "ending"
    ENDED = "ended"
    UNCONFIRMED = "unconfirmed"  # switching off has failed


MOVES: dict[RfState, tuple[RfState, ...]] = {
    RfState.UNKNOWN: (RfState.OFF, RfState.UNCONFIRMED),
    RfState.OFF: (RfState.SETTING_UP, RfState.ENDING),
    RfState.SETTING_UP: (RfState.ON, RfState.PAUSED, RfState.CUT, RfState.ENDING),
    RfState.ON: (RfState.OFF, RfState.SETTING_UP, RfState.PAUSED, RfState.CUT, RfState.ENDING),
    RfState.PAUSED: (RfState.RETURNING, RfState.CUT, RfState.ENDING),
    RfState.RETURNING: (RfState.ON, RfState.PAUSED, RfState.CUT, RfState.ENDING),
    RfState.CUT: (RfState.ENDING,),
    RfState.ENDING: (RfState.ENDED, RfState.UNCONFIRMED),
    RfState.ENDED: (),
    RfState.UNCONFIRMED: (),
}


class RfMachine:
    """Holds the state. Any thread may ask for a move, and only those of the table are made."""

    def __init__(self, log: logging.Logger) -> None:
        self._log, self._lock = log, threading.RLock()
        self.state, self.cause = RfState.UNKNOWN, ""
        self.has_been_on = False

    def move(self, to: RfState, cause: str) -> bool:
        """Returns whether it moved."""
        with self._lock:
            if to not in MOVES[self.state]:
                return False
            self._log.info("RF: %s -> %s (%s)", self.state, to, cause)
            self.state, self.cause = to, cause
            self.has_been_on |= to is RfState.ON
            return True
