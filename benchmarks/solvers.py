"""Fits and verdicts on the matrices from NEC-2 and Sionna RT, narrowband and wideband.

With `stated`, each campaign gives the panels' geometry. With `tuned`, only the half that was tuned on is run.
"""

import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

from model.validation.evidence import gather_evidence
from model.validation.verdict import judge

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from solvers import HELD_OUT, TUNED_ON, matches, mean_and_hottest_errors_db, solver_sweep, strong_paths


def outcome(name: str, wide: bool) -> str:
    sweep, started_s = solver_sweep(name, wide), time.perf_counter()
    platform = sweep.fit(geometry=sweep.geometry if "stated" in sys.argv else None)
    fit_s, sources = time.perf_counter() - started_s, platform.fit.sources
    mean_db, hottest_db = mean_and_hottest_errors_db(platform, sweep)
    first = next((each for each in sources if each.kind == "reflector"), None)
    exists = first and any(matches(first, path, sweep) for path in sweep.info["paths"])
    found = [any(matches(source, path, sweep) for source in sources) for path in strong_paths(sweep)]
    verdict = judge(gather_evidence(sweep.inr_db, sweep.grid, platform, sweep.grid.size, trials=500)).verdict
    return (
        f"{name:10} {'wide' if wide else 'narrow':6} mean {mean_db:.1f} dB, hottest {hottest_db:+.1f} dB, "
        f"first reflector exists: {exists}, strong paths {sum(found)} of {len(found)}, direct path term: "
        f"{platform.direct_path is not None}, {fit_s:.1f} s, {verdict[: 4 if verdict[0] == 'P' else 200]}"
    )


if __name__ == "__main__":
    halves = {"tuned on": TUNED_ON} if "tuned" in sys.argv else {"tuned on": TUNED_ON, "held out": HELD_OUT}
    with ProcessPoolExecutor(2) as pool:
        for half, names in halves.items():
            print(
                half,
                *pool.map(outcome, sorted(2 * names), [False, True] * len(names)),
                sep="\n  ",
                flush=True,
            )
