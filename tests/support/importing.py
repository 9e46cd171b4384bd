"""One small sweep, and ways to save and import it."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import hil

TX, RX = [-30.0, 15.0], [-5.0, 0.0, 25.0]
DBM = np.array([[-50, -52.5, -47], [-61, -44.25, -58]])
ROWS = [(tx, rx, DBM[i, j]) for i, tx in enumerate(TX) for j, rx in enumerate(RX)]
AXES = {"tx": {"azimuth": TX, "elevation": 0}, "rx": {"azimuth": RX, "elevation": 0}}
HEAD = "tx_az,rx_az,power_dbm\n"


def lines(row="{0:g},{1:g},{2:g}", rows=ROWS):
    return "".join((row(*each) if callable(row) else row.format(*each)) + "\n" for each in rows)


def load(source, campaign=AXES, **options):
    """The sweep, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = hil.import_sweep(
            source, "out.h5", campaign=campaign, options=hil.ImportOptions(**options), force=True
        )
    return run, " ".join(str(each.message) for each in caught)


def saved(text, name="lab.csv"):
    Path(name).write_text(text, encoding="utf-8")
    return name


def assert_right(run):
    assert (run.grid.tx_az.tolist(), run.grid.rx_az.tolist()) == (TX, RX)
    assert run.inr_db.squeeze() == pytest.approx(DBM + 68, abs=1e-3)
