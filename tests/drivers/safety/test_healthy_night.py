"""What is no fault of the bench does not end a run."""

import os
import re
import signal
import time
from pathlib import Path

import pytest

import hil
from benches import (
    FIRST_RELEASE_PLUG_IN,
    OFF,
    TINY,
    history,
    install_plug_in,
    interrupt,
    log_text,
    program,
    quick,
    rewrite,
    serving,
    set_capture_time,
    spawned_guardians,
    stage,
    sweep_and,
    sweeping,
    wrong_readings,
)
from drivers.measuring import starting, vouching
from helpers import posix_only, wait_until

pytestmark = pytest.mark.slow

COOLING = {"cooling_db": 3.0, "cooling_s": 2.0}


def assert_whole_and_unflagged():
    status = hil.status("r.h5")
    assert (status.state, status.flags["drifted"], wrong_readings("r.h5")) == ("complete", 0, 0)


@pytest.fixture
def short_first_wait(monkeypatch):
    """So that the level takes several times that long to return."""
    for module in (starting, vouching):
        monkeypatch.setattr(module, "LEVEL_RETURNS_S", 0.6)


def test_a_level_on_its_way_back_is_waited_for(quick_returns, short_first_wait):
    with serving(quick(), **COOLING) as emulator:
        sweep_and(lambda: stage(emulator, "link_down", device="analyzer", lasts_s=3.0))
    assert_whole_and_unflagged()
    assert "on its way back" in log_text()


def test_a_resume_waits_for_it_too(short_first_wait):
    with serving(cooling_db=3.0, cooling_s=4.0):
        with pytest.raises(KeyboardInterrupt):
            sweep_and(interrupt)
        time.sleep(6)
        sweep_and(resume=True)
    assert_whole_and_unflagged()
    assert "on its way back" in log_text()


def test_a_level_that_stays_away_is_not_waited_for_long(short_first_wait):
    with serving() as emulator, pytest.raises(hil.BenchError, match=r"stepped by -2\.0 dB"):
        sweep_and(lambda: stage(emulator, "loose_cable", db=2))
    assert "on its way back" not in log_text()


@pytest.mark.parametrize(
    "fate", ["kill", *(pytest.param(name, marks=posix_only) for name in ("SIGTERM", "SIGSTOP"))]
)
def test_a_lost_guardian_is_replaced(fate, monkeypatch):
    spawned = spawned_guardians(monkeypatch)

    def progress(measured, _):
        if measured == 20:
            spawned[0].kill() if fate == "kill" else spawned[0].send_signal(getattr(signal, fate))
        if measured > 20 and len(spawned) == 1:
            time.sleep(0.05)

    with serving() as emulator:
        states = history(emulator)
        hil.sweep("bench.yaml", "r.h5", backend="hardware", yes=True, progress=progress)
    assert_whole_and_unflagged()
    assert (len(spawned), spawned[0].poll() is not None, states[-1]) == (2, True, OFF)
    assert re.fullmatch("0+1+0+", "".join(str(int(state["generator_on"])) for state in states))


NOTES_ITS_GUARDIANS = program(
    "from drivers.safety import guardian; spawn = guardian._spawn\n"
    "def noting():\n"
    "    process = spawn(); print(process.pid, file=open('guardians', 'a')); return process\n"
    "guardian._spawn = noting; sweep()"
)


def guardians():
    return [int(line) for line in Path("guardians").read_text().split()]


@pytest.mark.parametrize("fate", ["dies", pytest.param("freezes", marks=posix_only)])
def test_a_new_guardian_guards_as_the_old_did(fate):
    with serving() as emulator, sweeping(emulator, NOTES_ITS_GUARDIANS) as process:
        os.kill(guardians()[0], getattr(signal, "SIGKILL", signal.SIGTERM))
        wait_until(lambda: len(guardians()) == 2, 10)
        time.sleep(0.3)
        process.kill() if fate == "dies" else process.send_signal(signal.SIGSTOP)
        wait_until(lambda: not emulator.state["generator_on"], 20)


@posix_only
def test_a_computer_that_pauses_for_7_s_goes_on():
    with serving() as emulator, sweeping(emulator, NOTES_ITS_GUARDIANS) as process:
        both = process.pid, guardians()[0]
        for name, wait_s in (("SIGSTOP", 7), ("SIGCONT", 0)):
            for pid in both:
                os.kill(pid, getattr(signal, name))
            time.sleep(wait_s)
        set_capture_time(emulator, 0)
        assert process.wait(60) == 0
    assert_whole_and_unflagged()
    assert len(guardians()) == 1


@pytest.mark.parametrize("failures", [1, 1000])
def test_a_failed_sync_is_tried_again(failures, monkeypatch):
    errors, sync = [], os.fsync

    def failing(descriptor):
        if errors:
            raise errors.pop()
        sync(descriptor)

    def spoil_the_disk():
        errors.extend(OSError(5, "Input/output error") for _ in range(failures))

    monkeypatch.setattr(os, "fsync", failing)
    with serving() as emulator:
        if failures == 1:
            sweep_and(spoil_the_disk)
            assert_whole_and_unflagged()
            assert not errors
        else:
            with pytest.raises(hil.StorageError):
                sweep_and(spoil_the_disk)
        assert emulator.state == OFF


SLOW_PLUG_IN = """
class SlowToOpen(Generator):
    def open(self):
        time.sleep(10)
        self._inner.open()

class SlowToEnable(Array):
    def enable(self):
        time.sleep(8)
        self._inner.enable()
"""


@pytest.mark.parametrize("device", ["generator", "tx_array"])
def test_a_slow_device_is_neither_lost_nor_a_hang(device, monkeypatch):
    with serving(None, TINY) as emulator:
        source = FIRST_RELEASE_PLUG_IN + SLOW_PLUG_IN
        install_plug_in(source, monkeypatch, generators="SlowToOpen", arrays="SlowToEnable")
        rewrite(emulator, **{device: {"driver": "lab"}})
        sweep_and()
        assert emulator.state == OFF
    assert_whole_and_unflagged()
    assert ("guardian:" in log_text(), "paused" in log_text()) == (False, False)
