"""Saves a sweep whose file was deleted or replaced while it was being written."""

import itertools
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from campaigns.files import StorageError, atomic_output
from campaigns.store.in_place import InPlaceFile
from model.errors import InputError


class ElsewhereError(StorageError):
    names_the_file = True  # so that nobody adds that the readings are where they were


def _free_names(path: Path) -> Iterator[Path]:
    """Its own name if that is free. What took its place is never overwritten."""
    for folder in (path.parent, Path(), Path(tempfile.gettempdir())):
        names: Iterator[Path] = (
            folder / f"{path.stem}.rescued{n or ''}{path.suffix}" for n in itertools.count()
        )
        if folder == path.parent:
            names = itertools.chain([path], names)
        yield next(name for name in names if not os.path.lexists(name))


def rescue(file: InPlaceFile, path: Path) -> StorageError:
    """Copies the open file to a free name. Returns the error that tells the user where."""
    for name in _free_names(path):
        try:
            with atomic_output(name, replace=False) as temporary:
                file.copy_to(temporary)
        except (OSError, InputError):
            continue
        if name == path:
            return StorageError(f"{path} was deleted or moved during the sweep. It has been put back, whole")
        return ElsewhereError(
            f"{path} was replaced or removed during the sweep. All readings are in {name}: resume with -o "
            "naming that file, and keep sync tools away from it"
        )
    return ElsewhereError(f"{path} was deleted or replaced during the sweep, and no copy could be written")
