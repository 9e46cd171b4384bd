"""However a run ends by itself, the generator and the transmit beam are off."""

import shlex
import signal
import time
from pathlib import Path

import pytest

import hil
from benches import (
    OFF,
    START_CAPTURES,
    SWEEP,
    WHOLE_SPAN,
    go_silent,
    history,
    quick,
    serving,
    sweep_and,
    sweeping,
    wrong_readings,
)
from helpers import posix_only, run_hil, wait_until, write_campaign

QUICK = quick(patience_s=0, guardian_s=0.5)


@pytest.mark.slow
def test_finish():
    with serving() as emulator:
        states = history(emulator)
        hil.sweep("bench.yaml", "r.h5", backend="hardware", yes=True)
    assert dict.fromkeys(OFF, True) in states
    assert states[-1] == OFF


@pytest.mark.slow
def test_error_in_the_callers_code():
    with serving() as emulator:
        with pytest.raises(ZeroDivisionError):
            sweep_and(lambda: 1 / 0)
        assert (emulator.state, hil.status("r.h5").measured) == (OFF, 20)
    assert not hil.open_sweep("r.h5").flags.any()  # vouched for on the way out


@pytest.mark.slow
def test_over_temperature():
    with serving(faults={"overheat_after_captures": START_CAPTURES + 20}) as emulator:
        message = run_hil(*SWEEP, expect=1).stderr
        assert emulator.state == OFF
    assert "over-temperature" in message
    assert "--resume" in message
    assert hil.status("r.h5").measured > 20


def test_too_hot_to_start():
    with serving({"max_temperature": 40}) as emulator:
        states = history(emulator)
        with pytest.raises(hil.BenchError, match="max_temperature"):
            hil.sweep("bench.yaml", "r.h5", backend="hardware", yes=True)
    assert all(state == OFF for state in states)


@pytest.mark.slow
def test_retries_are_bounded():
    with serving(QUICK) as emulator:
        with pytest.raises(hil.BenchError, match="gave up after 4 attempts: analyzer"):
            sweep_and(lambda: go_silent(emulator, "analyzer"))
        assert emulator.state == OFF
        assert hil.status("r.h5").measured == hil.status("r.h5").flags["unvouched"] >= 20


@pytest.mark.slow
@pytest.mark.parametrize(("silent", "key"), [("generator", "generator_on"), ("tx_array", "tx_beam_on")])
def test_each_source_is_tried_when_another_fails(silent, key):
    with serving(QUICK) as emulator:
        with pytest.raises(hil.RfStillOnError, match=f"(?s)MAY STILL BE ON.*{silent}"):
            sweep_and(lambda: go_silent(emulator, silent))
        assert emulator.state == {**OFF, key: True}
        assert silent in run_hil("off", "bench.yaml", expect=1).stderr


@pytest.mark.slow
def test_rf_switched_off_from_outside_stays_off_and_is_not_recorded():
    with serving(None, WHOLE_SPAN) as emulator:
        with pytest.raises(hil.BenchError, match="switched off"):
            sweep_and(lambda: setattr(emulator.bench.chamber.source, "rf_on", False), after=300)
        assert emulator.state == OFF
    status = hil.status("r.h5")
    assert (status.flags["unvouched"], 0 < status.measured <= 300, wrong_readings("r.h5")) == (0, True, 0)


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP"])
def test_signals_stop_cleanly_and_print_a_command_that_resumes(name, small_sweep):
    with serving() as emulator:
        with sweeping(emulator, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as process:
            process.send_signal(getattr(signal, name))
            message = process.communicate(timeout=30)[1]
        assert (process.returncode, emulator.state) == (128 + getattr(signal, name), OFF)
        assert hil.status("r.h5").state == "incomplete"
        program, *arguments = shlex.split(message.splitlines()[-1])
        assert (program, arguments) == ("hil", [*SWEEP, "--resume"])
        if name == "SIGINT":
            run_hil(*arguments)
            assert hil.open_sweep("r.h5").inr_db == pytest.approx(small_sweep.inr_db, abs=0.1)


@pytest.mark.slow
def test_after_kill_9_little_is_lost():
    with serving() as emulator:
        with sweeping(emulator) as process:
            captures = emulator.bench.chamber.captures
            time.sleep(1)
            process.kill()
        assert hil.status("r.h5").measured >= captures - START_CAPTURES
        wait_until(lambda: emulator.state == OFF)


@pytest.mark.slow
def test_any_command_makes_the_bench_safe_before_it_refuses():
    with serving() as emulator:
        chamber = emulator.bench.chamber
        chamber.source.rf_on = chamber.tx.enabled = chamber.tx.transmit = chamber.rx.enabled = True
        Path("r.h5").touch()
        run_hil(*SWEEP, expect=2)  # for lack of --resume
        assert emulator.state == OFF


@pytest.mark.slow
def test_no_rf_without_consent_over_the_limit_or_in_a_check():
    with serving() as emulator:
        states = history(emulator)
        assert "60 dBm EIRP" in run_hil(*SWEEP[:-1], stdin="n\n", expect=2).stderr
        with pytest.raises(hil.InputError, match="not confirmed"):
            hil.measure("bench.yaml", (0, 0), (0, 0), backend="hardware")
        content = emulator.campaign.as_dict()
        content["bench"]["generator"]["power_dbm"] = 1
        with pytest.raises(hil.InputError, match="max_power_dbm"):
            hil.sweep(write_campaign("hot.yaml", content), "r.h5", backend="hardware", yes=True)
        assert hil.check("bench.yaml").pair_s_is_measured
    assert not any(state["generator_on"] or state["tx_beam_on"] for state in states)
    assert states[-1] == OFF
    assert not Path("r.h5").exists()


@pytest.mark.slow
def test_an_array_that_speaks_another_protocol_is_explained():
    with serving(QUICK) as emulator:
        go_silent(emulator, "rx_array")
        with pytest.raises(hil.BenchError, match="assumed for the AWA-0134"):
            hil.check("bench.yaml")
