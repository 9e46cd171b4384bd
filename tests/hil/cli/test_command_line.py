import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hil
from helpers import HIL, SMALL, posix_only, run_hil, wait_until, write_campaign

pytestmark = pytest.mark.slow


def test_version_and_every_public_name():
    assert run_hil("--version").stdout == f"hil {hil.__version__}\n"
    assert all(callable(getattr(hil, name)) for name in hil.__all__)


def test_results_go_to_stdout_and_progress_to_stderr():
    result = run_hil("sweep", write_campaign("c.yaml", SMALL), "-o", "r.h5", "--seed", 7)
    assert "210 of 210" in result.stdout
    assert "pairs/s, 0:00:00 left" in result.stderr
    status = json.loads(run_hil("status", "r.h5", "--json").stdout)
    assert [status[key] for key in ("state", "measured", "planned", "seed")] == ["complete", 210, 210, 7]


def test_fit_json_is_a_platform_file(medium_sweep):
    Path("p.json").write_text(
        run_hil("fit", medium_sweep.path, "--clusters", "default", "--json", "-o", "p.yaml").stdout
    )
    assert hil.load_platform("p.json") == hil.load_platform("p.yaml")


def test_draw_defaults_to_the_codebook():
    run_hil("draw", "tapered", "-o", "d.npz", "--small-scale", "none")
    beams = hil.directions(range(-56, 57, 8), [-8, 0, 8])
    with np.load("d.npz") as drawn:
        assert drawn["inr_db"].reshape(45, 45) == pytest.approx(
            hil.mean_inr_db(hil.load_platform("tapered"), beams, beams), abs=1e-4
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep defualt -o r.h5", "not a preset"),
        ("sweep default -o missing/r.h5", "does not exist"),
        ("sweep default -o r.h5 --backend hardware --yes", "bench.tx_array.port is missing"),
        ("init -o taken.yaml", "--force"),
        ("draw default -o d.xlsx", "unknown extension"),
        ("measure default --tx 1 --rx 0,0", "--tx"),
        ("check taken.yaml --backend emulated", "Did you mean rs-fsw"),
    ],
)
def test_mistakes_exit_2_with_one_message(arguments, message):
    Path("taken.yaml").write_text("bench: {analyzer: {driver: rs-fws}}")
    result = run_hil(*arguments.split(), expect=2)
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n"), os.listdir()) == ("", 1, ["taken.yaml"])


@pytest.mark.parametrize("name", ["model.py", "drivers/__init__.py"])
def test_a_users_own_module_of_the_same_name(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("raise SystemExit('the wrong module')")
    shadowed = {**os.environ, "PYTHONPATH": os.getcwd()}
    run_hil("init", env=shadowed)
    script = Path(sys.executable).with_name("hil")
    if sys.platform != "win32":  # where an embedded Python has no scripts
        assert subprocess.run([script, "check", "default"], env=shadowed, capture_output=True).returncode == 0
    result = subprocess.run([sys.executable, "-c", "import hil"], capture_output=True, text=True)
    assert f"{Path(name)} shadows it" in result.stderr


@posix_only
def test_emulate_serves_until_stopped():
    command = [*HIL, "emulate", write_campaign("c.yaml", SMALL), "-o", "bench.yaml", "--state", "state.json"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_until(Path("bench.yaml").exists)
            states = []
            run = hil.sweep(
                "bench.yaml",
                "r.h5",
                backend="hardware",
                confirm=lambda question: True,
                progress=lambda *_: states.append(json.loads(Path("state.json").read_text())),
            )
        finally:
            process.terminate()
    assert (process.returncode, run.simulated) == (0, True)
    assert (states[-1]["generator_on"], states[-1]["tx_beam_on"]) == (True, True)
    assert not any(json.loads(Path("state.json").read_text()).values())
