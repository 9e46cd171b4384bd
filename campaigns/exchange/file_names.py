"""Angles from the names of files and of their folders."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from campaigns.exchange.angles import Angles
from model.errors import InputError
from model.grid import AXIS_NAMES

_ROLES = {name: name for name in AXIS_NAMES} | {"tx_index": "tx_az", "rx_index": "rx_az"}
_NUMBER = r"((?:[-+m]|neg)?\d+(?:[.p]\d+)?)"  # `m10` and `10p5` are common ways to write -10 and 10.5


def _fits(paths: Sequence[Path], pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """In the file's own name, or else in as few of its folders as it takes."""
    literals = ("[^/]*?".join(map(re.escape, text.split("*"))) for text in texts)
    expression = re.compile(_NUMBER.join(literals), re.IGNORECASE)

    def fits_in(path: Path, depth: int) -> list[re.Match[str]]:
        return list(expression.finditer("/".join(path.parts[-depth:])))

    depths = (depth for path in paths for depth in range(1, len(path.parts) + 1) if fits_in(path, depth))
    depth = min(depths, default=1)
    for path in paths:
        if (count := len(fits_in(path, depth))) != 1:
            raise InputError(
                f"{path}: --from-name {pattern} fits the file's name {count} times, and should fit once"
            )
    return [fits_in(path, depth)[0] for path in paths]


def _has_doubtful_sign(fit: re.Match[str], group: int) -> bool:
    """As the m of beam10, or the hyphen of scan-10."""
    follows_a_word = fit.string[: fit.start(group)][-1:].isalnum()
    return follows_a_word and not fit[group][0].isdigit() and fit[group][0] != "+"


def _label(key: str, before: str, after: str) -> str:
    """The words beside the braces say what a column's name would."""
    word = re.split(r"[*/]", before)[-1].strip("_- ") if key in AXIS_NAMES else key
    unit = re.match(r"[_ ]?(deg|rad(?!i?[ao][^n])|\u00b0)", after, re.IGNORECASE)
    return f"the file names' {word or key}" + (f" ({unit[1]})" if unit else "")


def angles_in_names(paths: Sequence[Path], pattern: str | None) -> dict[str, Angles]:
    """A column for each angle in the pattern, with a row for each file."""
    if pattern is None:
        return {}
    parts = re.split(r"\{(\w+)\}", pattern.replace("\\", "/"))
    texts, keys = parts[::2], parts[1::2]
    if not keys or not set(keys) <= set(_ROLES) or len({_ROLES[key] for key in keys}) < len(keys):
        raise InputError(
            f"--from-name is {pattern!r}; write the name with angles in braces, as in scan_{{tx_az}}deg"
        )
    fits, columns = _fits(paths, pattern, texts), {}
    for group, key in enumerate(keys, 1):
        before, after = texts[group - 1 : group + 1]
        is_pinned = before != "" and not before.endswith("*")
        if not is_pinned and all(_has_doubtful_sign(fit, group) for fit in fits):
            raise InputError(
                f"{paths[0]}: is {fits[0][group]!r} negative, or is that the end of the word before it? "
                f"Put that word into --from-name, as in scan-{{{key}}} or tx{{{key}}}"
            )
        numbers = (re.sub("neg|m", "-", fit[group].lower()).replace("p", ".") for fit in fits)
        values = np.array([float(number) for number in numbers])
        columns[_ROLES[key]] = Angles(
            [values], _label(key, before, after), np.unique(values), is_from_names=True
        )
    return columns
