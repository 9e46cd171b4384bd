"""Draws the manual's sketches into docs/figures. The lattice is that of real plans."""

import tempfile
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Polygon

import hil

FIGURES = Path(__file__).resolve().parent.parent / "docs" / "figures"
_TX, _RX, _GREY, _GOOD = "#c0392b", "#1f6fb2", "#666666", "#2e8b57"

Point = tuple[float, float]


def _sheet(width: float, height: float) -> Axes:
    """Its units are inches."""
    ax = Figure(figsize=(width, height)).add_axes((0, 0, 1, 1))
    ax.set(xlim=(0, width), ylim=(0, height))
    ax.axis("off")
    return ax


def _save(ax: Axes, name: str) -> None:
    figure = ax.figure
    assert isinstance(figure, Figure)
    with matplotlib.rc_context({"svg.hashsalt": "hil"}):  # so that the same drawing gives the same file
        figure.savefig(FIGURES / name, metadata={"Date": None})


def _label(ax: Axes, at: Point, text: str, colour: str = "black", size: float = 9) -> None:
    ax.text(*at, text, ha="center", va="center", color=colour, size=size)


def _box(
    ax: Axes, at: Point, text: str, colour: str = _GREY, size: Point = (1.5, 0.5), style: str = "-"
) -> None:
    corner = at[0] - size[0] / 2, at[1] - size[1] / 2
    ax.add_patch(FancyBboxPatch(corner, *size, boxstyle="round,pad=0.02", fc="white", ec=colour, ls=style))
    _label(ax, at, text)


def _arrow(
    ax: Axes, start: Point, end: Point, colour: str = _GREY, style: str = "-", bend: float = 0
) -> None:
    shape = {"arrowstyle": "-|>", "color": colour, "ls": style, "connectionstyle": f"arc3,rad={bend}"}
    ax.annotate("", end, start, arrowprops=shape)


def _wiring(between: tuple[str, str], ports: tuple[str, str], computer: str) -> Axes:
    """All but the instruments, which stand at the left. The parts `between` are optional."""
    ax = _sheet(8, 2.9)
    _box(ax, (6.9, 2.3), "transmit array", _TX)
    _box(ax, (6.9, 0.9), "receive array", _RX)
    _box(ax, (4.3, 2.3), between[0], _TX, style="--")
    _box(ax, (4.3, 0.9), between[1], _RX, style="--")
    for start, end in ((2.1, 3.5), (5.1, 6.1)):
        _arrow(ax, (start, 2.3), (end, 2.3), _TX)
        _arrow(ax, (end, 0.9), (start, 0.9), _RX)
    _label(ax, (2.8, 2.45), ports[0], _TX)
    _label(ax, (2.8, 1.05), ports[1], _RX)
    _arrow(ax, (7.4, 2.0), (7.4, 1.2), "black", ":")
    _label(ax, (6.7, 1.6), "self-interference")
    _label(
        ax,
        (4, 0.25),
        f"Dashed parts are optional. The computer has USB to each array, and {computer}.",
        _GREY,
    )
    return ax


def wirings() -> None:
    ax = _wiring(
        ("upconverter", "step attenuator,\ndownconverter"), ("RF out", "RF in"), "LAN to both instruments"
    )
    _box(ax, (1.3, 2.3), "signal generator")
    _box(ax, (1.3, 0.9), "signal analyzer")
    for x, label_x, text in ((1.1, 0.65, "marker to\ntrigger"), (1.5, 2.0, "10 MHz\nreference")):
        _arrow(ax, (x, 2.03), (x, 1.17))
        _label(ax, (label_x, 1.6), text, _GREY)
    _save(ax, "wiring-generator.svg")
    ax = _wiring(("attenuator,\nupconverter", "downconverter"), ("TX", "RX"), "USB or LAN to the radio")
    _box(ax, (1.3, 1.6), "software radio", size=(1.5, 1.9))
    _label(ax, (4.3, 1.6), "one reference for the\nradio and the converters", _GREY)
    _save(ax, "wiring-radio.svg")
    ax = _wiring(("amplifier", "attenuator\nor amplifier"), ("port 1", "port 2"), "LAN to the analyzer")
    _box(ax, (1.3, 1.6), "network analyzer", size=(1.5, 1.9))
    _save(ax, "wiring-network-analyzer.svg")


def _from(origin: Point, bearing_deg: float, distance: float) -> Point:
    """Clockwise from up the page."""
    bearing = np.radians(bearing_deg)
    return origin[0] + distance * np.sin(bearing), origin[1] + distance * np.cos(bearing)


def mast() -> None:
    ax, middle = _sheet(8.4, 4.2), (2.0, 1.95)
    ax.add_patch(Polygon([_from(middle, each, 1.2) for each in (60, 180, 300)], fc="#eeeeee", ec=_GREY))
    for name, facing_deg, colour in (("transmit", 0, _TX), ("receive", 120, _RX)):
        centre = _from(middle, facing_deg, 0.63)
        ax.plot(
            *zip(*(_from(centre, facing_deg + turn, 0.5) for turn in (-90, 90)), strict=True), c=colour, lw=5
        )
        _arrow(ax, centre, _from(centre, facing_deg, 1.1), colour)
        _label(ax, _from(centre, facing_deg, 1.3 if facing_deg == 0 else 1.6), f"{name}\nazimuth 0", colour)
        for turn, text in ((-50, "-50"), (50, "+50")):
            _arrow(ax, centre, _from(centre, facing_deg + turn, 0.95), colour, ":")
            _label(ax, _from(centre, facing_deg + turn, 1.15), text, colour)
    ax.plot(*zip(_from(middle, 0, 0.63), _from(middle, 120, 0.63), strict=True), c="black", ls="--", lw=1)
    _label(ax, (1.72, 2.1), "separation_m", size=8)
    _label(ax, (2.2, 0.2), "From above. angle_deg, here 120, lies between the two broadsides.", _GREY, 8.5)
    panel = (6.0, 2.2)
    ax.plot([panel[0]] * 2, [panel[1] - 0.5, panel[1] + 0.5], c=_GREY, lw=5)
    for bearing_deg, text, style in ((90, "elevation 0", "-"), (65, "+25", ":"), (115, "-25", ":")):
        _arrow(ax, panel, _from(panel, bearing_deg, 1.3), "black", style)
        _label(ax, _from(panel, bearing_deg, 1.75 if style == "-" else 1.5), text)
    _label(ax, (6.9, 0.2), "Either panel, from the side.", _GREY, 8.5)
    _save(ax, "mast.svg")


def checks() -> None:
    ax, left = _sheet(8.4, 2.3), 0.1
    steps = [
        ("self-\ntest", 0.6, _GREY, ""),
        ("250 pairs", 1.3, _GOOD, "final"),
        ("check\npasses", 0.6, _GOOD, ""),
        ("250 pairs", 1.3, _TX, "erased"),
        ("check\nfails", 0.6, _TX, ""),
        ("the same pairs", 1.3, _GOOD, "final"),
        ("check\npasses", 0.6, _GOOD, ""),
        ("next pairs", 1.1, _GREY, "flagged unvouched\nuntil their check"),
    ]
    for text, width, colour, outcome in steps:
        _box(ax, (left + width / 2, 1.3), text, colour, (width, 0.55))
        _label(ax, (left + width / 2, 0.78), outcome, colour, 8.5)
        left += width + 0.1
    _label(ax, (3.55, 2.1), "a cable comes loose", _TX)
    _arrow(ax, (3.55, 2.0), (3.55, 1.6), _TX)
    _arrow(ax, (0.1, 0.35), (8.2, 0.35))
    _label(ax, (4.2, 0.18), "time", _GREY)
    _save(ax, "checks.svg")


def _lattice_deg(sampling: str) -> np.ndarray:
    """The transmit beams that a sweep measures against many receive beams."""
    with tempfile.TemporaryDirectory() as folder:
        run = hil.sweep({"sampling": sampling}, Path(folder, "run.h5"))
        counts = np.isfinite(run.inr_db).sum(axis=(2, 3)).ravel()
    return np.asarray(run.grid.tx_directions[counts > 100])


def lattice() -> None:
    ax = Figure(figsize=(8.4, 2.7), layout="constrained").subplots()
    every = hil.load_campaign("default").grid.tx_directions
    survey, quick = _lattice_deg("survey"), _lattice_deg("quick")
    ax.plot(*every.T, ".", color="#bbbbbb", ms=2, label=f"full: {len(every):,} beams")
    ax.plot(*survey.T, "o", color=_RX, ms=3.5, label=f"survey: {len(survey)}")
    ax.plot(*quick.T, "o", mfc="none", mec=_TX, ms=8, label=f"quick: {len(quick)}")
    ax.set(xlabel="Azimuth (degrees)", ylabel="Elevation (degrees)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    _save(ax, "lattice.svg")


if __name__ == "__main__":
    wirings()
    mast()
    checks()
    lattice()
