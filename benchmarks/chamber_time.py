"""Time for each pair on an emulated bench with realistic delays, which runs in a process of its own."""

import json
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import HIL

import hil
from drivers.instruments.keysight_xseries import KeysightXSeries
from drivers.instruments.rs_fsw import RsFsw
from drivers.safety.stop import StopSignals
from hil.api.backends import open_backend

LATENCY = {
    "baud": 115200,
    "serial_s": 1e-3,
    "message_s": 0.25e-3,
    "capture_s": 2e-3,
    "lan_bytes_per_s": 11.5e6,
}
GRID = {
    "tx": {"azimuth": [54, 55], "elevation": [0]},
    "rx": {"azimuth": {"step": 2}, "elevation": {"step": 2}},
}
SAMPLES, SAMPLE_RATE_HZ = 10240, 125e6


def nominal_s() -> float:
    """A capture, then the longer of its transfer and the next pointing with read-back."""
    capture_s = LATENCY["message_s"] + LATENCY["capture_s"] + SAMPLES / SAMPLE_RATE_HZ
    transfer_s = LATENCY["message_s"] + 8 * SAMPLES / LATENCY["lan_bytes_per_s"]
    pointing_s = 2 * LATENCY["serial_s"] + (15 + 16) * 10 / LATENCY["baud"]
    return capture_s + max(transfer_s, pointing_s)


def devices_alone_s(bench: Path, capture: bytes, fetch: bytes) -> float:
    """What the analyzer really takes, asked over a bare socket with nothing parsed. Pointing fits inside."""
    port = int(hil.load_campaign(bench).bench.analyzer.resource.split("::")[2])
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.sendall(capture)
        connection.recv(100)
        connection.sendall(fetch)
        block_bytes = 8 + int(connection.recv(7)[2:])
        connection.recv(block_bytes - 7, socket.MSG_WAITALL)
        started_s = time.perf_counter()
        for request, expected in [(capture, 1), (fetch, block_bytes)] * 500:
            connection.sendall(request)
            while expected > 0:
                expected -= len(connection.recv(1 << 20))
        return (time.perf_counter() - started_s) / 500


def sweep_s(bench: Path) -> float:
    run = hil.sweep(bench, bench.with_suffix(".h5"), backend="hardware", yes=True, force=True)
    return 1 / run.status().rate_pairs_per_s


def plain_loop_s(bench: Path, arrays: list[str]) -> float:
    """The same drivers and correlator, one step after another, storing nothing."""
    campaign = hil.load_campaign(bench)
    with StopSignals() as stop, open_backend(campaign, "hardware", stop) as opened:
        opened.bench.start()
        devices, correlator = opened.bench.bench, opened.bench.correlator
        lock = correlator.acquire(devices.analyzer.fetch())
        directions = campaign.grid.rx_directions[:300]
        started_s = time.perf_counter()
        for direction in directions:
            for name in arrays:
                devices.device(name).point(*direction)
            devices.analyzer.capture()
            correlator.measure(devices.analyzer.fetch(), lock)
        return (time.perf_counter() - started_s) / len(directions)


for generator, analyzer, driver in (
    ("keysight-mxg", "keysight-xseries", KeysightXSeries),
    ("rs-smw", "rs-fsw", RsFsw),
):
    queries = [f"{query}\n".encode() for query in (driver.capture_query, driver.fetch_query)]
    with tempfile.TemporaryDirectory() as name:
        campaign, bench = Path(name, "campaign.yaml"), Path(name, "bench.yaml")
        drivers = {"generator": {"driver": generator}, "analyzer": {"driver": analyzer}}
        campaign.write_text(
            json.dumps({**GRID, "bench": drivers, "simulation": {"emulator": {"latency": LATENCY}}})
        )
        with subprocess.Popen([*HIL, "emulate", campaign, "-o", bench], stderr=subprocess.PIPE) as emulator:
            try:
                emulator.stderr.readline()
                loops = (["rx_array"], ["tx_array", "rx_array"])
                rounds = [
                    [
                        sweep_s(bench),
                        devices_alone_s(bench, *queries),
                        *(plain_loop_s(bench, a) for a in loops),
                    ]
                    for _ in range(3)
                ]
            finally:
                emulator.terminate()
    ours_s, alone_s, one_array_s, both_arrays_s = np.median(rounds, axis=0)
    print(f"{analyzer}: {1e3 * ours_s:.2f} ms a pair; the devices alone need {1e3 * alone_s:.2f} ms")
    print(f"  sweep / devices alone: {ours_s / alone_s:.3f} (target at most 1.1)")
    print(f"  sweep / sum of the set latencies: {ours_s / nominal_s():.3f}")
    print(f"  plain loop / sweep: {one_array_s / ours_s:.2f} (target at least 1.3)")
    print(f"  plain loop that steers both arrays / sweep: {both_arrays_s / ours_s:.2f}")
