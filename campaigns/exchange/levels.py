"""A file's readings become INR in dB, and what stands for "no reading" becomes NaN."""

import warnings

import numpy as np

from campaigns.exchange.choices import Unit
from campaigns.exchange.import_options import ImportOptions
from model.errors import HilWarning, InputError
from model.grid import Array

_LOGARITHMIC = ("inr_db", "power_dbm", "s21_db", "loss_db")
_RELATIVE_TO_SOURCE = ("s21", "s21_db", "loss_db")
_POSSIBLE_DB, _PLAUSIBLE_DB = (-400.0, 200.0), (-120.0, 130.0)  # a simulated null can lie between the two
_APART_DB = 10.0


def _warn(message: str) -> None:
    warnings.warn(message, HilWarning, stacklevel=3)


def _look_for_zeros(name: str, values: Array) -> None:
    zero = values == 0
    if not 2 <= (count := np.count_nonzero(zero)) < values.size:
        return
    trailing = max(int(np.argmin(zero.ravel(order)[::-1])) for order in ("C", "F"))
    if (
        trailing >= max(2, count / 2)
        or not (np.abs(values[~zero]) < _APART_DB).any()
        or count > 0.2 * values.size
    ):
        _warn(
            f"{count:,} readings of {name} are exactly 0, as in an unfinished zeros() array. If so, "
            "pass --missing 0"
        )


def _check_sign(name: str, values: Array, unit: Unit) -> None:
    """The wrong one of a gain and a loss would make the quietest pairs the loudest."""
    if unit == "loss_db" and np.count_nonzero(values < 0) > np.count_nonzero(values > 0):
        raise InputError(f"{name} is mostly negative, as a gain is and a loss is not. Pass --unit s21_db")
    if unit == "s21_db" and np.count_nonzero(values > 0) > np.count_nonzero(values < 0):
        _warn(f"{name} is mostly above 0 dB. If it is an isolation or a path loss, pass --unit loss_db")


def _in_decibels(name: str, values: Array, unit: Unit) -> Array:
    sizes = np.abs(values) if np.iscomplexobj(values) else values
    negative = sizes[sizes < 0]
    if negative.size and (negative.size > sizes.size / 2 or np.ptp(negative) or negative[0] > -1):
        raise InputError(f"{name} holds {negative.min():g}, but {unit} cannot be negative. Check --unit")
    with np.errstate(divide="ignore"):
        return np.asarray((20 if unit == "s21" else 10) * np.log10(np.maximum(sizes, 0, dtype=float)))


def as_inr_db(
    values: Array, name: str, unit: Unit, noise_dbm: float, options: ImportOptions, notes: list[str]
) -> Array:
    if np.iscomplexobj(values) and unit != "s21":
        raise InputError(f"{name} is complex. For a gain such as S21, pass --unit s21 and --source-dbm")
    if unit in _RELATIVE_TO_SOURCE and options.source_dbm is None:
        raise InputError(f"{name} is a gain or a loss. Pass --source-dbm, the power that 0 dB would deliver")
    if (
        options.missing
        and (absent := np.isin(values, np.array(options.missing).astype(np.result_type(values, "f4")))).any()
    ):
        notes.append(f"{np.count_nonzero(absent):,} readings were dropped by --missing")
        values = np.where(absent, np.nan, values)
    if unit in _LOGARITHMIC:
        _look_for_zeros(name, values)
        _check_sign(name, values, unit)
        levels = -values.astype(float) if unit == "loss_db" else values
    else:
        levels = _in_decibels(name, values, unit)
    offset_db = 30.0 if unit == "power_w" else 0.0
    if unit in _RELATIVE_TO_SOURCE:
        offset_db = options.source_dbm or 0.0
    if not unit.startswith("inr"):
        levels = levels + (offset_db - noise_dbm)
    return _without_sentinels(values, levels, name, notes).astype(np.float32, copy=False)


def _without_sentinels(values: Array, inr_db: Array, name: str, notes: list[str]) -> Array:
    odd = (inr_db < _PLAUSIBLE_DB[0]) | (inr_db > _PLAUSIBLE_DB[1])
    if not odd.any():
        return inr_db
    raw, level_db = np.abs(values[odd]) if np.iscomplexobj(values) else values[odd].astype(float), inr_db[odd]
    with np.errstate(invalid="ignore"):
        is_round = np.abs(raw * 100 - np.rint(raw * 100)) < 1e-2
    impossible = (level_db < _POSSIBLE_DB[0]) | (level_db > _POSSIBLE_DB[1])
    repeats_often = len(np.unique(raw[is_round])) <= 3
    dropped = impossible | (is_round & repeats_often)
    if len(kinds := np.unique(raw[dropped])) > 3:  # a sentinel is one value; a wrong unit gives many
        raise InputError(
            f"{name} gives {level_db[impossible][0]:g} dB, which no sweep can measure. Check --unit"
        )
    if not dropped.any():
        return inr_db
    odd[odd] = dropped
    message = (
        f"{np.count_nonzero(dropped):,} readings are {' or '.join(f'{each:g}' for each in kinds)}: "
        "impossible, infinite or of zero power, so they count as not measured"
    )
    notes.append(message)
    _warn(message)
    return np.where(odd, np.nan, inr_db)
