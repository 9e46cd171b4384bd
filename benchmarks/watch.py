"""`hil watch`: a click's answer, its memory, how soon readings show, and what it costs a sweep."""

import contextlib
import json
import subprocess
import tempfile
import threading
import time
import urllib.request
from pathlib import Path

import numpy as np
from emulated import served
from timing import HIL

import hil

MAPS = "maps?cut_tx_el=0&cut_rx_el=0"


@contextlib.contextmanager
def watching(path):
    with subprocess.Popen([*HIL, "watch", path, "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        url = server.stdout.readline().strip()
        try:
            yield server.pid, lambda query: json.load(urllib.request.urlopen(url + query))
        finally:
            server.kill()


def clicks(name, step_deg):
    side = {"azimuth": {"step": step_deg}}
    with tempfile.TemporaryDirectory() as folder:
        run = hil.sweep({"tx": side, "rx": side}, Path(folder, "run.h5"))
        with watching(run.path) as (pid, ask):
            times_s = []
            for beam in range(20):
                started_s = time.perf_counter()
                ask(f"{MAPS}&tx_az={beam}&tx_el=3&rx_az={beam}&rx_el=5")
                times_s.append(time.perf_counter() - started_s)
            peak_kb = int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])
    print(
        f"{name}, {run.grid.size:,} pairs: {1e3 * np.median(times_s):.0f} ms a click, {peak_kb / 1e3:.0f} MB"
    )


def sweep(bench, watched):
    """Seconds for each pair, and for each poll the age of the newest reading that it showed."""
    path, stored_s, ages_s, done = bench.with_suffix(".h5"), [], [], threading.Event()

    def poll():
        while not stored_s:
            time.sleep(0.05)
        with watching(path) as (_, ask):
            while not done.wait(0.6):
                shown = int(ask("status")["facts"]["Pairs measured"].split()[0].replace(",", ""))
                ask(MAPS)
                ages_s.extend([time.monotonic() - at_s for count, at_s in stored_s if count > shown][:1])

    poller = threading.Thread(target=poll if watched else None)
    poller.start()
    run = hil.sweep(
        bench,
        path,
        backend="hardware",
        yes=True,
        force=True,
        progress=lambda count, _: count and stored_s.append((count, time.monotonic())),
    )
    done.set()
    poller.join()
    return 1 / run.status().rate_pairs_per_s, max(ages_s, default=0)


clicks("full grid", 1)
clicks("ten times that", 0.3125)
with served("rs-smw", "rs-fsw") as campaign:
    alone, watched = np.median([[sweep(campaign, each) for each in (False, True)] for _ in range(3)], axis=0)
print(f"watched / alone: {watched[0] / alone[0]:.3f}; the oldest reading not shown: {watched[1]:.2f} s")
