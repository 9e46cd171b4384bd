"""An axis of the campaign file: a range, a list or one angle."""

import contextlib
import itertools
import math
from collections.abc import Mapping

from pydantic import ValidationError

from campaigns.config.schema import Number, Section, Steering, first_problem

MAX_PAIRS = 250_000_000
MAX_ANGLES = 20_001
MAX_BEAMS = 1_000_000
MIN_STEP_DEG = 0.001


class _Range(Section):
    start: Steering | None = None
    stop: Steering | None = None
    step: Number = 1.0


def expand(axis: object, default_reach_deg: float) -> object:
    """Turns a range or a lone angle into a list. The sign of `step` does not matter."""
    if isinstance(axis, int | float):
        return [axis]
    if isinstance(axis, str):
        with contextlib.suppress(ValueError):
            return [float(axis)]  # in quotes
        raise ValueError(
            f"write {{start: -60, stop: 60, step: 1}} or a list such as [-8, 0, 8], not {axis!r}"
        )
    if not isinstance(axis, Mapping):
        return axis.tolist() if hasattr(axis, "tolist") else axis
    try:
        given = _Range.model_validate(axis)
    except ValidationError as error:
        raise ValueError(first_problem(error)) from None
    start = -default_reach_deg if given.start is None else given.start
    stop = default_reach_deg if given.stop is None else given.stop
    if given.step == 0:
        raise ValueError("step must not be zero")
    steps = abs((stop - start) / given.step) + 1e-9
    if steps >= MAX_ANGLES:
        raise ValueError(
            f"step {given.step:g} gives {steps:.3g} angles; the limit is {MAX_ANGLES:,} on an axis and "
            f"{MAX_PAIRS:,} beam pairs in all"
        )
    step = math.copysign(given.step, stop - start)
    return [round(start + index * step, 9) for index in range(int(steps) + 1)]


def distinct(angles_deg: tuple[float, ...]) -> tuple[float, ...]:
    if not 0 < len(angles_deg) <= MAX_ANGLES:
        raise ValueError(f"an axis holds 1 to {MAX_ANGLES:,} angles, not {len(angles_deg):,}")
    for low, high in itertools.pairwise(sorted(angles_deg)):
        if high - low < MIN_STEP_DEG - 1e-9:
            raise ValueError(f"duplicate angle {low:g}; angles must differ by {MIN_STEP_DEG} degrees or more")
    return angles_deg


def size_problem(shape: tuple[int, ...]) -> str | None:
    """Why a grid of this shape is too large, if it is."""
    sizes = "tx.azimuth x tx.elevation x rx.azimuth x rx.elevation is " + " x ".join(map(str, shape))
    if math.prod(shape) > MAX_PAIRS:
        return f"{sizes} = {math.prod(shape):,} beam pairs; the limit is {MAX_PAIRS:,}. Use a larger step"
    if max(shape) > MAX_ANGLES or max(math.prod(shape[:2]), math.prod(shape[2:])) > MAX_BEAMS:
        return f"{sizes}; the limit is {MAX_ANGLES:,} angles on an axis and {MAX_BEAMS:,} beams on a side"
    return None
