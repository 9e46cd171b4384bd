"""What is said about RF, by the file and by `hil off`, is true."""

import json
import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

import hil
from benches import (
    FIRST_RELEASE_PLUG_IN,
    OFF,
    TINY,
    guardian_is_gone,
    install_plug_in,
    interrupt,
    log_text,
    overhear,
    program,
    quick,
    radiates,
    rewrite,
    seconds_until,
    serving,
    stage,
    sweep_and,
    sweeping,
    switch_on,
    watched,
    with_plug_ins,
)
from drivers.devices import DeviceSettings
from drivers.safety import locks
from drivers.safety.record import GuardianCell
from helpers import posix_only, run_hil, wait_until

pytestmark = pytest.mark.slow

TELLS_ITS_GUARDIAN = program(
    "from drivers.safety import guardian; spawn = guardian._spawn\n"
    "def noting():\n"
    "    process = spawn(); open('guardian.pid', 'w').write(str(process.pid)); return process\n"
    "guardian._spawn = noting; sweep()"
)


def test_the_file_says_how_each_run_ended():
    seen = []

    def look_and(action):
        return lambda: (seen.append((hil.status("r.h5").rf, hil.status("r.h5").ending)), action())

    with serving() as emulator:
        with pytest.raises(hil.Stopped):
            sweep_and(look_and(lambda: signal.raise_signal(signal.SIGINT)))
        with pytest.raises(ZeroDivisionError):
            sweep_and(lambda: 1 / 0, after=60, resume=True)
        assert (hil.status("r.h5").fault, emulator.state) == ("division by zero", OFF)
        run = sweep_and(resume=True)
    assert seen == [("on", None)]
    assert run.runs["ending"].tolist() == ["stopped", "failed", "finished"]
    assert (run.status().rf, watched()["alarm"]) == ("off", False)


def test_after_the_whole_process_tree_is_killed_rf_is_said_to_be_on_until_hil_off():
    with serving() as emulator:
        with sweeping(emulator, TELLS_ITS_GUARDIAN) as process:
            if sys.platform != "win32":
                process.send_signal(signal.SIGSTOP)  # or it would replace its guardian
            os.kill(int(Path("guardian.pid").read_text()), getattr(signal, "SIGKILL", signal.SIGTERM))
            process.kill()
        wait_until(lambda: hil.status("r.h5").ending == "killed")
        assert radiates(emulator)
        assert "RF MAY BE ON" in run_hil("status", "r.h5").stdout.upper()
        assert json.loads(run_hil("status", "r.h5", "--json").stdout)["rf"] == "may be on"
        assert (watched()["state"], watched()["alarm"]) == ("RF may be on", True)
        hil.off("bench.yaml")
        assert (emulator.state, hil.status("r.h5").rf, watched()["state"]) == (OFF, "off", "stopped")


def test_the_guardian_closes_the_record_of_a_killed_run():
    with serving() as emulator:
        with sweeping(emulator) as process:
            process.kill()
        wait_until(guardian_is_gone)
        wait_until(lambda: hil.status("r.h5").ending == "killed")
        assert (emulator.state, hil.status("r.h5").rf) == (OFF, "off")


def test_an_off_that_was_not_confirmed_raises_the_alarm_in_watch():
    with serving(quick(patience_s=0, guardian_s=0.5)) as emulator:
        with pytest.raises(hil.RfStillOnError):
            sweep_and(lambda: stage(emulator, "link_down", device="generator"))
        wait_until(guardian_is_gone)
        assert emulator.state["generator_on"]
    page = watched()
    assert (page["state"], page["alarm"], "generator: failed" in page["detail"]) == (
        "RF may be on",
        True,
        True,
    )


def test_process_1_is_warned(monkeypatch):
    with serving(None, TINY):
        monkeypatch.setattr("drivers.safety.safeguard.os", type("os", (), {"getpid": lambda: 1}))
        with pytest.warns(hil.BenchWarning, match="process 1"):
            hil.check("bench.yaml")


IDLE_PLUG_IN = """
class IdleGenerator(Generator):
    def turn_off(self):
        pass
"""


def test_a_turn_off_that_does_nothing_is_a_failure(monkeypatch):
    with serving() as emulator:
        install_plug_in(FIRST_RELEASE_PLUG_IN + IDLE_PLUG_IN, monkeypatch, generators="IdleGenerator")
        rewrite(emulator, generator={"driver": "lab"})
        switch_on(emulator)
        message = run_hil("off", "bench.yaml", expect=1).stderr
        assert emulator.state == {**OFF, "generator_on": True}
    assert "generator still reads back on" in message


def test_an_array_that_cannot_read_back_is_not_called_confirmed(monkeypatch):
    with serving() as emulator:
        with_plug_ins(emulator, monkeypatch)
        assert hil.off("bench.yaml").outcomes == {
            "generator": "confirmed",
            "tx_array": "sent but unconfirmable",
            "rx_array": "sent but unconfirmable",
        }
        assert run_hil("off", "bench.yaml").stdout.count("sent but unconfirmable") == 2


def test_off_does_not_wait_for_a_slow_device_clear():
    with serving(transport="hislip") as emulator:
        with sweeping(emulator) as process:
            emulator.bench.emulators["generator"].clear_s = 4
            process.kill()
            assert seconds_until(lambda: not emulator.state["generator_on"]) < 2
        wait_until(guardian_is_gone)
        switch_on(emulator)
        requests = overhear(emulator, "generator")
        assert (hil.off("bench.yaml").outcomes["generator"], emulator.state) == ("confirmed", OFF)
    assert requests[0] == b":OUTP OFF\n"


@posix_only  # Windows lets nobody delete a held lock
def test_a_refused_command_does_not_send_the_guardian_away():
    with serving(terminals=True) as emulator, sweeping(emulator) as process:
        shutil.rmtree(locks.folder())
        run_hil("check", "bench.yaml", expect=1)
        assert radiates(emulator)
        process.kill()
        wait_until(lambda: log_text().count("is off (confirmed)") == 3, 5)
        assert emulator.state == OFF
    assert "left to its new user" not in log_text()


def test_the_guardian_needs_no_file_once_it_has_started(monkeypatch):
    lazy = (
        "\nclass Lazy(Generator):\n    def turn_off(self):\n        import lab_late; self._inner.turn_off()\n"
    )
    with serving(terminals=False) as emulator:
        path = install_plug_in(FIRST_RELEASE_PLUG_IN + lazy, monkeypatch, generators="Lazy", arrays="Array")
        path.with_name("lab_late.py").touch()
        rewrite(emulator, generator={"driver": "lab"}, tx_array={"driver": "lab"})
        with sweeping(emulator) as process:
            shutil.rmtree("site")
            process.kill()
        wait_until(lambda: emulator.state == OFF, 5)


@posix_only
def test_a_sticky_folder_shuts_nobody_out(monkeypatch):
    Path("sticky").mkdir()
    Path("sticky").chmod(0o1777)
    monkeypatch.setenv("HIL_LOCK_DIR", os.path.abspath("sticky"))
    with serving(), pytest.raises(KeyboardInterrupt):
        sweep_and(interrupt)
    (inner,) = Path("sticky").iterdir()
    assert (inner.stat().st_mode & 0o1777, list(inner.glob("*.holder"))) == (0o777, [])


def test_the_file_knows_before_rf_comes_on(monkeypatch):
    monkeypatch.setattr("campaigns.store.writer._COMMIT_INTERVAL_S", 30)
    with serving(None, TINY) as emulator:
        said = []
        emulator.bench.chamber.changed = lambda: radiates(emulator) and said.append(hil.status("r.h5").rf)
        sweep_and()
    assert said[0] == "on"


def test_a_guardian_does_not_write_into_another_file():
    Path("other").write_bytes(b"x" * 32)
    GuardianCell("other", 16, "12345678", 0).write("off")
    assert Path("other").read_bytes() == b"x" * 32


def test_a_successor_counts_only_while_it_lives():
    claim = locks.Claim(str(locks.folder() / "device"))
    with claim.lock():
        claim.take("new token", "a later command")
        assert claim.has_live_successor("old token")
    assert not claim.has_live_successor("old token")


def test_only_a_command_that_relieves_a_guardian_writes_its_token():
    with locks.BenchLock([DeviceSettings(name="generator", driver="d", address="COM9")]) as lock:
        assert not lock.claims["generator"].has_live_successor("a guardian's token")
