"""Importing the full grid's 6.5 million rows, against pandas.read_csv alone."""

import sys
import tempfile
from pathlib import Path

from timing import HIL, compare, run, show_ratio

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    run([*HIL, "sweep", "default", "-o", "run.h5"], folder)
    run([*HIL, "export", "run.h5", "-o", "run.csv"], folder)
    costs = compare(
        {
            "pandas.read_csv": [sys.executable, "-c", "import pandas; pandas.read_csv('run.csv')"],
            "import": [*HIL, "import", "run.csv", "-o", "imported.h5", "--force"],
        },
        folder,
    )
    show_ratio(costs, "import", "pandas.read_csv", "at most 1.5, in 1000 MB")
