"""Importing the full grid's 6.5 million rows, against pandas.read_csv alone."""

import sys
import tempfile
from pathlib import Path

from timing import HIL, compare, run, show_ratio

# Rows in random order, with angles written as -60.0.
SHUFFLE = (
    "import pandas; pandas.read_csv('run.csv').astype('f4').sample(frac=1).to_csv('shuffled.csv', "
    "index=False)"
)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    run([*HIL, "sweep", "default", "-o", "run.h5"], folder)
    run([*HIL, "export", "run.h5", "-o", "run.csv"], folder)
    run([sys.executable, "-c", SHUFFLE], folder)
    for table in ("run.csv", "shuffled.csv"):
        print(table)
        costs = compare(
            {
                "pandas.read_csv": [sys.executable, "-c", f"import pandas; pandas.read_csv({table!r})"],
                "import": [*HIL, "import", table, "-o", "imported.h5", "--force"],
            },
            folder,
        )
        show_ratio(costs, "import", "pandas.read_csv", "at most 1.5, in 1000 MB")
