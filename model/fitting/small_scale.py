"""How a sweep varies between adjacent pairs, and the coherent draw's values that reproduce it."""

from dataclasses import dataclass, replace

import numpy as np

from model import keyed_random
from model.draw.coherent import MAX_CHANNEL_ENTRIES, DiffuseChannel, coherent_inr_db
from model.draw.platform import Coherent, Platform
from model.draw.realization import Realization, mean_inr_db
from model.fitting.aperture import aperture_weighting, gather_patches
from model.grid import Array, BeamGrid, SweepValues

# Chosen.
UNCORRELATED_BELOW = 0.2
_MAX_STEP_BEAMWIDTHS = 0.35  # beyond this, the fading itself decorrelates and hides the floor
# Budgets, a chosen least sample, and the chosen range of the search.
_RUNS_WANTED = 30_000
_MIN_RUNS = 100
_MAX_TX_BEAMS = 400
_RX_AZIMUTHS, _RX_ELEVATIONS = 256, 7
_FLOOR_RANGE_DB = (-45.0, 0.0)


@dataclass(frozen=True)
class SmallScaleFit:
    neighbor_correlation: float | None  # of the residual; None where there is none, or no close neighbours
    coherent: Coherent | None


def fit_small_scale(
    values: SweepValues, grid: BeamGrid, platform: Platform, estimates_coherent: bool = True
) -> SmallScaleFit:
    """Works on runs of five pairs that are adjacent in receive azimuth, for a sample of transmit beams."""
    first = max(0, (grid.shape[2] - _RX_AZIMUTHS) // 2)
    rx_az, rx_el = slice(first, first + _RX_AZIMUTHS), slice(None, None, -(-grid.shape[3] // _RX_ELEVATIONS))
    close = np.diff(grid.rx_az[rx_az]) <= _MAX_STEP_BEAMWIDTHS * platform.rx_array.beamwidth_deg
    close = (close[:-3] & close[1:-2] & close[2:-1] & close[3:])[:, None]
    beams, rows, found = [], [], 0
    order = np.argsort(keyed_random.counter_keys(keyed_random.stream(0, "small scale"), grid.tx_count))
    for beam in order if close.any() else ():
        row = values[(*divmod(int(beam), grid.shape[1]), rx_az)][:, rx_el]
        if runs := int((np.isfinite(_ripple(row[None])) & close).sum()):
            beams.append(beam)
            rows.append(row)
            found += runs
        if found >= _RUNS_WANTED or len(beams) >= _MAX_TX_BEAMS:
            break
    if found < _MIN_RUNS:
        return SmallScaleFit(None, None)

    inr_db = np.array(rows)
    usable = np.isfinite(_ripple(inr_db)) & close
    tx_deg = grid.tx_directions[beams]
    rx_deg = grid.rx_directions.reshape(*grid.shape[2:], 2)[rx_az, rx_el].reshape(-1, 2)
    mean_db = mean_inr_db(platform, tx_deg, rx_deg).reshape(inr_db.shape)
    correlation = _neighbor_correlation(inr_db, mean_db, usable)
    too_large = platform.tx_array.size * platform.rx_array.size > MAX_CHANNEL_ENTRIES
    if correlation is None or correlation < UNCORRELATED_BELOW or too_large or not estimates_coherent:
        return SmallScaleFit(correlation, None)
    roughness_db = _roughness_db(inr_db, usable)
    patches = gather_patches(values, grid, platform)
    coherent = Coherent()
    for _ in range(2):  # each is found for a given value of the other
        weighted = replace(
            platform, coherent=aperture_weighting(patches, replace(platform, coherent=coherent))
        )
        coherent = _match_roughness(weighted, tx_deg, rx_deg, mean_db, usable, roughness_db)
    return SmallScaleFit(correlation, coherent)


def _ripple(inr_db: Array) -> Array:
    """The fourth difference, which cancels smooth fading and leaves what changes from pair to pair."""
    return np.asarray(np.diff(inr_db, 4, axis=1))


def _roughness_db(inr_db: Array, usable: Array) -> float:
    """The lower quartile, because the fading's nulls are rough too."""
    return float(np.quantile(np.abs(_ripple(inr_db)[usable]), 0.25))


def _neighbor_correlation(inr_db: Array, mean_db: Array, usable: Array) -> float | None:
    # A line of its own, since a scale error in the mean would pass for correlation.
    measured = np.isfinite(inr_db)
    design = np.column_stack([mean_db[measured], np.ones(measured.sum())])
    residual = inr_db - np.linalg.lstsq(design, inr_db[measured])[0][0] * mean_db
    left, right = residual[:, :-4][usable], residual[:, 1:-3][usable]
    return float(np.corrcoef(left, right)[0, 1]) if min(left.std(), right.std()) > 0.05 else None


def _match_roughness(
    platform: Platform, tx_deg: Array, rx_deg: Array, mean_db: Array, usable: Array, roughness_db: float
) -> Coherent:
    """The floor at which a draw is as rough as the sweep, and the offset that then restores its mean."""
    draw = Realization(platform, "coherent", seed=-1)
    tx, rx = draw.steered("tx", tx_deg), draw.steered("rx", rx_deg)
    assert tx.diffuse is not None and rx.diffuse is not None
    fading = DiffuseChannel.fading(tx.diffuse, rx.diffuse).reshape(mean_db.shape)
    normals = keyed_random.normal_pair(keyed_random.mix(tx.keys[:, None] + rx.keys).reshape(mean_db.shape))
    mean_db = mean_db.astype(np.float32)

    def drawn(floor_db: float) -> Array:
        return coherent_inr_db(replace(platform, coherent=Coherent(floor_db, 0.0)), mean_db, fading, normals)

    low, high = _FLOOR_RANGE_DB
    for _ in range(10):
        middle = (low + high) / 2
        too_smooth = _roughness_db(drawn(middle), usable) < roughness_db
        low, high = (middle, high) if too_smooth else (low, middle)
    offset_db = round(float((drawn(-200.0) - drawn(middle)).mean()), 2)
    return replace(platform.coherent, relative_floor_db=round(middle, 1), offset_db=offset_db)
