"""Words and tables that the command line and the report share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from model.draw.platform import Platform

if TYPE_CHECKING:
    from campaigns.store.reader import Status

_DIGITS = {"eirp_dbm": 1, "noise_dbm": 1, "gain_db": 2, "xi": 3, "alpha": 3, "beta": 2, "nu_squared": 1}


def origin_text(backend: str, simulated: bool | None) -> str:
    if simulated is None:
        return "imported; not known to be measured" if backend == "imported" else "of unknown origin"
    if not simulated:
        return "measured" if backend == "hardware" else "measured, then exported and imported"
    detail = {"model": "from the model", "imported": "then exported and imported"}.get(
        backend, "on emulated instruments"
    )
    return f"simulated, {detail}"


def drift_cautions(status: "Status") -> list[str]:
    """About readings whose level the reference pair did not confirm."""
    drifted, unvouched = status.flags["drifted"], status.flags["unvouched"]
    amount = f" by up to {abs(status.drift_db):.1f} dB" if status.drift_db else ""
    cautions = []
    if drifted:
        cautions.append(
            f"{drifted:,} readings are flagged drifted, and not corrected: the level moved{amount}"
        )
    if unvouched:
        cautions.append(f"{unvouched:,} readings are unvouched: no reference reading has confirmed them yet")
    return cautions


def parameter_rows(platforms: Sequence[Platform]) -> list[tuple[str, list[str], str]]:
    """Each parameter's name, its value for each platform, and the first platform's 95% interval."""
    intervals = platforms[0].fit.intervals_95 if platforms[0].fit else {}
    rows = [
        (
            name,
            [f"{getattr(platform, name):.{digits}f}" for platform in platforms],
            "{:.{digits}f} to {:.{digits}f}".format(*intervals[name], digits=digits)
            if name in intervals
            else "",
        )
        for name, digits in _DIGITS.items()
    ]
    rows.append(("spread", [f"({p.spread.azimuth}, {p.spread.elevation})" for p in platforms], ""))
    return [*rows, ("clusters", [str(len(platform.clusters)) for platform in platforms], "")]


def duration_text(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return "{}:{:02}:{:02}".format(*divmod(minutes, 60), second)
