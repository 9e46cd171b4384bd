"""Whether a sweep is running, and what else belongs on the first screen."""

import os
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from campaigns.files import log_path
from campaigns.store.reader import Sweep
from hil.text import duration_text, origin_text
from hil.watching.overview import Overview

STALLED_AFTER_S = 10.0
_SILENT_AFTER_S = 5.0
_LOG_BYTES, _LOG_LINES, _LINE_CHARACTERS = 16_000, 6, 300


def _has_writer(sweep: Sweep) -> bool:
    """Without taking the lock, which could turn a resume away. Only Linux lists the locks."""
    try:
        locks = Path("/proc/locks").read_text()
    except OSError:
        return (
            time.time() - sweep.path.stat().st_mtime < _SILENT_AFTER_S
        )  # a writer touches it twice a second
    return bool(re.search(rf"WRITE .*:{sweep.path.stat().st_ino} ", locks))


def _log_lines(path: Path) -> list[str]:
    try:
        with log_path(path).open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - _LOG_BYTES, 0))
            lines = file.read().decode(errors="replace").splitlines()
    except OSError:
        return []
    return [line[:_LINE_CHARACTERS] for line in lines[-_LOG_LINES:]]


def health(sweep: Sweep, overview: Overview) -> dict[str, Any]:
    measured, flags, runs, log = overview.measured, overview.flags, sweep.runs, _log_lines(sweep.path)
    quiet_s = time.time() - np.nanmax([overview.latest_s, *runs["start_s"]])
    fault = next((line.partition("ended early: ")[2] for line in log[-1:]), "")
    detail = ""
    if measured >= sweep.planned and not flags["unvouched"]:
        state = "finished"
    elif sweep.backend in ("imported", "unknown") or sweep.is_predicted:
        state = "incomplete"
    elif fault or not _has_writer(sweep):
        state, detail = "stopped", fault
    elif quiet_s > STALLED_AFTER_S:
        state, detail = "stalled", f"no reading for {duration_text(quiet_s)}"
    else:
        state = "running"
    facts = {"Pairs measured": f"{measured:,} of {sweep.planned:,}"}
    if state != "finished" and sweep.rate_pairs_per_s:
        facts["Time left"] = duration_text(max(sweep.planned - measured, 0) / sweep.rate_pairs_per_s)
    if len(drift_db := sweep.drift_db):
        facts["Reference drift"] = f"{drift_db[-1]:+z.2f} dB"
        tx, rx = (sweep.telemetry[f"{side}_temperature"][-1] for side in ("tx", "rx"))
        facts["Temperatures"] = f"tx {tx:.0f} \u00b0C, rx {rx:.0f} \u00b0C"
    facts["Flags"] = ", ".join(f"{count:,} {name}" for name, count in flags.items() if count) or "none"
    return {
        "name": sweep.path.name,
        "origin": origin_text(sweep.backend, sweep.simulated) + ", with predictions" * sweep.is_predicted,
        "state": state,
        "detail": detail,
        "alarm": bool(flags["drifted"] or flags["overload"]),
        "share": min(measured / sweep.planned, 1),
        "facts": facts,
        "log": log,
        "version": overview.version,
    }
