"""Reads a long CSV as programs and spreadsheets save it."""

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

from campaigns.files import detect_encoding
from campaigns.import_options import ImportOptions, plain_name
from model.errors import InputError
from model.grid import Array

_HEAD_BYTES = 1 << 18
_DELIMITERS = (",", ";", "\t", "|", " ")
_EMPTY = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL")


@dataclass(frozen=True)
class CsvLayout:
    encoding: str
    delimiter: str
    decimal: str
    header_line: int  # counted from 1
    names: list[str]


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
    for number, line in enumerate(lines[:200], 1):
        for delimiter in _DELIMITERS:
            names = _fields(line, delimiter)
            if (
                len(names) >= 3
                and wanted <= set(map(plain_name, names))
                and not _is_prose(lines, number, delimiter)
            ):
                cells = (cell for row in lines[number : number + 200] for cell in _fields(row, delimiter))
                decimal = (
                    "," if any(re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", cell) for cell in cells) else "."
                )
                return CsvLayout(encoding, delimiter, decimal, number, names)
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty")
    widest = max((_fields(line, delimiter) for line in lines[:20] for delimiter in _DELIMITERS[:4]), key=len)
    raise InputError(
        f"no header names the columns {' and '.join(sorted(wanted, reverse=True))}; "
        f"found {', '.join(widest)[:200]}. "
        "Name them with --tx-az, --tx-el, --rx-az, --rx-el and --value"
    )


def _is_prose(lines: list[str], number: int, delimiter: str) -> bool:
    """A title may mention the columns too, but the line after it does not hold numbers."""
    following = (_fields(line, delimiter) for line in lines[number : number + 20] if not line.startswith("#"))
    cells = next(filter(any, following), None)
    return cells is not None and not any(
        re.match(r"[-+\u2212]?[\d.,]+([eE][-+]?\d+)?$", cell) for cell in cells
    )


def read_columns(path: Path, layout: CsvLayout, names: list[str], required: list[str]) -> dict[str, Array]:
    """Float columns, NaN where a cell is empty. Rows with none of these columns filled are dropped."""
    indices = [layout.names.index(name) for name in names]
    needed = [name in required for name in names]
    try:
        columns = _read_quickly(path, layout, indices)
        empty = [np.isnan(column) for column in columns]
        blank = np.logical_and.reduce(empty)
        if any((holes & ~blank).any() for holes, is_needed in zip(empty, needed, strict=True) if is_needed):
            raise ValueError("a row lacks an angle")
        if blank.any():
            for position in range(len(columns)):
                columns[position] = columns[position][~blank]
    except ValueError:  # includes Arrow's errors; the careful reader copes, or names the line
        columns = _read_carefully(path, layout, indices, needed)
    return dict(zip(names, columns, strict=True))


def _read_quickly(path: Path, layout: CsvLayout, indices: list[int]) -> list[Array]:
    kept = [str(index) for index in indices]
    reader = pyarrow.csv.open_csv(
        str(path),
        pyarrow.csv.ReadOptions(
            skip_rows=layout.header_line,
            column_names=[str(index) for index in range(len(layout.names))],
            encoding="utf8"
            if layout.encoding.startswith("utf-8") or layout.encoding == "cp1252"
            else layout.encoding,
        ),
        pyarrow.csv.ParseOptions(delimiter=layout.delimiter),
        pyarrow.csv.ConvertOptions(
            include_columns=kept,
            column_types=dict.fromkeys(kept, pyarrow.float64()),
            null_values=_EMPTY,
            decimal_point=layout.decimal,
        ),
    )
    columns = [array("d") for _ in kept]
    with reader:
        for batch in reader:
            for column, part in zip(columns, batch.columns, strict=True):
                column.frombytes(_numbers(part).view(np.uint8).data)
    return [np.frombuffer(column) for column in columns]


def _numbers(column: pyarrow.Array) -> Array:
    """From the buffers: `to_numpy` spends half a second importing pandas, where that is installed."""
    validity, data = column.buffers()
    numbers = np.frombuffer(data, float, len(column), 8 * column.offset)
    if not column.null_count:
        return numbers
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[column.offset :][
        : len(column)
    ]
    return np.where(valid, numbers, np.nan)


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
