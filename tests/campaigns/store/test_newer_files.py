"""A colleague's file from a newer release can be read, and is never resumed on a guess."""

import json
import shutil

import h5py
import numpy as np
import pytest

import hil
from helpers import ROOT


def with_campaign(edit, source):
    shutil.copy(source, "new.h5")
    with h5py.File("new.h5", "r+") as file:
        campaign = json.loads(file.attrs["campaign"])
        edit(campaign)
        file.attrs["campaign"] = json.dumps(campaign)


def newer_keys(campaign):
    campaign.update(hologram={"on": True}, sampling="spiral")
    campaign["tx"]["array"]["polarization"] = "v"
    campaign["bench"]["analyzer"].update(cryostat_k=4, trigger="optical")
    campaign["simulation"]["emulator"]["mishaps"] = [{"kind": "earthquake"}]
    platform = hil.platform_as_dict(hil.load_platform("vertical"))
    platform["clusters"][0]["delay_s"] = 1e-9
    campaign["simulation"]["platform"] = platform


@pytest.mark.slow
def test_unknown_keys_datasets_and_columns_stop_no_reader(medium_sweep):
    with_campaign(newer_keys, medium_sweep.path)
    with h5py.File("new.h5", "r+") as file:
        file.update({"holograms": np.zeros(3), "telemetry/humidity": np.zeros(7), "notes/text": "wet"})
        file["flags"] = file.pop("flags")[()].astype("u2") | 256
        file["telemetry/time_s"][0] = 1
        del file["telemetry/rx_temperature"], file["changes"]
    run = hil.open_sweep("new.h5")
    assert (run.status().measured, any(run.status().flags.values())) == (medium_sweep.grid.size, False)
    assert np.isnan(run.telemetry["rx_temperature"]).tolist() == [True]
    assert run.campaign.platform.gain_db == hil.load_platform("vertical").gain_db
    assert hil.fit(run, clusters="default").xi == hil.fit(medium_sweep, clusters="default").xi
    again = hil.import_sweep(hil.export_sweep(run, "new.npz"), "again.h5")
    assert np.array_equal(again.inr_db, medium_sweep.inr_db)


@pytest.mark.parametrize("platform", ["cryogenic", {"model": "neural"}])
def test_a_simulated_platform_that_we_lack_is_left_out(platform, small_sweep):
    with_campaign(lambda campaign: campaign["simulation"].update(platform=platform), small_sweep.path)
    run = hil.open_sweep("new.h5")
    assert (run.provenance.unread_keys, run.campaign.platform.eirp_dbm) == (("simulation.platform",), 60)


def test_a_file_with_keys_that_we_lack_is_not_resumed():
    source = ROOT / "tests/data/format_1.h5"
    with_campaign(lambda campaign: campaign["bench"].update(cryostat_k=4), source)
    with pytest.raises(hil.InputError, match=r"bench\.cryostat_k.*Upgrade hil"):
        hil.sweep(hil.open_sweep(source).campaign, "new.h5", resume=True)


def test_a_value_that_the_analysis_needs_is_never_replaced_by_a_default(small_sweep):
    with_campaign(lambda campaign: campaign.update(noise_dbm="cold"), small_sweep.path)
    with pytest.raises(hil.InputError, match="noise_dbm"):
        hil.open_sweep("new.h5")
