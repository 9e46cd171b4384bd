"""Baseline: the neighborhood fit of a complete sweep, by scipy.ndimage.uniform_filter."""

import sys

import h5py
import numpy as np
from arithmetic import coupling_db
from scipy.ndimage import uniform_filter

with h5py.File(sys.argv[1]) as file:
    inr_db = file["inr_db"][()].astype(float)
    gamma_db = coupling_db([file[name][()] for name in ("tx_az", "tx_el", "rx_az", "rx_el")])
share = uniform_filter(np.ones_like(inr_db), 5, mode="constant")
mean_db = uniform_filter(inr_db, 5, mode="constant") / share
variance = uniform_filter(inr_db**2, 5, mode="constant") / share - mean_db**2
xi = mean_db.std() / gamma_db.std()
alpha = np.mean((mean_db - mean_db.mean()) * variance) / mean_db.var()
beta = variance.mean() - alpha * mean_db.mean()
print(mean_db.mean() - xi * gamma_db.mean() - 128, xi, alpha, beta, np.var(variance - alpha * mean_db))
