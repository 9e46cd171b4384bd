"""An emulated bench with realistic delays, in a process of its own."""

import contextlib
import json
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from timing import HIL

LATENCY = {
    "baud": 115200,
    "serial_s": 1e-3,
    "message_s": 0.25e-3,
    "capture_s": 2e-3,
    "lan_bytes_per_s": 11.5e6,
}
GRID = {  # 5,368 pairs, so that the checks at a run's start and end weigh little
    "tx": {"azimuth": [-50, -35, -20, -5, 10, 25, 40, 54], "elevation": [0]},
    "rx": {"azimuth": {"step": 2}, "elevation": {"step": 2}},
}


@contextlib.contextmanager
def served_with(drivers: dict[str, Any], latency: dict[str, float]) -> Iterator[Path]:
    """The campaign that reaches it."""
    with tempfile.TemporaryDirectory() as name:
        campaign, bench = Path(name, "campaign.yaml"), Path(name, "bench.yaml")
        campaign.write_text(
            json.dumps({**GRID, "bench": drivers, "simulation": {"emulator": {"latency": latency}}})
        )
        with subprocess.Popen([*HIL, "emulate", campaign, "-o", bench], stderr=subprocess.PIPE) as emulator:
            try:
                emulator.stderr.readline()
                yield bench
            finally:
                emulator.terminate()


def served(generator: str, analyzer: str) -> contextlib.AbstractContextManager[Path]:
    return served_with({"generator": {"driver": generator}, "analyzer": {"driver": analyzer}}, LATENCY)
