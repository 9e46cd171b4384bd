"""Reads a long and regular CSV with pandas, in blocks on all cores. Anything unusual is a ValueError."""

import io
import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas

from campaigns.exchange.formats.csv_layout import EMPTY, CsvLayout, is_skipped
from model.grid import Array
from model.parallel import ordered_map

_BLOCK_BYTES = 1 << 21
_PERHAPS_SKIPPED = re.compile(rb'\n[ \t"]*(?:[#%!]|END|EOF)[^\n]*')


def _blocks(path: Path, layout: CsvLayout) -> Iterator[bytes]:
    with path.open("rb") as file:
        above = b"".join(file.readline() for _ in range(layout.header_line))
        if b"\r" in above.replace(b"\r\n", b""):
            raise ValueError("its lines end in carriage returns")
        while block := file.read(_BLOCK_BYTES) + file.readline():
            yield block[: block.rfind(b"\n") + 1] if layout.is_cut_short else block


def _without_comments(block: bytes, layout: CsvLayout) -> tuple[bytes, int]:
    if not any(mark in block for mark in b"#%!E"):
        return block, 0
    skipped = []

    def unless_skipped(line: re.Match[bytes]) -> bytes:
        if not is_skipped(line[0].decode("latin-1"), layout):
            return line[0]
        skipped.append(line)
        return b"\n"

    return _PERHAPS_SKIPPED.sub(unless_skipped, b"\n" + block), len(skipped)


def _angles(column: Any, decimal: str) -> Array:
    """From the few distinct texts, since pandas would round a number's last digit differently."""
    texts = [str(each) for each in column.cat.categories]
    if decimal == "," and any("." in text for text in texts):
        raise ValueError("it has both decimal marks")
    values, codes = (
        np.array([float(text.replace(decimal, ".")) for text in texts]),
        column.cat.codes.to_numpy(),
    )
    if codes.min() < 0:
        return np.asarray(np.append(values, math.nan)[codes])
    is_compact = (values % 1 == 0).all() and np.abs(values).max() <= 90
    return np.asarray((values.astype(np.int8) if is_compact else values)[codes])


def _read_block(
    layout: CsvLayout, angles: list[str], numbers: list[str], others: list[str], block: bytes
) -> tuple[dict[str, Array], int]:
    block, skipped = _without_comments(block, layout)
    if block.isspace() or not block:
        return {}, skipped
    if b"\0" in block or (b'"' in block and block.count(b'"') % 2):
        raise ValueError("it has a NUL byte, or a quoted cell that goes on")
    places, width = (
        {name: layout.names.index(name) for name in (*angles, *numbers, *others)},
        len(layout.names),
    )
    frame = pandas.read_csv(
        io.BytesIO(block),
        sep=layout.delimiter,
        decimal=layout.decimal,
        header=None,
        dtype={places[name]: "category" for name in angles} | {places[name]: float for name in numbers},
        na_values=EMPTY,
        keep_default_na=False,
        skipinitialspace=True,
        low_memory=False,
        encoding=layout.encoding,
    )
    separators = np.count_nonzero(np.frombuffer(block, np.uint8) == ord(layout.delimiter))
    if frame.shape[1] != width or separators != len(frame) * (width - 1):  # pandas pads a short row
        raise ValueError("its rows differ in length")
    columns = {name: _angles(frame[places[name]], layout.decimal) for name in angles}
    columns |= {name: frame[places[name]].to_numpy() for name in (*numbers, *others)}
    lacks_angle = np.any([np.isnan(columns[name]) for name in angles], axis=0)
    if not lacks_angle.any():
        return columns, skipped
    if not all(np.isnan(columns[name][lacks_angle]).all() for name in (*angles, *numbers)):
        raise ValueError("a row lacks an angle")
    return {name: column[~lacks_angle] for name, column in columns.items()}, skipped


def _joined(pieces: list[Array]) -> Array:
    if all(piece.dtype.kind in "fiu" for piece in pieces):
        return np.concatenate(pieces, dtype=float)
    codes, cells = pandas.factorize(np.concatenate(pieces, dtype=object))
    return np.asarray(np.array([*(str(cell).strip() for cell in cells), ""], object)[codes])


def read_quickly(
    path: Path, layout: CsvLayout, angles: list[str], numbers: list[str], others: list[str]
) -> tuple[dict[str, list[Array]], dict[str, Array], int]:
    """The angles in pieces, the other columns, and how many comments and END lines were dropped."""
    read = list(ordered_map(partial(_read_block, layout, angles, numbers, others), _blocks(path, layout)))
    blocks = [columns for columns, _ in read if columns]
    if not blocks:
        raise ValueError("it has no rows")
    pieces = {name: [columns[name] for columns in blocks] for name in angles}
    joined = {name: _joined([columns.pop(name) for columns in blocks]) for name in (*numbers, *others)}
    return pieces, joined, sum(skipped for _, skipped in read)
