"""Reads a long CSV as programs and spreadsheets save it."""

import contextlib
import csv
import io
import math
import re
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv

from campaigns.exchange.import_options import ImportOptions, plain_name
from campaigns.files import detect_encoding
from model.errors import InputError
from model.grid import Array

_HEAD_BYTES = 1 << 18
_DELIMITERS = (",", ";", "\t", "|", " ")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_NUMBER = re.compile(r"[-+\u2212]?[\d.,]+([eE][-+]?\d+)?")
_EMPTY = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL")


@dataclass(frozen=True)
class CsvLayout:
    encoding: str
    delimiter: str
    decimal: str
    header_line: int  # counted from 1
    names: list[str]
    whole_columns: set[int]  # those that begin with whole numbers


def _fields(line: str, delimiter: str) -> list[str]:
    try:
        fields = next(
            csv.reader(
                [line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True
            ),
            [],
        )
    except csv.Error:
        return []
    return [field.strip() for field in fields]


def find_layout(path: Path, options: ImportOptions) -> CsvLayout:
    """The header is the first line that names both azimuths. Whatever is above it is a title."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = detect_encoding(head)
    lines = list(io.StringIO(head.decode(encoding, errors="replace"), newline=None))
    wanted = {plain_name(options.tx_az or "tx_az"), plain_name(options.rx_az or "rx_az")}
    headers = [
        (number, delimiter, names)
        for number, line in enumerate(lines[:200], 1)
        for delimiter in _DELIMITERS
        if len(names := _fields(line, delimiter)) >= 3 and wanted <= set(map(plain_name, names))
    ]
    if headers:
        # A title may mention the columns too, but no numbers follow it.
        number, delimiter, names = max(headers, key=lambda header: _precedes_numbers(lines, *header[:2]))
        rows = [_fields(row, delimiter) for row in lines[number : number + 200]]
        has_commas = any(_DECIMAL_COMMA.fullmatch(cell) for row in rows for cell in row)
        fractional = {i for row in rows for i, cell in enumerate(row) if "." in cell or "," in cell}
        whole = set(range(len(names))) - fractional
        return CsvLayout(encoding, delimiter, "," if has_commas else ".", number, names, whole)
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty")
    widest = max((_fields(line, delimiter) for line in lines[:20] for delimiter in _DELIMITERS[:4]), key=len)
    raise InputError(
        f"no header names the columns {' and '.join(sorted(wanted, reverse=True))}; "
        f"found {', '.join(widest)[:200]}. "
        "Name them with --tx-az, --tx-el, --rx-az, --rx-el and --value"
    )


def _precedes_numbers(lines: list[str], number: int, delimiter: str) -> bool:
    following = (_fields(line, delimiter) for line in lines[number : number + 20] if not line.startswith("#"))
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in next(filter(any, following), [])) >= 2


def read_columns(path: Path, layout: CsvLayout, angles: list[str], numbers: list[str]) -> list[list[Array]]:
    """The named columns, each in pieces. Empty rows are dropped, and an empty number is NaN."""
    indices = [layout.names.index(name) for name in (*angles, *numbers)]
    whole = set(indices[: len(angles)]) <= layout.whole_columns
    for angle_type in [pyarrow.int8()] * whole + [pyarrow.float64()]:  # whole degrees parse faster
        types = dict(
            zip(
                map(str, indices),
                [angle_type] * len(angles) + [pyarrow.float64()] * len(numbers),
                strict=True,
            )
        )
        with contextlib.suppress(ValueError):  # includes Arrow's errors
            return _read_quickly(path, layout, types, len(angles))
    needed = [True] * len(angles) + [False] * len(numbers)
    return [
        [column] for column in _read_carefully(path, layout, indices, needed)
    ]  # it copes, or names the line


def _read_quickly(
    path: Path, layout: CsvLayout, types: dict[str, object], angle_count: int
) -> list[list[Array]]:
    table = pyarrow.csv.read_csv(
        str(path),
        pyarrow.csv.ReadOptions(
            skip_rows=layout.header_line,
            column_names=[str(index) for index in range(len(layout.names))],
            encoding="utf8" if layout.encoding.startswith(("utf-8", "cp")) else layout.encoding,
            block_size=1 << 20,
        ),
        pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
        pyarrow.csv.ConvertOptions(
            include_columns=list(types), column_types=types, null_values=_EMPTY, decimal_point=layout.decimal
        ),
    )
    pieces = [[np.zeros(0)] * len(types)]
    for batch in table.to_batches():
        columns = [_numbers(column) for column in batch.columns]
        if any(column.null_count for column in batch.columns[:angle_count]):
            empty = np.isnan(columns)
            if (empty[:angle_count].any(axis=0) != empty.all(axis=0)).any():
                raise ValueError("a row lacks an angle")
            columns = [column[~empty[0]] for column in columns]
        pieces.append(columns)
    return [list(column) for column in zip(*pieces, strict=True)]


def _numbers(column: pyarrow.Array) -> Array:
    """From the buffers: `to_numpy` spends half a second importing pandas, where that is installed."""
    validity, data = column.buffers()
    numbers = np.frombuffer(
        data, "i1" if column.type == pyarrow.int8() else "f8", column.offset + len(column)
    )[column.offset :]
    if not column.null_count:
        return numbers
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[column.offset :]
    return np.where(valid[: len(column)], numbers, np.nan)


def _read_carefully(path: Path, layout: CsvLayout, indices: list[int], needed: list[bool]) -> list[Array]:
    columns = [array("d") for _ in indices]
    marks: set[str] = set()
    with path.open(encoding=layout.encoding, errors="replace", newline="") as file:
        for _ in range(layout.header_line):
            file.readline()
        rows = csv.reader(
            map(str.strip, file) if layout.delimiter == " " else file,
            delimiter=layout.delimiter,
            skipinitialspace=True,
        )
        try:
            for row in rows:
                cells = [cell.strip(" \t\u00a0\x1a\ufeff") for cell in row]
                if not any(cells) or cells[0].startswith("# ") or cells == layout.names:
                    continue
                if len(cells) <= max(indices) or any(cells[len(layout.names) :]):
                    raise ValueError(f"has {len(cells)} fields, but the header has {len(layout.names)}")
                for column, index, is_needed in zip(columns, indices, needed, strict=True):
                    column.append(_number(cells[index], layout.names[index], is_needed, marks))
        except (ValueError, csv.Error) as error:
            raise InputError(f"line {layout.header_line + rows.line_num}: {error}") from None
    return [np.frombuffer(column) for column in columns]


def _number(cell: str, name: str, needed: bool, marks: set[str]) -> float:
    if cell in _EMPTY:
        if needed:
            raise ValueError(f"{name} is empty")
        return math.nan
    try:
        number = float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        raise ValueError(f"{name} is {cell[:40]!r}, which is not a plain number") from None
    marks.update(mark for mark in ".," if mark in cell)
    if len(marks) > 1:
        raise ValueError(
            f"{name} is {cell!r}, but other numbers use the other decimal mark; use one throughout"
        )
    return number
