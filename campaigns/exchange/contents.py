"""Which of a file's names are the angles and the readings, and which rows are wanted."""

import json
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from campaigns.exchange.angles import Angles
from campaigns.exchange.choices import Unit
from campaigns.exchange.formats.array_files import read_variables
from campaigns.exchange.formats.unpacking import TEXT_SUFFIXES, unpacked
from campaigns.exchange.gridding import distinct
from campaigns.exchange.import_options import (
    EVERY_VALUE,
    FLAGS_NAME,
    METADATA_NAME,
    ImportOptions,
    angle_names,
    require_name,
    spelled,
    value_name_and_unit,
)
from model.errors import InputError
from model.grid import Array

if TYPE_CHECKING:
    from campaigns.exchange.formats.csv_layout import CsvLayout

_FREQUENCY = re.compile(r"freq|hz$|^fc?$|carrier")
_CONDITION = re.compile(
    _FREQUENCY.pattern
    + r"|pol|theta|phi|angle|roll|yaw|tilt|pitch|zen|deg|beam|band|chan|(^|_)(az|el|rad|port)"
)
_NOISE = re.compile(r"noise.*dbm$")


@dataclass(frozen=True)
class Content:
    """A table, where each of `angles` has a value for each reading, or else an array and perhaps its axes."""

    name: str
    unit: Unit
    readings: Array
    angles: dict[str, Angles]
    is_table: bool
    flags: Array | None = None
    conditions: dict[str, Array] = field(default_factory=dict)  # for each row: what may tell repeats apart
    unused: list[str] = field(default_factory=list)
    noise: tuple[str, float] | None = None  # a name in the file, and its median in dBm
    metadata: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    axes: str | None = None  # what is left of --axes


def read_content(path: Path, options: ImportOptions) -> Content:
    with unpacked(path, options.sheet) as plain:
        if plain.suffix.lower() in TEXT_SUFFIXES:
            return _from_text(plain, options)
        return _from_variables(read_variables(plain), options)


def _roles(
    names: list[str], candidates: list[str], options: ImportOptions
) -> tuple[dict[str, str], str, Unit, list[str]]:
    """The angles' names, the readings' name and unit, and the names that are left."""
    angles = angle_names(names, options)
    chosen = [require_name(names, name, "--where") for name in options.where]
    others = [name for name in candidates if name not in (*angles.values(), *chosen, FLAGS_NAME)]
    value, unit = value_name_and_unit(
        names, [name for name in others if not _FREQUENCY.search(spelled(name))], options
    )
    if len({*angles.values(), value}) <= len(angles):
        raise InputError("one column has been named for two purposes")
    return angles, value, unit, [name for name in names if name not in (*angles.values(), value, FLAGS_NAME)]


def _conditions(unused: list[str], options: ImportOptions) -> list[str]:
    chosen = [require_name(unused, name, "--where") for name in options.where]
    return [name for name in unused if name in chosen or _CONDITION.search(spelled(name.rpartition(".")[2]))]


def _noise_name(unused: list[str]) -> list[str]:
    return [name for name in unused if _NOISE.search(spelled(name))][:1]


def _median(values: Array) -> float:
    finite = values[np.isfinite(values)] if values.dtype.kind in "fiu" else np.zeros(0)
    return float(np.median(finite[:100_000])) if finite.size else np.nan


def _from_text(path: Path, options: ImportOptions) -> Content:
    from campaigns.exchange.formats.csv_columns import read_columns  # Arrow loads slowly
    from campaigns.exchange.formats.csv_layout import find_layout

    layout = find_layout(path, options)
    if not layout.has_header and not options.numbers_columns:
        return _from_matrix(path, layout, options)
    names = [name or str(number) for number, name in enumerate(layout.names, 1)]
    angles, value, unit, unused = _roles(names, [name for name in layout.names if name], options)
    numbers = [value, *[FLAGS_NAME] * (FLAGS_NAME in names)]
    texts = list(dict.fromkeys(_conditions(unused, options) + _noise_name(unused)))
    table = read_columns(path, replace(layout, names=names), list(angles.values()), numbers, texts)
    readings, *flags = map(np.concatenate, table.columns[len(angles) : len(angles) + len(numbers)])
    codes = dict(zip(texts, map(np.concatenate, table.columns[len(angles) + len(numbers) :]), strict=True))
    conditions = {name: _labelled(table.texts[name], codes[name]) for name in texts}
    noise = [(name, _median(conditions.pop(name))) for name in _noise_name(unused)]
    content = Content(
        value,
        unit,
        readings,
        {
            role: Angles(column, name, distinct(column))
            for (role, name), column in zip(angles.items(), table.columns, strict=False)
        },
        True,
        next(iter(flags), None),
        conditions,
        [name for name in unused if name in layout.names],
        next(iter(noise), None),
        notes=[f"{table.skipped:,} comment or END lines were dropped"] * bool(table.skipped),
    )
    return _selected(content, options)


def _labelled(texts: list[str], codes: Array) -> Array:
    """Numbers where all are, so that 28 and 28.0 are the same."""
    try:
        values = np.array([float(text.replace(",", ".") or "nan") for text in texts] + [np.nan])
    except ValueError:
        values = np.array([text[:40] for text in texts] + [""])
    return np.asarray(values[np.nan_to_num(codes, nan=-1).astype(int)])


def _from_matrix(path: Path, layout: "CsvLayout", options: ImportOptions) -> Content:
    from campaigns.exchange.formats.csv_columns import read_columns

    columns = read_columns(path, layout, [], layout.names, []).columns
    matrix = np.column_stack([np.concatenate(column) for column in columns])
    matrix = matrix[~np.isnan(matrix).all(axis=1)] if layout.matrix_header else matrix
    if layout.matrix_header is None:
        return _from_variables({"the matrix": matrix}, options)
    corner, *cells = layout.matrix_header
    while cells and not cells[-1] and np.isnan(matrix[:, -1]).all():  # a separator at the end of each line
        cells, matrix = cells[:-1], matrix[:, :-1]
    if not all(cells) or np.isnan(matrix[:, 0]).any():
        raise InputError("the matrix lacks an angle in its first row or column")
    found = re.findall(
        r"(?<![a-z])([tr])(?:x|ransmit\w*?|eceive\w*?)[\W_]*(az|el)?", (options.axes or corner).lower()
    )
    roles = [f"{side}x_{angle or 'az'}" for side, angle in found]
    if len(set(roles)) != 2 or len(roles) != 2:
        raise InputError(
            "this is a matrix with angles in its first row and column, but its corner does not say which is "
            "which. Pass --axes tx,rx if each row is a transmit beam, or --axes rx,tx"
        )
    across = np.array([float(cell.replace(",", ".").replace("\u2212", "-")) for cell in cells])
    unit = " (rad)" if "rad" in spelled(corner).split("_") else ""
    mesh = np.meshgrid(matrix[:, 0], across, indexing="ij")
    variables = {role + unit: angles.ravel() for role, angles in zip(roles, mesh, strict=True)}
    content = _from_variables({**variables, "the matrix": matrix[:, 1:].ravel()}, replace(options, axes=None))
    return replace(content, notes=[f"a matrix with {roles[0]} down and {roles[1]} across"])


def _from_variables(variables: dict[str, Array], options: ImportOptions) -> Content:
    metadata, flags = _metadata(variables.pop(METADATA_NAME, None)), variables.pop(FLAGS_NAME, None)
    matrices = [name for name, values in variables.items() if values.squeeze().ndim == 2]
    if options.numbers_columns:
        if len(matrices) != 1:
            raise InputError(f"columns by number need a file with one matrix, and this has {len(matrices)}")
        variables = {
            str(number): column for number, column in enumerate(variables[matrices[0]].squeeze().T, 1)
        }
    candidates = [
        name for name, values in variables.items() if values.size > 1 and values.dtype.kind in "fiuc"
    ]
    names, value, unit, unused = _roles(list(variables), candidates, options)
    readings = _numeric(variables[value], value, "fiuc")
    axes = {role: _numeric(variables[name], name, "fiu").astype(float) for role, name in names.items()}
    noise = next(((name, _median(variables[name])) for name in _noise_name(unused)), None)
    content = Content(value, unit, readings, {}, False, flags, {}, unused, noise, metadata, axes=options.axes)
    conditions = {name: variables[name] for name in _conditions(unused, options)}
    for name, values in conditions.items():
        if (
            _FREQUENCY.search(spelled(name))
            and values.size > 1
            and values.squeeze().ndim == 1
            and readings.size > values.size
        ):
            content = _without_frequency(content, name, values.ravel(), options)
            options = replace(
                options,
                where={k: v for k, v in options.where.items() if require_name(unused, k, "--where") != name},
            )
    shape = content.readings.squeeze().shape
    varying = [axis for axis in axes.values() if axis.size > 1 or not shape]
    if not varying or any(axis.squeeze().shape != shape for axis in varying):
        if options.where:
            raise InputError("for an array, --where chooses only along a frequency axis")
        return replace(
            content, angles={role: Angles([axis.ravel()], names[role]) for role, axis in axes.items()}
        )
    count = content.readings.size
    content = replace(
        content,
        readings=content.readings.ravel(),
        angles={
            role: Angles([np.broadcast_to(axis.ravel(), count)], names[role]) for role, axis in axes.items()
        },
        is_table=True,
        flags=flags.ravel() if flags is not None and flags.size == count else None,
        conditions={
            name: np.broadcast_to(each.ravel(), count)
            for name, each in conditions.items()
            if each.size in (1, count) and each.dtype != object
        },
    )
    return _selected(content, options)


def _without_frequency(content: Content, name: str, frequencies: Array, options: ImportOptions) -> Content:
    """Chooses along a frequency axis, or averages a complex gain's power over it."""
    readings, order = content.readings, [part.strip() for part in (options.axes or "").split(",")]
    places = [axis for axis, length in enumerate(readings.shape) if length == len(frequencies)]
    if "freq" in order:
        readings, places = readings.squeeze(), [order.index("freq")]
        content = replace(content, axes=",".join(part for part in order if part != "freq"))
    if not places or (readings.squeeze().ndim < 3 and not np.iscomplexobj(readings) and not options.where):
        return content
    if len(places) > 1 or readings.shape[places[0] : places[0] + 1] != frequencies.shape:
        raise InputError(
            f"it is not clear which axis is {name}. List all axes in order, as in --axes tx_az,rx_az,freq"
        )
    wanted = next(
        (text for key, text in options.where.items() if require_name(content.unused, key, "--where") == name),
        None,
    )
    if wanted is not None and wanted != EVERY_VALUE:
        chosen = int(_matches(name, frequencies, wanted).argmax())
        return replace(content, readings=readings.take(chosen, places[0]), notes=[f"{name} is {wanted}"])
    if not np.iscomplexobj(readings):
        raise InputError(f"{content.name} has an axis {name}. Choose with --where {name}={frequencies[0]:g}")
    magnitude = np.sqrt(np.mean(np.abs(readings) ** 2, axis=places[0])).astype(complex)
    return replace(
        content, readings=magnitude, notes=[f"power was averaged over {len(frequencies)} values of {name}"]
    )


def _matches(name: str, values: Array, wanted: str) -> Array:
    if values.dtype.kind in "fiu":
        try:
            found = np.isclose(values, float(wanted), rtol=1e-7, atol=0)
        except ValueError:
            found = np.zeros(len(values), bool)
    else:
        found = np.char.lower(np.char.strip(values.astype(str))) == wanted.lower()
    if not found.any():
        raise InputError(
            f"--where {name}={wanted}: it holds only {', '.join(map(str, np.unique(values)[:10]))}"
        )
    return np.asarray(found)


def _selected(content: Content, options: ImportOptions) -> Content:
    conditions, kept = dict(content.conditions), np.ones(len(content.readings), bool)
    for key, wanted in options.where.items():
        values = conditions.pop(name := require_name(list(conditions), key, "--where"))
        if wanted != EVERY_VALUE:
            kept &= _matches(name, values, wanted)
    if kept.all():
        return replace(content, conditions=conditions)
    return replace(
        content,
        readings=content.readings[kept],
        angles={
            role: each.changed([np.concatenate(each.pieces)[kept]]) for role, each in content.angles.items()
        },
        flags=None if content.flags is None else content.flags[kept],
        conditions={name: values[kept] for name, values in conditions.items()},
        notes=[*content.notes, f"{np.count_nonzero(~kept):,} rows were dropped by --where"],
    )


def _metadata(stored: Array | None) -> dict[str, Any]:
    try:
        return {} if stored is None else dict(json.loads(str(stored.item())))
    except (ValueError, TypeError):
        raise InputError(f"{METADATA_NAME} is damaged; remove that variable") from None


def _numeric(values: Array, name: str, kinds: str) -> Array:
    if values.dtype == object:
        raise InputError(
            f"{name} is a cell array or a pickled object. Save it as plain numbers, "
            "with cell2mat or astype(float)"
        )
    if values.dtype.kind not in kinds:
        raise InputError(f"{name} holds {values.dtype} values; real numbers are needed")
    return values
