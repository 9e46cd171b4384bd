"""MATLAB's and Octave's files, and plain HDF5, as named arrays. A struct's fields are named `s.field`."""

import math
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from campaigns.files import MAX_BYTES
from model.errors import InputError
from model.grid import Array

_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32008: "bitshuffle", 32015: "Zstandard"}


def _require_room(name: str, shape: tuple[int, ...]) -> None:
    if 8 * math.prod(shape) > MAX_BYTES:
        raise InputError(f"{name} has shape {shape}, which unpacks to over {MAX_BYTES >> 30} GB")


def _dense(name: str, matrix: Any) -> Array:
    """What a sparse matrix does not store was not measured."""
    _require_room(name, matrix.shape)
    values = matrix.toarray()
    return np.where(values == 0, np.nan, values)


def _stacked(parts: list[Array]) -> Array:
    """One field of an array of structs."""
    if any(part.size for part in parts) and all(part.size <= 1 and part.dtype != object for part in parts):
        return np.array([part.item() if part.size else np.nan for part in parts])
    if len({part.shape for part in parts}) == 1 and not parts[0].dtype.names:
        return np.stack([part.squeeze() for part in parts])
    return np.empty(len(parts), object)


def _flattened(name: str, value: Any) -> dict[str, Array]:
    if hasattr(value, "toarray"):
        return {name: _dense(name, value)}
    if hasattr(value, "columns"):  # a table
        return {f"{name}.{column}": np.array(value[column].tolist()) for column in value.columns}
    if not isinstance(value, np.ndarray):
        return {}
    if not value.dtype.names:
        is_texts = value.dtype == object and all(
            getattr(v, "dtype", np.dtype(float)).kind == "U" for v in value.flat
        )
        return {name: np.array(["".join(each) for each in value.flat]) if is_texts else value}
    each_struct = [
        {
            key: part
            for field in value.dtype.names
            for key, part in _flattened(f"{name}.{field}", item[field]).items()
        }
        for item in value.flat
    ]
    if len(each_struct) < 2:
        return next(iter(each_struct), {})
    return {key: _stacked([each.get(key, np.zeros(0)) for each in each_struct]) for key in each_struct[0]}


def _tables(path: Path) -> dict[str, Array]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it sets a deprecated pandas option as it loads
        from matio import load_from_mat  # brings pandas, which loads slowly

        try:
            content = load_from_mat(str(path))
        except Exception as error:  # it raises whatever an undocumented format trips
            raise InputError(
                f"holds a MATLAB object that cannot be read ({error}). Save a table with writetable"
            ) from None
    return {key: part for name, value in content.items() for key, part in _flattened(name, value).items()}


def read_matlab(path: Path) -> dict[str, Array]:
    from scipy.io.matlab import MatReadError, loadmat

    if h5py.is_hdf5(path):
        return read_hdf5(path, transposed=True)
    with path.open("rb") as file:
        if (start := file.read(10)).startswith((b"#", b"Octave-1")):
            kind = "text" if start.startswith(b"#") else "binary"
            raise InputError(f"this is Octave's own {kind} format. In Octave, load it and then `save -v7`")
    try:
        content = loadmat(path, spmatrix=False)
    except MatReadError as error:
        raise ValueError(f"{error}; in MATLAB, load it and then save -v7") from None
    if "__function_workspace__" in content:  # where MATLAB keeps objects
        return _tables(path)
    return {key: part for name, value in content.items() for key, part in _flattened(name, value).items()}


def _require_filters(name: str, item: Any) -> None:
    pipeline = item.id.get_create_plist()
    for number, *_, own_name in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            known_as = own_name.decode(errors="replace") or _FILTERS.get(number, "a plug-in")
            raise InputError(
                f"{name} is compressed with HDF5 filter {number} ({known_as}), which h5py lacks. "
                "Save it with gzip or with no compression"
            )


def _values(name: str, item: Any, transposed: bool) -> Array:
    _require_room(name, item.shape)
    try:
        value = np.asarray(item[()])
    except OSError:
        _require_filters(name, item)
        raise
    if h5py.check_ref_dtype(item.dtype):
        targets = [item.file[each] for each in value.flat]
        return _stacked(
            [_values(name, each, transposed) for each in targets if isinstance(each, h5py.Dataset)]
            or [np.zeros(0)]
        )
    if item.attrs.get("MATLAB_empty"):
        return np.zeros(0)
    if value.dtype.names == ("real", "imag"):
        value = value["real"] + 1j * value["imag"]
    elif value.dtype.names == ("base", "limit", "increment"):  # Octave's range
        base, limit, step = value.item()
        return np.asarray(base + step * np.arange(math.floor((limit - base) / step + 1e-9) + 1))
    if item.attrs.get("MATLAB_class") == b"char":
        return np.array("".join(map(chr, value.ravel())))
    return value.T if transposed else value  # MATLAB stores its axes in the opposite order


def read_hdf5(path: Path, transposed: bool) -> dict[str, Array]:
    from scipy.sparse import csc_array

    variables: dict[str, Array] = {}

    def collect(group: Any, prefix: str) -> None:
        for key in group:
            if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
                continue
            name, item = prefix + key, group[key]
            if "OCTAVE_NEW_FORMAT" in item.attrs and "value" in item:
                item = item["value"]
            if isinstance(item, h5py.Dataset):
                variables[name] = _values(name, item, transposed)
            elif "MATLAB_sparse" in item.attrs and "data" in item:
                parts = tuple(item[part][()] for part in ("data", "ir", "jc"))
                variables[name] = _dense(
                    name, csc_array(parts, (int(item.attrs["MATLAB_sparse"]), len(parts[2]) - 1))
                )
            elif isinstance(item, h5py.Group) and prefix.count(".") < 8:
                collect(item, f"{name}.")

    with h5py.File(path, "r", locking=False) as file:
        if "#subsystem#" not in file:
            collect(file, "")
            return variables
    return _tables(path)  # which cannot open the file while we have it open
