"""What the guardian, the self-test and the checks cost, on an emulated bench with realistic delays."""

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
def timing_checks(spent_s: list[float]) -> Iterator[None]:
    """With their repeats, and with the storing of what they settle."""
    check = Voucher.check

    def timed(*arguments: object) -> Iterator[object]:
        started_s = time.perf_counter()
        failure = yield from check(*arguments)
        spent_s.append(time.perf_counter() - started_s)
        return failure

    with mock.patch.object(Voucher, "check", timed):
        yield


def sweep(bench: Path, guarded: bool) -> tuple[float, float, float]:
    """The time to the first reading and for each pair, and the share of the checks."""
    first_s: list[float] = []
    checks_s: list[float] = []
    with contextlib.ExitStack() as patches:
        patches.enter_context(timing_checks(checks_s))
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
    return first_s[0] - started_s, pair_s, sum(checks_s) / (pair_s * run.planned)


with served("keysight-vxg", "keysight-xseries") as bench:
    hil.check(bench)  # loads the libraries
    rounds = [[sweep(bench, guarded) for guarded in (True, False)] for _ in range(3)]
guarded, bare = (
    [statistics.median(column) for column in zip(*side, strict=True)] for side in zip(*rounds, strict=True)
)
print(f"start with self-test: {guarded[0]:.2f} s with the guardian, {bare[0]:.2f} s without")
print(f"each pair, with / without: {guarded[1] / bare[1]:.3f} (target under 1.01)")
print(f"checks and repeats take {guarded[2]:.2%} of the time (target at most 4%)")
