"""What a sounding holds besides its power."""

import numpy as np
import pytest

import hil
from benches import TINY, WHOLE_SPAN, emulating
from drivers.bench.sounder import Effort
from drivers.safety.stop import StopSignals
from hil.api.backends import open_backend

pytestmark = pytest.mark.slow


def test_the_response_shows_an_echo_at_its_delay_and_strength():
    pair, delay_s = ((54.0, 0.0), (-58.0, 0.0)), 50e-9
    direct_db = float(hil.draw("default", campaign=TINY)[0, 0, 0, 0])
    echo = {"kind": "echo", "db": direct_db - 20, "delay_s": delay_s}
    campaign = hil.load_campaign(
        emulating(TINY, {"reference": {"tx": pair[0], "rx": pair[1]}}, mishaps=[echo])
    )
    with StopSignals() as stop, open_backend(campaign, "emulated", stop) as opened:
        list(opened.bench.start())
        offsets_hz, amplitudes = opened.bench.capturer.sound(pair, effort=Effort.ALL).response()
    delays_s = np.arange(-100, 200) * 1e-9
    profile = np.abs(np.exp(2j * np.pi * np.outer(delays_s, offsets_hz)) @ (amplitudes * np.hanning(1021)))
    first = np.argmax(profile)
    late = first + 30 + np.argmax(profile[first + 30 :])
    assert (offsets_hz[0], offsets_hz[-1]) == pytest.approx((-50e6, 50e6), rel=0.01)
    assert delays_s[late] - delays_s[first] == pytest.approx(delay_s, abs=2e-9)
    assert 20 * np.log10(profile[late] / profile[first]) == pytest.approx(-20, abs=0.5)


def test_each_reading_is_stored_with_its_own_limit():
    """A strong pair takes two periods of eight, which is 6 dB less deep."""
    run = hil.sweep(emulating({**WHOLE_SPAN, "eirp_dbm": 35}), "r.h5", backend="emulated")
    with run.dataset("limit_db") as dataset:
        limit_db = dataset[()]
    weak_db, strong_db = (np.median(limit_db[chosen]) for chosen in (run.inr_db < -5, run.inr_db > 8))
    assert (weak_db, strong_db - weak_db) == pytest.approx((-25.5, 6), abs=0.5)
    assert np.array_equal(run.flags & hil.Flag.BELOW_LIMIT > 0, run.inr_db <= limit_db)
