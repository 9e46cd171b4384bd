"""Reads a long CSV's columns: quickly with Arrow, or else carefully, to cope or to name the line."""

import contextlib
import csv
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow
import pyarrow.csv

from campaigns.exchange.formats.csv_layout import EMPTY, END, CsvLayout
from model.errors import InputError
from model.grid import Array

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")


@dataclass(frozen=True)
class Table:
    columns: list[list[Array]]  # each in pieces. A text column holds indices into its `texts`
    texts: dict[str, list[str]]
    skipped: int  # comments and END lines


def read_columns(
    path: Path, layout: CsvLayout, angles: list[str], numbers: list[str], texts: list[str]
) -> Table:
    """Empty rows are dropped, and an empty number is NaN."""
    whole = angles and {layout.names.index(name) for name in angles} <= layout.whole_columns
    # Quoted commas may be thousands, and only the careful reader looks.
    if layout.delimiter != layout.decimal and angles:
        for angle_type in [pyarrow.int8()] * bool(whole) + [pyarrow.float64()]:  # whole degrees parse faster
            with contextlib.suppress(ValueError):  # includes Arrow's errors
                return read_quickly(path, layout, angles, numbers, texts, angle_type)
    return read_carefully(path, layout, angles, numbers, texts)


def _is_skipped(line: str, layout: CsvLayout) -> bool:
    text = line.strip().removeprefix('"')
    is_comment = text.startswith(layout.comment_marks) and not text.startswith("#N/A")
    return is_comment or bool(END.fullmatch(text) and not re.search(r"\s[-+]?\d", text))


def read_quickly(
    path: Path, layout: CsvLayout, angles: list[str], numbers: list[str], texts: list[str], angle_type: object
) -> Table:
    """Raises ValueError on anything unusual."""
    labels = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
    kinds = [angle_type] * len(angles) + [pyarrow.float64()] * len(numbers) + [labels] * len(texts)
    types = {
        str(layout.names.index(name)): kind
        for name, kind in zip([*angles, *numbers, *texts], kinds, strict=True)
    }
    skipped = []

    def skip(row: Any) -> str:
        skipped.append(row.number)
        return "skip" if _is_skipped(row.text, layout) and '"' not in row.text else "error"

    table = pyarrow.csv.read_csv(
        str(path),
        pyarrow.csv.ReadOptions(
            skip_rows=layout.header_line,
            column_names=[str(index) for index in range(len(layout.names))],
            encoding="utf8" if layout.encoding.startswith(("utf-8", "cp")) else layout.encoding,
            block_size=1 << 20,
        ),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter, invalid_row_handler=skip if _ends_oddly(path) else None
        ),
        pyarrow.csv.ConvertOptions(
            include_columns=list({**types, "0": None}),
            column_types={"0": pyarrow.binary(), **types},
            null_values=EMPTY,
            decimal_point=layout.decimal,
        ),
    )
    if layout.comment_marks and types.get("0", labels) == labels and _holds_comments(table.column("0")):
        raise ValueError("a row is commented out")
    found: list[dict[str, int]] = [{} for _ in texts]
    pieces = [[np.zeros(0)] * len(types)]
    for batch in table.to_batches():
        columns = [_numbers(column) for column in batch.columns[: len(angles) + len(numbers)]]
        for codes, column in zip(found, batch.columns[len(columns) :], strict=False):
            own = [codes.setdefault(text.strip(), len(codes)) for text in column.dictionary.to_pylist()]
            indices = np.frombuffer(column.indices.buffers()[1], "i4", column.offset + len(column))
            columns.append(np.array(own, float)[indices[column.offset :]])
        if any(column.null_count for column in batch.columns[: len(angles)]):
            empty = np.isnan(columns[: len(angles) + len(numbers)])
            if (empty[: len(angles)].any(axis=0) != empty.all(axis=0)).any():
                raise ValueError("a row lacks an angle")
            columns = [column[~empty[0]] for column in columns]
        pieces.append(columns)
    by_column = [list(column) for column in zip(*pieces, strict=True)]
    return Table(by_column, dict(zip(texts, map(list, found), strict=True)), len(skipped))


def _ends_oddly(path: Path) -> bool:
    """Only then does Arrow get a handler, which it cannot call on bytes that are not UTF-8."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 200, 0))
        tail = file.read()
    return tail.isascii() and bool(re.search(rb"\n\s*(END|EOF|[#%!])[^\n]*\s*$", tail, re.IGNORECASE))


def _holds_comments(column: Any) -> bool:
    import pyarrow.compute

    starts = pyarrow.compute.match_substring_regex(column.cast(pyarrow.binary()), r"^\s*[#%!]")
    return bool(pyarrow.compute.any(starts).as_py())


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


class _Numbers:
    """Parses cells, and remembers their decimal marks."""

    def __init__(self, layout: CsvLayout) -> None:
        self._layout = layout
        self._marks: set[str] = set()
        self.may_be_thousands: str | None = None
        self.has_decimal_comma = layout.delimiter != "," or layout.stated_decimal

    def parse(self, cell: str, name: str) -> float:
        if cell in EMPTY:
            return math.nan
        if self._layout.stated_decimal:
            cell = _without_thousands(cell, "," if self._layout.decimal == "." else ".")
        elif _THOUSANDS.fullmatch(cell):
            self.may_be_thousands = f"{name} holds {cell!r}"
        elif "," in cell:
            self.has_decimal_comma = True
        advice = ". If commas mark thousands, pass --decimal point" * bool(self.may_be_thousands)
        try:
            number = float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            raise ValueError(f"{name} is {cell[:40]!r}, which is not a plain number{advice}") from None
        self._marks.update(mark for mark in ".," if mark in cell)
        if len(self._marks) > 1:
            raise ValueError(
                f"{name} is {cell!r}, but other numbers use the other decimal mark; "
                f"use one throughout{advice}"
            )
        return number


def _without_thousands(cell: str, mark: str) -> str:
    if mark in cell and not _THOUSANDS.fullmatch(cell if mark == "," else cell.translate({44: 46, 46: 44})):
        raise ValueError(f"{cell[:40]!r} contradicts --decimal")
    return cell.replace(mark, "")


def read_carefully(
    path: Path, layout: CsvLayout, angles: list[str], numbers: list[str], texts: list[str]
) -> Table:
    names, width = [*angles, *numbers], len(layout.names)
    indices = [layout.names.index(name) for name in (*names, *texts)]
    columns, parser, skipped = [array("d") for _ in indices], _Numbers(layout), []
    found: list[dict[str, int]] = [{} for _ in texts]
    # Between spaces an empty cell leaves no trace, so a short row would shift its columns.
    least = width if layout.delimiter == " " or not angles else max(indices[: len(names)]) + 1

    def lines(file: Iterator[str]) -> Iterator[str]:
        for line in file:
            if _is_skipped(line, layout):
                skipped.append(0)
                line = "\n"
            yield line.replace("\t", " ").strip() if layout.delimiter == " " else line

    with path.open(encoding=layout.encoding, errors="replace", newline="") as file:
        above = [file.readline() for _ in range(layout.header_line)]
        headers = [
            [cell.strip() for cell in re.split(re.escape(layout.delimiter), line.replace('"', "").strip())]
            for line in above[-2:]
        ]
        rows = csv.reader(lines(file), delimiter=layout.delimiter, skipinitialspace=True)
        try:
            for row in rows:
                cells = [cell.strip(" \t\u00a0\x1a\ufeff") for cell in row]
                if (
                    not any(cells)
                    or cells == layout.names[: width * layout.has_header]
                    or (layout.has_header and cells in headers)
                ):
                    continue
                if len(cells) < least or any(cells[width:]):
                    advice = ". Quote a name that holds a space" * (layout.delimiter == " ")
                    raise ValueError(f"has {len(cells)} fields, but the header has {width}{advice}")
                cells += [""] * (width - len(cells))
                values = [
                    parser.parse(cells[index], name) for index, name in zip(indices, names, strict=False)
                ]
                if lacking := [
                    name for name, value in zip(angles, values, strict=False) if math.isnan(value)
                ]:
                    if all(map(math.isnan, values)):
                        continue
                    raise ValueError(f"{lacking[0]} is empty")
                values += [
                    codes.setdefault(cells[i], len(codes))
                    for codes, i in zip(found, indices[len(names) :], strict=True)
                ]
                for column, value in zip(columns, values, strict=True):
                    column.append(value)
        except (ValueError, csv.Error) as error:
            raise InputError(f"line {layout.header_line + rows.line_num}: {error}") from None
    if parser.may_be_thousands and not parser.has_decimal_comma:
        raise InputError(
            f"{parser.may_be_thousands}, which is ambiguous. Pass --decimal point if commas mark thousands, "
            "or --decimal comma"
        )
    return Table(
        [[np.frombuffer(column)] for column in columns],
        dict(zip(texts, map(list, found), strict=True)),
        len(skipped),
    )
