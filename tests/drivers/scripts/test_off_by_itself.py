"""A script's process switches its beam off when the controller cannot, as the mock kit's own state shows."""

import os
import signal
import threading
import time
from pathlib import Path

import pytest

import hil
from benches import OFF, program, seconds_until, sweep_and, sweeping
from helpers import posix_only, run_hil, wait_until
from kits import WATCHED_SCRIPT, driver_of, serving_kits

pytestmark = pytest.mark.slow

WITHOUT_A_GUARDIAN = "import drivers.safety.safeguard as s; s.Guardian = lambda *_: None\n"
HANGING = "sweep(progress=lambda *_: os.path.exists('hang') and (os.mkdir('hung'), time.sleep(600)))"
FORKING = """
def fork_once(*_):
    if os.path.exists('fork') and not os.path.exists('forked'):
        if not os.fork():
            time.sleep(5)
            os._exit(0)
        os.mkdir('forked')
sweep(progress=fork_once)
"""
WITH_PID = WATCHED_SCRIPT + "import pathlib; pathlib.Path(f'{os.getpid()}.pid').touch()\n"


def beams_are_off(emulator):
    return not (emulator.state["tx_beam_on"] or emulator.state["rx_beam_on"])


@pytest.mark.parametrize("guardian", ["", WITHOUT_A_GUARDIAN], ids=["guardian", "alone"])
def test_off_within_2_s_of_a_kill_even_in_the_middle_of_a_call(guardian):
    slow = (
        WATCHED_SCRIPT + "def temperature(): time.sleep(2.5 * os.path.exists('slow')); return print('hot')\n"
    )
    with serving_kits(slow) as emulator:
        with sweeping(emulator, program(guardian + "sweep()")) as process:
            Path("slow").touch()
            time.sleep(1.2)
            assert emulator.state["tx_beam_on"]
            process.kill()
            assert seconds_until(lambda: beams_are_off(emulator)) < 2
        Path("slow").unlink()
        assert sweep_and(resume=True).status().state == "complete"  # so the kits have been let go of


def test_off_within_10_s_of_a_hang_and_the_guardian_then_reaches_the_kit():
    with serving_kits() as emulator, sweeping(emulator, program(HANGING)) as process:
        Path("hang").touch()
        assert 4 < seconds_until(lambda: emulator.state == OFF) < 10
        process.kill()
        wait_until(lambda: "tx_array is off (confirmed)" in Path("r.log").read_text(encoding="utf-8"))


@posix_only
def test_a_stopped_controller_finds_the_beams_off_and_leaves_them_so():
    with serving_kits() as emulator, sweeping(emulator) as process:
        process.send_signal(signal.SIGSTOP)
        assert seconds_until(lambda: emulator.state == OFF) < 10
        process.send_signal(signal.SIGCONT)
        message = process.communicate()[1]
        assert (process.returncode, emulator.state) == (1, OFF)
        assert "stood still" in message
        assert "MAY STILL BE ON" not in message


@posix_only
def test_a_forked_helper_that_keeps_the_pipes_open_does_not_hide_a_death():
    with serving_kits() as emulator, sweeping(emulator, program(WITHOUT_A_GUARDIAN + FORKING)) as process:
        Path("fork").touch()
        wait_until(Path("forked").exists)
        assert emulator.state["tx_beam_on"]
        process.kill()
        assert seconds_until(lambda: beams_are_off(emulator)) < 2


@posix_only
def test_a_signal_to_the_scripts_own_process_switches_off_first():
    with serving_kits(WITH_PID) as emulator, sweeping(emulator, program(HANGING)):
        Path("hang").touch()
        wait_until(Path("hung").exists)
        assert emulator.state["tx_beam_on"]
        for note in Path().glob("*.pid"):
            os.kill(int(note.stem), signal.SIGTERM)
        assert seconds_until(lambda: beams_are_off(emulator)) < 2


@pytest.mark.parametrize("damage", ["", "\n{ tx: ["], ids=["sound file", "broken file"])
def test_hil_off_takes_the_kit_from_a_hung_controller(damage):
    with serving_kits() as emulator, sweeping(emulator, program(WITHOUT_A_GUARDIAN + HANGING)):
        Path("elsewhere").mkdir()
        Path("off.yaml").write_text(Path("bench.yaml").read_text() + damage)
        Path("hang").touch()
        printed = run_hil("off", "../off.yaml", cwd="elsewhere").stdout
        assert (printed.count("off (confirmed)"), emulator.state) == (3, OFF)


def test_a_new_owner_waits_for_the_last_to_let_go():
    with serving_kits(WATCHED_SCRIPT + "def close(): time.sleep(1.5)\n"):
        first, second = driver_of("tx_array"), driver_of("tx_array")
        first.open()
        (closing := threading.Thread(target=first.close)).start()
        second.open()
        second.close()
        closing.join()


def test_a_kit_may_take_8_s_to_come_on():
    slow = WATCHED_SCRIPT.replace("global kit", "global kit, TX; TX = transmit")
    slow += "def on(): time.sleep(7.5 * TX); kit.enable()\n"
    with serving_kits(slow):
        assert hil.measure("bench.yaml", (54, 0), (0, 0), backend="hardware", yes=True).flags == ()
