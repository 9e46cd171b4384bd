"""Overwrites the values of an HDF5 file's contiguous datasets, without the HDF5 library.

The library rewrites metadata when it closes a file, crashes after a failed write, and takes a lock that an
environment variable can turn off. Plain writes at each dataset's offset have none of these troubles.
"""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from campaigns.files import lock_descriptor
from campaigns.store.reader import unlocked
from model.errors import InputError
from model.grid import Array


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
        offset, dtype, size = self._places[name]
        self._file.seek(offset + position * dtype.itemsize)
        return dtype, size

    def read(self, name: str, position: int = 0, count: int | None = None) -> Array:
        dtype, size = self._seek(name, position)
        values = np.empty(size - position if count is None else count, dtype)
        if self._file.readinto(values.view(np.uint8).data) != values.nbytes:
            raise OSError(f"the file ends inside /{name}")
        return values

    def write(self, name: str, position: int, values: ArrayLike) -> None:
        dtype, _ = self._seek(name, position)
        data = np.ascontiguousarray(values, dtype).ravel().view(np.uint8).data
        while data:
            data = data[self._file.write(data) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
