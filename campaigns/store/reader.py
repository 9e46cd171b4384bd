"""Reads a sweep file, finished or not, without taking a lock or keeping it open."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import h5py
import numpy as np

from campaigns.config.campaign import Campaign, load_campaign
from campaigns.files import PathLike, existing_file
from campaigns.store import exploring
from campaigns.store.exploring import AngleSelection
from campaigns.store.last_run import LastRun, has_writer, read_last_run
from campaigns.store.layout import FORMAT_VERSION, RUNS, Provenance
from campaigns.store.responses.reading import Response, as_response, taps_of_pairs
from campaigns.store.responses.table import stored_basis
from campaigns.store.tables import read_changes, read_table
from drivers.backend import FLAG_BITS, TELEMETRY, BackendInfo, Change, Flag
from drivers.fields import Table
from drivers.records import ERASURES, LIMIT, REPEATS, SELF_TESTS
from model.errors import HilWarning, InputError
from model.grid import AXIS_NAMES, INDEX_NAMES, Array, BeamGrid, Sliced, SweepValues, slabs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAIRS_IN_MEMORY = 20_000_000


@dataclass(frozen=True)
class Status:
    """How far a sweep has come.

    Attributes:
        state: "complete" once every planned pair is measured and vouched for, else "incomplete".
        measured, planned: Numbers of pairs. Predicted ones are not measured.
        rate_pairs_per_s, remaining_s: None until a run has been timed.
        flags: How many pairs have each `Flag`, by its name in lower case.
        backend: Where the readings came from.
        simulated: None where nobody knows, as for imported data.
        sampling, seed: The campaign's.
        shape: Of the grid.
        drift_db: The reference pair's largest move from its first reading, on a bench.
        changes: What was different at each resume.
        rf: On a bench: "off", "on", "paused", or "may be on" if a run has ended without switching it off.
        rf_notice: More about that, in words.
        ending: How the last run ended: "finished", "stopped", "failed" or "killed". None while it runs.
        fault: What stopped it or made it fail.
        repeatability_db: The standard deviation of a reading, from pairs that a bench has read again.
        repeats, repeats_far_off: How many those were, and how many of them disagreed.
        erased: How many readings a bench has erased, to measure them again.
        gated_from_m: In the output of `gate`, the distance from which on everything has been removed.
    """

    state: Literal["complete", "incomplete"]
    measured: int
    planned: int
    rate_pairs_per_s: float | None
    remaining_s: float | None
    flags: dict[str, int]
    backend: str
    simulated: bool | None
    sampling: str
    seed: int
    shape: tuple[int, int, int, int]
    drift_db: float | None
    changes: tuple[Change, ...] = ()
    rf: str | None = None
    rf_notice: str = ""
    ending: str | None = None
    fault: str = ""
    repeatability_db: float | None = None
    repeats: int = 0
    repeats_far_off: int = 0
    erased: int = 0
    gated_from_m: float | None = None


@contextlib.contextmanager
def unlocked(path: Path) -> Iterator[Any]:
    with contextlib.ExitStack() as stack:
        try:
            file = h5py.File(path, "r", locking=False)
        except OSError:
            # HDF5 refuses if the environment forces locks, or if this process has it open another way.
            try:
                file = h5py.File(stack.enter_context(path.open("rb", buffering=0)), "r")
            except OSError as error:
                raise InputError(
                    f"{path} is not a readable HDF5 sweep file ({error}). CSV, "
                    "MATLAB and NumPy files need `hil import`"
                ) from None
        yield stack.enter_context(file)


def _has(flag: Flag, flags: Array) -> Array:
    return np.asarray(np.asarray(flags).astype(np.uint8, copy=False) & flag.value > 0)


def _without_predictions(inr_db: Array, flags: Array) -> Array:
    return np.where(_has(Flag.PREDICTED, flags), np.float32(np.nan), inr_db)


def _stored_grid(file: Any) -> BeamGrid:
    axes = [file[name][()] for name in AXIS_NAMES]
    is_ours = "campaign" in file.attrs  # in somebody else's file, these names may mean anything
    indices = [file[name][()] if is_ours and name in file else None for name in INDEX_NAMES]
    return BeamGrid(*axes, *indices)


class Sweep:
    """A sweep file. Values are read when first asked for; open it again to see a running sweep's progress.

    Args:
        path: The file.

    Attributes:
        path, grid: The file and its `BeamGrid`.
        planned: How many pairs the sweep is to measure.
        created: When, in ISO 8601.
        telemetry, runs: The file's tables of those names, as columns.
        changes: What was different at each resume.
        is_predicted: Whether `predict` has filled it in.
        has_responses: Whether it keeps its pairs' complex responses.
        provenance: The `campaign`, `backend`, `software`, `calibration` and `source` that the file records.

    Raises:
        InputError: The file is missing, is no sweep, or comes from a newer `hil`.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = existing_file(path)
        with unlocked(self.path) as file:
            if missing := [
                name for name in ("inr_db", *AXIS_NAMES) if not isinstance(file.get(name), h5py.Dataset)
            ]:
                raise InputError(
                    f"{path} is not a sweep file: it lacks /{missing[0]}. Other layouts need `hil import`"
                )
            if (version := file.attrs.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
                raise InputError(
                    f"{path} has format_version {version}; this hil reads {FORMAT_VERSION}. Upgrade hil"
                )
            try:
                self.grid = _stored_grid(file)
            except ValueError as error:
                raise InputError(f"{path}: {error}") from None
            if file["inr_db"].shape != self.grid.shape:
                raise InputError(
                    f"{path}: inr_db has shape {file['inr_db'].shape}, but its axes have {self.grid.shape}"
                )
            self.telemetry = read_table(file, TELEMETRY)
            self.runs = read_table(file, RUNS, filled_column="planned")
            self.changes = read_changes(file)
            self.is_predicted = "prediction" in file.attrs and "flags" in file
            self.has_responses = stored_basis(file) is not None
            self.created = str(file.attrs.get("created", ""))
            self.planned = int(self.runs["planned"].max(initial=0)) or self.grid.pair_count
            self.provenance = self._provenance(file)

    def _provenance(self, file: Any) -> Provenance:
        if "runs" not in file and "campaign" not in file.attrs:  # someone else's, with only the datasets
            return Provenance(load_campaign({}).with_grid(self.grid), BackendInfo("unknown", None), "unknown")
        # A copy that was cut down may have kept only some attributes.
        spare = Provenance(load_campaign({}), BackendInfo("unknown", None), "").attributes()
        try:
            stored = Provenance.from_attributes(
                {**({} if "runs" in file else spare), **file.attrs}, self.path
            )
        except KeyError as error:
            raise InputError(f"{self.path}: a root attribute has been removed: {error}") from None
        if stored.campaign.grid.shape != self.grid.shape:
            self.planned = self.grid.pair_count
            return replace(stored, campaign=stored.campaign.with_grid(self.grid))
        if stored.campaign.sampling != "full" and self.planned == self.grid.pair_count:  # since extended
            return replace(stored, campaign=stored.campaign.with_changes({"sampling": "full"}))
        if stored.campaign.sampling == "quick" and self.planned > self.runs["planned"].min(initial=np.inf):
            return replace(stored, campaign=stored.campaign.with_changes({"sampling": "survey"}))
        return stored

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held open."""

    def __repr__(self) -> str:
        return f"Sweep({str(self.path)!r}, shape={self.grid.shape}, backend={self.backend!r})"

    def warn_if_set_up_is_assumed(self) -> None:
        """Gives a `HilWarning` if the file does not say how it was measured."""
        if self.provenance.software == "unknown":
            message = (
                f"{self.path} does not say how it was measured, so the paper's set-up is assumed: "
                "16 x 16 arrays, 60 dBm EIRP, noise at -68 dBm. To state your own, "
                "pass it through `hil import --campaign`"
            )
            warnings.warn(message, HilWarning, stacklevel=3)

    @property
    def campaign(self) -> Campaign:
        """The campaign that was swept."""
        return self.provenance.campaign

    @property
    def backend(self) -> str:
        """Where the readings came from."""
        return self.provenance.backend.name

    @property
    def simulated(self) -> bool | None:
        """False only for real instruments, and None where nobody knows."""
        return self.provenance.backend.simulated

    @property
    def gated_from_m(self) -> float | None:
        """In the output of `gate`, the distance from which on everything has been removed. Otherwise None."""
        return self.provenance.gated_from_m

    @contextlib.contextmanager
    def dataset(self, name: str = "inr_db", *, predictions: bool = False) -> Iterator[SweepValues]:
        """Opens the values for as long as the `with` block lasts, without loading them.

        Args:
            name: "inr_db" or "flags".
            predictions: Show predicted pairs, which are otherwise NaN.

        Yields:
            The values, to be read in slices.
        """
        with unlocked(self.path) as file:
            if name == "inr_db" and self.is_predicted and not predictions:
                yield Sliced(_without_predictions, file[name], file["flags"])
            else:
                yield file[name] if name in file else np.broadcast_to(np.uint8(0), self.grid.shape)

    @contextlib.contextmanager
    def values(self) -> Iterator[SweepValues]:
        """Opens the measured INR for scattered reading, for as long as the `with` block lasts.

        Yields:
            The values, in memory if they are few enough.
        """
        with self.dataset() as dataset:
            yield dataset[()] if self.grid.size <= _PAIRS_IN_MEMORY else dataset

    @contextlib.contextmanager
    def below_limit(self) -> Iterator[SweepValues]:
        """Opens the flag of that name, for as long as the `with` block lasts.

        Yields:
            Values to be read in slices: true where a reading is only an upper bound.
        """
        with self.dataset("flags") as flags:
            held = flags[()] if self.grid.size <= _PAIRS_IN_MEMORY else flags
            yield Sliced(partial(_has, Flag.BELOW_LIMIT), held)

    @contextlib.contextmanager
    def limits_db(self) -> Iterator[SweepValues | None]:
        """Opens each reading's own detection limit, for as long as the `with` block lasts.

        Yields:
            Values to be read in slices, NaN where none was stored. None unless a bench wrote the file.
        """
        with unlocked(self.path) as file:
            yield file.get(LIMIT.name)

    @cached_property
    def inr_db(self) -> Array:
        """Axes (tx_az, tx_el, rx_az, rx_el); NaN where neither measured nor predicted."""
        with self.dataset(predictions=True) as dataset:
            return np.asarray(dataset[()])

    @cached_property
    def flags(self) -> Array:
        """The `Flag` bits of each pair, shaped like `inr_db`."""
        with self.dataset("flags") as dataset:
            return np.array(dataset[()])

    def _table(self, table: Table) -> dict[str, Array]:
        with unlocked(self.path) as file:
            return read_table(file, table)

    @property
    def repeats(self) -> dict[str, Array]:
        """The pairs that a bench has measured again to check itself, as columns."""
        return self._table(REPEATS)

    @property
    def erasures(self) -> dict[str, Array]:
        """When a bench erased readings, how many, and why, as columns."""
        return self._table(ERASURES)

    @property
    def self_tests(self) -> dict[str, Array]:
        """What the bench measured of itself at each start, as columns."""
        return self._table(SELF_TESTS)

    @property
    def drift_db(self) -> Array:
        """For each telemetry row, the reference's move since the first. A new pair inherits the old's."""
        pairs = np.column_stack([self.telemetry[f"reference_{name}"] for name in AXIS_NAMES])
        steps_db = np.diff(self.telemetry["reference_inr_db"]) * (np.diff(pairs, axis=0) == 0).all(axis=1)
        return np.cumsum(np.concatenate([[0.0], steps_db]))[: len(pairs)]

    @property
    def rate_pairs_per_s(self) -> float | None:
        """Over all runs, or None if none was timed."""
        timed = self.runs["readings"] > 0
        elapsed_s = float(np.sum((self.runs["end_s"] - self.runs["start_s"])[timed]))
        return float(self.runs["readings"][timed].sum()) / elapsed_s if elapsed_s > 0 else None

    def sel(
        self,
        *,
        tx_az: AngleSelection = None,
        tx_el: AngleSelection = None,
        rx_az: AngleSelection = None,
        rx_el: AngleSelection = None,
    ) -> Array:
        """Selects from `inr_db` by angle, reading only what is needed.

        Args:
            tx_az, tx_el, rx_az, rx_el: One angle drops its axis. A list or `slice(low, high)`, ends included,
                keeps it.

        Returns:
            The INR in dB.

        Raises:
            InputError: An angle is not on the grid.
        """
        with self.dataset(predictions=True) as values:
            return exploring.select(values, self.grid, (tx_az, tx_el, rx_az, rx_el))

    def response(self, tx: tuple[float, float], rx: tuple[float, float]) -> Response:
        """Reads one pair's complex response.

        Args:
            tx, rx: Each beam's (azimuth, elevation).

        Returns:
            Its amplitudes across the band, and its delay profile.

        Raises:
            InputError: An angle is not on the grid, or the sweep has no response for that pair.
        """
        if np.shape(tx) != (2,) or np.shape(rx) != (2,):
            raise InputError("a beam is (azimuth, elevation), in degrees")
        pair = exploring.pair_number(self.grid, (*tx, *rx))
        with unlocked(self.path) as file:
            if (basis := stored_basis(file)) is None:
                raise no_responses(self)
            is_measured = np.isfinite(file["inr_db"][np.unravel_index(pair, self.grid.shape)])
            (taps,) = taps_of_pairs(file, basis, np.array([pair]))
        if not (is_measured and taps.any()):
            raise InputError(f"{self.path} has no response for tx {tuple(tx)}, rx {tuple(rx)}")
        return as_response(taps, basis, self.campaign.carrier_hz)

    def to_xarray(self) -> Any:
        """Returns an `xarray.Dataset` of `inr_db` and `flags`, with the set-up in its attributes."""
        attributes = {"created": self.created, **self.provenance.attributes()}
        attributes |= {"prediction": "see the flag predicted"} if self.is_predicted else {}
        return exploring.as_xarray(self.inr_db, self.flags, self.grid, attributes)

    def plot(
        self, tx_el: float | None = None, rx_el: float | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draws the transmit by receive azimuth cut.

        Args:
            tx_el, rx_el: Its elevations, by default the nearest to 0 that are well measured.
            ax: A matplotlib Axes, by default of a new figure.

        Returns:
            The Axes.

        Raises:
            InputError: An elevation is not on the grid.
        """
        if tx_el is None or rx_el is None:
            with self.dataset(predictions=True) as values:
                tx_el, rx_el = exploring.cut_elevations(values, self.grid, tx_el, rx_el)
        title = (
            f"Elevations {tx_el:g} and {rx_el:g}"
            + ", simulated" * bool(self.simulated)
            + ", with predictions" * self.is_predicted
            + ("" if self.gated_from_m is None else ", gated")
        )
        return exploring.plot_cut(self.sel(tx_el=tx_el, rx_el=rx_el), self.grid, title, ax)

    def _repr_html_(self) -> str:
        status = self.status()
        rows = {
            "origin": self.backend + ", simulated" * bool(self.simulated),
            "measured": f"{status.measured:,} of {status.planned:,} pairs",
            **{
                name: f"{len(axis):,} angles, {axis[0]:g} to {axis[-1]:g}"
                for name, axis in zip(AXIS_NAMES, self.grid.axes, strict=True)
            },
            **{name: f"{count:,}" for name, count in status.flags.items() if count},
        }
        return exploring.as_html(self.path.name, rows)

    def status(self) -> Status:
        """Returns counts of pairs and flags as the file has them now, the rate and the time left."""
        measured, combinations = 0, np.zeros(256, int)
        with self.dataset() as values, self.dataset("flags") as flags:
            for tx_az, rx_az, inr_db in slabs(values, self.grid):
                present = np.isfinite(inr_db)
                measured += int(np.count_nonzero(present))
                raised = np.asarray(flags[tx_az, :, rx_az]).astype(np.uint8)  # without a newer release's bits
                if raised.any():
                    combinations += np.bincount(
                        raised[present | (raised == Flag.PREDICTED.value)], minlength=256
                    )
        last = last_run(self)
        rate, drift_db = self.rate_pairs_per_s, self.drift_db
        counts = {name: int(combinations[np.arange(256) & bit > 0].sum()) for name, bit in FLAG_BITS.items()}
        return Status(
            state="complete" if measured >= self.planned and not counts["unvouched"] else "incomplete",
            measured=measured,
            planned=self.planned,
            rate_pairs_per_s=rate,
            remaining_s=max(self.planned - measured, 0) / rate if rate else None,
            flags=counts,
            backend=self.backend,
            simulated=self.simulated,
            sampling=self.campaign.sampling,
            seed=self.campaign.simulation.seed,
            shape=self.grid.shape,
            drift_db=float(drift_db[np.abs(drift_db).argmax()]) if len(drift_db) else None,
            changes=self.changes,
            rf=last.rf,
            rf_notice=last.rf_notice,
            ending=last.ending,
            fault=last.fault,
            gated_from_m=self.gated_from_m,
            **audit_summary(self)._asdict(),
        )


def no_responses(sweep: Sweep) -> InputError:
    return InputError(
        f"{sweep.path} holds only powers, and no responses. They are kept from a bench, a scene or a channel "
        "file: by default for plans of up to 250,000 pairs, such as `sampling: quick`, and otherwise with "
        "`responses: true`"
    )


class AuditSummary(NamedTuple):
    repeatability_db: float | None
    repeats: int
    repeats_far_off: int
    erased: int


def audit_summary(sweep: Sweep) -> AuditSummary:
    """Repeats that were far off are counted, and are left out of the repeatability."""
    repeats = sweep.repeats
    is_far_off = repeats["far_off"] > 0
    scatter_db = repeats["scatter_db"][~is_far_off & np.isfinite(repeats["scatter_db"])].astype(float)
    repeatability_db = float(np.sqrt(np.mean(scatter_db**2))) if len(scatter_db) else None
    erased = int(np.nansum(sweep.runs["erased"]))
    return AuditSummary(repeatability_db, len(is_far_off), int(is_far_off.sum()), erased)


def last_run(sweep: Sweep) -> LastRun:
    """As the file has it now."""
    if sweep.is_predicted or sweep.gated_from_m is not None:  # a copy, perhaps made in mid-run
        return LastRun(is_running=False)
    is_running = has_writer(sweep.path)  # first, since a writer that has left has said its last word
    with unlocked(sweep.path) as file:
        return read_last_run(file, is_running, radiates=sweep.backend == "hardware")


SweepLike = Sweep | PathLike


def open_sweep(source: SweepLike) -> Sweep:
    """Opens a sweep file. This works while a sweep is writing it, and never gets in that sweep's way.

    Args:
        source: The file. A `Sweep` is returned as it is.

    Returns:
        The sweep.

    Raises:
        InputError: The file is missing, is no sweep, or comes from a newer `hil`.

    Example:
        >>> _ = hil.draw("default", "run.h5")
        >>> hil.open_sweep("run.h5").sel(tx_az=8, tx_el=0).shape
        (15, 3)
    """
    return source if isinstance(source, Sweep) else Sweep(source)
