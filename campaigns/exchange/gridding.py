"""Puts rows, or an array of any orientation, onto the four ascending axes."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from campaigns.config.axes import size_problem
from campaigns.exchange.import_options import ImportOptions
from campaigns.exchange.repeats import combine_repeats
from model.errors import InputError
from model.grid import AXIS_NAMES, Array, BeamGrid, locate
from model.parallel import ordered_map

Column = list[Array]  # a table's columns come in pieces of the same lengths

_SAME_ANGLE_DEG = 0.001 - 1e-9
_SIDES = {"tx": (0, 1), "rx": (2, 3)}


@dataclass(frozen=True)
class Gridded:
    grid: BeamGrid
    inr_db: Array
    flags: Array | None


def _require_angles(name: str, angles_deg: Array) -> None:
    if (wrong := angles_deg[~((angles_deg >= -90) & (angles_deg <= 90))]).size:
        raise InputError(
            f"{name} holds {wrong[0]:g}; angles are degrees from broadside, from -90 to 90. If broadside is "
            f"not at 0, say where it is, as in --broadside {name}=90"
        )


def _millidegrees(angles_deg: Array) -> Array:
    """From -90 degrees. Looking these up in a table is several times faster than sorting the rows."""
    return np.asarray(angles_deg * 1000.0 + 90_000.5).astype(np.intp)


def distinct(pieces: Column) -> Array:
    """Ascending. Angles that round to the same thousandth count once."""
    if not all(-90 <= piece.min() <= piece.max() <= 90 for piece in pieces if piece.size):
        return np.unique(np.concatenate([np.unique(piece) for piece in pieces])).astype(float)
    seen = np.full(180_001, np.nan)
    for piece in pieces:
        angles_deg = piece.astype(float, copy=False)
        seen[_millidegrees(angles_deg)] = angles_deg
    return np.asarray(seen[np.isfinite(seen)])


def _axis_and_lookup(name: str, seen_deg: Array, stated_deg: Array | None) -> tuple[Array, Array]:
    """The axis, and the index on it for each value of `_millidegrees`."""
    _require_angles(name, seen_deg)
    axis = seen_deg[np.diff(seen_deg, prepend=-np.inf) > _SAME_ANGLE_DEG]
    if stated_deg is not None and (locate(stated_deg, axis) >= 0).all():
        axis = stated_deg
    lookup = np.zeros(180_001, np.int32)
    lookup[_millidegrees(seen_deg)] = np.searchsorted((axis[1:] + axis[:-1]) / 2, seen_deg)
    return axis, lookup


def from_rows(
    columns: Sequence[Column],
    seen: Sequence[Array],
    inr_db: Array,
    flags: Array | None,
    stated: Sequence[Array | None],
    conditions: dict[str, Array],
) -> Gridded:
    """`seen` are each column's `distinct` angles. `stated` axes are used where they hold those."""
    if not np.isfinite(inr_db).any():
        raise InputError("the file holds no readings")
    axes, lookups = zip(*map(_axis_and_lookup, AXIS_NAMES, seen, stated), strict=True)
    if problem := size_problem(tuple(map(len, axes))):
        raise InputError(f"{problem}. If the angles scatter about a grid, pass --snap")
    grid = BeamGrid(*axes)

    def pair_numbers(pieces: tuple[Array, ...]) -> Array:
        pair = np.zeros(len(pieces[0]), np.int32)
        for piece, lookup, length in zip(pieces, lookups, grid.shape, strict=True):
            pair = pair * length + lookup.take(_millidegrees(piece))
        return pair

    pair = np.concatenate(list(ordered_map(pair_numbers, zip(*columns, strict=True))))
    if not (measured := np.isfinite(inr_db)).all():
        pair, inr_db, flags = pair[measured], inr_db[measured], None if flags is None else flags[measured]
    values, marks = np.full(grid.size, np.nan, np.float32), np.zeros(grid.size, np.uint8)
    values[pair] = inr_db
    if flags is not None:
        np.bitwise_or.at(marks, pair, flags)
    if np.count_nonzero(~np.isnan(values)) < len(pair):
        conditions = {name: each[measured] for name, each in conditions.items()}
        combine_repeats(grid, pair, inr_db, conditions, values, marks)
    return Gridded(grid, values.reshape(grid.shape), marks.reshape(grid.shape))


def from_array(values: Array, axes_deg: Sequence[Array], flags: Array | None) -> Gridded:
    """`values` is already in the order of AXIS_NAMES; each axis may be in any order."""
    for number, (name, axis) in enumerate(zip(AXIS_NAMES, axes_deg, strict=True)):
        _require_angles(name, axis)
        if len(np.unique(axis)) < len(axis):
            raise InputError(f"{name} lists an angle twice; give repeats as rows of a table instead")
        if (np.diff(axis) < 0).any():
            values = values.take(np.argsort(axis), number)
            flags = None if flags is None else flags.take(np.argsort(axis), number)
    if problem := size_problem(values.shape):
        raise InputError(problem)
    return Gridded(BeamGrid(*map(np.sort, axes_deg)), values, flags)


def oriented(values: Array, shape: tuple[int, ...], axes_are_named: bool, options: ImportOptions) -> Array:
    """The array with axes in the order of AXIS_NAMES. Only a layout that nothing else could be is assumed."""
    sizes = dict(zip(AXIS_NAMES, shape, strict=True)) | {
        side: shape[a] * shape[b] for side, (a, b) in _SIDES.items()
    }
    held = [length for length in values.shape if length > 1]

    def fits(layout: Sequence[str]) -> bool:
        return [sizes[name] for name in layout if sizes[name] > 1] == held and values.size == math.prod(shape)

    varying = [name for name in AXIS_NAMES if sizes[name] > 1]
    described = f"the array has shape {values.shape} and the axes {', '.join(AXIS_NAMES)} have {shape}"
    layout: Sequence[str]
    if options.axes is not None:
        layout = [name.strip().lower() for name in options.axes.split(",")]
        if len(set(layout)) < len(layout) or not (
            set(layout) <= set(AXIS_NAMES) or set(layout) == set(_SIDES)
        ):
            raise InputError(
                f"--axes is {options.axes!r}; give tx,rx or rx,tx, or an order of {','.join(AXIS_NAMES)}"
            )
        if not fits(layout):
            raise InputError(f"--axes {options.axes} does not fit: {described}")
    elif axes_are_named and values.ndim >= 3 and values.shape == shape[: values.ndim] and fits(AXIS_NAMES):
        layout = AXIS_NAMES  # MATLAB drops trailing axes of length 1
    else:
        layouts: list[Sequence[str]] = list(filter(fits, itertools.permutations(varying)))
        layouts = layouts or list(filter(fits, itertools.permutations(_SIDES)))
        if not layouts:
            raise InputError(
                f"{described}, which do not fit each other. For a row for each reading, number the columns: "
                "--tx-az 1 --rx-az 2 --value 3"
            )
        if len(layouts) > 1:
            choices = " or ".join("--axes " + ",".join(choice) for choice in layouts[:4])
            raise InputError(f"the orientation is ambiguous: {described}. Pass {choices}")
        layout = layouts[0]
    order = [part for name in layout for part in _expanded(name, sizes, options)]
    order += [name for name in AXIS_NAMES if name not in order]
    return values.reshape([sizes[name] for name in order]).transpose(
        [order.index(name) for name in AXIS_NAMES]
    )


def _expanded(name: str, sizes: dict[str, int], options: ImportOptions) -> list[str]:
    if name not in _SIDES:
        return [name]
    parts = [f"{name}_az", f"{name}_el"]
    if options.fastest not in ("azimuth", "elevation") and min(sizes[part] for part in parts) > 1:
        raise InputError(
            "the order of beams in the matrix is not known. Pass --fastest elevation if neighbouring beams "
            "step through elevation first, or --fastest azimuth"
        )
    return parts[::-1] if options.fastest == "azimuth" else parts
