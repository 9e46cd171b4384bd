"""Prediction, the channel, places and gating, against scenes whose truth is known."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import hil
from helpers import rms, run_hil
from wideband import (
    BENCHES,
    anechoic_and_room,
    chamber,
    error_db,
    found_and_false,
    scramble,
    sionna_room,
    true_places_m,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hil.BenchWarning")]

ROUGH = {"scene": chamber(11), "seed": 11}
STRIP = {"array": {"rows": 1, "columns": 16}, "elevation": [0]}


def quick(simulation, path="r.h5", jitter_s=4e-9, **keys):
    hil.sweep({"sampling": "quick", "simulation": simulation, **keys}, path)
    if jitter_s is not None:
        scramble(path, jitter_s)
    return hil.open_sweep(path)


def predicted(run, truth):
    found = hil.predict(run, "map.h5", force=True)
    return found, error_db(hil.open_sweep("map.h5"), truth)


@pytest.fixture(scope="module")
def rough(tmp_path_factory):
    return quick(ROUGH, tmp_path_factory.mktemp("rough") / "rough.h5")


def test_a_quick_sweep_predicts_all_pairs_and_knows_its_error(rough):
    found, true_db = predicted(rough, ROUGH)
    assert found.method == "responses with phases and delays synchronised"
    assert true_db < 1.1 < 2 < found.power_error_db
    assert found.error_db == pytest.approx(true_db, abs=0.3)


@pytest.mark.parametrize(
    ("jitter_s", "method"),
    [(None, "as captured"), (0, "with phases synchronised"), (30e-9, "with phases and delays synchronised")],
)
def test_held_out_readings_find_out_how_the_bench_holds_its_phase(jitter_s, method):
    found, true_db = predicted(quick(ROUGH, jitter_s=jitter_s), ROUGH)
    assert (found.method, true_db < 1.1) == (f"responses {method}", True)


def test_a_survey_with_gaps_is_synchronised_as_a_whole():
    quick(ROUGH, sampling="survey")
    with h5py.File("r.h5", "r+") as file:
        overloaded = np.random.default_rng(0).choice(len(file["responses/pair"]), 1500, replace=False)
        flags, scale = file["flags"][()], file["responses/scale"][()]
        flags.ravel()[file["responses/pair"][()][overloaded]] = hil.Flag.OVERLOAD
        scale[overloaded] /= 100
        file["flags"][...], file["responses/scale"][...] = flags, scale
    assert predicted("r.h5", ROUGH)[1] < 0.9


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_responses_that_say_nothing_lose_to_the_powers_and_are_not_trusted():
    quick(ROUGH, tx=STRIP, rx=STRIP, sampling="survey")
    with h5py.File("r.h5", "r+") as file:
        file["responses/scale"][...] = np.random.default_rng(0).permutation(file["responses/scale"][()])
    found, _ = predicted("r.h5", ROUGH)
    assert (found.error_db, "responses" in found.method) == (found.power_error_db, False)
    with pytest.warns(hil.HilWarning, match="do not rely on this result"):
        hil.channel("r.h5")
    assert hil.assess("r.h5").left_out[-1].startswith("the floor plan: the responses predict")
    with h5py.File("r.h5", "r+") as file:
        file["flags"][...] = hil.Flag.OVERLOAD
    with pytest.raises(hil.FitError, match="overloaded"):
        hil.channel("r.h5")


@pytest.mark.parametrize("bench", BENCHES)
def test_through_the_correlator(bench):
    scene = chamber(
        12,
        reflectors=[{"azimuth_deg": -15, "elevation_deg": 0, "range_m": 3, "size_deg": 0.5, "power_db": 3}],
    )
    simulation = {"scene": {**scene, "diffuse_db": -15}, "seed": 12}
    campaign = {
        "tx": STRIP,
        "rx": STRIP,
        "sampling": "quick",
        "simulation": {**simulation, "emulator": BENCHES[bench]},
    }
    run = hil.sweep(campaign, "r.h5", backend="emulated")
    found, true_db = predicted(run, simulation)
    assert true_db < 0.7 * found.power_error_db
    assert found_and_false(hil.locate(run).reflectors[:1], true_places_m(scene)) == (1, 0)


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_reflectors_are_placed_and_drawn(rough):
    found = json.loads(run_hil("locate", rough.path, "--json").stdout)["reflectors"]
    assert found_and_false(
        [hil.LocatedReflector(**each) for each in found], true_places_m(ROUGH["scene"])
    ) == (4, 0)
    assert [each["strength_db"] for each in found] == sorted(
        (each["strength_db"] for each in found), reverse=True
    )
    assert found[0]["range_m"] == pytest.approx(np.linalg.norm(found[0]["position_m"]), abs=0.01)
    assessment = hil.report(rough, "r.html")
    page = Path("r.html").read_text(encoding="utf-8")
    assert (f"{found[0]['range_m']:.2f} m" in page, 'alt="Floor plan"' in page) == (True, True)
    assert len(assessment.locations.reflectors) == len(found)


def test_sionnas_room_is_predicted_and_its_walls_are_found():
    simulation = {"channel": sionna_room("room.npz")}
    run = quick(simulation)
    assert predicted(run, simulation)[1] < 1.8
    # From the angles and delays of two single bounces in the data's own list of paths.
    walls_m = np.array([[2.97, -0.20, 0], [-1.68, 2.99, 0]])
    assert found_and_false(hil.locate(run).reflectors[:2], walls_m) == (2, 0)


@pytest.mark.parametrize(
    "keys", [{"direct_db": -100}, {"geometry": {"separation_m": 0.3, "angle_deg": -100}}]
)
def test_without_the_direct_path_delays_have_no_origin(keys):
    run = quick({"scene": chamber(6, **keys), "seed": 6}, jitter_s=None, geometry={"angle_deg": 120})
    for act in (lambda: hil.locate(run), lambda: hil.gate(run, "g.h5", nearest_m=2)):
        with pytest.raises(hil.FitError, match="direct path between the panels cannot be found"):
            act()
    assert not Path("g.h5").exists()


def test_a_bare_mast_has_no_reflectors():
    bare = {"scene": chamber(13, reflectors=[], clutter_db=-20)}
    assert "No reflector stands out" in run_hil("locate", quick(bare).path).stdout


@pytest.mark.parametrize(("suffix", "order"), [(".npz", "row-major"), (".mat", "column-major")])
def test_the_measured_channel_is_a_twin_of_the_chamber(suffix, order):
    side = {"array": {"rows": 6, "columns": 12}}
    run = quick(ROUGH, tx=side, rx=side, eirp_dbm=50, sampling="survey")
    assert "error_db" in run_hil("channel", run.path, "-o", f"H{suffix}", "--element-order", order).stdout
    beams = {"azimuth": {"step": 5}, "elevation": [-9, 0, 4]}
    twin = hil.sweep({"tx": beams, "rx": beams, "simulation": {"channel": {"file": f"H{suffix}"}}}, "twin.h5")
    truth_db = run.campaign.realization().inr_db(twin.grid.tx_directions, twin.grid.rx_directions)
    assert rms(twin.inr_db.ravel() - truth_db.ravel()) < 1.2
    with pytest.warns(hil.HilWarning, match="of the rx beams lie outside the subspace"):
        hil.draw("default", campaign={**twin.campaign.as_dict(), "rx": {**side, "elevation": [0, 50]}})


def test_the_measured_channel_is_the_matrix_that_was_swept():
    rng, offsets_hz = np.random.default_rng(0), np.linspace(-48e6, 48e6, 13)
    taps = 1e-5 * rng.normal(size=(3, 5, 6, 2)).view(complex)[..., 0]

    def true_at(at_hz):
        return np.tensordot(np.exp(-2j * np.pi * np.outer(at_hz, [2e-9, 15e-9, 33e-9])), taps, 1)

    np.savez("h.npz", H=true_at(offsets_hz), frequency_hz=28e9 + offsets_hz)
    span = {"azimuth": {"start": -88, "stop": 88, "step": 2}, "elevation": [0]}
    tx, rx = ({"array": {"rows": 1, "columns": columns}, **span} for columns in (6, 5))
    found = hil.channel(quick({"channel": {"file": "h.npz"}}, jitter_s=None, tx=tx, rx=rx))
    truth, at_hz = true_at(found.frequency_hz - 28e9), found.frequency_hz - 28e9
    waves = np.exp(2j * np.pi * np.outer(np.arange(-50, 50, 0.02) * 1e-9, at_hz))
    match = np.abs(waves @ np.sum(truth.conj() * found.H, axis=(1, 2))).max()
    assert match / np.linalg.norm(truth) / np.linalg.norm(found.H) > 0.995
    assert found.level_db == pytest.approx(20 * np.log10(rms(np.abs(truth))), abs=0.2)
    assert (found.tx_subspace.shape, found.rx_subspace.shape) == ((6, 6), (5, 5))


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    anechoic, room = ({"scene": scene} for scene in anechoic_and_room(14))
    return quick(room, tmp_path_factory.mktemp("room") / "room.h5"), anechoic


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_a_gated_room_is_the_anechoic_chamber_and_says_that_it_is_gated(room):
    run, anechoic = room
    run_hil("gate", run.path, "-o", "g.h5", "--nearest-m", "2")
    gated, grid = hil.open_sweep("g.h5"), run.grid
    truth_db = (
        hil.load_campaign({"simulation": anechoic})
        .realization()
        .inr_db(grid.tx_directions, grid.rx_directions)
    )
    before_db, after_db = (
        rms((each.inr_db.ravel() - truth_db.ravel())[np.isfinite(run.inr_db.ravel())])
        for each in (run, gated)
    )
    assert after_db < 1.2 < 3.5 < before_db
    assert (gated.status().gated_from_m, gated.status().state) == (2, "complete")
    assert "gated from 2 m" in run_hil("status", "g.h5").stdout
    hil.predict(gated, "map.h5")
    again = hil.import_sweep(hil.export_sweep(gated, "g.npz"), "again.h5")
    assert hil.open_sweep("map.h5").gated_from_m == again.gated_from_m == 2
    assert hil.import_sweep("g.h5", "copy.h5").gated_from_m == 2
    with pytest.raises(hil.InputError, match="is gated"):
        hil.sweep(run.campaign, "g.h5", resume=True)
    with pytest.raises(hil.InputError, match="gated already"):
        hil.gate(gated, "twice.h5", nearest_m=3)


def test_a_reflector_nearer_than_the_gate_stays():
    near, far = (
        {"azimuth_deg": azimuth, "range_m": range_m, "size_deg": 0.5}
        for azimuth, range_m in ((-15, 1.5), (-40, 6))
    )
    wanted, swept = (
        {"scene": chamber(15, reflectors=each, clutter_db=-300)} for each in ([near], [near, far])
    )
    gated = hil.gate(quick(swept), "g.h5", nearest_m=4)
    truth_db = hil.sweep({"sampling": "quick", "simulation": wanted}, "truth.h5").inr_db
    assert rms((gated.inr_db - truth_db)[np.isfinite(truth_db)]) < 0.6


def test_a_reading_that_is_gated_to_under_its_limit_is_flagged(room):
    shutil.copy(room[0].path, "r.h5")
    limit_db = np.nanmedian(room[0].inr_db)
    with h5py.File("r.h5", "r+") as file:
        file["limit_db"] = np.full(file["inr_db"].shape, limit_db, np.float32)
    gated = hil.gate("r.h5", "g.h5", nearest_m=2)
    assert np.array_equal(gated.flags == hil.Flag.BELOW_LIMIT, gated.inr_db < limit_db)


def test_overloaded_responses_are_not_used(rough):
    shutil.copy(rough.path, "r.h5")
    with h5py.File("r.h5", "r+") as file:
        file["flags"][...] = np.isfinite(rough.inr_db) * hil.Flag.OVERLOAD.value
    with pytest.raises(hil.FitError, match="overloaded"):
        hil.locate("r.h5")


def test_readings_without_a_response_are_not_passed_off_as_gated(room):
    shutil.copy(room[0].path, "r.h5")
    with h5py.File("r.h5", "r+") as file:
        pair, file["responses/scale"][7] = file["responses/pair"][7], np.nan
    with pytest.warns(hil.HilWarning, match="1 readings have no response"):
        assert np.isnan(hil.gate("r.h5", "g.h5", nearest_m=2).inr_db.ravel()[pair])


@pytest.mark.parametrize(
    ("nearest_m", "message"),
    [(1, "needs a bandwidth of 170 MHz"), (0.4, "within the mast"), (-2, "positive"), (np.nan, "positive")],
)
def test_a_distance_that_cannot_be_resolved_is_refused(room, nearest_m, message):
    with pytest.raises(hil.InputError, match=message):
        hil.gate(room[0], "g.h5", nearest_m=nearest_m)
