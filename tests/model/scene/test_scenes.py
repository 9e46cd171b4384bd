from dataclasses import replace

import numpy as np
import pytest

import hil
from helpers import SMALL, rms, run_hil, write_campaign
from scenes import DEFAULT, random_scene

IDEAL = hil.Scene(
    direct_db=-300,
    clutter_db=-300,
    phase_bits=0,
    element_errors=hil.FixedErrors(),
    state_errors=hil.FixedErrors(),
)
BEAMS = hil.directions(range(-60, 61, 2), range(-10, 11, 2))
SCENE = {"reflectors": [{"azimuth_deg": 70, "elevation_deg": 3}], "diffuse_db": -4}


def test_a_far_point_peaks_at_its_bearing_with_the_full_array_gain():
    point = hil.Reflector(50, 4, range_m=900, size_deg=0)
    inr_db = hil.SceneRealization(replace(IDEAL, reflectors=(point,)), DEFAULT).inr_db(
        BEAMS, [(azimuth, 4) for azimuth in range(-80, 81, 2)]
    )
    tx, rx = np.unravel_index(inr_db.argmax(), inr_db.shape)
    assert BEAMS[tx].tolist() == [50, 4]
    assert -80 + 2 * rx == 50 - 120
    assert inr_db.max() == pytest.approx(10 * np.log10(256 * 256) - 115 + 60 + 68, abs=0.05)


def test_the_readings_are_the_channel_seen_through_the_beams():
    scene = replace(IDEAL, direct_db=0, reflectors=(hil.Reflector(40),), bandwidth_hz=100e6)
    chamber, beams = hil.SceneRealization(scene, DEFAULT, seed=2), BEAMS[::37]
    weights = hil.conjugate_weights(DEFAULT.tx_array, beams)
    power = np.mean([np.abs(weights.conj() @ each @ weights.T).T ** 2 for each in chamber.channel], axis=0)
    assert chamber.inr_db(beams, beams) == pytest.approx(10 * np.log10(power / 256**2) + 13, abs=0.02)


@pytest.mark.slow
def test_bandwidth_fills_the_nulls():
    narrow, wide = (random_scene(1, kind)[0].inr_db(BEAMS, BEAMS) for kind in ("rough", "wideband"))
    assert np.quantile(wide, 0.01) > np.quantile(narrow, 0.01) + 2


def test_a_pair_depends_only_on_the_seed_and_its_beams():
    first, again, other = (random_scene(seed)[0] for seed in (1, 1, 2))
    assert first.inr_db(BEAMS, BEAMS)[7, 9] == again.inr_db(BEAMS[7:8], BEAMS[9:10])[0, 0]
    assert rms(first.inr_db(BEAMS, BEAMS) - other.inr_db(BEAMS, BEAMS)) > 5


@pytest.mark.slow
def test_model_emulators_and_draw_see_the_same_scene():
    campaign = {**SMALL, "simulation": {"scene": {**SCENE, "gain_db": -100}, "seed": 3}}
    swept = hil.sweep(campaign, "model.h5").inr_db
    assert np.array_equal(hil.draw("default", campaign=campaign), swept)
    run_hil("draw", write_campaign("scene.yaml", campaign), "-o", "drawn.h5")
    assert np.array_equal(hil.open_sweep("drawn.h5").inr_db, swept)
    assert rms(hil.sweep(campaign, "bench.h5", backend="emulated").inr_db - swept) < 0.3
    assert rms(hil.sweep(SMALL, "plain.h5").inr_db - swept) > 5


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        ({"reflectors": [{"range_m": 2}]}, "azimuth_deg"),
        ({"phase_bits": -1}, "phase_bits"),
        ({"geometry": {"separation_m": 0, "angle_deg": 0}}, "apart"),
    ],
)
def test_an_impossible_scene_is_refused(scene, message):
    with pytest.raises(hil.InputError, match=message):
        hil.sweep({**SMALL, "simulation": {"scene": scene}}, "run.h5")
