"""Times whole processes against each other. Needs Linux or macOS, for peak memory."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

HIL = [sys.executable, "-m", "hil"]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def run(command: list[str], folder: Path) -> Cost:
    started_s = time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return Cost(time.perf_counter() - started_s, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def compare(commands: dict[str, list[str]], folder: Path, rounds: int = 5) -> dict[str, Cost]:
    """Median time and largest memory. The commands take turns, so that all meet the same load."""
    runs = [{name: run(command, folder) for name, command in commands.items()} for _ in range(rounds)]
    costs = {
        name: Cost(statistics.median(r[name].seconds for r in runs), max(r[name].megabytes for r in runs))
        for name in commands
    }
    for name, cost in costs.items():
        print(f"{name:32} {cost.seconds:6.2f} s {cost.megabytes:6.0f} MB")
    return costs


def show_ratio(costs: dict[str, Cost], first: str, second: str, target: str) -> None:
    print(f"  {first} / {second}: {costs[first].seconds / costs[second].seconds:.2f} (target {target})")
