"""Baseline: Algorithm 1 on the full grid into HDF5, with no validation and no crash safety."""

import sys

import h5py
import numpy as np
from arithmetic import coupling_db

axes = [np.arange(-60.0, 61), np.arange(-10.0, 11)] * 2
rng = np.random.default_rng(0)
mean_db = 0.502 * coupling_db(axes) - 129 + 60 + 68
variance = np.maximum(-0.733 * mean_db + 42.53 + rng.normal(0, np.sqrt(126.091), mean_db.shape), 0)
with h5py.File(sys.argv[1], "w") as file:
    file["inr_db"] = (mean_db + np.sqrt(variance) * rng.standard_normal(mean_db.shape)).astype("f4")
    file.update(zip(("tx_az", "tx_el", "rx_az", "rx_el"), axes, strict=True))
