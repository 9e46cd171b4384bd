"""Time for each pair on an emulated bench with realistic delays, against the devices' floor."""

from pathlib import Path

import numpy as np
from bare_loop import floor_s
from emulated import GRID, served

import hil


def sweep_s_and_error_db(bench: Path) -> tuple[float, float]:
    """With vouching and the guardian."""
    run = hil.sweep(bench, bench.with_suffix(".h5"), backend="hardware", yes=True, force=True)
    error_db = run.inr_db - hil.draw("default", campaign=GRID)
    return 1 / run.status().rate_pairs_per_s, float(np.sqrt(np.mean(error_db**2)))


def bare_s(path: Path) -> float:
    bench = hil.load_campaign(path).bench
    return floor_s(bench.rx_array.port, bench.analyzer.resource, bench.analyzer.driver, pairs=2000)


for drivers in (("keysight-mxg", "keysight-xseries"), ("rs-smw", "rs-fsw")):
    with served(*drivers) as path:
        rounds = [[*sweep_s_and_error_db(path), bare_s(path), hil.check(path).pair_s] for _ in range(3)]
    ours_s, error_db, least_s, estimate_s = np.median(rounds, axis=0)
    print(f"{drivers[1]}: {1e3 * ours_s:.2f} ms a pair; the floor is {1e3 * least_s:.2f} ms")
    print(f"  sweep / floor: {ours_s / least_s:.3f} (target at most 1.2)")
    print(
        f"  error: {error_db:.3f} dB rms (target under 0.1); `hil check` estimates {1e3 * estimate_s:.2f} ms"
    )
