"""Responses are stored, read and erased with their readings. The truth is two paths, in closed form."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hil
from benches import KEYSIGHT, ROHDE, START_CAPTURES, interrupt, serving, sweep_and, with_plug_ins
from campaigns.run.plan import make_plan
from campaigns.store.in_place import InPlaceFile
from campaigns.store.writer import SweepWriter
from drivers.backend import Readings, Settled
from model.responses.taps import TapBasis, TapFitter
from platforms import FULL_GRID

pytestmark = pytest.mark.filterwarnings("ignore::hil.BenchWarning")

SIDE = {"array": {"rows": 1, "columns": 4}, "azimuth": {"step": 12}, "elevation": [0]}
PATHS = ((-20, 35, 3e-9, 3e-5), (40, -10, 41e-9, 2e-5j))  # the two azimuths, the delay and the gain
PAIRS = [((-24, 0), (36, 0)), ((36, 0), (-12, 0)), ((12, 0), (12, 0))]


def steering(azimuth_deg):
    return np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(azimuth_deg)))


def matrices(offsets_hz):
    return sum(
        np.multiply.outer(
            gain * np.exp(-2j * np.pi * offsets_hz * delay_s), np.outer(steering(rx), steering(tx))
        )
        for tx, rx, delay_s, gain in PATHS
    )


def campaign(**keys):
    offsets_hz = np.linspace(-47e6, 47e6, 16)
    if not Path("h.npz").exists():
        np.savez("h.npz", H=matrices(offsets_hz), frequency_hz=28e9 + offsets_hz)
    return {"tx": SIDE, "rx": SIDE, "simulation": {"channel": {"file": "h.npz"}}, **keys}


def mismatch_db(run, tx, rx):
    """What is left of a response once the true one is taken out, with the best phase and delay."""
    found = run.response(tx, rx)
    offsets_hz = found.frequency_hz - 28e9
    truth = steering(rx[0]).conj() @ matrices(offsets_hz) @ steering(tx[0]).conj()
    waves = np.exp(2j * np.pi * np.outer(np.arange(-60, 60, 0.02) * 1e-9, offsets_hz))
    match = np.abs(waves @ (truth.conj() * found.amplitudes)).max()
    return 10 * np.log10(1 - (match / np.linalg.norm(truth) / np.linalg.norm(found)) ** 2)


def stored_pairs(path="r.h5"):
    with h5py.File(path) as file:
        return sorted(file["responses/pair"][()][np.isfinite(file["responses/scale"][()])])


def measured_pairs(path="r.h5"):
    return np.flatnonzero(np.isfinite(hil.open_sweep(path).inr_db)).tolist()


@pytest.mark.parametrize(
    ("backend", "bench"),
    [
        ("model", {}),
        pytest.param("emulated", KEYSIGHT, marks=pytest.mark.slow),
        pytest.param("emulated", {**ROHDE, "sounding": {"inverted": True}}, marks=pytest.mark.slow),
        pytest.param("emulated", {"analyzer": {"sample_rate_hz": 150e6}}, marks=pytest.mark.slow),
    ],
)
def test_a_response_has_each_path_at_its_delay_and_the_power_of_its_reading(backend, bench):
    run = hil.sweep(campaign(bench=bench), "r.h5", backend=backend)
    for tx, rx in PAIRS:
        power_db = 10 * np.log10(np.mean(np.abs(run.response(tx, rx)) ** 2))
        assert power_db == pytest.approx(run.sel(tx_az=tx[0], rx_az=rx[0]).item(), abs=0.1)
        assert mismatch_db(run, tx, rx) < -25
    early, late = (run.response(*pair) for pair in PAIRS[:2])
    apart_s = late.delay_s[late.profile_db.argmax()] - early.delay_s[early.profile_db.argmax()]
    assert apart_s == pytest.approx(38e-9, abs=1.5e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("emulator", "holds"), [({}, False), ({"phase_walk_deg": 1}, True)])
def test_the_emulators_phase_is_random_or_walks(emulator, holds):
    keys = campaign(tx={**SIDE, "azimuth": [-20]}, rx={**SIDE, "azimuth": np.arange(30, 40, 0.25).tolist()})
    keys["simulation"]["emulator"] = emulator
    run = hil.sweep(keys, "r.h5", backend="emulated")
    responses = np.array([run.response((-20, 0), (azimuth, 0)) for azimuth in run.grid.rx_az])
    steps_deg = np.angle(np.vecdot(responses[:-1], responses[1:]), deg=True)
    assert (np.median(np.abs(steps_deg)) < 10) == holds


@pytest.mark.slow
def test_released_plug_ins_give_responses(monkeypatch):
    with serving() as emulator:
        with_plug_ins(emulator, monkeypatch)
        sweep_and()
    assert stored_pairs() == measured_pairs()


def test_lines_that_a_tone_has_spoiled_are_bridged():
    basis, offsets_hz = TapBasis.of(100e6, 200e-9), np.linspace(-50e6, 50e6, 1021)
    read = np.exp(-2j * np.pi * offsets_hz * 70e-9)[None]
    read[0, 300:320] = np.nan
    found = TapFitter(basis, offsets_hz).taps(read) @ basis.functions
    assert found[0] == pytest.approx(np.exp(-2j * np.pi * basis.offsets_hz * 70e-9), abs=0.02)


@pytest.mark.slow
def test_erased_readings_take_their_responses_with_them():
    keys = campaign(rx={**SIDE, "azimuth": {"step": 3}}, bench={"patience_s": 0.5})
    keys["simulation"]["emulator"] = {
        "mishaps": [{"kind": "loose_cable", "at_capture": START_CAPTURES + 300}]
    }
    with pytest.raises(hil.BenchError):
        hil.sweep(keys, "r.h5", backend="emulated")
    assert hil.status("r.h5").erased > 0
    assert stored_pairs() == measured_pairs() != []


def test_a_response_is_on_the_disk_before_its_value_is_written(monkeypatch):
    steps, write, sync = [], InPlaceFile.write, InPlaceFile.sync
    monkeypatch.setattr(
        InPlaceFile, "write", lambda file, name, *rest: (steps.append(name), write(file, name, *rest))
    )
    monkeypatch.setattr(InPlaceFile, "sync", lambda file: (steps.append("sync"), sync(file)))
    hil.sweep(campaign(), "r.h5")
    assert "sync" in steps[steps.index("responses/scale") : steps.index("inr_db")]


def test_a_run_that_keeps_no_responses_still_erases_them():
    run = hil.sweep(campaign(), "r.h5")
    one = Readings(np.array([3]), np.array([8]), np.zeros((1, 1)), np.zeros((1, 1), np.uint8))
    with SweepWriter(run.path, run.grid, run.planned, is_new=False) as writer:
        writer.put(Settled([one], kept=False))
        writer.put(one)
    with pytest.raises(hil.InputError, match=r"no response for tx \(-24, 0\), rx \(36, 0\)"):
        run.response(*PAIRS[0])


@pytest.mark.parametrize("responses", ["auto", False])
def test_a_response_whose_value_a_kill_cut_off_is_never_served(responses):
    run = hil.sweep(campaign(), "r.h5")
    with h5py.File("r.h5", "r+") as file:
        file["inr_db"][3, 0, 8, 0] = np.nan
    with pytest.raises(hil.InputError, match="no response"):
        run.response(*PAIRS[0])
    hil.sweep(campaign(responses=responses), "r.h5", resume=True)
    assert (3 * 11 + 8 in stored_pairs()) == (responses == "auto")
    assert len(stored_pairs()) == len(set(stored_pairs()))


def test_quick_is_a_small_part_of_the_survey():
    quick, survey = (
        {
            (tx, rx)
            for batch in make_plan(FULL_GRID, sampling, 3).batches()
            for tx in batch.tx_beams.tolist()
            for rx in batch.rx_beams.tolist()
        }
        for sampling in ("quick", "survey")
    )
    assert len(quick) == make_plan(FULL_GRID, "quick", 3).pairs <= 0.003 * FULL_GRID.size
    assert quick < survey


def test_quick_extends_to_a_survey_and_to_full_with_its_responses(monkeypatch):
    side = {**SIDE, "azimuth": {"step": 2}}
    first = hil.sweep(campaign(tx=side, rx=side, sampling="quick"), "r.h5")
    taken = first.response(*PAIRS[0]) if np.isfinite(first.sel(tx_az=-24, rx_az=36)) else None
    for sampling in ("survey", "survey", "full"):
        run = hil.sweep(campaign(tx=side, rx=side, sampling=sampling), "r.h5", resume=True)
        status = run.status()
        assert (status.sampling, status.measured) == (sampling, status.planned)
        assert stored_pairs() == measured_pairs()
        assert run.runs["readings"].sum() == status.measured
    assert taken is None or np.array_equal(taken, run.response(*PAIRS[0]))
    with pytest.raises(hil.InputError, match="sampling"):
        hil.sweep(campaign(tx=side, rx=side, sampling="quick"), "r.h5", resume=True)


def test_a_stopped_sweep_resumes_to_the_same_responses(monkeypatch):
    monkeypatch.setattr("sim_backends.model_backend._RESPONSES_AT_ONCE", 22)
    with pytest.raises(KeyboardInterrupt):
        hil.sweep(campaign(), "r.h5", progress=lambda done, _: done and interrupt())
    assert 0 < len(stored_pairs()) < 121
    resumed, whole = hil.sweep(campaign(), "r.h5", resume=True), hil.sweep(campaign(), "whole.h5")
    for pair in PAIRS:
        assert resumed.response(*pair).amplitudes == pytest.approx(whole.response(*pair).amplitudes, rel=0.02)


def test_when_they_are_kept_and_what_they_take(monkeypatch):
    monkeypatch.setattr("campaigns.run.plan._MOST_PAIRS_FOR_AUTO_RESPONSES", 121)
    more = {**SIDE, "azimuth": {"step": 1}}
    for keys, is_kept in (
        ({}, True),
        ({"responses": "No"}, False),
        ({"rx": more}, False),
        ({"rx": more, "responses": True}, True),
    ):
        run = hil.sweep(campaign(**keys), "r.h5", force=True)
        assert run.has_responses == is_kept
        assert Path("r.h5").stat().st_size <= hil.check(campaign(**keys)).file_bytes
    without, with_them = (
        hil.check(campaign(tx=more, rx=more, responses=each)).file_bytes for each in (False, True)
    )
    assert 40 < (with_them - without) / 121**2 < 75


def test_refusals(monkeypatch):
    with pytest.warns(hil.HilWarning, match="only powers"):
        powers = hil.sweep({"tx": SIDE, "rx": SIDE, "responses": True}, "powers.h5")
    for act in (
        lambda: powers.response(*PAIRS[0]),
        lambda: hil.locate(powers),
        lambda: hil.channel(powers),
        lambda: hil.gate(powers, "g.h5", nearest_m=2),
    ):
        with pytest.raises(hil.InputError, match="holds only powers"):
            act()
    run = hil.sweep(campaign(), "r.h5")
    for beams, message in ((((1, 0), (0, 0)), "no angle 1"), ((0, 0), "a beam is")):
        with pytest.raises(hil.InputError, match=message):
            run.response(*beams)
    with pytest.raises(hil.InputError, match="responses"):
        hil.load_campaign({"responses": "some"})
    hil.sweep(campaign(sampling="quick", rx={**SIDE, "azimuth": {"step": 1}}), "quick.h5")
    shutil.copy("quick.h5", "before.h5")
    monkeypatch.setattr("campaigns.store.layout._MOST_BYTES_WITH_RESPONSES", 1000)
    for path, resume in (("new.h5", False), ("quick.h5", True)):
        with pytest.raises(hil.InputError, match="with responses, the sweep file would take"):
            hil.sweep(campaign(rx={**SIDE, "azimuth": {"step": 1}}), path, resume=resume)
    assert Path("quick.h5").read_bytes() == Path("before.h5").read_bytes()
