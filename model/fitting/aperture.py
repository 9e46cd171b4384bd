"""How fast a sweep fades along each axis, as the coherent draw's aperture weighting.

For two complex normal fields with correlation rho, their powers in dB differ by 2 V (1 - Li2(rho^2) / Li2(1))
in the mean square, where V is the variance of either. rho is the weighted aperture's pattern at the step
between the beams, less the share of the floor.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from model import keyed_random
from model.channel.paths import sine_space
from model.draw.coherent import RAYLEIGH_MEAN_DB, aperture_weights
from model.draw.platform import Coherent, Platform
from model.draw.realization import mean_inr_db
from model.grid import Array, BeamGrid, SweepValues

# Chosen: near enough for the fading to be correlated, and far enough for it to change.
_STEP_BEAMWIDTHS = 0.3
# Budgets, and a chosen least sample.
_PAIRS_WANTED, _FEWEST_PAIRS, _MOST_BEAMS = 300_000, 5_000, 1500
_RX_ANGLES = (128, 32)
_USED = 4000  # of the steps, to work out what a weighting would give
# Chosen: it spans the weightings that the real tables gave, and smaller ones count as none.
_WEIGHTINGS = np.linspace(-4, 4, 33)
_NEGLIGIBLE = 0.5
# Derived: the mean square difference in dB of two Rayleigh powers, by their squared correlation.
_DB_PER_NEPER = 10 / math.log(10)
_ORDERS = np.arange(1, 400)
_SQUARED = np.linspace(0, 1, 201)
_MEAN_SQUARE_STEP = 2 * _DB_PER_NEPER**2 * ((1 - _SQUARED[:, None] ** _ORDERS) / _ORDERS**2).sum(axis=1)


@dataclass(frozen=True)
class Steps:
    """Between receive beams a little apart along one axis."""

    mean_square_db: float
    sines: Array
    mean_db: Array


def gather_patches(values: SweepValues, grid: BeamGrid, platform: Platform) -> list[Steps | None]:
    """For azimuth and for elevation; None where too few readings have a neighbour at a useful distance."""
    part = tuple(
        slice(max(n - most, 0) // 2, (n + most) // 2)
        for n, most in zip(grid.shape[2:], _RX_ANGLES, strict=True)
    )
    beams, rows, found = [], [], 0
    for beam in np.argsort(keyed_random.counter_keys(keyed_random.stream(0, "aperture"), grid.tx_count))[
        :_MOST_BEAMS
    ]:
        row = values[(*divmod(int(beam), grid.shape[1]), *part)]
        if measured := int(np.isfinite(row).sum()):
            beams.append(beam)
            rows.append(row)
            if (found := found + measured) >= _PAIRS_WANTED:
                break
    rx_deg = grid.rx_directions.reshape(*grid.shape[2:], 2)[part]
    if not beams:
        return [None, None]
    mean_db = mean_inr_db(platform, grid.tx_directions[beams], rx_deg.reshape(-1, 2)).reshape(
        -1, *rx_deg.shape[:2]
    )
    array, sines = platform.rx_array, sine_space(rx_deg)
    inr_db = np.array(rows)
    return [
        _steps(inr_db, mean_db, sines[None, ..., 0], array.columns * array.spacing),
        _steps(
            inr_db.swapaxes(1, 2), mean_db.swapaxes(1, 2), sines[..., 1].T[None], array.rows * array.spacing
        ),
    ]


def _steps(inr_db: Array, mean_db: Array, sines: Array, aperture: float) -> Steps | None:
    if sines.shape[1] < 2:
        return None
    lag = round(_STEP_BEAMWIDTHS / aperture / max(float(np.median(np.diff(sines, axis=1))), 1e-9))
    if not 0 < lag < sines.shape[1]:
        return None
    step_db, mean_step_db = (each[:, lag:] - each[:, :-lag] for each in (inr_db, mean_db))
    usable = np.isfinite(step_db)
    if usable.sum() < _FEWEST_PAIRS:
        return None
    step_db, mean_step_db = step_db[usable], mean_step_db[usable]
    # The mean's own ripple is taken out as far as the readings follow it.
    step_db = step_db - mean_step_db * np.vdot(step_db, mean_step_db) / max(
        np.vdot(mean_step_db, mean_step_db), 1e-9
    )
    some = slice(None, None, -(-len(step_db) // _USED))
    apart = np.broadcast_to(sines[:, lag:] - sines[:, :-lag], usable.shape)
    return Steps(float(np.mean(step_db**2)), apart[usable][some], mean_db[:, lag:][usable][some])


def _weighting(steps: Steps | None, count: int, platform: Platform) -> float:
    if steps is None or count < 3:
        return 0.0
    floor_db = platform.level_db + platform.coherent.relative_floor_db
    steady = 1 / (1 + 10 ** ((floor_db - steps.mean_db - RAYLEIGH_MEAN_DB) / 10))
    powers = np.array([aperture_weights(count, each) ** 2 / count for each in _WEIGHTINGS])
    places = (np.arange(count) - (count - 1) / 2) * 2 * np.pi * platform.rx_array.spacing
    correlation = powers @ np.cos(np.outer(places, steps.sines)) * steady
    expected = np.interp(correlation**2, _SQUARED, _MEAN_SQUARE_STEP).mean(axis=1)
    weighting = float(np.interp(steps.mean_square_db, np.maximum.accumulate(expected), _WEIGHTINGS))
    return round(weighting, 1) if abs(weighting) >= _NEGLIGIBLE else 0.0


def aperture_weighting(patches: list[Steps | None], platform: Platform) -> Coherent:
    """The platform's coherent values, with the weighting that suits its floor."""
    counts = platform.rx_array.columns, platform.rx_array.rows
    across, up = (_weighting(steps, count, platform) for steps, count in zip(patches, counts, strict=True))
    return replace(platform.coherent, azimuth_weighting=across, elevation_weighting=up)
