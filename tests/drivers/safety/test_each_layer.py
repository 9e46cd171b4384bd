"""Several steps guard against one mishap, so a whole sweep survives the loss of any. Here each is alone."""

import contextlib
import signal
import time
from types import SimpleNamespace

import pytest

import hil
from benches import TINY, overhear, seconds_until, serving, stage, with_plug_ins
from drivers.errors import ArrayFaultError, SwitchedOffError
from drivers.safety.clock import SILENCE_S
from drivers.safety.guardian import Guardian
from drivers.safety.stop import StopSignals
from hil.api.backends import open_backend

pytestmark = pytest.mark.slow

PAIR = (54.0, 0.0), (-58.0, 0.0)
BENCH = {"reference": {"tx": PAIR[0], "rx": PAIR[1]}}


@contextlib.contextmanager
def radiating(emulator):
    with StopSignals() as stop, open_backend(hil.load_campaign("bench.yaml"), "hardware", stop) as opened:
        backend = opened.bench
        list(backend.start())
        assert emulator.state["generator_on"]
        yield SimpleNamespace(
            emulator=emulator,
            stop=stop,
            backend=backend,
            bench=backend.bench,
            capturer=backend.capturer,
            state=backend.capturer.state,
        )


@pytest.fixture
def rig():
    with serving(BENCH, TINY) as emulator, radiating(emulator) as running:
        yield running


def by_hand(rig, command):
    stage(rig.emulator, "front_panel", device="generator", command=command)


@pytest.mark.parametrize(
    "step",
    [
        pytest.param(lambda rig: rig.capturer.check_health(), id="health"),
        pytest.param(lambda rig: rig.state.read_back(), id="read-back"),
        pytest.param(lambda rig: rig.state.set_up([rig.state.tx.array]), id="enabling a beam"),
        pytest.param(
            lambda rig: rig.state.set_up([rig.bench.handles["generator"]]), id="setting the generator up"
        ),
    ],
)
def test_each_step_notices_rf_that_was_switched_off_by_hand(rig, step):
    by_hand(rig, ":OUTP OFF")
    with pytest.raises(SwitchedOffError):
        step(rig)
    assert not rig.emulator.state["generator_on"]


def test_the_health_check_sees_power_over_the_limit(rig):
    by_hand(rig, ":POW 5")
    with pytest.raises(hil.BenchError, match="over max_power_dbm"):
        rig.capturer.check_health()


def test_health_is_checked_before_a_capture_once_it_is_due(rig):
    chamber = rig.emulator.bench.chamber
    rig.emulator.bench.emulators["tx_array"].temperature, before = 100, chamber.captures
    rig.capturer._health_due_s = time.monotonic()
    with pytest.raises(ArrayFaultError, match="over-temperature"):
        rig.capturer.sound(PAIR)
    assert chamber.captures == before


def fail_to_measure(rig):
    def batches():
        raise hil.BenchError("caught fire")
        yield

    with pytest.raises(hil.BenchError, match="caught fire"):
        list(rig.backend.measure(batches()))


@pytest.mark.parametrize(
    "ending",
    [
        pytest.param(fail_to_measure, id="an error"),
        pytest.param(lambda rig: list(rig.backend.finish()), id="the last check"),
        pytest.param(lambda rig: rig.backend.close(), id="closing"),
        pytest.param(lambda rig: rig.stop.request(hil.BenchError("asked")), id="a request"),
    ],
)
def test_once_a_run_is_ending_the_guardian_does_not_wait_for_a_silence(rig, ending):
    ending(rig)
    assert seconds_until(lambda: not rig.emulator.state["generator_on"]) < SILENCE_S / 2


def test_nor_does_it_while_switching_off_hangs(rig, monkeypatch):
    waits_s, turn_off = [], rig.bench.turn_off

    def hang():
        waits_s.append(seconds_until(lambda: not rig.emulator.state["generator_on"]))
        return turn_off()

    monkeypatch.setattr(rig.bench, "turn_off", hang)
    rig.bench.__exit__()
    assert waits_s[0] < SILENCE_S / 2


@pytest.mark.parametrize(
    "step",
    [
        pytest.param(lambda rig: rig.state.retried(pytest.fail), id="an exchange"),
        pytest.param(lambda rig: rig.bench.safeguard.permit_on(), id="switching on"),
    ],
)
def test_nothing_begins_after_a_request_to_stop(rig, step):
    rig.stop.request(hil.BenchError("asked"))
    with pytest.raises(hil.BenchError, match="asked"):
        step(rig)


def test_a_request_to_stop_ends_the_opening_checks():
    with serving(BENCH, TINY) as emulator, StopSignals() as stop:
        requests = overhear(emulator, "analyzer")
        stop.request(hil.BenchError("asked"))
        with pytest.raises(hil.BenchError, match="asked"), open_backend(emulator.campaign, "hardware", stop):
            pass
    assert requests == []


@pytest.mark.parametrize("name", ["generator", "analyzer"])
def test_an_instrument_is_set_up_with_the_generator_off(rig, name, monkeypatch):
    driver, seen = rig.bench.handles[name].driver, []
    configure = driver.configure
    monkeypatch.setattr(
        driver, "configure", lambda *given: (seen.append(rig.emulator.state), configure(*given))[1]
    )
    rig.state.set_up([rig.bench.handles[name]])
    assert [state["generator_on"] for state in (*seen, rig.emulator.state)] == [False, True]


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        pytest.param(lambda state: state.silence(), [("disarm", False)], id="silence"),
        pytest.param(
            lambda state: state.set_up(state.instruments[:1]),
            [("disarm", False), ("arm", False)],
            id="set-up",
        ),
    ],
)
def test_the_guardian_expects_beats_just_while_the_generator_may_be_on(rig, step, expected, monkeypatch):
    told = []

    def overhear_guardian(word):
        method = getattr(Guardian, word)

        def note(guardian):
            told.append((word, rig.emulator.state["generator_on"]))
            method(guardian)

        monkeypatch.setattr(Guardian, word, note)

    overhear_guardian("arm")
    overhear_guardian("disarm")
    step(rig.state)
    assert told == expected


def test_a_pause_switches_the_generator_off_and_casts_doubt(rig):
    rig.state._pause("lost")
    assert not (rig.emulator.state["generator_on"] or rig.emulator.state["tx_beam_on"])
    assert "stayed away" in rig.state.doubt


@pytest.mark.parametrize(("failed", "attempt"), [("generator", 1), ("analyzer", 2)])
def test_a_failed_link_has_the_generators_settings_read_back(rig, failed, attempt):
    by_hand(rig, ":RAD:ARB:STAT OFF")
    rig.bench.handles[failed].failures += 1
    rig.state._reconcile(attempt)
    assert "ARB:STAT went from" in rig.state.doubt


def test_a_reopened_array_that_cannot_tell_its_pointing_casts_doubt(monkeypatch):
    with serving(BENCH, TINY) as emulator:
        with_plug_ins(emulator, monkeypatch)
        with radiating(emulator) as rig:
            rig.state.tx.array.failures += 1
            rig.state.retried(lambda: None)
            assert "tx_array was reopened" in rig.state.doubt


def test_an_array_with_a_fault_fails_its_opening_check():
    with serving(BENCH, TINY) as emulator:
        emulator.bench.emulators["rx_array"].summary = 0x02
        with (
            pytest.raises(ArrayFaultError, match="over-current"),
            StopSignals() as stop,
            open_backend(emulator.campaign, "hardware", stop),
        ):
            pass


def test_a_prompt_is_not_shown_after_a_request_to_stop():
    with pytest.raises(hil.BenchError, match="asked"), StopSignals() as stop:
        stop.request(hil.BenchError("asked"))
        with stop.waiting():
            pytest.fail("the prompt was shown")


def test_an_answer_does_not_count_after_a_request_to_stop():
    with pytest.raises(hil.BenchError, match="asked"), StopSignals() as stop, stop.waiting():
        stop.request(hil.BenchError("asked"))


def test_a_signal_ends_a_prompt_at_once():
    reached = []
    with pytest.raises(hil.Stopped), StopSignals() as stop, stop.waiting():
        signal.raise_signal(signal.SIGINT)
        reached.append("the line after the signal")
    assert not reached
