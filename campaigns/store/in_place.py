"""Overwrites the values of an HDF5 file's contiguous datasets, without the HDF5 library.

The library rewrites metadata when it closes a file, crashes after a failed write, and takes a lock that an
environment variable can turn off. Plain writes at each dataset's offset have none of these troubles.
"""

import contextlib
import os
import shutil
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from campaigns.files import lock_descriptor
from campaigns.store.header import unlocked
from model.errors import InputError
from model.grid import Array

_WAITS_AFTER_FAILURE_S = (0.05, 0.2, 0.5, 1.0)
_MOST_KEPT_BYTES = 8_000_000  # a bench writes far less between two syncs


class InPlaceFile:
    """Holds the writer's lock until closed. Positions count values from a dataset's start, in C order."""

    def __init__(self, path: Path, names: Iterable[str]) -> None:
        self._path = path.absolute()
        self._file = path.open("r+b", buffering=0)
        try:
            lock_descriptor(self._file.fileno(), path)
            with unlocked(path) as hdf5:
                datasets = {name: hdf5.get(name) for name in names}
                if any(dataset is None or dataset.id.get_offset() is None for dataset in datasets.values()):
                    raise InputError(
                        f"{path} has been repacked or edited, so it can be read but not continued"
                    )
                self._places = {
                    name: (data.id.get_offset(), data.dtype, data.size) for name, data in datasets.items()
                }
        except BaseException:
            self._file.close()
            raise
        self._unsynced: list[tuple[int, bytes]] = []
        self._unsynced_bytes = 0
        self._failure: OSError | None = None  # of the last sync
        self._size = os.fstat(self._file.fileno()).st_size
        self._has_identity = self._is_at_its_path()  # some network file systems number files anew each time

    def _is_at_its_path(self) -> bool:
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        except (FileNotFoundError, NotADirectoryError):
            return False

    def is_orphaned(self) -> bool:
        """Whether its name is gone, or now leads to another file."""
        return not (self._is_at_its_path() if self._has_identity else self._path.exists())

    def is_resized(self) -> bool:
        return os.fstat(self._file.fileno()).st_size != self._size

    def copy_to(self, path: Path) -> None:
        self._file.seek(0)
        with path.open("wb") as copy:
            shutil.copyfileobj(self._file, copy)
            copy.flush()
            os.fsync(copy.fileno())

    def _seek(self, name: str, position: int) -> tuple[np.dtype[np.generic], int]:
        _, dtype, size = self._places[name]
        self._file.seek(self.offset(name, position))
        return dtype, size

    def read(self, name: str, position: int = 0, count: int | None = None) -> Array:
        dtype, size = self._seek(name, position)
        values = np.empty(size - position if count is None else count, dtype)
        if self._file.readinto(values.view(np.uint8).data) != values.nbytes:
            raise OSError(f"the file ends inside /{name}")
        return values

    def offset(self, name: str, position: int) -> int:
        start, dtype, _ = self._places[name]
        return int(start + position * dtype.itemsize)

    def write(self, name: str, position: int, values: ArrayLike) -> None:
        data = np.ascontiguousarray(values, self._places[name][1]).ravel().view(np.uint8).data
        offset = self.offset(name, position)
        self._write_at(offset, data)
        self._unsynced_bytes += len(data)
        if self._unsynced_bytes <= _MOST_KEPT_BYTES:
            self._unsynced.append((offset, bytes(data)))

    def _write_at(self, offset: int, data: memoryview) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]

    def sync(self) -> None:
        """After a failure the system may have dropped the data, so it is written again first."""
        for wait_s in _WAITS_AFTER_FAILURE_S:
            with contextlib.suppress(OSError):
                self._sync_once()
                return
            time.sleep(wait_s)
        self._sync_once()

    def _sync_once(self) -> None:
        if self._failure is not None:
            if self._unsynced_bytes > _MOST_KEPT_BYTES:
                raise self._failure
            for offset, data in self._unsynced:
                self._write_at(offset, memoryview(data))
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            self._failure = error
            raise
        self._unsynced, self._unsynced_bytes, self._failure = [], 0, None

    def close(self) -> None:
        self._file.close()
