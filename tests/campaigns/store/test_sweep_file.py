import contextlib
import json
import os
import random
import shutil
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import hil
from campaigns.run import plan
from campaigns.store import layout as sweep_layout
from campaigns.store.in_place import InPlaceFile
from campaigns.store.writer import SweepWriter
from drivers.backend import Readings
from helpers import HIL, MEDIUM, ROOT, SMALL, posix_only, run_hil, wait_until, write_campaign


def stop_after(pairs):
    def progress(measured, _):
        if measured >= pairs:
            raise KeyboardInterrupt

    return progress


def partial(campaign, path, pairs):
    with pytest.raises(KeyboardInterrupt):
        hil.sweep(campaign, path, progress=stop_after(pairs))
    return hil.open_sweep(path)


def test_layout_and_values(small_sweep):
    with h5py.File(small_sweep.path) as file:
        assert (file["inr_db"].dtype, file["inr_db"].shape) == (np.float32, (5, 3, 7, 2))
        assert [file.attrs[key] for key in ("format_version", "backend", "simulated", "seed")] == [
            1,
            "model",
            1,
            0,
        ]
        assert json.loads(file.attrs["campaign"])["tx"]["elevation"] == [-1, 0, 2]
        assert file["done"][()].all()
        assert file["inr_db"][1, 2, 4, 0] == hil.Realization(hil.load_platform("default")).inr_db(
            (51, 2), (-55, 0)
        )


def test_xarray_sees_named_axes(small_sweep):
    with xarray.open_dataset(small_sweep.path, engine="h5netcdf") as data:
        assert data.inr_db.dims == data["flags"].dims == ("tx_az", "tx_el", "rx_az", "rx_el")
        assert data.inr_db.sel(tx_az=51, tx_el=2, rx_az=-55, rx_el=0) == small_sweep.inr_db[1, 2, 4, 0]


@pytest.mark.slow
@pytest.mark.parametrize("small_scale", ["independent", "coherent"])
def test_batch_size_changes_no_bit(monkeypatch, small_scale):
    campaign = {**SMALL, "simulation": {"small_scale": small_scale}}
    whole = hil.sweep(campaign, "whole.h5")
    monkeypatch.setattr(plan, "_PAIRS_PER_BATCH", 30)
    assert 0 < partial(campaign, "parts.h5", 70).status().measured < 210
    assert hil.sweep(campaign, "parts.h5", resume=True).inr_db.tobytes() == whole.inr_db.tobytes()


def rows_written(path):
    with h5py.File(path, locking=False) as file:
        return np.isfinite(file["inr_db"][:, 0, 0, 0]).sum() * 21 - 42


@pytest.mark.slow
@posix_only
def test_kill_9_at_random_moments_then_resume():
    campaign = write_campaign("c.yaml", {"rx": {"azimuth": {"step": 0.5}}, "simulation": {"seed": 4}})
    unbroken = hil.sweep(campaign, "unbroken.h5").inr_db
    dice, stored = random.Random(0), 0
    for attempt in range(4):
        with subprocess.Popen(
            [*HIL, "sweep", campaign, "-o", "r.h5", "--resume"], stderr=subprocess.DEVNULL
        ) as process:
            wait_until(Path("r.h5").exists)
            if attempt:
                wait_until(lambda stored=stored: rows_written("r.h5") > stored / 5061)
                time.sleep(dice.uniform(0, 0.05))
            process.kill()
        with h5py.File("r.h5", "r+") as file:
            values = file["inr_db"][()]
        measured = np.isfinite(values)
        status = hil.status("r.h5")
        assert (status.state, status.measured) == ("incomplete", measured.sum())
        assert np.array_equal(values[measured], unbroken[measured])
        assert status.measured >= stored
        stored = status.measured
    assert stored
    assert hil.sweep(campaign, "r.h5", resume=True).inr_db.tobytes() == unbroken.tobytes()


@pytest.mark.parametrize(
    ("changes", "options", "named"),
    [
        ({}, {"seed": 1}, "simulation.seed is 0 in the file and 1 now"),
        ({}, {"backend": "hardware"}, "backend is 'model' in the file and 'hardware' now"),
        ({"eirp_dbm": 50}, {}, "eirp_dbm is 60.0"),
        ({"rx": {**SMALL["rx"], "elevation": [0, 2]}}, {}, "rx.elevation"),
        ({"simulation": {"platform": "vertical"}}, {}, "simulation.platform.gain_db"),
        ({"sampling": "sparse"}, {}, "sampling"),
    ],
)
def test_resume_names_the_difference_and_leaves_the_file(small_sweep, changes, options, named):
    before = small_sweep.path.read_bytes()
    with pytest.raises(hil.InputError, match=named):
        hil.sweep({**SMALL, **changes}, small_sweep.path, resume=True, **options)
    assert small_sweep.path.read_bytes() == before


def test_nothing_is_overwritten_without_force():
    first = hil.sweep(SMALL, "r.h5").inr_db
    with pytest.raises(hil.InputError, match="--resume"):
        hil.sweep(SMALL, "r.h5", seed=1)
    assert not np.array_equal(hil.sweep(SMALL, "r.h5", seed=1, force=True).inr_db, first)
    with pytest.raises(hil.InputError, match="also the input"):
        hil.fit("r.h5", "r.h5", force=True)
    assert os.listdir() == ["r.h5"]


@pytest.mark.slow
@posix_only
def test_a_running_sweep_can_be_read_but_not_written():
    campaign = write_campaign("c.yaml", MEDIUM)
    unlocked = {**os.environ, "HDF5_USE_FILE_LOCKING": "FALSE"}
    looks = []

    def look(measured, planned):
        if not 0 < measured < planned:
            return
        for flag in ("--resume", "--force"):
            assert (
                "another sweep"
                in run_hil("sweep", campaign, "-o", "r.h5", flag, expect=2, env=unlocked).stderr
            )
        looks.append(json.loads(run_hil("status", "r.h5", "--json").stdout))
        assert hil.status("r.h5").measured == measured
        assert "incomplete" in run_hil("fit", "r.h5", "--clusters", "default").stderr

    assert hil.sweep(campaign, "r.h5", progress=look).status().state == "complete"
    assert [(status["state"], status["planned"]) for status in looks] == [("incomplete", 605 * 833)]


@pytest.mark.slow
@posix_only
def test_a_disk_that_refuses_writes_leaves_what_was_stored():
    import resource

    campaign = write_campaign("c.yaml", MEDIUM)
    stored = partial(campaign, "r.h5", 1).inr_db
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_300_000, 1_300_000))}
    for arguments in (["r.h5", "--resume"], ["r.h5", "--force"], ["new.h5"]):
        assert (
            "could not be written" in run_hil("sweep", campaign, "-o", *arguments, expect=1, **limited).stderr
        )
        assert np.array_equal(hil.open_sweep("r.h5").inr_db[np.isfinite(stored)], stored[np.isfinite(stored)])
    assert sorted(os.listdir()) == ["c.yaml", "r.h5"]
    assert np.array_equal(
        hil.sweep(campaign, "r.h5", resume=True).inr_db, hil.sweep(campaign, "whole.h5").inr_db
    )


def test_too_little_space_is_found_before_starting(monkeypatch):
    usage = sweep_layout.shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(sweep_layout.shutil, "disk_usage", lambda _: usage)
    for action in (lambda: hil.sweep(SMALL, "r.h5"), lambda: hil.check(SMALL)):
        with pytest.raises(hil.StorageError, match="free space"):
            action()
    assert not os.listdir()


@pytest.mark.slow
def test_readings_reach_the_file_while_the_bench_is_stalled(monkeypatch):
    monkeypatch.setattr(plan, "_PAIRS_PER_BATCH", 14)
    path = partial(SMALL, Path("r.h5"), 14).path
    with SweepWriter(path, hil.open_sweep(path).grid, 210, is_new=False) as writer:
        writer.put(Readings(np.array([7]), np.array([3]), np.array([[1.5]], "f4"), np.array([[4]], "u1")))
        wait_until(lambda: hil.status(path).measured == 15)
    assert (hil.open_sweep(path).inr_db[2, 1, 1, 1], hil.status(path).flags["retried"]) == (1.5, 1)


def test_a_stored_version_1_file_opens_and_resumes_with_the_same_draw():
    stored = hil.open_sweep(shutil.copy(ROOT / "tests/data/format_1.h5", "old.h5"))
    assert (stored.status().measured, stored.planned, stored.campaign.simulation.seed) == (20, 30, 5)
    earlier_db = stored.inr_db[:2]
    resumed = hil.sweep(stored.campaign, "old.h5", resume=True)
    assert np.array_equal(resumed.inr_db[:2], earlier_db)
    assert resumed.inr_db == pytest.approx(hil.sweep(stored.campaign, "new.h5").inr_db, abs=1e-3)


def test_files_that_are_not_ours():
    Path("text.h5").write_text("tx_az,rx_az")
    with h5py.File("bare.h5", "w") as file:
        file.update(
            inr_db=np.zeros((1, 2, 3, 4), "f4"), tx_az=[0], tx_el=[0, 1], rx_az=[0, 1, 2], rx_el=[0, 1, 2, 3]
        )
    assert (hil.status("bare.h5").measured, hil.status("bare.h5").simulated) == (24, None)
    with h5py.File("bare.h5", "r+") as file:
        file.attrs["format_version"] = 2
    for name, message in (
        ("text.h5", "hil import"),
        ("bare.h5", "Upgrade hil"),
        ("absent.h5", "no such file"),
    ):
        with pytest.raises(hil.InputError, match=message):
            hil.status(name)


def test_a_repacked_file_can_be_read_but_not_resumed(monkeypatch):
    monkeypatch.setattr(plan, "_PAIRS_PER_BATCH", 14)
    measured = partial(SMALL, "r.h5", 14).status().measured
    with h5py.File("r.h5", "r+") as file:
        file.create_dataset("inr_db", data=file.pop("inr_db")[()], compression="gzip")
    before = Path("r.h5").read_bytes()
    with pytest.raises(hil.InputError, match="repacked"):
        hil.sweep(SMALL, "r.h5", resume=True)
    assert (hil.status("r.h5").measured, Path("r.h5").read_bytes()) == (measured, before)


def sync_tool_replaces():
    os.replace(shutil.copy("r.h5", "older.h5"), "r.h5")


@pytest.mark.slow
@posix_only  # Windows refuses to delete an open file
@pytest.mark.parametrize(
    ("mishap", "kept_in"), [(lambda: os.remove("r.h5"), "r.h5"), (sync_tool_replaces, "r.rescued.h5")]
)
def test_a_deleted_or_replaced_output_stops_the_sweep_and_is_saved(mishap, kept_in, small_sweep):
    counts = []

    def progress(measured, _):
        counts.append(measured)
        if measured == 10:
            mishap()

    campaign = {**SMALL, "simulation": {"emulator": {"latency": {"capture_s": 0.05}}}}
    with pytest.raises(hil.StorageError, match=rf"during the sweep.*(put back|{kept_in})"):
        hil.sweep(campaign, "r.h5", backend="emulated", progress=progress)
    assert counts[-1] <= hil.status(kept_in).measured < 10 + 40  # 2 s
    assert hil.sweep(SMALL, kept_in, backend="emulated", resume=True).inr_db == pytest.approx(
        small_sweep.inr_db, abs=0.1
    )


@pytest.mark.slow
def test_an_output_that_is_overwritten_in_place_is_not_written_into():
    def progress(measured, _):
        if measured == 10:
            with Path("r.h5").open("r+b") as file:
                file.write(b"x" * Path("r.h5").stat().st_size)

    campaign = {**SMALL, "simulation": {"emulator": {"latency": {"capture_s": 0.05}}}}
    with pytest.raises(hil.StorageError, match="overwritten in place"):
        hil.sweep(campaign, "r.h5", backend="emulated", progress=progress)
    assert Path("r.h5").read_bytes().count(b"x") > 0.99 * Path("r.h5").stat().st_size


def test_a_failed_sync_is_not_called_good_where_its_data_can_no_longer_be_written_again(monkeypatch):
    path, errors = hil.sweep(SMALL, "r.h5").path, [OSError(5, "Input/output error")]

    def failing_once(_descriptor):
        if errors:
            raise errors.pop()

    monkeypatch.setattr("os.fsync", failing_once)
    monkeypatch.setattr("campaigns.store.in_place._MOST_KEPT_BYTES", 0)
    monkeypatch.setattr("campaigns.store.in_place._WAITS_AFTER_FAILURE_S", (0,))
    with contextlib.closing(InPlaceFile(path, ["inr_db"])) as file:
        file.write("inr_db", 0, 1.0)
        with pytest.raises(OSError, match="Input/output"):
            file.sync()
