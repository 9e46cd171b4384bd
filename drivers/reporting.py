"""Tells the user of what deserves a look."""

import logging
import warnings

from drivers.errors import BenchWarning


class Reporter:
    """One run's log, and warnings that are given once however often their cause recurs."""

    def __init__(self, log: logging.Logger) -> None:
        self.log = log
        self._warned: set[str] = set()

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            self.log.warning("%s", message)
            warnings.warn(message, BenchWarning, stacklevel=2)
