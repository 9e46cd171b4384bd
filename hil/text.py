"""Words and tables that the command line and the report share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from model.channel.arrays import in_front_deg
from model.draw.platform import Platform

if TYPE_CHECKING:
    from campaigns.store.reader import AuditSummary, Status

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
            f"{drifted:,} readings are flagged drifted, and not corrected: the level moved{amount}, "
            "or their captures stayed spoiled"
        )
    if unvouched:
        cautions.append(f"{unvouched:,} readings are unvouched: no reference reading has confirmed them yet")
    return cautions


def audit_text(audit: "AuditSummary | Status") -> str:
    """Empty where no bench has repeated anything."""
    if not (audit.repeats or audit.erased):
        return ""
    counts = (
        f"{audit.repeats_far_off:,} of {audit.repeats:,} repeats far off, {audit.erased:,} readings erased"
    )
    if audit.repeatability_db is None:
        return counts
    return f"readings repeat to {audit.repeatability_db:.2f} dB, {counts}"


def parameter_rows(platforms: Sequence[Platform]) -> list[tuple[str, list[str], str]]:
    """Each parameter's name, its value for each platform, and the first platform's 95% interval."""
    intervals = platforms[0].fit.intervals_95 if platforms[0].fit else {}
    rows = [
        (
            name,
            [f"{getattr(platform, name):z.{digits}f}" for platform in platforms],
            "{:z.{digits}f} to {:z.{digits}f}".format(*intervals[name], digits=digits)
            if name in intervals
            else "",
        )
        for name, digits in _DIGITS.items()
    ]
    spreads = [
        f"({p.spread.azimuth}, {p.spread.elevation})" if p.model == "paper" else "each its own"
        for p in platforms
    ]
    rows.append(("spread", spreads, ""))
    return [*rows, ("clusters", [str(len(platform.clusters)) for platform in platforms], "")]


def cluster_rows(platform: Platform) -> list[list[str]]:
    """Under a header. Strengths are against the strongest; in the paper's form all are the same."""

    def pair(angles_deg: tuple[float, float] | None) -> str:
        return "{:z.1f}, {:z.1f}".format(*angles_deg or (0, 0))

    strongest_db = max(each.gain_db or 0 for each in platform.clusters)
    rows = [["", "departure", "arrival", "steered at", "strength", "departure spread", "arrival spread"]]
    rows += [
        [
            str(number),
            pair(each.aod),
            pair(each.aoa),
            f"tx {in_front_deg(each.aod[0]):z.0f}, rx {in_front_deg(each.aoa[0]):z.0f}",
            f"{(each.gain_db or 0) - strongest_db:z.1f} dB",
            pair(each.aod_spread),
            pair(each.aoa_spread),
        ]
        for number, each in enumerate(platform.clusters, 1)
    ]
    return rows if platform.model == "paths" else [row[:5] for row in rows]


def duration_text(seconds: float) -> str:
    minutes, second = divmod(round(seconds), 60)
    return "{}:{:02}:{:02}".format(*divmod(minutes, 60), second)
