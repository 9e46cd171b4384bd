"""How far a platform's mean is from the sweep's own fit, and where."""

import math
from dataclasses import dataclass

import numpy as np

from model.draw.coherent import RAYLEIGH_MEAN_DB
from model.draw.platform import Platform
from model.fitting.basis import CouplingOnGrid
from model.fitting.clusters.sample import Sample
from model.fitting.own_fit import OwnFit
from model.grid import Array, BeamGrid
from model.power import db
from model.validation.neighborhood_sample import NeighborhoodSample

_WORST_SHARE = 0.005
_COHERENT_BELOW = 0.8  # independent readings for each reading


@dataclass(frozen=True)
class Comparison:
    distance_db: float  # rms
    expected_db: float  # for the true platform, from fading alone
    variance: float
    independent_readings: float
    worst_tx_deg: tuple[float, float]
    worst_rx_deg: tuple[float, float]
    worst_db: float  # the platform less the own fit, around there
    near_floor: bool = False  # the sweep is coherent, and many means are near the coherent draw's floor


def compare(
    platform: Platform, own: OwnFit, sample: Sample, grid: BeamGrid, neighborhoods: NeighborhoodSample | None
) -> Comparison:
    measured = sample.weight > 0
    given_db = platform.mean_db(
        CouplingOnGrid(platform.channel, grid).of_pairs(sample.tx_beam, sample.rx_beam)
    )[measured]
    own_db, (slope, intercept) = own.coupling_db[measured], own.line
    centred_db, slopes = own_db - own_db.mean(), [slope]
    if neighborhoods is not None and platform.model == "paper" and not neighborhoods.only_whole:
        slopes.append(neighborhoods.mean_db.std() / max(own_db.std(), 1e-6))
    elif neighborhoods is not None and platform.model == "paper":
        tx, rx = (
            neighborhoods.centres[:, i] * grid.shape[i + 1] + neighborhoods.centres[:, i + 1] for i in (0, 2)
        )
        slopes.append(
            neighborhoods.mean_db.std()
            / max(CouplingOnGrid(own.platform.channel, grid).of_pairs(tx, rx).std(), 1e-6)
        )

    def error_of(mean_db: Array) -> Array:
        # The paper's xi is a ratio of spreads, ours a regression. Anything between them is the sweep's own.
        given_slope = np.vdot(centred_db, mean_db) / max(np.vdot(centred_db, centred_db), 1e-9)
        nearest = np.clip(given_slope, min(slopes), max(slopes))
        return np.asarray(mean_db - (slope * own_db.mean() + intercept + nearest * centred_db))

    error_db, coherent = error_of(given_db), own.independent_readings < _COHERENT_BELOW * measured.sum()
    floor_db = platform.level_db + platform.coherent.relative_floor_db
    if platform.model == "paper" and coherent:
        error_db = min(error_db, error_of(_with_floor_db(platform, given_db)), key=np.linalg.norm)
    tx, rx = (np.broadcast_to(beams, measured.shape)[measured] for beams in (sample.tx_beam, sample.rx_beam))
    angles_deg = np.hstack([grid.tx_directions[tx], grid.rx_directions[rx]])
    worst, worst_db = _worst_place(error_db, angles_deg, platform)
    return Comparison(
        math.sqrt(np.mean(error_db**2)),
        own.expected_distance_db,
        own.variance,
        own.independent_readings,
        (worst[0], worst[1]),
        (worst[2], worst[3]),
        worst_db,
        bool(coherent and np.quantile(given_db, 0.1) < floor_db + 10),
    )


def _with_floor_db(platform: Platform, mean_db: Array) -> Array:
    """The coherent draw's floor lifts the lowest means. This is the straight line through that."""
    floor_db = platform.level_db + platform.coherent.relative_floor_db - RAYLEIGH_MEAN_DB
    lifted_db = db(10 ** (mean_db / 10) + 10 ** (floor_db / 10)) + platform.coherent.offset_db
    design = np.column_stack([mean_db, np.ones(len(mean_db))])
    return np.asarray(design @ np.linalg.lstsq(design, lifted_db)[0])


def _worst_place(error_db: Array, angles_deg: Array, platform: Platform) -> tuple[list[float], float]:
    """Averaged over a beamwidth, since a null that has moved a little makes a large error at one pair."""
    reach_deg = np.repeat([platform.tx_array.beamwidth_deg, platform.rx_array.beamwidth_deg], 2) * 0.7
    suspects = np.argsort(-np.abs(error_db))[: max(int(_WORST_SHARE * len(error_db)), 10) : 3]
    means_db = [
        error_db[(np.abs(angles_deg - angles_deg[each]) <= reach_deg).all(axis=1)].mean() for each in suspects
    ]
    worst = int(np.abs(means_db).argmax())
    return angles_deg[suspects[worst]].tolist(), float(means_db[worst])
