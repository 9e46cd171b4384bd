"""Seeded random platforms, and how far a fit is from one."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from model.channel.arrays import PlanarArray
from model.channel.clustered import Cluster, Spread
from model.draw.platform import PRESETS
from model.draw.realization import Realization, mean_inr_db
from model.grid import BeamGrid

FULL_GRID = BeamGrid(np.arange(-60, 61), np.arange(-10, 11), np.arange(-60, 61), np.arange(-10, 11))
ARRAY_SHAPES = [(16, 16), (16, 16), (8, 16), (12, 20), (16, 12), (10, 14), (8, 8), (16, 8)]

# Means of the real sweep's neighborhood minima and maxima: Roberts et al., IEEE TWC 2022.
REAL_EXTREMES_DB = {
    (1, 0): (15.04, 24.36),
    (0, 1): (15.58, 23.84),
    (1, 1): (8.32, 26.85),
    (2, 2): (-3.07, 30.15),
    (3, 3): (-11.07, 32.35),
    (5, 5): (-19.63, 35.45),
}


def random_platform(seed, count, reach_deg=(58, 9)):
    """Centres lie 15 degrees apart in AoD or AoA. A third share an angle."""
    rng = np.random.default_rng(seed)
    centres = []
    while len(centres) < count:
        centre = rng.uniform(-1, 1, 4) * np.tile(reach_deg, 2)
        if centres and rng.random() < 1 / 3:
            side = slice(0, 2) if rng.random() < 0.5 else slice(2, 4)
            centre[side] = centres[rng.integers(len(centres))][side]
        if all(np.abs(centre - other)[::2].max() >= 15 for other in centres):
            centres.append(centre)
    tx_array, rx_array = (PlanarArray(*ARRAY_SHAPES[i]) for i in rng.integers(len(ARRAY_SHAPES), size=2))
    platform = replace(
        PRESETS["default"],
        clusters=tuple(Cluster((a, b), (c, d)) for a, b, c, d in np.array(centres).tolist()),
        spread=Spread(int(rng.integers(1, 7)), int(rng.integers(1, 5))),
        xi=float(rng.uniform(0.45, 0.6)),
        tx_array=tx_array,
        rx_array=rx_array,
    )
    return replace(platform, gain_db=platform.gain_db + PRESETS["default"].level_db - platform.level_db)


def simulate(platform, grid, small_scale="independent", seed=0):
    draw = Realization(platform, small_scale, seed)
    return draw.inr_db(grid.tx_directions, grid.rx_directions).reshape(grid.shape).astype(np.float32)


def front_centres(platform):
    centres = np.array([[*cluster.aod, *cluster.aoa] for cluster in platform.clusters]).reshape(-1, 4)
    centres[:, ::2] = np.degrees(np.arcsin(np.sin(np.radians(centres[:, ::2]))))
    return centres


def centre_error_deg(fitted, truth):
    distance = np.abs(front_centres(fitted)[:, None] - front_centres(truth)).max(axis=2)
    return distance[linear_sum_assignment(distance)].max()


def mean_error_db(fitted, truth, grid=FULL_GRID):
    beams = grid.tx_directions[::5], grid.rx_directions[::4]
    return np.sqrt(np.mean((mean_inr_db(fitted, *beams) - mean_inr_db(truth, *beams)) ** 2))
