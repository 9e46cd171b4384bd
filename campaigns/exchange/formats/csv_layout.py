"""Finds the header, separator and decimal mark of a text file, as programs and spreadsheets save it."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from campaigns.exchange.import_options import ImportOptions, find_name, lacked_azimuths
from campaigns.files import detect_encoding
from model.errors import InputError
from model.grid import Array

COMMENT_MARKS = ("#", "%", "!")
EMPTY = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL")
END = re.compile(r"(END|EOF)\b[\w ]*[,;|\s]*", re.IGNORECASE)
_HEAD_BYTES, _HEAD_LINES = 1 << 18, 200
_DELIMITERS = (",", ";", "\t", "|", " ")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_NUMBER = re.compile(r"[-+\u2212]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_ANGLE = re.compile(rf"({_NUMBER.pattern})\s*(deg|\u00b0)?")
_UNIT = re.compile(r"[(\[]?(deg|degrees?|\u00b0|rad|radians?|dbm|db|mw|w)[)\]]?", re.IGNORECASE)


@dataclass(frozen=True)
class CsvLayout:
    encoding: str
    delimiter: str
    decimal: str
    header_line: int  # the last line before the readings, counted from 1
    names: list[str]  # numbers from 1, where there is no header
    whole_columns: set[int]  # those that begin with whole numbers
    running_columns: set[int]  # those that begin with a new value in most rows, as a clock does
    comment_marks: tuple[str, ...] = COMMENT_MARKS
    stated_decimal: bool = False
    has_header: bool = True
    matrix_header: list[str] | None = None  # a corner, then an angle for each further column
    is_cut_short: bool = False  # the last line is then left out


def fields(line: str, delimiter: str) -> list[str]:
    text = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [" ".join(cell.split()) for cell in cells]


def is_skipped(line: str, layout: CsvLayout) -> bool:
    text = line.strip().removeprefix('"')
    is_comment = text.startswith(layout.comment_marks) and not text.startswith("#N/A")
    return is_comment or bool(END.fullmatch(text) and not re.search(r"\s[-+]?\d", text))


def as_numbers_if_all_are(texts: list[str]) -> Array:
    """So that 28 and 28.0 are the same."""
    try:
        return np.array([np.nan if text in EMPTY else float(text.replace(",", ".")) for text in texts])
    except ValueError:
        return np.array(texts, object)


def _header(lines: list[str], index: int, delimiter: str) -> tuple[list[str], int]:
    """The names on a line, and the next line's index. A quoted name may wrap."""
    text, end = lines[index].lstrip(" \ufeff").lstrip("#%!").rstrip("\n"), index + 1
    while text.count('"') % 2 and end < min(index + 40, len(lines)):
        text, end = text + " " + lines[end].rstrip("\n"), end + 1
    if delimiter == " ":
        text = re.sub(r"[ \t]+([(\[])", r"\1", text)  # a unit is no column
    return fields(text, delimiter), end


def _with_unit_row(lines: list[str], names: list[str], end: int, delimiter: str) -> tuple[list[str], int]:
    following = next((i for i in range(end, len(lines)) if any(fields(lines[i], delimiter))), None)
    cells = [] if following is None else fields(lines[following].lstrip("#%"), delimiter)
    units = [_UNIT.fullmatch(cell) for cell in cells]
    if following is None or not any(units) or any(map(_NUMBER.fullmatch, cells)):
        return names, end
    if delimiter == " " and len(cells) != len(names):
        raise InputError(f"line {following + 1}: has {len(cells)} units for {len(names)} columns")
    named = list(names)
    for column, unit in enumerate(units[: len(names)]):
        if unit and not re.search(rf"[\W_]{unit[1]}\W*$", names[column], re.IGNORECASE):
            named[column] += f" ({unit[1]})"
    return named, following + 1


def _rows(lines: list[str], delimiter: str, marks: tuple[str, ...] = COMMENT_MARKS) -> list[list[str]]:
    kept = (line for line in lines[:_HEAD_LINES] if not line.lstrip().startswith(marks))
    return [row for line in kept if any(row := fields(line, delimiter))]


def _precedes_numbers(lines: list[str], delimiter: str, width: int, fewest: int) -> bool:
    first = next(iter(_rows(lines[:20], delimiter) or _rows(lines[:20], delimiter, ())), [])
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in first) >= fewest and (
        fewest > 1 or len(first) == width
    )


def find_layout(path: Path, options: ImportOptions) -> CsvLayout:
    """The header is the first line that names the azimuths. Whatever is above it is a title."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = detect_encoding(head)
    lines = list(io.StringIO(head.decode(encoding, errors="replace"), newline=None))
    if not any(line.strip() for line in lines):
        raise InputError("the file is empty")

    def layout(
        delimiter: str, end: int, names: list[str], has_header: bool, matrix: list[str] | None = None
    ) -> CsvLayout:
        # Where every row begins with a mark, as in "#12", it is a label and no comment.
        marks = COMMENT_MARKS if _precedes_numbers_plainly(lines[end:], delimiter) else ()
        rows = _rows(lines[end:], delimiter, marks)
        has_commas = any(_DECIMAL_COMMA.fullmatch(cell) for row in rows for cell in row)
        decimal = {"point": ".", "comma": ",", None: "," if has_commas else "."}[options.decimal]
        fractional = {place for row in rows for place, cell in enumerate(row) if "." in cell or "," in cell}
        whole = set(range(len(names))) - fractional
        columns = enumerate(zip(*rows, strict=False))
        running = {place for place, cells in columns if len(set(cells)) > _HEAD_LINES / 2}
        return CsvLayout(
            encoding=encoding,
            delimiter=delimiter,
            decimal=decimal,
            header_line=end,
            names=names,
            whole_columns=whole,
            running_columns=running,
            comment_marks=marks,
            stated_decimal=bool(options.decimal),
            has_header=has_header,
            matrix_header=matrix,
        )

    wanted = options.wanted_names
    fewest = 2 if lacked_azimuths(options) else 1  # columns. A file for one pair needs only the readings
    least_names = len(wanted) + 1 if lacked_azimuths(options) else 1
    headers = [
        (*_with_unit_row(lines, names, end, delimiter), delimiter)
        for index in range(min(len(lines), _HEAD_LINES))
        for delimiter in _DELIMITERS
        for names, end in [_header(lines, index, delimiter)]
        if len(names) >= least_names and wanted and all(_names(names, each) for each in wanted)
    ]
    if headers:  # a title may mention the columns too, but no numbers follow it
        names, end, delimiter = max(
            headers, key=lambda each: _precedes_numbers(lines[each[1] :], each[2], len(each[0]), fewest)
        )
        return layout(delimiter, end, names, True)
    index, delimiter, width = _first_numbers(lines, fewest)
    above = next((i for i in reversed(range(index)) if any(fields(lines[i], delimiter))), None)
    numbered = [str(column) for column in range(1, width + 1)]
    first = fields(lines[index], delimiter)
    if width and first[0] in EMPTY:
        return layout(delimiter, index + 1, numbered, False, first)
    if width and above is not None:
        names = _header(lines, above, delimiter)[0]
        angles = [_ANGLE.fullmatch(cell) for cell in names[1 - width :]]
        are_angles = all(angles) or (width > 2 and all(angles[:-1]) and not names[-1])
        if len(angles) == width - 1 and are_angles and fewest > 1 and not options.numbers_columns:
            corner = " ".join(names[: 1 - width])
            return layout(
                delimiter, index, numbered, False, [corner, *(each[1] if each else "" for each in angles)]
            )
        if len(names) == width and not lines[above].lstrip().startswith(COMMENT_MARKS):
            return (
                layout(delimiter, index, names, True)
                if options.numbers_columns or fewest == 1
                else _refuse(wanted, names)
            )
    if width:
        return layout(delimiter, index, numbered, False)
    return _refuse(
        wanted, max((fields(line, each) for line in lines[:20] for each in _DELIMITERS[:4]), key=len)
    )


def _precedes_numbers_plainly(lines: list[str], delimiter: str) -> bool:
    return any(_NUMBER.fullmatch(cell) for row in _rows(lines, delimiter) for cell in row)


def _names(names: list[str], wanted: str) -> bool:
    try:
        return find_name(names, wanted) is not None
    except InputError:  # twice, which is reported once this is the header
        return True


def _refuse(wanted: list[str], found: list[str]) -> CsvLayout:
    if all(_names(found, each) for each in wanted):
        raise InputError(f"there is no column of readings beside {', '.join(found)[:200]}")
    raise InputError(
        f"no header names the columns {' and '.join(wanted)}; found {', '.join(found)[:200]}. Name them with "
        "--tx-az, --tx-el, --rx-az, --rx-el and --value, "
        "or give an angle that the file lacks with --set tx_az=10"
    )


def _first_numbers(lines: list[str], fewest: int) -> tuple[int, str, int]:
    """The index, separator and width of the first row that is all numbers. The width is 0 without one."""
    for index, line in enumerate(lines[:_HEAD_LINES]):
        for delimiter in (";", "\t", "|", ",", " "):  # a comma may be the decimal mark of the first three
            cells = fields(line, delimiter)
            if (
                len(cells) > 1
                and all(cell in EMPTY or _NUMBER.fullmatch(cell) for cell in cells)
                and any(cells[1:])
            ):
                below = next(iter(_rows(lines[index + 1 : index + 5], delimiter)), cells)
                if len(below) != len(cells) + 1:  # or these are a matrix's angles, with no corner
                    return index, delimiter, len(cells)
        if fewest == 1 and _NUMBER.fullmatch(line.strip()):
            return index, ";", 1
    return 0, ",", 0
