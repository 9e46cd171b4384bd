"""What a user tells `hil import` about a file, and how its names are matched."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from model.errors import InputError
from model.grid import AXIS_NAMES

Unit = Literal["inr_db", "power_dbm", "inr_linear", "power_mw", "power_w"]
UNITS: tuple[Unit, ...] = get_args(Unit)
FLAGS_NAME, METADATA_NAME = "hil_flags", "hil_metadata"
NO_COLUMN = "none"

_LOOKS_LIKE_ELEVATION = re.compile(r"(^|_|[tr]x|^[tr])(el(?![a-df-z])|phi|tilt|zen|pitch)")


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """The first five name a column or variable. An elevation of "none" means that there is none."""

    tx_az: str | None = None
    tx_el: str | None = None
    rx_az: str | None = None
    rx_el: str | None = None
    value: str | None = None
    unit: Unit | None = None
    axes: str | None = None  # an array's axes in order, such as "rx,tx" or "tx_az,tx_el,rx_az,rx_el"
    fastest: Literal["azimuth", "elevation"] | None = None  # along a beam matrix's rows and columns
    noise_dbm: float | None = None
    limit_db: float | None = None  # readings at or under this INR are only bounds


def plain_name(name: str) -> str:
    """`TX Azimuth (deg)` and `tx_az` are the same column."""
    text = re.sub(r"[\W_]+", "_", name.lower()).strip("_")
    return re.sub(r"_deg(rees?)?$", "", text).replace("azimuth", "az").replace("elevation", "el") or name


def find_name(names: Iterable[str], wanted: str) -> str | None:
    matches = [name for name in names if plain_name(name) == plain_name(wanted)]
    if len(matches) > 1 and matches.count(wanted) != 1:
        raise InputError(f"{' and '.join(map(repr, matches))} could both be {wanted}; rename one")
    return wanted if wanted in matches else next(iter(matches), None)


def _flag(role: str) -> str:
    return "--" + role.replace("_", "-")


def angle_names(names: list[str], options: ImportOptions) -> dict[str, str]:
    """The file's name for each axis that it has."""
    found = {}
    for role in AXIS_NAMES:
        given = getattr(options, role)
        if name := find_name(names, given or role):
            found[role] = name
        elif given and not (given.lower() == NO_COLUMN and role.endswith("el")):
            raise InputError(f"{_flag(role)} {given}: the file has only {', '.join(names)}")
    unused = [name for name in names if name not in found.values() and name != options.value]
    suspects = [name for name in unused if _LOOKS_LIKE_ELEVATION.search(plain_name(name))]
    for role in ("tx_el", "rx_el"):
        # Ignoring it would pass different elevations off as repeats of one pair.
        if found and suspects and role not in found and getattr(options, role) is None:
            raise InputError(
                f"there is no {role}, but {suspects[0]!r} may be an elevation. "
                f"Pass {_flag(role)} NAME, or {_flag(role)} {NO_COLUMN}"
            )
    return found


def value_name_and_unit(names: list[str], others: list[str], options: ImportOptions) -> tuple[str, Unit]:
    """`others` are the names that could hold the readings. A unit comes from the name or the flag alone."""
    if options.unit is not None and options.unit not in UNITS:
        raise InputError(f"--unit is {options.unit!r}; choose from {', '.join(UNITS)}")
    if options.value is not None:
        if (name := find_name(names, options.value)) is None:
            raise InputError(f"--value {options.value}: the file has only {', '.join(names)}")
    else:
        by_unit = (find_name(names, unit) for unit in (*filter(None, [options.unit]), *UNITS))
        if (name := next(filter(None, by_unit), others[0] if len(others) == 1 else None)) is None:
            raise InputError(
                f"none of {', '.join(names)} is named {' or '.join(UNITS[:2])}. "
                f"Name the readings with --value and their unit with --unit ({', '.join(UNITS)})"
            )
    unit = options.unit or plain_name(name)
    if unit not in UNITS:
        raise InputError(f"the unit of {name!r} is not known. Pass --unit with one of {', '.join(UNITS)}")
    return name, unit
