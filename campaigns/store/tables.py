"""Reads a sweep file's tables, whichever release wrote them."""

import json
from typing import Any

import h5py
import numpy as np

from drivers.backend import CHANGES, Change
from drivers.fields import TIME, Table
from model.grid import Array


def read_table(file: Any, table: Table, filled_column: str = TIME.name) -> dict[str, Array]:
    """The filled rows, as columns. A column that the file lacks is NaN, or empty text."""
    group = file.get(table.name)
    stored = dict(group) if isinstance(group, h5py.Group) else {}
    filled = np.isfinite(stored[filled_column][()]) if filled_column in stored else np.zeros(0, bool)
    columns = {}
    for column in table.columns:
        is_text = column.dtype.startswith("S")
        if getattr(stored.get(column.name), "shape", None) == filled.shape:
            values = stored[column.name][()][filled]
        else:
            values = np.full(filled.sum(), b"" if is_text else np.nan)
        columns[column.name] = (
            np.strings.decode(values.astype("S"), "utf-8", "replace") if is_text else values
        )
    return columns


def _from_json(text: str) -> object:
    try:
        return json.loads(text)
    except ValueError:  # cut short to fit its column
        return text


def read_changes(file: Any) -> tuple[Change, ...]:
    table = read_table(file, CHANGES)
    rows = zip(*(table[name].tolist() for name in ("key", "before", "after")), strict=True)
    return tuple(Change(key, _from_json(before), _from_json(after)) for key, before, after in rows)
