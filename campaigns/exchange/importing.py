"""Turns a lab's files into one sweep file."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from campaigns.config.campaign import Campaign, load_campaign
from campaigns.exchange.angles import Angles, in_degrees, on_axis, scatters
from campaigns.exchange.beam_indices import (
    expecting_indices,
    index_columns,
    require_only_beams,
    with_table_angles,
)
from campaigns.exchange.contents import Content, read_content
from campaigns.exchange.gridding import Gridded, from_array, from_rows, oriented
from campaigns.exchange.import_options import METADATA_NAME, ImportOptions
from campaigns.exchange.levels import as_inr_db
from campaigns.exchange.screening import with_limit
from campaigns.files import atomic_output
from campaigns.store.layout import Provenance, create_structure, require_space
from drivers.backend import BackendInfo
from model.errors import HilWarning, InputError
from model.grid import AXIS_NAMES, Array


@dataclass(frozen=True)
class Imported:
    gridded: Gridded
    provenance: Provenance
    planned: int
    summary: str  # what was understood, in lines


def read_files(
    sources: Sequence[Path], given: Campaign | None, options: ImportOptions, software: str
) -> Imported:
    contents, notes = list[Content](), list[str]()
    try:
        for source in sources:
            label = str(source)
            fixed = {**options.fixed_deg, **_from_name(source, options.from_name)}
            content = read_content(source, expecting_indices(replace(options, fixed_deg=fixed), given))
            if not contents:
                earlier = (
                    Provenance.from_attributes(content.metadata, METADATA_NAME) if content.metadata else None
                )
                campaign = given or (earlier.campaign if earlier else _paper())
                if campaign.known_noise_dbm is not None:
                    campaign = campaign.with_changes({"noise_dbm": options.noise_dbm})
                noise_dbm = campaign.known_noise_dbm if options.noise_dbm is None else options.noise_dbm
            notes += content.notes
            contents.append(_converted(content, fixed, given, noise_dbm, options, notes))
        label = label if len(sources) == 1 else f"the {len(sources)} files"
        gridded = with_limit(_gridded(contents, given, options), options.limit_db)
        swept = campaign.with_grid(gridded.grid)
        require_only_beams(gridded, swept.grid)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    if given is None and earlier is None:
        noise = f", and noise at {campaign.noise_dbm:g} dBm (see --noise-dbm)" * (options.noise_dbm is None)
        message = f"without --campaign the paper's set-up is assumed: 16 x 16 arrays, 60 dBm EIRP{noise}"
        warnings.warn(message, HilWarning, stacklevel=2)
    campaign, planned = swept, swept.grid.pair_count
    name = sources[0].name + f" and {len(sources) - 1} more" * (len(sources) > 1)
    provenance = Provenance(campaign, BackendInfo("imported", None), software, source=name)
    if earlier is not None:
        backend = replace(earlier.backend, name="imported")
        provenance = replace(
            provenance, backend=backend, calibration=earlier.calibration, gated_from_m=earlier.gated_from_m
        )
        if earlier.campaign.grid.shape == gridded.grid.shape and len(sources) == 1:
            campaign = campaign.with_changes({"sampling": earlier.campaign.sampling})
            provenance, planned = replace(provenance, campaign=campaign), int(contents[0].metadata["planned"])
    return Imported(gridded, provenance, planned, _summary(contents[0], gridded, noise_dbm, notes))


def write_sweep(imported: Imported, output: Path, force: bool) -> None:
    gridded, grid = imported.gridded, imported.provenance.campaign.grid
    require_space(output, grid)
    with atomic_output(output, replace=force) as temporary:
        create_structure(temporary, imported.provenance, imported.planned)
        with h5py.File(temporary, "r+", libver="earliest", locking=False) as file:
            file["inr_db"][...] = gridded.inr_db
            file["done"][...] = np.isfinite(gridded.inr_db).sum(axis=(2, 3)) == len(grid.rx_beams)
            if gridded.flags is not None:
                file["flags"][...] = gridded.flags


def _from_name(path: Path, pattern: str | None) -> dict[str, float]:
    """`m10` and `10p5` are common ways to write -10 and 10.5 in a name."""
    if pattern is None:
        return {}
    parts = re.split(r"\{(\w+)\}", pattern)
    if not parts[1::2] or not set(parts[1::2]) <= set(AXIS_NAMES):
        raise InputError(
            f"--from-name is {pattern!r}; write the name with angles in braces, as in scan_{{tx_az}}deg"
        )
    number = r"((?:[-+m]|neg)?\d+(?:[.p]\d+)?)"
    expression = number.join(".*?".join(map(re.escape, text.split("*"))) for text in parts[::2])
    if len(found := list(re.finditer(expression, path.name, re.IGNORECASE))) != 1:
        raise InputError(
            f"--from-name {pattern} fits the file's name {len(found)} times, and should fit once"
        )
    texts = (re.sub("neg|m", "-", text.lower()).replace("p", ".") for text in found[0].groups())
    return dict(zip(parts[1::2], map(float, texts), strict=True))


@cache
def _paper() -> Campaign:
    return load_campaign({})


def _stated_axes(given: Campaign | None) -> list[Array | None]:
    """None for an axis that the campaign leaves at its default."""
    axes = zip((given or _paper()).grid.axes, _paper().grid.axes, strict=True)
    return [None if np.array_equal(axis, default) else axis for axis, default in axes]


def _written(campaign: Campaign) -> dict[str, Array]:
    return dict(zip(AXIS_NAMES, map(np.array, campaign.written_axes), strict=True))


def _converted(
    content: Content,
    fixed: dict[str, float],
    given: Campaign | None,
    noise_dbm: float | None,
    options: ImportOptions,
    notes: list[str],
) -> Content:
    """With INR in dB, on all four angles in degrees. An array is in the order of AXIS_NAMES."""
    if noise_dbm is None:
        if not content.unit.startswith("inr"):
            raise InputError(
                f"{content.name} is a power, and the campaign's noise_dbm is `measured`. Pass --noise-dbm "
                "with what the same receiver reads with RF off"
            )
        noise_dbm = math.nan
    inr_db = as_inr_db(content.readings, content.name, content.unit, noise_dbm, options, notes)
    if content.noise and not content.unit.startswith("inr") and abs(content.noise[1] - noise_dbm) > 0.05:
        message = (
            "the file's {} ({:g}) is unused, and noise at {noise:g} dBm was applied. "
            "To use it, pass --noise-dbm {:g}"
        )
        warnings.warn(
            message.format(*content.noise, content.noise[1], noise=noise_dbm), HilWarning, stacklevel=2
        )
    written = _written(given or _paper())
    indexed = index_columns(content, given, options)
    unindexed = {role: each for role, each in content.angles.items() if role[:2] not in indexed}
    angles = in_degrees(unindexed, written if given else None, options, notes)
    for side, column in indexed.items():  # until the readings are rows, indices stand in for the azimuths
        zeros = [np.zeros(len(piece) if content.is_table else 1) for piece in column.pieces]
        angles |= {f"{side}_az": column, f"{side}_el": Angles(zeros)}
    if both := sorted(set(fixed) & set(angles)):
        raise InputError(f"{both[0]} is in the file, so it cannot also come from a flag or the name")
    named = content.is_table or {"tx_az", "rx_az"} <= {*content.angles, *fixed}
    if not named and given is None:
        raise InputError(
            "the file has no axes tx_az and rx_az. Name or number its columns with --tx-az, "
            "--rx-az and --value, or pass --campaign for a matrix's angles"
        )
    lengths = [len(piece) for piece in next(iter(angles.values())).pieces] if content.is_table else []
    for role in (role for role in AXIS_NAMES if role not in angles):
        # No elevation means the horizon, unless the campaign gives just one other.
        axis = np.array([fixed[role]]) if role in fixed else written[role]
        if named and len(axis) > 1 and role.endswith("az"):
            raise InputError(f"the file has no {role}. Give it with --set {role}=DEGREES or --from-name")
        axis = np.zeros(1) if named and len(axis) > 1 else axis
        angles[role] = Angles([np.broadcast_to(axis, n) for n in lengths] or [axis], "", np.sort(axis))
    if given is not None:
        for role, axis, stated in zip(AXIS_NAMES, given.grid.axes, _stated_axes(given), strict=True):
            if (angles[role].name or role in fixed) and role[:2] not in indexed:
                angles[role] = on_axis(role, angles[role], axis, stated is not None)
    flags = None
    if content.flags is not None and content.flags.shape == inr_db.shape:
        flags = np.nan_to_num(content.flags).astype(np.uint8)
    if not content.is_table:
        shape, options = (
            tuple(len(angles[role].pieces[0]) for role in AXIS_NAMES),
            replace(options, axes=content.axes),
        )
        inr_db, flags = (
            oriented(inr_db, shape, named, options),
            None if flags is None else oriented(flags, shape, named, options),
        )
    content = replace(
        content, readings=inr_db, flags=flags, angles={role: angles[role] for role in AXIS_NAMES}
    )
    if not indexed or given is None:
        return content
    notes.append("beam indices were mapped onto angles by the campaign's table")
    return with_table_angles(_as_rows(content), list(indexed), given.grid)


def _as_rows(content: Content) -> Content:
    if content.is_table:
        return content
    mesh = np.meshgrid(*(each.pieces[0] for each in content.angles.values()), indexing="ij")
    angles = {
        role: each.changed([full.ravel()])
        for (role, each), full in zip(content.angles.items(), mesh, strict=True)
    }
    flags = None if content.flags is None else content.flags.ravel()
    return replace(content, readings=content.readings.ravel(), flags=flags, angles=angles, is_table=True)


def _joined(contents: list[Content]) -> Content:
    first, *others = rows = [_as_rows(each) for each in contents]
    if not others:
        return first
    shared = [name for name in first.conditions if all(name in each.conditions for each in others)]
    return replace(
        first,
        readings=np.concatenate([each.readings for each in rows]),
        flags=np.concatenate(
            [np.zeros(len(each.readings), np.uint8) if each.flags is None else each.flags for each in rows]
        ),
        angles={
            role: first.angles[role].changed([piece for each in rows for piece in each.angles[role].pieces])
            for role in AXIS_NAMES
        },
        conditions={name: np.concatenate([each.conditions[name] for each in rows]) for name in shared},
    )


def _gridded(contents: list[Content], given: Campaign | None, options: ImportOptions) -> Gridded:
    if len(contents) == 1 and not (only := contents[0]).is_table:
        return from_array(only.readings, [each.pieces[0] for each in only.angles.values()], only.flags)
    table = _joined(contents)
    seen = [each.values for each in table.angles.values()]
    if options.snap_deg is None and table.readings.size < 0.6 * np.prod(
        [len(each) for each in seen], dtype=float
    ):
        for role in (role for role, values in zip(AXIS_NAMES, seen, strict=True) if scatters(values)):
            raise InputError(
                f"the angles of {role} scatter about a grid. Pass --snap with its step in degrees, "
                "or --campaign with its angles; --snap 0 keeps them as they are"
            )
    columns = [each.pieces for each in table.angles.values()]
    return from_rows(columns, seen, table.readings, table.flags, _stated_axes(given), table.conditions)


def _summary(content: Content, gridded: Gridded, noise_dbm: float | None, notes: list[str]) -> str:
    inr_db = gridded.inr_db
    noise = "" if content.unit.startswith("inr") else f", with noise at {noise_dbm:g} dBm"
    lines = [("readings", f"{content.name}, as {content.unit}{noise}")]
    for (role, angles), axis in zip(content.angles.items(), gridded.grid.axes, strict=True):
        span = (
            f"{axis[0]:g} degrees"
            if len(axis) == 1
            else f"{len(axis):,} angles, {axis[0]:g} to {axis[-1]:g} degrees"
        )
        lines.append((role, f"{span}, " + (f"from {angles.name}" if angles.name else "not in the file")))
    lowest_db, highest_db = (extreme.reduce(inr_db, axis=None) for extreme in (np.fmin, np.fmax))
    pairs = f"{np.count_nonzero(np.isfinite(inr_db)):,} of {inr_db.size:,} pairs"
    lines.append(("INR", f"{lowest_db:z.1f} to {highest_db:z.1f} dB, on {pairs}"))
    lines.append(("unused", ", ".join(content.unused)[:300] or "nothing"))
    lines += [("note", note) for note in dict.fromkeys(notes)]
    return "\n".join(f"{label + ':':10}{text}" for label, text in lines)
