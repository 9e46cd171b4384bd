"""What a script's process prints, on its way to the log."""

import contextlib
import logging
import os
import re
import tempfile
import threading
from collections import deque
from pathlib import Path

_KEPT_LINES, _LONGEST_LINE_BYTES = 200, 4000
_DUMP_BEGINS = re.compile(r"Timeout \(|Fatal Python error|Windows fatal exception")


class Output:
    """Through a file. A pipe would block the script, or raise in its `off`, once the controller is gone."""

    def __init__(self, name: str, log: logging.Logger) -> None:
        self._name, self._log = name, log
        made, path = tempfile.mkstemp(prefix="hil-script-")
        os.close(made)
        vanishing = getattr(os, "O_TEMPORARY", 0) | getattr(os, "O_BINARY", 0)  # both only on Windows
        self.writing_end = os.open(path, os.O_WRONLY | os.O_APPEND | vanishing)
        self._file = os.fdopen(os.open(path, os.O_RDONLY | vanishing), "rb")
        if not vanishing:
            os.remove(path)
        self._latest: deque[str] = deque(maxlen=_KEPT_LINES)
        self._reading = threading.Lock()

    def pass_on(self) -> None:
        with self._reading, contextlib.suppress(ValueError):  # once closed
            while data := self._file.readline(_LONGEST_LINE_BYTES):
                if line := data.decode(errors="replace").rstrip():
                    self._latest.append(line)
                    self._log.info("%s prints: %s", self._name, line)

    def close(self) -> None:
        self.pass_on()
        with self._reading:
            self._file.close()

    @property
    def last_line(self) -> str:
        return self._latest[-1] if self._latest else ""

    def dumped_place(self, script: Path) -> str | None:
        """The script's innermost line in Python's last dump of a crash or a freeze."""
        self.pass_on()
        with self._reading:
            lines = list(self._latest)
        starts = [number for number, line in enumerate(lines) if _DUMP_BEGINS.match(line)]
        pattern = re.compile(rf'{re.escape(script.name)}", line (\d+) in (\S+)')
        for line in lines[starts[-1] :] if starts else ():
            if found := pattern.search(line):
                return f"{script.name}, line {found[1]}, in {found[2]}"
        return None
