"""Where a run notes the RF state, so that it outlives the run."""

import contextlib
import os
from dataclasses import dataclass
from typing import Literal, Protocol

from drivers.safety.rf_state import RfState

GuardianWord = Literal["cut", "trying", "off", "failed"]
WORD_BYTES = 8


@dataclass(frozen=True)
class GuardianCell:
    """A few bytes of the run's file, which only the guardian writes."""

    path: str
    offset: int
    run_id: str  # stands at `run_id_offset` for as long as this is the run's file
    run_id_offset: int

    def write(self, word: GuardianWord) -> None:
        """A file that is gone, or is another by now, is left alone."""
        with contextlib.suppress(OSError), open(self.path, "r+b", buffering=0) as file:
            file.seek(self.run_id_offset)
            if file.read(len(self.run_id)) == self.run_id.encode():
                file.seek(self.offset)
                file.write(word.encode().ljust(WORD_BYTES, b"\0"))
                os.fsync(file.fileno())


class RfRecord(Protocol):
    @property
    def guardian_cell(self) -> GuardianCell: ...

    def note_locks(self, names: list[str]) -> None:
        """Of the devices that can radiate."""

    def note_rf(self, state: RfState, notice: str) -> None:
        """Returns at once, and never raises."""

    def flush(self) -> None:
        """Returns once the notes are on the disk."""
