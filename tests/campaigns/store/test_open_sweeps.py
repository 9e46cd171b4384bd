"""A `Sweep` gives its own file's values, as they are now."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hil
from helpers import MEDIUM, SMALL

OTHER = {**SMALL, "simulation": {"seed": 5}}


def test_it_keeps_to_its_file_in_another_working_folder(monkeypatch):
    run = hil.sweep(SMALL, "r.h5")
    assert run.path == Path("r.h5")
    Path("other").mkdir()
    monkeypatch.chdir("other")
    hil.sweep(OTHER, "r.h5")
    assert np.array_equal(run.inr_db, hil.sweep(SMALL, "same.h5").inr_db)
    assert run.path.samefile("../r.h5")


@pytest.mark.parametrize("how", ["force", "copy", "before ids"])
def test_a_file_that_another_sweep_has_replaced_is_refused_and_what_was_read_stays(how):
    hil.sweep(SMALL, "r.h5")
    hil.sweep(OTHER, "other.h5")
    for name in ("r.h5", "other.h5") if how == "before ids" else ():
        with h5py.File(name, "r+") as file:
            del file.attrs["sweep_id"], file.attrs["created"]
    run, unread = hil.open_sweep("r.h5"), hil.open_sweep("r.h5")
    own_db = run.inr_db.copy()
    if how == "force":
        hil.sweep(OTHER, "r.h5", force=True)
    else:
        (shutil.copyfile if how == "copy" else os.replace)("other.h5", "r.h5")
    assert np.array_equal(run.inr_db, own_db)
    assert run.campaign.simulation.seed == 0
    for use in (
        lambda: unread.inr_db,
        run.status,
        lambda: hil.predict(run, "p.h5"),
        lambda: run.sel(tx_az=50),
    ):
        with pytest.raises(hil.InputError, match="replaced by another sweep"):
            use()


def test_a_copy_that_was_cut_down_is_another_sweep_though_it_keeps_the_attributes():
    run = hil.sweep(SMALL, "r.h5")
    with h5py.File("r.h5", "r+") as file:
        part_db = file["inr_db"][1:]
        del file["inr_db"]
        file["inr_db"] = part_db
    with pytest.raises(hil.InputError, match="replaced by another sweep"):
        run.sel(tx_az=50)


def test_it_follows_a_resume():
    run = hil.sweep({**MEDIUM, "sampling": "survey"}, "r.h5")
    assert np.isnan(run.inr_db).any()
    full = hil.sweep(MEDIUM, "r.h5", resume=True)
    assert (run.planned, run.campaign.sampling, len(run.runs["planned"])) == (full.grid.size, "full", 2)
    assert np.array_equal(np.load(hil.export_sweep(run, "r.npy")), full.inr_db)


def test_a_write_within_one_tick_of_the_clock_is_seen_while_a_sweep_runs(monkeypatch):
    monkeypatch.setattr("campaigns.store.reader.has_writer", lambda _: True)
    monkeypatch.setattr("campaigns.store.reader._CLOCK_TICK_S", 60)
    run = hil.sweep(SMALL, "r.h5")
    assert run.inr_db[0, 0, 0, 0] != 99
    before = os.stat("r.h5")
    with h5py.File("r.h5", "r+") as file:
        file["inr_db"][0, 0, 0, 0] = 99
    os.utime("r.h5", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert run.inr_db[0, 0, 0, 0] == 99


def test_an_empty_selection_is_refused(small_sweep):
    with pytest.raises(hil.InputError, match="at least one angle"):
        small_sweep.sel(tx_az=[])
