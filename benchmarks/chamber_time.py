"""Time for each pair on an emulated bench with realistic delays, against the devices' floor."""

import time
from pathlib import Path

import numpy as np
from emulated import GRID, served

import hil
from drivers.safety.stop import StopSignals
from hil.api.backends import open_backend


def sweep_s_and_error_db(bench: Path) -> tuple[float, float]:
    """With vouching and the guardian."""
    run = hil.sweep(bench, bench.with_suffix(".h5"), backend="hardware", yes=True, force=True)
    error_db = run.inr_db - hil.draw("default", campaign=GRID)
    return 1 / run.status().rate_pairs_per_s, float(np.sqrt(np.mean(error_db**2)))


def floor_s(bench: Path) -> float:
    """Points one array without reading it back, and captures. Nothing is fetched."""
    campaign = hil.load_campaign(bench)
    with StopSignals() as stop, open_backend(campaign, "hardware", stop) as opened:
        opened.bench.capturer.configure()
        opened.bench.capturer.state.radiate(((54.0, 0.0), (0.0, 0.0)))
        array, analyzer = (opened.bench.bench.device(name) for name in ("rx_array", "analyzer"))
        directions = campaign.grid.rx_directions[:500]
        started_s = time.perf_counter()
        for direction in directions:
            array.send_pointing(*direction)
            analyzer.capture()
        return (time.perf_counter() - started_s) / len(directions)


for drivers in (("keysight-mxg", "keysight-xseries"), ("rs-smw", "rs-fsw")):
    with served(*drivers) as path:
        rounds = [[*sweep_s_and_error_db(path), floor_s(path), hil.check(path).pair_s] for _ in range(3)]
    ours_s, error_db, bare_s, estimate_s = np.median(rounds, axis=0)
    print(f"{drivers[1]}: {1e3 * ours_s:.2f} ms a pair; the floor is {1e3 * bare_s:.2f} ms")
    print(f"  sweep / floor: {ours_s / bare_s:.3f} (target at most 1.25)")
    print(
        f"  error: {error_db:.3f} dB rms (target under 0.1); `hil check` estimates {1e3 * estimate_s:.2f} ms"
    )
