"""The one writer of a sweep file.

A pair's flags are written before its value, and a value counts as measured once it is not NaN. So a kill
at any moment leaves each pair either whole or missing.
"""

import dataclasses
import itertools
import json
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np

from campaigns.files import StorageError, explain
from campaigns.store.in_place import InPlaceFile
from campaigns.store.layout import CHANGE_COLUMNS, RUN_COLUMNS, TELEMETRY_COLUMNS
from campaigns.store.rescue import ElsewhereError, rescue
from drivers.backend import Batch, Change, Readings, Result, Settled, Telemetry
from model.errors import HilWarning
from model.grid import Array, BeamGrid

_DATASETS = (
    "inr_db",
    "flags",
    "done",
    "time_s",
    *(f"telemetry/{column}" for column in TELEMETRY_COLUMNS),
    *(f"runs/{column}" for column in RUN_COLUMNS),
)
_CHANGE_DATASETS = tuple(f"changes/{column}" for column in (*CHANGE_COLUMNS, "time_s"))
_COMMIT_INTERVAL_S = 0.25
_SYNC_INTERVAL_S = 0.5
_MAX_PENDING_PAIRS = 50_000


class SweepWriter:
    """Readings reach the file within a quarter of a second, even while the bench is stalled."""

    def __init__(self, path: Path, grid: BeamGrid, planned: int, is_new: bool) -> None:
        self._path, self._rx_count = path, grid.rx_count
        self._file = InPlaceFile(path, _DATASETS, _CHANGE_DATASETS)
        self._counts = np.zeros(grid.tx_count, int)
        for beam in range(0 if is_new else grid.tx_count):
            self._counts[beam] = np.count_nonzero(np.isfinite(self._rows("inr_db", beam, 1)))
        self._counts_at_start = self._counts.copy()
        self.measured_at_start = int(self._counts.sum())
        self._times_s = self._file.read("time_s")
        logged_s, starts_s = self._file.read("telemetry/time_s"), self._file.read("runs/start_s")
        self._telemetry_row, self._last_telemetry_row = int(np.isfinite(logged_s).sum()), len(logged_s) - 1
        self._run_row = min(int(np.isfinite(starts_s).sum()), len(starts_s) - 1)
        self._run = {"planned": float(planned), "start_s": time.time(), "end_s": time.time(), "readings": 0.0}
        self._pending: list[Result] = []
        self._pending_pairs = 0
        self._pending_lock, self._file_lock = threading.Lock(), threading.RLock()
        self._sync_due_s = 0.0
        self._last_end = self._file.read("runs/end_s", self._run_row, 1).tobytes()
        self._error: BaseException | None = None
        self._closing = threading.Event()
        self._timer = threading.Thread(target=self._commit_regularly, name="commit", daemon=True)

    def __enter__(self) -> Self:
        self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._timer.join()
        try:
            self._commit(final=True)
            if self._file.is_orphaned():
                raise rescue(self._file, self._path)
        finally:
            self._file.close()

    def _rows(self, name: str, first_tx_beam: int, count: int) -> Array:
        return self._file.read(name, first_tx_beam * self._rx_count, count * self._rx_count).reshape(
            count, -1
        )

    def begin_measuring(self) -> None:
        """Once the last run's readings are settled. Setting up does not count against the rate."""
        with self._file_lock:
            self._commit()
            self._counts_at_start = self._counts.copy()
            self.measured_at_start = int(self._counts.sum())
            self._run.update(start_s=time.time(), end_s=time.time(), readings=0.0)

    def stored(self, tx_beams: Array, rx_beams: Array) -> Array:
        with self._file_lock:
            return np.array([self._rows("inr_db", int(beam), 1)[0, rx_beams] for beam in tx_beams])

    def missing(self, batch: Batch) -> Batch | None:
        """The part of a batch that earlier runs did not measure."""
        counts = self._counts_at_start[batch.tx_beams]
        if not counts.any():
            return batch
        if (counts == self._rx_count).all():
            return None
        wanted = ~np.isfinite(self.stored(batch.tx_beams, batch.rx_beams))
        if batch.wanted is not None:
            wanted &= batch.wanted
        return dataclasses.replace(batch, wanted=wanted) if wanted.any() else None

    def put(self, item: Result) -> None:
        with self._pending_lock:
            self._pending.append(item)
            self._pending_pairs += item.inr_db.size if isinstance(item, Readings) else 0
        if self._error is not None:
            raise self._error
        if self._pending_pairs >= _MAX_PENDING_PAIRS:
            self._commit()

    def _commit_regularly(self) -> None:
        try:
            while not self._closing.wait(_COMMIT_INTERVAL_S):
                self._commit()
                if self._file.is_orphaned():
                    raise StorageError(f"{self._path} was deleted or replaced")
        except BaseException as error:
            self._error = error

    def _commit(self, final: bool = False) -> None:
        with self._file_lock:
            with self._pending_lock:
                items, self._pending, self._pending_pairs = self._pending, [], 0
            self._require_untouched()
            try:
                for erases, run in itertools.groupby(items, _is_erasure):
                    for (first, count), parts in _by_rows(run).items():
                        (self._erase if erases else self._store)(first, count, parts)
                for item in items:
                    if isinstance(item, Telemetry):
                        self._log(item)
                    elif isinstance(item, Change):
                        self._note(item)
                if final or time.monotonic() >= self._sync_due_s:
                    self._record_progress(final)
            except OSError as error:
                with self._pending_lock:  # closing tries them once more
                    self._pending[:0] = items
                raise StorageError(
                    f"{self._path} could not be written: {explain(error)}. What it already holds is intact"
                ) from error

    def _require_untouched(self) -> None:
        """A copy over the open file keeps its identity, but not our last progress record."""
        if (
            self._file.is_resized()
            or self._file.read("runs/end_s", self._run_row, 1).tobytes() != self._last_end
        ):
            raise ElsewhereError(
                f"{self._path} was overwritten in place by another program, and this run's readings with it"
            )

    def _erase(self, first: int, count: int, parts: list[tuple[Array, Array, Array]]) -> None:
        """In the opposite order to storing, so that no value is ever without its flags."""
        inr_db, flags = self._rows("inr_db", first, count), self._rows("flags", first, count)
        for rx_beams, _, _ in parts:
            inr_db[:, rx_beams], flags[:, rx_beams] = np.nan, 0
        self._file.write("done", first, np.zeros(count))
        self._write_values(first, inr_db)
        self._file.sync()
        self._file.write("flags", first * self._rx_count, flags)

    def _store(self, first: int, count: int, parts: list[tuple[Array, Array, Array]]) -> None:
        """Rewrites the rows of `count` consecutive transmit beams."""
        inr_db, old_flags = self._rows("inr_db", first, count), self._rows("flags", first, count)
        flags = old_flags.copy()
        for rx_beams, new_db, new_flags in parts:
            columns, absent = _as_slice(rx_beams), np.isnan(new_db)
            for rows, new in ((inr_db, new_db), (flags, new_flags)):
                rows[:, columns] = np.where(absent, rows[:, columns], new) if absent.any() else new
        if not np.array_equal(flags, old_flags):
            self._file.write("flags", first * self._rx_count, flags)
            self._file.sync()
        self._write_values(first, inr_db)

    def _write_values(self, first: int, inr_db: Array) -> None:
        self._file.write("inr_db", first * self._rx_count, inr_db)
        beams, counts = slice(first, first + len(inr_db)), np.count_nonzero(np.isfinite(inr_db), axis=1)
        self._run["readings"] += float((counts - self._counts[beams]).sum())
        self._counts[beams] = counts
        self._times_s[beams] = self._run["end_s"] = time.time()

    def _log(self, telemetry: Telemetry) -> None:
        if self._telemetry_row == self._last_telemetry_row + 1:
            message = "the telemetry table is full, so its last row now holds the newest record"
            warnings.warn(message, HilWarning, stacklevel=1)
        row = min(self._telemetry_row, self._last_telemetry_row)
        for column in reversed(TELEMETRY_COLUMNS):  # the time, which marks a row as filled, goes last
            self._file.write(f"telemetry/{column}", row, getattr(telemetry, column))
        self._telemetry_row += 1

    def _note(self, change: Change) -> None:
        noted_s = self._file.read("changes/time_s")
        row = min(int(np.isfinite(noted_s).sum()), len(noted_s) - 1)
        texts = change.key, json.dumps(change.before), json.dumps(change.after)
        for column, text in zip(CHANGE_COLUMNS, texts, strict=True):
            self._file.write(f"changes/{column}", row, text.encode())
        self._file.write("changes/time_s", row, time.time())

    def _record_progress(self, final: bool) -> None:
        self._file.sync()  # the values are on the disk before `done` says so
        self._file.write("done", 0, self._counts == self._rx_count)
        self._file.write("time_s", 0, self._times_s)
        for column, value in self._run.items():
            self._file.write(f"runs/{column}", self._run_row, value)
            if column == "end_s":
                self._last_end = np.float64(value).tobytes()
        if final:
            self._file.sync()
        self._sync_due_s = time.monotonic() + _SYNC_INTERVAL_S


def _as_slice(indices: Array) -> Any:
    """A slice where they are consecutive, which is far faster than a list."""
    if len(indices) == 1 or (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


def _is_erasure(item: Result) -> bool:
    return isinstance(item, Settled) and not item.kept


def _by_rows(items: Iterable[Result]) -> dict[tuple[int, int], list[tuple[Array, Array, Array]]]:
    """Receive beams, values and flags, by the first and the count of consecutive transmit beams."""
    groups = defaultdict(list)
    for result in items:
        for item in (
            result.readings if isinstance(result, Settled) else [result] * isinstance(result, Readings)
        ):
            assert isinstance(item, Readings)
            beams = item.tx_beams.tolist()
            starts = [row for row, beam in enumerate(beams) if not row or beam != beams[row - 1] + 1]
            for start, stop in zip(starts, [*starts[1:], len(beams)], strict=True):
                groups[beams[start], stop - start].append(
                    (item.rx_beams, item.inr_db[start:stop], item.flags[start:stop])
                )
    return groups
