"""Turns a lab's CSV, MATLAB or NumPy file into a sweep file."""

import json
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from campaigns.array_files import read_variables
from campaigns.campaign import Campaign, load_campaign
from campaigns.files import atomic_output
from campaigns.gridding import Gridded, from_array, from_rows, oriented
from campaigns.import_options import (
    FLAGS_NAME,
    METADATA_NAME,
    ImportOptions,
    Unit,
    angle_names,
    value_name_and_unit,
)
from campaigns.sweep_layout import Provenance, create_structure, require_space
from drivers.backend import BackendInfo
from model.errors import HilWarning, InputError
from model.grid import AXIS_NAMES, Array

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
ARRAY_SUFFIXES = (".mat", ".npy", ".npz")
MAX_BYTES = 16 << 30
_LARGEST_DB = 1000.0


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
    variables, angles, value, unit = read(source, options)
    metadata = _metadata(variables)
    earlier = Provenance.from_attributes(metadata, METADATA_NAME) if metadata else None
    campaign = (given or (earlier.campaign if earlier else load_campaign({}))).with_changes(
        {"noise_dbm": options.noise_dbm}
    )
    inr_db = _as_inr_db(variables.pop(value), value, unit, campaign.noise_dbm)
    flags = np.nan_to_num(variables[FLAGS_NAME]).astype(np.uint8) if FLAGS_NAME in variables else None
    axes = {role: _numeric(variables[name], name).astype(float, copy=False) for role, name in angles.items()}
    gridded = _gridded(inr_db, flags, axes, given, options, suffix in TEXT_SUFFIXES)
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


def _read_table(source: Path, options: ImportOptions) -> tuple[dict[str, Array], dict[str, str], str, Unit]:
    from campaigns.csv_table import find_layout, read_columns  # Arrow loads slowly

    layout = find_layout(source, options)
    names = [name for name in layout.names if name]
    angles = angle_names(names, options)
    others = [name for name in names if name not in (*angles.values(), FLAGS_NAME)]
    value, unit = value_name_and_unit(names, others, options)
    wanted = [*angles.values(), value, *([FLAGS_NAME] if FLAGS_NAME in names else [])]
    if len(set(wanted)) < len(wanted):
        raise InputError("one column has been named for two purposes")
    return read_columns(source, layout, wanted, list(angles.values())), angles, value, unit


def _read_arrays(source: Path, options: ImportOptions) -> tuple[dict[str, Array], dict[str, str], str, Unit]:
    variables = read_variables(source)
    names = [name for name in variables if name not in (FLAGS_NAME, METADATA_NAME)]
    angles = angle_names(names, options)
    others = [name for name in names if name not in angles.values() and variables[name].size > 1]
    return variables, angles, *value_name_and_unit(names, others, options)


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
    if (extreme := np.abs(levels) > _LARGEST_DB).any():
        # Instruments write 9.91e37 for "no reading"; anything less is more likely a wrong unit.
        if (wrong := levels[extreme & (np.abs(levels) < 9e37)]).size:
            raise InputError(f"{name} gives {wrong[0]:g} dB, which no sweep can measure. Check --unit")
        message = f"{int(extreme.sum()):,} readings are infinite or of zero power, and count as not measured"
        warnings.warn(message, HilWarning, stacklevel=2)
        levels = np.where(extreme, np.nan, levels)
    return levels.astype(np.float32, copy=False)


def _gridded(
    inr_db: Array,
    flags: Array | None,
    axes: dict[str, Array],
    campaign: Campaign | None,
    options: ImportOptions,
    is_table: bool,
) -> Gridded:
    written = dict(zip(AXIS_NAMES, map(np.array, (campaign or load_campaign({})).written_axes), strict=True))
    named = "tx_az" in axes and "rx_az" in axes
    if not named:
        if campaign is None:
            raise InputError(
                "the file has no axes tx_az and rx_az. Name them with --tx-az and --rx-az, or pass --campaign"
            )
        axes = written | axes
    # No elevation means the horizon, unless the campaign gives just one other.
    angles = [
        axes.get(role, written[role] if len(written[role]) == 1 else np.zeros(1)) for role in AXIS_NAMES
    ]
    if is_table or (named and all(axis.size == inr_db.size for axis in axes.values())):
        paper = load_campaign({}).grid.axes
        stated = [np.sort(written[role]) for role in AXIS_NAMES]
        own = [
            None if np.array_equal(axis, default) else axis
            for axis, default in zip(stated, paper, strict=True)
        ]
        if any(axis.squeeze().shape != inr_db.squeeze().shape for axis in axes.values()):
            raise InputError("the angles and the readings have the same size but different shapes")
        return from_rows(
            [axis.ravel() for axis in angles], inr_db.ravel(), None if flags is None else flags.ravel(), own
        )
    shape = tuple(axis.size for axis in angles)
    values = oriented(inr_db, shape, named, options)
    flags = (
        oriented(flags, shape, named, options) if flags is not None and flags.shape == inr_db.shape else None
    )
    return from_array(values, [axis.ravel() for axis in angles], flags)
