"""Sweep, fit, prediction and report on the full grid, against plain scripts and at ten times the pairs."""

import sys
import tempfile
from pathlib import Path

from timing import HIL, compare, run, show_ratio

PLAIN = Path(__file__).resolve().parent / "plain"
TEN_TIMES = "tx: {azimuth: {step: 0.5}}\nrx: {azimuth: {step: 0.2}}"  # 9.9 times the pairs
SURVEY = "sampling: survey\nsimulation: {scene: {diffuse_db: -4, reflectors: [{azimuth_deg: -25}]}}"

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    (folder / "large.yaml").write_text(TEN_TIMES)
    (folder / "survey.yaml").write_text(SURVEY)
    run([*HIL, "sweep", "survey.yaml", "-o", "survey.h5"], folder)
    report = [*HIL, "report", "run.h5", "-o", "report.html", "--force"]
    costs = compare(
        {
            "plain sweep": [sys.executable, str(PLAIN / "sweep.py"), "plain.h5"],
            "sweep": [*HIL, "sweep", "default", "-o", "run.h5", "--force"],
            "large sweep": [*HIL, "sweep", "large.yaml", "-o", "large.h5", "--force"],
            "plain fit": [sys.executable, str(PLAIN / "fit.py"), "run.h5"],
            "fit": [*HIL, "fit", "run.h5", "--clusters", "default"],
            "large fit": [*HIL, "fit", "large.h5", "--clusters", "default"],
            "fit with auto clusters": [*HIL, "fit", "run.h5"],
            "fit of the paper form": [*HIL, "fit", "run.h5", "--model", "paper"],
            "predict": [*HIL, "predict", "survey.h5", "-o", "map.h5", "--force"],
            "report": [*report, "--platform", "default"],
            "report with its own fit": report,
        },
        folder,
    )
    show_ratio(costs, "sweep", "plain sweep", "at most 1.5, in 300 MB")
    show_ratio(costs, "plain fit", "fit", "at least 1.5, in 500 MB")
    show_ratio(costs, "large sweep", "sweep", "at most 12")
    show_ratio(costs, "large fit", "fit", "at most 12")
    show_ratio(costs, "fit with auto clusters", "fit", "under 10")
    show_ratio(costs, "predict", "fit with auto clusters", "at most 5, in 1000 MB")
    show_ratio(costs, "report", "fit", "at most 5")
    show_ratio(costs, "report with its own fit", "fit", "none")
    print(f"  report size: {(folder / 'report.html').stat().st_size / 1e6:.2f} MB (target under 5)")
