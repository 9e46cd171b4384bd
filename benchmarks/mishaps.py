"""Wrong readings under seeded mixes of mishaps, and false alarms on awkward but healthy benches."""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import hil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/support"))
from benches import WHOLE_SPAN
from mishap_mixes import AWKWARD_BUT_HEALTHY, far_off_unflagged, mixed_mishaps, sweep_through


def outcome(campaign: dict) -> tuple[bool, int, int, int]:
    """Whether it stopped, and how many readings it kept, got wrong and flagged."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        cause = sweep_through(campaign, path)
        run = hil.open_sweep(path)
        flagged = np.count_nonzero(run.flags & (0xFF - hil.Flag.BELOW_LIMIT))
        return bool(cause), run.status().measured, far_off_unflagged(path), int(flagged)


def healthy(seed: int) -> dict:
    return {**WHOLE_SPAN, "simulation": {"seed": seed, "emulator": AWKWARD_BUT_HEALTHY}}


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        mixes = [mixed_mishaps(WHOLE_SPAN, seed) for seed in range(2000, 2060)]
        stopped, kept, wrong, flagged = np.transpose(list(pool.map(outcome, mixes)))
        print(f"{len(mixes)} mixes: {stopped.sum()} stopped; {kept.sum():,} readings kept")
        print(f"  wrong without a flag: {wrong.sum() / kept.sum():.2%} (target at most 1%)")
        shares = wrong / np.maximum(kept, 1)
        print(f"  sweeps over 1%: {(shares > 0.01).sum()}, the worst at {shares.max():.1%}")
        stopped, kept, wrong, flagged = np.transpose(list(pool.map(outcome, map(healthy, range(2000, 2030)))))
        print(f"{len(kept)} healthy benches: {stopped.sum()} stopped (target none)")
        print(
            f"  flagged: {flagged.sum() / kept.sum():.2%}, at most {(flagged / kept).max():.1%} (target 1%)"
        )
