"""Tells the user of what deserves a look."""

import logging
import warnings
from collections.abc import Callable

from drivers.errors import BenchWarning


class Reporter:
    """One run's log and terminal.

    `tell` shows a line without waiting. `ask_person` returns None if there is nobody to ask.
    """

    def __init__(
        self, log: logging.Logger, tell: Callable[[str], None], ask_person: Callable[[str], bool | None]
    ) -> None:
        self.log, self._tell, self.ask_person = log, tell, ask_person
        self._warned: set[str] = set()

    def announce(self, notice: str) -> None:
        """What people must see, whatever their program does with warnings."""
        self.log.warning("%s", notice)
        self._tell(notice)

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.log.warning("%s", message)
            warnings.warn(message, BenchWarning, stacklevel=2)
