"""How a backend declares what a sweep file is to store."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

_MOST_ROWS = 1 << 16


@dataclass(frozen=True)
class Field:
    """A dataset with a value for each pair, or a column of a table."""

    name: str
    dtype: str = "f8"  # NumPy's name for it. Text, such as S40, is cut to that many bytes
    units: str = ""

    @property
    def fill(self) -> float:
        """What stands where nothing has been stored."""
        return math.nan if self.dtype.startswith("f") else 0


@dataclass(frozen=True)
class Table:
    """Records that belong to no one pair. The column `time_s` marks a row as filled."""

    name: str
    columns: tuple[Field, ...]
    fewest_rows: int
    pairs_per_row: int | None = None  # for a table that grows with the sweep
    most_rows: int = _MOST_ROWS

    def rows(self, pairs: int) -> int:
        wanted = pairs // self.pairs_per_row if self.pairs_per_row else 0
        return min(max(wanted, self.fewest_rows), self.most_rows)


@dataclass(frozen=True)
class Row:
    table: Table
    values: Mapping[str, float | str]


@dataclass(frozen=True)
class ResponseBand:
    """What a backend's frequency responses cover."""

    bandwidth_hz: float
    window_s: float  # of delays, with half on either side of zero


@dataclass(frozen=True)
class Fields:
    per_pair: tuple[Field, ...]
    tables: tuple[Table, ...]
    responses: ResponseBand | None = None

    def with_responses(self, band: ResponseBand | None) -> "Fields":
        return Fields(self.per_pair, self.tables, band)

    def with_more(self, per_pair: tuple[Field, ...] = (), tables: tuple[Table, ...] = ()) -> "Fields":
        return Fields(self.per_pair + per_pair, self.tables + tables, self.responses)


TIME = Field("time_s", units="s")
