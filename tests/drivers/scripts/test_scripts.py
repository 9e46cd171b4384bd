"""A lab's own script: what it is asked, what it may lack, and how its faults are told."""

import contextlib
import subprocess
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hil
from benches import (
    FIRST_RELEASE_PLUG_IN,
    OFF,
    SWEEP,
    history,
    install_plug_in,
    log_text,
    overhear,
    stage,
    sweep_and,
)
from helpers import run_hil, write_campaign
from kits import FEW, LINE, PLAIN_SCRIPT, SNAKE, WATCHED_SCRIPT, driver_of, scripted, serving_kits, tabled

pytestmark = pytest.mark.slow

SHORT = tabled(FEW, SNAKE[:12], carrier_hz=60e9)
TELLTALE = "import pathlib\npathlib.Path(__file__).with_name('ran').touch()\n"


def worst_error_db(run):
    truth_db = hil.draw("default", campaign=run.campaign)
    return np.abs(run.inr_db - truth_db)[truth_db > -5].max()


@pytest.mark.parametrize("mounting", [{"mirror": True}, {"roll_deg": 90, "mirror": True}, {"roll_deg": 30}])
@pytest.mark.parametrize("steering", ["beam", "point"])
def test_readings_lie_where_the_mounted_panel_points(mounting, steering):
    script, campaign = WATCHED_SCRIPT, SHORT
    if steering == "point":
        script = script.replace("beam(index): kit.set_beam(index)", "point(*angles): kit.set_angles(*angles)")
        campaign = {side: {"azimuth": [-40, 20], "elevation": [-5, 0, 10]} for side in ("tx", "rx")}
    with serving_kits(script, campaign, **mounting) as emulator:
        assert worst_error_db(sweep_and()) < 0.6
        assert emulator.state == OFF


def test_prints_go_to_the_log_and_what_is_unwatched_is_said_once():
    chatty = (
        PLAIN_SCRIPT + "os.write(1, b'from C \\xff\\n'); print('\\u00b5s')\ndef close(): print('goodbye')\n"
    )
    with serving_kits(chatty, SHORT):
        checked, swept = run_hil("check", "bench.yaml"), run_hil(*SWEEP)
        assert hil.selftest("bench.yaml", yes=True).left_out[0].startswith("mykit.py has no")
    for result in (checked, swept):
        assert result.stderr.count("has no is_off(), get_beam() or temperature()") == 1
        assert not any(text in result.stdout + result.stderr for text in ("Mock kit", "from C", "nan"))
    assert all(
        f"rx_array prints: {text}" in log_text() for text in ("Mock kit", "from C", "\u00b5s", "goodbye")
    )
    assert "sent but unconfirmable" in swept.stderr


def test_a_transmitter_is_not_steered_before_rf_is_allowed():
    with serving_kits(campaign=SHORT) as emulator:
        states, requests = history(emulator), overhear(emulator, "tx_array")
        hil.check("bench.yaml")
        hil.off("bench.yaml")
        hil.plugins.check_array(driver_of("tx_array"))
        assert not any(state["tx_beam_on"] for state in states)
        requests.clear()
        sweep_and()
        first_on = requests.index(b'["enable"]')
        assert requests[first_on - 1].startswith(b'["set_beam"')


def test_consent_names_the_script_and_comes_before_it_runs():
    with serving_kits(TELLTALE + WATCHED_SCRIPT, SHORT):
        refused = run_hil(*SWEEP[:-1], stdin="n\n", expect=2)
        assert str(Path("mykit.py").absolute()) in refused.stderr
        assert not Path("ran").exists()
        assert run_hil(*SWEEP[:-1], stdin="y\n").stderr.count("Is the chamber clear?") == 1
        assert Path("ran").exists()


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_only_the_hardware_backend_runs_a_script():
    Path("mykit.py").write_text(TELLTALE)
    path = write_campaign("c.yaml", scripted(tabled(FEW, LINE, carrier_hz=140e9)))
    run = hil.sweep(path, "r.h5", backend="emulated")
    assert worst_error_db(run) < 0.6
    hil.status(run), hil.fit(run), hil.steer(run), hil.report(run, "r.html"), hil.export_sweep(run, "r.npz")
    hil.import_sweep("r.npz", "again.h5"), hil.sweep(run.campaign, "m.h5"), hil.check(path, backend="model")
    assert not Path("ran").exists()


def failing(when, fault):
    """Its fault is on line 14."""
    return WATCHED_SCRIPT + f"def beam(index):\n    if {when}:\n        {fault}\n    kit.set_beam(index)\n"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("raise OSError('USB gone')", r"in beam \(`raise.*OSError: USB gone"),
        ("raise SystemExit(0)", "in beam.*SystemExit"),
        (
            "time.sleep(600)",
            r"in beam \(`time.sleep\(600\)`\): beam\(\) has not returned in 0.5 s.*timeout_s",
        ),
        ("__import__('re').match('(a*)*b', 'a' * 99)", "in beam: no answer in 0.5 s"),
        ("__import__('faulthandler')._sigsegv()", "in beam"),
    ],
    ids=["exception", "exit", "hang", "freeze", "crash"],
)
def test_a_fault_names_the_scripts_line_and_leaves_rf_off(fault, message):
    with serving_kits(failing("os.path.exists('now') and index in (3, 9)", fault), timeout_s=0.5) as emulator:
        with pytest.raises(hil.BenchError, match=f"mykit.py, line 14, {message}") as raised:
            sweep_and(Path("now").touch, after=30)
        assert not isinstance(raised.value, hil.RfStillOnError)
        assert emulator.state == OFF
        Path("now").unlink()
        assert worst_error_db(sweep_and(resume=True)) < 0.6


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def open", "def connect", r"mykit.py defines no open\(\)"),
        ("def off", "def of", r"mykit.py defines no off\(\)"),
        ("def on", "def no", r"mykit.py defines no on\(\)"),
        ("def beam", "def steer", "neither beam"),
        ("def on():", "def on()", "mykit.py, line 6: SyntaxError"),
        ("import os", "import eder", "mykit.py, line 1.*No module named 'eder'"),
        ("return kit.celsius()", "return 'warm'", r"temperature\(\) returned 'warm'"),
        ("return kit.get_beam()", "return 1, 2", "and not an index"),
        ("return kit.celsius()", "return 99", "over-temperature"),
        ("return not kit.is_enabled()", "return False", "still reads back on"),
    ],
)
def test_a_script_with_a_mistake_never_radiates(old, new, message):
    with serving_kits(WATCHED_SCRIPT.replace(old, new), SHORT) as emulator:
        states = history(emulator)
        with pytest.raises(hil.HilError, match=message):
            sweep_and()
        assert not any(state["generator_on"] or state["tx_beam_on"] for state in states)


def test_a_kit_that_could_not_be_switched_off_is_never_opened():
    script = "import pathlib\ndef open(port, transmit): pathlib.Path('opened').touch()\n"
    with serving_kits(script), pytest.raises(hil.BenchError, match=r"defines no off\(\)"):
        driver_of("tx_array").open()
    assert not Path("opened").exists()


def test_check_finds_a_missing_on_without_calling_it():
    script = WATCHED_SCRIPT.replace("def on", "def no")
    with serving_kits(script), pytest.raises(hil.SettingError, match=r"defines no on\(\)"):
        hil.check("bench.yaml")


def test_an_off_that_fails_is_never_reported_as_sent():
    script = PLAIN_SCRIPT + "def off(): raise OSError('USB gone')\n"
    with serving_kits(script), pytest.raises(hil.RfStillOnError, match=r"tx_array.*USB gone"):
        hil.off("bench.yaml")


def test_a_kit_without_a_thermometer_has_no_plot_of_temperatures():
    with serving_kits(PLAIN_SCRIPT, SHORT), pytest.warns(hil.BenchWarning):
        run = sweep_and()
    with pytest.raises(hil.FitError, match="gave no temperature"):
        hil.plots.temperatures(SimpleNamespace(sweep=run))


def test_a_campaign_with_a_mistake_is_told_of_it():
    for array, message in [
        ({"driver": "script"}, "script is missing"),
        ({"script": "a.py"}, "go with `driver"),
    ]:
        with pytest.raises(hil.InputError, match=message):
            hil.load_campaign({"bench": {"tx_array": array}})
    with serving_kits(campaign={"carrier_hz": 60e9}):
        with pytest.raises(hil.SettingError, match=r"tx\.beams must name its table"):
            hil.check("bench.yaml")
        Path("mykit.py").unlink()
        with pytest.raises(hil.SettingError, match="there is no file"):
            hil.check("bench.yaml")
    with serving_kits(python="no-such-python"), pytest.raises(hil.BenchError, match="python cannot be run"):
        hil.check("bench.yaml")


def test_a_direction_off_the_table_is_never_rounded_to_a_beam():
    with serving_kits(), contextlib.closing(driver_of("rx_array")) as array:
        array.open()
        with pytest.raises(hil.BenchError, match=r"no beam at \(1, 0\)"):
            array.point(1, 0)


@pytest.mark.parametrize(("mishap", "device"), [("boresight", "tx_array"), ("power_cycle", "rx_array")])
def test_a_kit_that_loses_its_beam_is_set_up_again(mishap, device):
    with serving_kits() as emulator:
        run = sweep_and(lambda: stage(emulator, mishap, device=device), after=20)
    assert (run.status().state, worst_error_db(run) < 0.6) == ("complete", True)
    assert f"WARNING hil.bench: {device}: " in log_text()


def test_a_beam_that_did_not_move_is_never_a_reading():
    stuck_once = failing("index == 40 and os.path.exists('now')", "return os.remove('now')")
    with serving_kits(stuck_once):
        run = sweep_and(Path("now").touch, after=70)
    assert worst_error_db(run) < 0.6
    assert "get_beam() gives 39 after beam(40)" in log_text()
    assert "started anew" in log_text()


def test_another_interpreter_needs_nothing_of_ours_and_works_in_the_scripts_folder(monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    Path("lab").mkdir()
    if sys.platform == "win32":
        python = sys.executable
    else:
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", "lab/env"], check=True)
        python = "env/bin/python"
    Path("lab/vendor.py").write_text("def note(*words): print(*words, file=open('notes', 'a'))\n")
    Path("lab/my kit.py").write_text(
        "import sys, vendor\n"
        "def open(port, transmit, gains): vendor.note(port, transmit, gains, 'drivers' in sys.modules)\n"
        "on = off = lambda: None\n"
        "def point(*angles): vendor.note(*angles, sys.prefix.endswith('env') or sys.platform == 'win32')\n"
    )
    array = {
        "driver": "script",
        "script": "my kit.py",
        "python": python,
        "port": 1234,
        "options": {"gains": [1, 2]},
    }
    write_campaign("lab/c.yaml", {"bench": {"rx_array": array}})
    write_campaign("bench.yaml", hil.load_campaign("lab/c.yaml").as_dict())
    hil.plugins.check_array(driver_of("rx_array"))
    notes = Path("lab/notes").read_text().splitlines()
    assert (notes[0], notes[-1]) == ("1234 False [1, 2] False", "12.5 -3.0 True")


def test_a_plug_in_is_rehearsed_at_any_carrier(monkeypatch):
    install_plug_in(FIRST_RELEASE_PLUG_IN, monkeypatch, arrays="Array")
    bench = {name: {"driver": "lab"} for name in ("tx_array", "rx_array")}
    with warnings.catch_warnings(action="ignore", category=hil.HilWarning):
        assert worst_error_db(hil.sweep({**SHORT, "bench": bench}, "r.h5", backend="emulated")) < 0.6
