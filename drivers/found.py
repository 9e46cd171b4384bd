"""The settings that a run found on an instrument and changed, kept on the disk until they are put back."""

import contextlib
import json
import logging
import re
from collections import UserDict
from pathlib import Path

# Any user can write the folder, and these go to an instrument, so each must be a header or one plain value.
_HEADER, _VALUE = re.compile(r"(?!.*OUTP)[:\w]+", re.IGNORECASE | re.ASCII), re.compile(r"[-+.\w]+", re.ASCII)


class FoundSettings(UserDict[str, str]):
    """Else the run after a kill would take our settings for the lab's. Without a path, it stays in memory."""

    def __init__(self, path: Path | None, identity: str, name: str, log: logging.Logger) -> None:
        super().__init__()
        self._path, self._identity, self._name, self._log = path, identity, name, log
        self.data = self._stored()

    def _stored(self) -> dict[str, str]:
        if self._path is None:
            return {}
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            content = json.loads(self._path.read_text("utf-8"))
            if content["identity"] == self._identity:
                found = content["found"].items()
                return {
                    key: value for key, value in found if _HEADER.fullmatch(key) and _VALUE.fullmatch(value)
                }
        return {}

    def _store(self) -> None:
        if self._path is None:
            return
        with contextlib.suppress(OSError):
            self._path.unlink(missing_ok=True)  # it may be another user's
            if self.data:
                with self._path.open("x", encoding="utf-8") as file:
                    json.dump({"identity": self._identity, "found": self.data}, file)

    def __setitem__(self, header: str, value: str) -> None:
        self._log.info("%s had %s %s, which will be put back", self._name, header, value)
        self.data[header] = value
        self._store()

    def __delitem__(self, header: str) -> None:
        del self.data[header]
        self._store()
