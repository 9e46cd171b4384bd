"""What the guardian and the checks cost, on an emulated bench with realistic delays."""

import contextlib
import statistics
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from emulated import served

import hil
from drivers.measuring.vouching import Voucher
from drivers.safety import safeguard


@contextlib.contextmanager
def timed(owner: type, method: str, spent_s: list[float]) -> Iterator[None]:
    """Adds up the time spent in a method, or in the generator that it returns."""
    original = getattr(owner, method)

    def call(*arguments: object, **keywords: object) -> object:
        started_s = time.perf_counter()
        result = original(*arguments, **keywords)
        result = list(result) if isinstance(result, Iterator) else result
        spent_s.append(time.perf_counter() - started_s)
        return result

    with mock.patch.object(owner, method, call):
        yield


def sweep(bench: Path, guarded: bool) -> tuple[float, float, float, float]:
    """The time to the first reading and for each pair, and the shares of heartbeats and of checks."""
    first_s: list[float] = []
    beats_s: list[float] = []
    checks_s: list[float] = []
    with contextlib.ExitStack() as patches:
        patches.enter_context(timed(safeguard.Safeguard, "beat", beats_s))
        patches.enter_context(timed(Voucher, "check", checks_s))
        if not guarded:
            patches.enter_context(mock.patch.object(safeguard, "Guardian", lambda *_: None))
        started_s = time.perf_counter()
        run = hil.sweep(
            bench,
            bench.with_suffix(".h5"),
            backend="hardware",
            yes=True,
            force=True,
            progress=lambda done, _: first_s.append(time.perf_counter()) if done and not first_s else None,
        )
    pair_s = 1 / run.status().rate_pairs_per_s
    total_s = pair_s * run.planned
    return first_s[0] - started_s, pair_s, sum(beats_s) / total_s, sum(checks_s) / total_s


with served("keysight-vxg", "keysight-xseries") as bench:
    sweep(bench, False)  # loads the libraries
    rounds = [[sweep(bench, guarded) for guarded in (True, False)] for _ in range(5)]
guarded, bare = (
    [statistics.median(column) for column in zip(*side, strict=True)] for side in zip(*rounds, strict=True)
)
print(f"start-up: {guarded[0]:.2f} s with the guardian, {bare[0]:.2f} s without (target: under 1 s more)")
print(
    f"each pair, with / without: {guarded[1] / bare[1]:.3f} (target under 1.01); "
    f"heartbeats take {guarded[2]:.2%}"
)
print(f"checks take {guarded[3]:.2%} of the time (target at most 2%)")
