"""Looks at imported readings for those that are not what they seem."""

import math
import warnings
from dataclasses import replace

import numpy as np

from campaigns.exchange.gridding import Gridded
from drivers.backend import Flag
from model.errors import HilWarning, InputError

_ROUNDING_DB = 1e-3  # between a limit as it was typed and as it was stored
_PILE_READINGS, _PILE_SHARE, _PILE_OVER_NEXT = 3, 0.001, 4


def with_limit(gridded: Gridded, limit_db: float | None) -> Gridded:
    """Flags the readings at or under the limit. Without one, warns if they pile up at the lowest."""
    inr_db = gridded.inr_db
    flags = np.zeros(inr_db.shape, np.uint8) if gridded.flags is None else gridded.flags
    lowest_db = float(np.fmin.reduce(inr_db, axis=None))
    if limit_db is not None:
        if not math.isfinite(limit_db):
            raise InputError(f"--limit-db is {limit_db}; give an INR in dB")
        below = inr_db <= np.float32(lowest_db if 0 < lowest_db - limit_db < _ROUNDING_DB else limit_db)
        flags = flags | below * np.uint8(Flag.BELOW_LIMIT.value)
    at_lowest = inr_db == lowest_db
    piled = int(np.count_nonzero(at_lowest))
    if piled >= _PILE_READINGS and not (flags[at_lowest] & Flag.BELOW_LIMIT.value).any():
        above = inr_db[inr_db > lowest_db]
        # Readings that are rounded to whole steps repeat too, but at the lowest step no more than
        # at the next.
        next_count = np.count_nonzero(above == above.min()) if above.size else piled
        if piled >= max(_PILE_SHARE * above.size, _PILE_OVER_NEXT * next_count):
            message = (
                f"{piled:,} readings pile up at the lowest value, INR {lowest_db:g} dB. "
                f"If that is a detection limit, pass --limit-db {lowest_db:g}, "
                "so that fits take them as bounds. If it stands for no reading, use --missing"
            )
            warnings.warn(message, HilWarning, stacklevel=2)
    return gridded if limit_db is None else replace(gridded, flags=flags)
