"""The one writer of a sweep file.

A pair's flags are written before its value, and a value counts as measured once it is not NaN. So a kill
at any moment leaves each pair either whole or missing.
"""

import contextlib
import dataclasses
import os
import threading
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from campaigns.files import StorageError, explain, in_use, lock_descriptor, refuse_if_locked
from campaigns.sweep_layout import TELEMETRY_COLUMNS
from drivers.backend import Batch, Readings, Telemetry
from model.errors import HilWarning
from model.grid import AXIS_NAMES, Array, BeamGrid, read_beams, slabs

_COMMIT_INTERVAL_S = 0.25
_SYNC_INTERVAL_S = 0.5
_MAX_PENDING_PAIRS = 50_000


class SweepWriter:
    """Readings reach the file within a quarter of a second, even while the bench is stalled."""

    def __init__(self, path: Path, planned: int, is_new: bool) -> None:
        self._path = path
        refuse_if_locked(path)
        try:
            self._file = h5py.File(path, "r+", libver="earliest")
        except OSError as error:
            raise (in_use(path) if "lock" in str(error) else self._failure(error)) from None
        try:
            self._descriptor = self._file.id.get_vfd_handle()
            lock_descriptor(self._descriptor, path)
        except BaseException:
            self._file.close()
            raise
        self.grid = BeamGrid(*(self._file[name][()] for name in AXIS_NAMES))
        self._inr_db, self._flags = self._file["inr_db"], self._file["flags"]
        self._counts = np.zeros(self.grid.shape[:2], int)
        for tx_az, _, inr_db in () if is_new else slabs(self._inr_db, self.grid):
            self._counts[tx_az] += np.isfinite(inr_db).sum(axis=(1, 2))
        self._counts_at_start = self._counts.ravel().copy()
        self.measured_at_start = int(self._counts.sum())
        self._times_s = self._file["time_s"][()]
        self._telemetry_row = int(np.isfinite(self._file["telemetry/time_s"][()]).sum())
        starts_s = self._file["runs/start_s"][()]
        self._run_row = min(int(np.isfinite(starts_s).sum()), len(starts_s) - 1)
        self._run = {"planned": float(planned), "start_s": time.time(), "end_s": time.time(), "readings": 0.0}
        self._pending: list[Readings | Telemetry] = []
        self._pending_pairs = 0
        self._pending_lock, self._file_lock = threading.Lock(), threading.RLock()
        self._sync_due_s = 0.0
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
        finally:
            with contextlib.suppress(OSError, RuntimeError):  # the failed write has been reported
                self._file.close()

    def restart_clock(self) -> None:
        """So that setting up the bench does not count against the rate."""
        self._run["start_s"] = self._run["end_s"] = time.time()

    def first_telemetry(self) -> Telemetry | None:
        with self._file_lock:
            row = [float(self._file["telemetry"][column][0]) for column in TELEMETRY_COLUMNS]
        return Telemetry(*row) if np.isfinite(row[0]) else None

    def stored(self, tx_beams: Array, rx_beams: Array) -> Array:
        with self._file_lock:
            return read_beams(self._inr_db, self.grid, tx_beams, rx_beams)

    def missing(self, batch: Batch) -> Batch | None:
        """The part of a batch that earlier runs did not measure."""
        counts = self._counts_at_start[batch.tx_beams]
        if not counts.any():
            return batch
        if (counts == self.grid.rx_count).all():
            return None
        wanted = ~np.isfinite(self.stored(batch.tx_beams, batch.rx_beams))
        if batch.wanted is not None:
            wanted &= batch.wanted
        return dataclasses.replace(batch, wanted=wanted) if wanted.any() else None

    def put(self, item: Readings | Telemetry) -> None:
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
        except BaseException as error:
            self._error = error

    def _failure(self, error: BaseException) -> StorageError:
        return StorageError(
            f"{self._path} could not be written: {explain(error)}. What it already holds is intact"
        )

    def _commit(self, final: bool = False) -> None:
        with self._file_lock:
            with self._pending_lock:
                items, self._pending, self._pending_pairs = self._pending, [], 0
            try:
                for tx_az, parts in _by_tx_azimuth(items, self.grid).items():
                    self._store(tx_az, parts)
                for item in items:
                    if isinstance(item, Telemetry):
                        self._log(item)
                self._file.flush()
                if final or time.monotonic() >= self._sync_due_s:
                    self._record_progress(final)
            except (OSError, RuntimeError) as error:
                with self._pending_lock:  # closing tries them once more
                    self._pending[:0] = items
                raise self._failure(error) from error

    def _store(self, tx_az: int, parts: list[Readings]) -> None:
        """Rewrites the smallest box that holds these readings."""
        rx_el_count = self.grid.shape[3]
        tx_el = _span(np.concatenate([part.tx_beams for part in parts]))
        rx_az = _span(np.concatenate([part.rx_beams for part in parts]) // rx_el_count)
        box = (tx_az, tx_el, rx_az)
        inr_db, old_flags = self._inr_db[box], self._flags[box]
        flags, before = old_flags.copy(), np.isfinite(inr_db).sum(axis=(1, 2))
        for part in parts:
            place = _places(part.tx_beams - tx_el.start, part.rx_beams - rx_az.start * rx_el_count)
            for target, source in ((inr_db, part.inr_db), (flags, part.flags)):
                rows = target.reshape(len(target), -1)
                rows[place] = np.where(np.isnan(part.inr_db), rows[place], source)
        if not np.array_equal(flags, old_flags):
            self._flags[box] = flags
            self._sync()
        self._inr_db[box] = inr_db
        added = np.isfinite(inr_db).sum(axis=(1, 2)) - before
        self._counts[tx_az, tx_el] += added
        self._times_s[tx_az, tx_el][added > 0] = self._run["end_s"] = time.time()
        self._run["readings"] += float(added.sum())

    def _log(self, telemetry: Telemetry) -> None:
        table = self._file["telemetry"]
        last_row = len(table["row"]) - 1
        if self._telemetry_row == last_row + 1:
            message = "the telemetry table is full, so its last row now holds the newest record"
            warnings.warn(message, HilWarning, stacklevel=1)
        for column in reversed(TELEMETRY_COLUMNS):  # the time, which marks a row as filled, goes last
            table[column][min(self._telemetry_row, last_row)] = getattr(telemetry, column)
        self._telemetry_row += 1

    def _sync(self) -> None:
        self._file.flush()
        if os.name == "posix":
            os.fsync(self._descriptor)
        else:  # HDF5's descriptor may belong to another C runtime
            with self._path.open("r+b") as file:
                os.fsync(file.fileno())

    def _record_progress(self, final: bool) -> None:
        self._sync()  # the values are on the disk before `done` says so
        self._file["done"][...] = self._counts == self.grid.rx_count
        self._file["time_s"][...] = self._times_s
        for column, value in self._run.items():
            self._file["runs"][column][self._run_row] = value
        self._sync() if final else self._file.flush()
        self._sync_due_s = time.monotonic() + _SYNC_INTERVAL_S


def _span(indices: Array) -> slice:
    return slice(int(indices.min()), int(indices.max()) + 1)


def _places(rows: Array, columns: Array) -> tuple[Any, Any]:
    if len(columns) == 1 or (np.diff(columns) == 1).all():  # a slice is far faster than a list
        return rows, slice(int(columns[0]), int(columns[-1]) + 1)
    return rows[:, None], columns


def _pieces(item: Readings, tx_el_count: int) -> Iterator[tuple[int, Readings]]:
    tx_az, tx_el = np.divmod(item.tx_beams, tx_el_count)
    for index in set(tx_az.tolist()):
        rows = tx_az == index
        yield index, Readings(tx_el[rows], item.rx_beams, item.inr_db[rows], item.flags[rows])


def _by_tx_azimuth(items: list[Readings | Telemetry], grid: BeamGrid) -> dict[int, list[Readings]]:
    """In the result, `tx_beams` holds elevation indices."""
    groups = defaultdict(list)
    for item in items:
        if isinstance(item, Readings):
            for tx_az, piece in _pieces(item, grid.shape[1]):
                groups[tx_az].append(piece)
    return groups
