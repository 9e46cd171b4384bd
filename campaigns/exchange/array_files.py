"""MATLAB and NumPy files, as named arrays."""

import zipfile
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from campaigns.exchange.import_options import METADATA_NAME
from model.errors import InputError
from model.grid import Array

UNNAMED = "array"


def read_variables(path: Path) -> dict[str, Array]:
    """Arrays come out with their axes in the order that the program that wrote them shows."""
    try:
        if path.suffix.lower() == ".mat":
            return _read_matlab_hdf5(path) if h5py.is_hdf5(path) else _read_matlab(path)
        return _read_numpy(path)
    except (ValueError, OSError, EOFError, IndexError, TypeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"cannot be read as a {path.suffix} file: {str(error).split('. ')[0]}") from None


def _read_numpy(path: Path) -> dict[str, Array]:
    with path.open("rb") as file:
        loaded = np.load(file, allow_pickle=False)
        if not isinstance(loaded, np.ndarray):
            return {name: loaded[name] for name in loaded.files}
        if loaded.dtype.names:
            return {name: loaded[name] for name in loaded.dtype.names}
        if file.read(len(METADATA_NAME)) != METADATA_NAME.encode():
            return {UNNAMED: loaded}
        with np.load(file, allow_pickle=False) as trailer:
            return {"inr_db": loaded, **trailer}


def _read_matlab(path: Path) -> dict[str, Array]:
    from scipy.io.matlab import MatReadError, loadmat

    try:
        content = loadmat(path)
    except MatReadError as error:
        raise ValueError(error) from None
    variables: dict[str, Array] = {}
    for name, value in content.items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:  # a struct
            variables |= {f"{name}.{field}": np.asarray(value.flat[0][field]) for field in value.dtype.names}
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            variables[name] = value
    return variables


def _read_matlab_hdf5(path: Path) -> dict[str, Array]:
    variables = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and not item.attrs.get("MATLAB_empty"):
            value = np.asarray(item[()]).T  # MATLAB stores its axes in the opposite order
            if item.attrs.get("MATLAB_class") == b"char":
                value = np.array("".join(map(chr, value.ravel())))
            variables[name.replace("/", ".")] = value

    with h5py.File(path, "r", locking=False) as file:
        file.visititems(collect)
    return variables


def write_variables(path: Path, suffix: str, variables: dict[str, Any]) -> None:
    with path.open("wb") as file:
        if suffix == ".mat":
            from scipy.io import savemat

            savemat(file, variables, oned_as="column")
        elif suffix == ".npz":
            np.savez(file, **variables)
        else:
            # A .npy holds one bare array. The rest follows it, where numpy.load does not look.
            np.save(file, variables["inr_db"])
            file.write(METADATA_NAME.encode())
            np.savez_compressed(
                file, **{name: value for name, value in variables.items() if name != "inr_db"}
            )
