"""What a sweep file says about its last run: whether RF is on, and how that run ended."""

import re
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from campaigns.store.layout import LAST_RUN, RUNS
from campaigns.store.tables import read_table
from drivers.safety.rf_state import RfState

Rf = Literal["off", "on", "paused", "may be on"]

_SILENT_AFTER_S = 5.0  # a writer touches its file twice a second
_REMEDY = "Run `hil off` with the campaign, or switch off by hand."


@dataclass(frozen=True)
class LastRun:
    is_running: bool
    rf: Rf | None = None  # None where no bench was used, or an older release kept no record
    rf_notice: str = ""
    ending: str | None = None
    fault: str = ""


def has_writer(path: Path) -> bool:
    """Without taking the lock, which could turn a resume away. Only Linux lists the locks."""
    try:
        locks = Path("/proc/locks").read_text()
    except OSError:
        return time.time() - path.stat().st_mtime < _SILENT_AFTER_S
    return bool(re.search(rf"WRITE .*:{path.stat().st_ino} ", locks))


def _was_switched_off_since(time_s: float, lock_names: list[str]) -> bool:
    """By `hil off`, or by any later command on this computer."""
    from drivers.safety import locks  # filelock loads slowly

    claims = [locks.Claim(str(locks.folder() / name)) for name in lock_names]
    return bool(claims) and all(claim.was_off_since(time_s) for claim in claims)


def _while_running(state: str, guardian: str, notice: str) -> tuple[Rf, str]:
    if guardian == "cut":
        return "off", "hil stands still, so its guardian is cutting RF. The log says with what success."
    if state in (RfState.PAUSED, RfState.RETURNING):
        return "paused", notice
    return "on", ""


def _rf(run: dict[str, Any], is_running: bool, radiates: bool) -> tuple[Rf | None, str]:
    state, guardian, notice = run["rf"], run["guardian"], run["rf_notice"]
    if not state:
        return None, ""
    if state in (RfState.OFF, RfState.ENDED):
        return "off", notice if "unconfirmable" in notice else ""
    if guardian == "off":
        return "off", "The guardian switched it off."
    if is_running and state != RfState.UNCONFIRMED:
        return _while_running(state, guardian, notice)
    if not radiates:  # the emulators ended with the run
        return "off", ""
    if _was_switched_off_since(max(run["start_s"], run["end_s"]), run["locks"].split()):
        return "off", "A later command switched it off."
    if state == RfState.UNCONFIRMED:
        return "may be on", f"Switching off failed ({notice}). {_REMEDY}"
    return "may be on", f"The last run ended without switching it off. {_REMEDY}"


def read_last_run(file: Any, has_a_writer: bool, radiates: bool) -> LastRun:
    runs = read_table(file, RUNS, filled_column="planned")
    if not len(runs["id"]) or not runs["id"][-1]:
        return LastRun(has_a_writer)
    run = {name: column[-1].item() for name, column in runs.items()}
    for column in LAST_RUN.columns:
        stored = file.get(f"{LAST_RUN.name}/{column.name}")
        run[column.name] = "" if stored is None else stored[0].decode(errors="replace")
    is_running = has_a_writer and not run["ending"] and run["guardian"] in ("", "cut")
    ending = run["ending"] or (None if is_running else "killed")
    return LastRun(is_running, *_rf(run, is_running, radiates), ending, run["fault"])
