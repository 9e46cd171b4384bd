"""Turns a lab's CSV, MATLAB or NumPy file into a sweep file."""

import json
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from campaigns.config.campaign import Campaign, load_campaign
from campaigns.exchange.array_files import read_variables
from campaigns.exchange.gridding import Column, Gridded, from_array, from_rows, oriented
from campaigns.exchange.import_options import (
    FLAGS_NAME,
    METADATA_NAME,
    ImportOptions,
    Unit,
    angle_names,
    value_name_and_unit,
)
from campaigns.exchange.screening import with_limit
from campaigns.files import atomic_output
from campaigns.store.layout import Provenance, create_structure, require_space
from drivers.backend import BackendInfo
from model.errors import HilWarning, InputError
from model.grid import AXIS_NAMES, Array

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
MAX_BYTES = 16 << 30
_LARGEST_DB = 1000.0


@dataclass(frozen=True)
class _Content:
    """What a file holds: a table, with `columns` of angles, or else an array, perhaps with `axes`."""

    name: str
    unit: Unit
    readings: Array
    flags: Array | None
    metadata: dict[str, Any] = field(default_factory=dict)
    axes: dict[str, Array] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)


def import_file(
    source: Path, output: Path, campaign: Campaign | None, options: ImportOptions, software: str, force: bool
) -> None:
    try:
        gridded, provenance, planned = _read(source, campaign, options, software)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    require_space(output, gridded.grid)
    with atomic_output(output, replace=force) as temporary:
        create_structure(temporary, provenance, planned)
        with h5py.File(temporary, "r+", libver="earliest", locking=False) as file:
            file["inr_db"][...] = gridded.inr_db
            file["done"][...] = np.isfinite(gridded.inr_db).all(axis=(2, 3))
            if gridded.flags is not None:
                file["flags"][...] = gridded.flags


def _read(
    source: Path, given: Campaign | None, options: ImportOptions, software: str
) -> tuple[Gridded, Provenance, int]:
    suffix = source.suffix.lower()
    if suffix not in TEXT_SUFFIXES + ARRAY_SUFFIXES:
        raise InputError(f"unknown extension; hil imports {', '.join(TEXT_SUFFIXES + ARRAY_SUFFIXES)}")
    if source.stat().st_size > MAX_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_BYTES >> 30} GB")
    read = _read_table if suffix in TEXT_SUFFIXES else _read_arrays
    content = read(source, options)
    metadata = content.metadata
    earlier = Provenance.from_attributes(metadata, METADATA_NAME) if metadata else None
    campaign = (given or (earlier.campaign if earlier else load_campaign({}))).with_changes(
        {"noise_dbm": options.noise_dbm}
    )
    inr_db = _as_inr_db(content.readings, content.name, content.unit, campaign.noise_dbm)
    gridded = with_limit(_gridded(content, inr_db, given, options), options.limit_db)
    if given is None and earlier is None:
        noise = (
            f", and noise at {campaign.noise_dbm:g} dBm (see --noise-dbm)"
            if options.noise_dbm is None
            else ""
        )
        message = f"without --campaign the paper's set-up is assumed: 16 x 16 arrays, 60 dBm EIRP{noise}"
        warnings.warn(message, HilWarning, stacklevel=2)
    campaign = campaign.with_grid(gridded.grid)
    provenance = Provenance(campaign, BackendInfo("imported", None), software, source=source.name)
    if earlier is None:
        return gridded, provenance, gridded.grid.size
    provenance = replace(
        provenance, backend=replace(earlier.backend, name="imported"), calibration=earlier.calibration
    )
    if earlier.campaign.grid.shape != gridded.grid.shape:
        return gridded, provenance, gridded.grid.size
    campaign = campaign.with_changes({"sampling": earlier.campaign.sampling})
    return gridded, replace(provenance, campaign=campaign), int(metadata["planned"])


def _read_table(source: Path, options: ImportOptions) -> _Content:
    from campaigns.exchange.csv_table import find_layout, read_columns  # Arrow loads slowly

    layout = find_layout(source, options)
    names = [name for name in layout.names if name]
    angles = angle_names(names, options)
    others = [name for name in names if name not in (*angles.values(), FLAGS_NAME)]
    value, unit = value_name_and_unit(names, others, options)
    if len({*angles.values(), value}) <= len(angles):
        raise InputError("one column has been named for two purposes")
    numbers = [value, FLAGS_NAME] if FLAGS_NAME in names else [value]
    columns = read_columns(source, layout, list(angles.values()), numbers)
    readings, *flags = map(np.concatenate, columns[len(angles) :])
    return _Content(
        value, unit, readings, next(iter(flags), None), columns=dict(zip(angles, columns, strict=False))
    )


def _read_arrays(source: Path, options: ImportOptions) -> _Content:
    variables = read_variables(source)
    names = [name for name in variables if name not in (FLAGS_NAME, METADATA_NAME)]
    angles = angle_names(names, options)
    others = [name for name in names if name not in angles.values() and variables[name].size > 1]
    value, unit = value_name_and_unit(names, others, options)
    axes = {role: _numeric(variables[name], name).astype(float) for role, name in angles.items()}
    content = _Content(value, unit, variables[value], variables.get(FLAGS_NAME), _metadata(variables), axes)
    shape = content.readings.squeeze().shape
    if {"tx_az", "rx_az"} <= set(axes) and all(axis.squeeze().shape == shape for axis in axes.values()):
        return replace(content, columns={role: [axis.ravel()] for role, axis in axes.items()})
    return content


def _metadata(variables: dict[str, Array]) -> dict[str, Any]:
    if METADATA_NAME not in variables:
        return {}
    try:
        return dict(json.loads(str(variables[METADATA_NAME].item())))
    except (ValueError, TypeError):
        raise InputError(f"{METADATA_NAME} is damaged; remove that variable") from None


def _numeric(values: Array, name: str) -> Array:
    if values.dtype.kind not in "fiu":
        raise InputError(f"{name} holds {values.dtype} values; real numbers are needed")
    return values


def _as_inr_db(values: Array, name: str, unit: Unit, noise_dbm: float) -> Array:
    levels = _numeric(values, name)
    if unit not in ("inr_db", "power_dbm"):
        if (levels < 0).any():
            raise InputError(
                f"{name} holds {np.nanmin(levels):g}, but {unit} cannot be negative. Check --unit"
            )
        with np.errstate(divide="ignore"):
            levels = 10 * np.log10(levels.astype(float)) + (30 if unit == "power_w" else 0)
    if unit.startswith("power"):
        levels = levels - noise_dbm
    if (extreme := (levels > _LARGEST_DB) | (levels < -_LARGEST_DB)).any():
        # Instruments write 9.91e37 for "no reading"; anything less is more likely a wrong unit.
        if (wrong := levels[extreme & (np.abs(levels) < 9e37)]).size:
            raise InputError(f"{name} gives {wrong[0]:g} dB, which no sweep can measure. Check --unit")
        message = f"{int(extreme.sum()):,} readings are infinite or of zero power, and count as not measured"
        warnings.warn(message, HilWarning, stacklevel=2)
        levels = np.where(extreme, np.nan, levels)
    return levels.astype(np.float32, copy=False)


def _gridded(content: _Content, inr_db: Array, campaign: Campaign | None, options: ImportOptions) -> Gridded:
    paper = load_campaign({})
    written = dict(zip(AXIS_NAMES, map(np.array, (campaign or paper).written_axes), strict=True))
    # No elevation means the horizon, unless the campaign gives just one other.
    absent = {role: axis if len(axis) == 1 else np.zeros(1) for role, axis in written.items()}
    flags = None
    if content.flags is not None and content.flags.shape == inr_db.shape:
        flags = np.nan_to_num(content.flags).astype(np.uint8)
    if content.columns:
        lengths = [len(piece) for piece in content.columns["tx_az"]]
        columns = [
            content.columns.get(role) or [np.broadcast_to(absent[role], n) for n in lengths]
            for role in AXIS_NAMES
        ]
        stated = zip((campaign or paper).grid.axes, paper.grid.axes, strict=True)
        own = [None if np.array_equal(axis, default) else axis for axis, default in stated]
        return from_rows(columns, inr_db.ravel(), None if flags is None else flags.ravel(), own)
    named = {"tx_az", "rx_az"} <= set(content.axes)
    if not named and campaign is None:
        raise InputError(
            "the file has no axes tx_az and rx_az. Name them with --tx-az and --rx-az, or pass --campaign"
        )
    axes = [content.axes.get(role, (absent if named else written)[role]).ravel() for role in AXIS_NAMES]
    shape = tuple(map(len, axes))
    values = oriented(inr_db, shape, named, options)
    return from_array(values, axes, None if flags is None else oriented(flags, shape, named, options))
