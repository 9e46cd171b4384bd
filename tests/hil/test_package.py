"""What `import hil` gives, and what it does to a program's own names."""

import dataclasses
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hil
from helpers import SMALL

ERRORS = [
    getattr(module, name)
    for module in (hil, hil.plugins)
    for name in module.__all__
    if name.endswith("Error")
]


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: error.__name__)
def test_one_base_catches_every_error(error):
    with pytest.raises(hil.HilError, match="cause"):
        raise pickle.loads(pickle.dumps(error("cause")))


def test_neither_kind_of_handler_swallows_a_stop():
    assert not issubclass(hil.Stopped, Exception)


def test_a_disk_error_keeps_its_number():
    assert hil.StorageError(28, "full").errno == 28


@pytest.mark.slow
def test_names_load_on_first_use():
    program = (
        "import sys, hil.cli.main; print(*sys.modules, sep='\\n'); hil.Sweep; print('h5py' in sys.modules)"
    )
    *loaded, has_h5py = python(program).stdout.split()
    assert not {"numpy", "pydantic", "h5py", "scipy"} & set(loaded)
    assert has_h5py == "True"
    assert {"sweep", "plots", "plugins", "__version__"} <= set(dir(hil))
    with pytest.raises(AttributeError, match="module 'hil' has no attribute 'swep'"):
        _ = hil.swep


@pytest.mark.parametrize("name", ["drivers/mine.py", "model/nets/mine.py"])
def test_a_folder_that_hil_hides_is_named(name):
    Path(name).parent.mkdir(parents=True)
    Path(name).write_text("")
    folder = name.partition("/")[0]
    result = python("import hil; print(hil.__version__)")
    assert result.stdout.strip() == hil.__version__
    assert f"hides your folder {Path(folder).resolve()}" in result.stderr


def test_a_folder_of_data_is_no_clash():
    Path("campaigns").mkdir()
    Path("campaigns/monday.yaml").write_text("")
    result = python("import hil")
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("small_array", [False, True])
def test_a_campaign_draws_like_the_dict_that_it_came_from(small_array):
    platform = hil.load_platform("tapered")
    if small_array:
        platform = dataclasses.replace(platform, tx_array=hil.PlanarArray(8, 8))
    grid = hil.load_campaign(SMALL).grid
    expected = hil.mean_inr_db(platform, grid.tx_directions, grid.rx_directions).reshape(grid.shape)
    for campaign in (SMALL, hil.load_campaign(SMALL), hil.load_campaign(SMALL).with_grid(grid)):
        np.testing.assert_allclose(
            hil.draw(platform, campaign=campaign, small_scale="none"), expected, atol=1e-3
        )


def test_what_a_campaign_states_outranks_the_platform_drawn():
    stated = hil.load_campaign({**SMALL, "eirp_dbm": 60})
    difference_db = hil.draw("tapered", campaign=stated, small_scale="none") - hil.draw(
        "tapered", campaign=SMALL, small_scale="none"
    )
    np.testing.assert_allclose(difference_db, 60 - 54, atol=1e-3)


@pytest.mark.parametrize(
    ("first", "second", "count"), [(10.0004, 10.0006, 1), (-0.0004, 0.0005, 1), (10, 10.001, 2)]
)
@pytest.mark.filterwarnings("ignore::hil.HilWarning")
def test_imported_angles_closer_than_a_thousandth_count_as_one(first, second, count):
    Path("a.csv").write_text(f"tx_az,rx_az,inr_db\n{first},0,1\n{second},20,2\n30,0,3\n30,20,4\n")
    run = hil.import_sweep("a.csv", "a.h5")
    assert len(run.grid.tx_az) == count + 1
    assert np.nansum(run.inr_db) == 10
