import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import io

import hil
from helpers import run_hil, write_campaign

UNEQUAL = {
    "tx": {"array": {"rows": 2, "columns": 3}, "azimuth": [30], "elevation": [10]},
    "rx": {"array": {"rows": 4, "columns": 1}, "azimuth": [0], "elevation": [0]},
}
LONESTAR_PHASES_DEG = [0, 31.26, 88.63, 119.89, 177.27, -151.48]  # 2 x 3, at azimuth 30 and elevation 10
IDEAL = {"reflectors": [{"azimuth_deg": 40}], "phase_bits": 0}


def test_selection_by_angle(small_sweep):
    inr_db = small_sweep.inr_db
    assert small_sweep.sel(tx_az=51, tx_el=2, rx_az=-55, rx_el=0) == inr_db[1, 2, 4, 0]
    found = small_sweep.sel(tx_az=[54, 50], tx_el=0, rx_az=slice(-58, -56))
    assert np.array_equal(found, inr_db[[4, 0], 1, 1:4])
    with pytest.raises(hil.InputError, match=r"tx_el has no angle 1\.5; the nearest is 2"):
        small_sweep.sel(tx_el=1.5)


def test_xarray_plot_and_html(small_sweep):
    dataset = small_sweep.to_xarray()
    assert dataset.inr_db.sel(tx_az=51, tx_el=2, rx_az=-55, rx_el=0) == small_sweep.inr_db[1, 2, 4, 0]
    assert (dataset.attrs["simulated"], dataset.flags.attrs["flag_masks"][0]) == (1, 1)
    ax = small_sweep.plot(tx_el=2, ax=Figure().subplots())
    assert np.array_equal(ax.collections[0].get_array(), small_sweep.inr_db[:, 2, :, 0].T)
    page = hil.open_sweep(shutil.copy(small_sweep.path, "a&b.h5"))._repr_html_()
    assert "a&amp;b.h5" in page
    assert "210 of 210" in page
    assert "0.502" in hil.load_platform("default")._repr_html_()


@pytest.mark.slow
@pytest.mark.parametrize("simulation", [{"small_scale": "none"}, {"scene": IDEAL}])
def test_the_stored_channel_gives_the_inr_with_lonestars_weights(simulation):
    campaign = write_campaign("c.yaml", {**UNEQUAL, "simulation": simulation})
    run_hil(
        "draw",
        "default",
        "--campaign",
        campaign,
        "--channel",
        "--element-order",
        "column-major",
        "-o",
        "h.mat",
    )
    stored = io.loadmat("h.mat")
    assert stored["element_order"].item() == "column-major"
    gamma = abs(np.ones(4) @ stored["H"] @ np.exp(1j * np.radians(LONESTAR_PHASES_DEG))) ** 2
    inr_db = (
        stored["xi"] * 10 * np.log10(gamma) + stored["gain_db"] + stored["eirp_dbm"] - stored["noise_dbm"]
    )
    assert inr_db.item() == pytest.approx(hil.draw("default", campaign=campaign).item(), abs=0.02)
    assert np.array_equal(
        hil.channel_matrix("default", campaign=campaign)[:, [0, 3, 1, 4, 2, 5]], stored["H"]
    )


def test_a_channel_that_does_not_exist_is_refused():
    paths = {**hil.platform_as_dict(hil.load_platform("default")), "model": "paths"}
    with pytest.raises(hil.InputError, match="--model paper"):
        hil.channel_matrix(write_campaign("paths.yaml", paths))
    with pytest.raises(hil.InputError, match=r"\.mat or \.npz"):
        hil.channel_matrix("default", "h.csv")
