"""Only as many periods as a pair needs, and the read-back during the capture."""

import threading

import numpy as np
import pytest

import hil
from benches import (
    KEYSIGHT,
    ROHDE,
    START_CAPTURES,
    WHOLE_SPAN,
    errors_db,
    overhear,
    serving,
    sweep_and,
    wrong_readings,
)
from drivers.devices import offers
from drivers.instruments.rs_fsw import RsFsw
from helpers import rms, wait_until

pytestmark = pytest.mark.slow


def fetched(requests):
    return [request for request in requests if b"FETC:FCAP" in request or b"DATA:MEM" in request]


@pytest.mark.parametrize(("vendor", "rest"), [(KEYSIGHT, b"POIN 2562"), (ROHDE, b"MEM? 2562")])
def test_only_weak_pairs_take_the_rest_of_the_record(vendor, rest):
    with serving(vendor, WHOLE_SPAN) as emulator:
        requests = overhear(emulator, "analyzer")
        run = sweep_and()
    truth_db = run.inr_db - errors_db(run)
    # Over 2,042 chips the scatter is 4.34 sqrt(2 / (2042 INR)) dB, which is 0.1 dB at an INR of 2.7 dB.
    assert (truth_db < 2).sum() <= sum(rest in request for request in requests) <= (truth_db < 3.5).sum()
    assert rms(errors_db(run)[truth_db > -3]) < 0.1
    assert not run.flags[truth_db > -20].any()


def test_the_stopping_rule_has_no_bias_at_its_threshold():
    campaign = {**WHOLE_SPAN, "simulation": {"bounds_db": [2.7, 2.7]}, "bench": ROHDE}
    error_db = hil.sweep(campaign, "r.h5", backend="emulated").inr_db - 2.7
    assert abs(error_db.mean()) < 0.04
    assert rms(error_db) < 0.1


def test_a_loose_precision_does_not_raise_the_detection_limit():
    bench = {**ROHDE, "sounding": {"precision_db": 3}}
    campaign = {**WHOLE_SPAN, "simulation": {"bounds_db": [-18, 30], "platform": "tapered"}, "bench": bench}
    run = hil.sweep(campaign, "r.h5", backend="emulated")
    assert not run.flags.any()
    assert abs(errors_db(run).mean()) < 0.1


@pytest.mark.parametrize(
    "keys", [{"bench": {"sounding": {"precision_db": 0}}}, {"limits": {"fast_capture": False}}]
)
def test_whole_records_where_parts_are_unwanted_or_impossible(keys):
    with serving(**keys) as emulator:
        requests = overhear(emulator, "analyzer")
        run = sweep_and()
    assert not fetched(requests)
    assert rms(errors_db(run)) < 0.1


def test_a_fast_capture_on_another_scale_is_not_used():
    with serving() as emulator:
        analyzer = emulator.bench.emulators["analyzer"]
        respond, numbers = analyzer.respond, analyzer._numbers

        def doubled(request):
            analyzer._numbers = (lambda values: numbers(2 * values)) if b"FETC:FCAP" in request else numbers
            return respond(request)

        analyzer.respond = doubled
        with pytest.warns(hil.BenchWarning, match=r"fast capture reads \+[56]"):
            assert rms(errors_db(sweep_and())) < 0.1


def test_a_capture_is_dropped_if_its_beam_reads_back_wrong():
    with serving() as emulator:
        array, chamber = emulator.bench.emulators["rx_array"], emulator.bench.chamber
        respond, last_reply, pointings = array.respond, [], []

        def sometimes_deaf(request):
            if request[0] != 0xA0:
                return respond(request)
            pointings.append(request)
            if chamber.captures < START_CAPTURES or len(pointings) % 9:
                last_reply[:] = [respond(request)]
            return last_reply[0]

        array.respond = sometimes_deaf
        run = sweep_and()
    assert wrong_readings("r.h5") == 0
    assert np.count_nonzero(run.flags & hil.Flag.RETRIED) > 10


def test_a_subclass_that_changes_fetch_is_not_bypassed():
    class Corrected(RsFsw):
        def fetch(self):
            return 2 * super().fetch()

    assert offers(object.__new__(RsFsw), "fetch_part", "fetch")
    assert not offers(object.__new__(Corrected), "fetch_part", "fetch")


def test_a_capture_under_which_rf_was_cut_is_not_stored(monkeypatch):
    # As if the last check had failed too, so that it cannot erase the reading afterwards.
    monkeypatch.setattr("drivers.measuring.backend.BenchBackend.finish", lambda _: iter(()))
    cancel = threading.Event()
    with serving() as emulator:
        analyzer = emulator.bench.emulators["analyzer"]
        respond, chamber = analyzer.respond, emulator.bench.chamber

        def late(request):
            if b"INIT" in request and chamber.captures == START_CAPTURES + 20:
                cancel.set()
                wait_until(lambda: not emulator.state["generator_on"])
            return respond(request)

        analyzer.respond = late
        with pytest.raises(hil.Stopped):
            sweep_and(cancel=cancel)
    assert np.nanmax(np.abs(np.nan_to_num(errors_db(hil.open_sweep("r.h5"))))) < 1
