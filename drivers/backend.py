"""The one interface that the runner sees: measure these beam pairs."""

import dataclasses
import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any, Protocol

from numpy.typing import NDArray

from drivers.fields import TIME, Field, Fields, ResponseBand, Row, Table

Array = NDArray[Any]
Direction = tuple[float, float]
Pair = tuple[Direction, Direction]  # transmit, receive


class Flag(IntFlag):
    """What is doubtful about a reading. The values are the bits of a sweep file's `flags`.

    Attributes:
        BELOW_LIMIT: Not told apart from noise: the true INR is at or under about this value.
        OVERLOAD: The analyzer clipped even with more attenuation: the true INR may be higher.
        RETRIED: A first attempt failed, and the value is from a later one.
        RELOCKED: The frequency offset had moved, and was found again on this capture.
        OUTLIER: Imported: one of the pair's repeats was far from the others.
        DRIFTED: The reference pair had drifted past its limit, so the reading is off by about as much.
        UNVOUCHED: No good reference reading has followed it yet.
        PREDICTED: No reading at all: `predict` filled it in.
    """

    BELOW_LIMIT = 1
    OVERLOAD = 2
    RETRIED = 4
    RELOCKED = 8
    OUTLIER = 16
    DRIFTED = 32
    UNVOUCHED = 64
    PREDICTED = 128


FLAG_BITS = {str(flag.name).lower(): flag.value for flag in Flag}  # by the names that users see


@dataclass(frozen=True)
class Batch:
    """Every transmit direction with every receive direction, or only the pairs that `wanted` marks."""

    tx_deg: Array  # rows of (azimuth, elevation)
    rx_deg: Array
    tx_beams: Array  # the caller's numbers for those directions, handed back with each reading
    rx_beams: Array
    wanted: Array | None = None


@dataclass(frozen=True)
class Responses:
    """Complex amplitudes as (tx, rx, offsets), whose mean power is the INR. NaN where there is none."""

    offsets_hz: Array  # from the carrier
    amplitudes: Array


@dataclass(frozen=True)
class Readings:
    """A (tx, rx) matrix of results, NaN where a pair was not wanted."""

    tx_beams: Array
    rx_beams: Array
    inr_db: Array
    flags: Array
    more: Mapping[str, Array] = field(default_factory=dict)  # the backend's other fields, by name
    responses: Responses | None = None

    @property
    def values(self) -> dict[str, Array]:
        return {INR.name: self.inr_db, FLAGS.name: self.flags, **self.more}


@dataclass(frozen=True)
class Telemetry:
    """The bench's health at one time. Each field is a column in the sweep file."""

    time_s: float
    tx_temperature: float
    rx_temperature: float
    reference_inr_db: float
    reference_tx_az: float
    reference_tx_el: float
    reference_rx_az: float
    reference_rx_el: float
    frequency_offset_hz: float
    detection_limit_db: float

    @property
    def pair(self) -> Pair:
        return (self.reference_tx_az, self.reference_tx_el), (self.reference_rx_az, self.reference_rx_el)


@dataclass(frozen=True)
class Settled:
    """The last word on unvouched readings: final, with these flags, or erased."""

    readings: Sequence[Readings]
    kept: bool


@dataclass(frozen=True)
class Change:
    """Something that was different when a sweep was resumed.

    Attributes:
        key: A campaign key, or the reference level.
        before, after: Its values.
    """

    key: str
    before: object
    after: object


Result = Readings | Telemetry | Settled | Change | Row

INR, FLAGS = Field("inr_db", "f4", "dB"), Field("flags", "u1")
TELEMETRY = Table("telemetry", tuple(Field(each.name) for each in dataclasses.fields(Telemetry)), 512, 500)
CHANGES = Table("changes", (TIME, Field("key", "S56"), Field("before", "S56"), Field("after", "S56")), 256)
COMMON_FIELDS = Fields((INR, FLAGS), (TELEMETRY, CHANGES))  # every sweep file has these


def as_row(record: Telemetry | Change | Row) -> Row:
    if isinstance(record, Telemetry):
        return Row(TELEMETRY, vars(record))
    if isinstance(record, Change):
        texts = {"key": record.key, "before": json.dumps(record.before), "after": json.dumps(record.after)}
        return Row(CHANGES, {"time_s": time.time(), **texts})
    return record


@dataclass(frozen=True)
class Earlier:
    """What a resumed sweep has to agree with."""

    latest: Telemetry
    drift_db: float  # of that record, since the sweep began
    unvouched: Sequence[tuple[Pair, Readings]]
    witnesses: Sequence[tuple[Pair, float, float, float]] = ()  # with INR, limit and deviation in dB
    has_accepted_a_change: bool = False  # of those
    accept_level: bool = False


@dataclass(frozen=True)
class BackendInfo:
    name: str
    simulated: bool | None  # None where nobody knows, as for imported data
    instruments: dict[str, str] = field(default_factory=dict)


class Backend(Protocol):
    """Whoever opened a backend closes it; closing is what turns RF off."""

    @property
    def info(self) -> BackendInfo: ...

    @property
    def fields(self) -> Fields:
        """What its results hold. The sweep file makes room for that before the first reading."""

    def keep_responses(self, band: ResponseBand) -> None:
        """From now on its readings bring their responses, if it has any. `fields` says whether it has."""

    def start(self, earlier: Earlier | None = None) -> Iterator[Result]:
        """Gets ready to measure."""

    def measure(self, batches: Iterable[Batch]) -> Iterator[Result]:
        """Every reading that comes flagged `unvouched` is settled before the end."""

    def finish(self) -> Iterator[Result]:
        """Settles what it still can, however the measuring ended."""
