"""Every neighborhood's K-S statistic, against a scipy.stats.kstest loop over a sample of them."""

import time

import numpy as np
from scipy import stats

import hil
from model.validation.lognormality import ks_of_every_neighborhood

grid = hil.load_campaign("default").grid
inr_db = hil.draw("default", campaign="default", small_scale="coherent")
centres = np.random.default_rng(0).integers(grid.shape, size=(2000, 4))
for size in (1, 2, 3):
    started_s = time.perf_counter()
    ours = np.array(list(ks_of_every_neighborhood(inr_db, grid, (size, size)))).reshape(grid.shape)
    our_s = time.perf_counter() - started_s
    started_s = time.perf_counter()
    theirs = []
    for centre in centres:
        values = (
            inr_db[tuple(slice(max(index - size, 0), index + size + 1) for index in centre)]
            .ravel()
            .astype(float)
        )
        theirs.append(stats.kstest(values, stats.norm.cdf, args=(values.mean(), values.std())).statistic)
    ratio = (time.perf_counter() - started_s) / len(centres) / (our_s / grid.size)
    error = np.abs(ours[tuple(centres.T)] - theirs).max()
    print(
        f"({size},{size}): {our_s:.0f} s for all, {ratio:.0f}x faster (target 20), "
        f"largest difference {error:.1e}"
    )
