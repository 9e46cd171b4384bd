import numpy as np
import pytest
from scipy import ndimage

import hil
from campaigns.run.plan import make_plan
from helpers import MEDIUM
from platforms import FULL_GRID, centre_error_deg, mean_error_db
from sim_backends.model_backend import ModelBackend


def pairs_of(batch, grid):
    pairs = batch.tx_beams[:, None] * grid.rx_count + batch.rx_beams
    return pairs.ravel() if batch.wanted is None else pairs[batch.wanted]


@pytest.mark.slow
def test_plan_is_small_has_no_repeats_and_covers_the_grid_early():
    plan = make_plan(FULL_GRID, "sparse", 0)
    pairs = np.concatenate([pairs_of(batch, FULL_GRID) for batch in plan.batches()])
    assert len(pairs) == len(np.unique(pairs)) == plan.pairs
    assert 0.029 < plan.pairs / FULL_GRID.size <= 0.03
    early = np.zeros(FULL_GRID.size, bool)
    early[pairs[: len(pairs) // 5]] = True
    early = early.reshape(FULL_GRID.shape)
    assert all(
        early[tx : tx + 30, :, rx : rx + 30].sum() > 300
        for tx in range(0, 120, 30)
        for rx in range(0, 120, 30)
    )
    assert ndimage.minimum_filter(early, 5, mode="nearest").sum() >= 40


@pytest.mark.slow
def test_sparse_fit_matches_the_full_one(full_coherent_sweep, full_coherent_fit):
    full = full_coherent_fit
    sparse = hil.sweep(full_coherent_sweep.campaign.with_changes({"sampling": "sparse"}), "sparse.h5")
    assert sparse.status().state == "complete"
    fitted = hil.fit(sparse)
    assert len(fitted.clusters) == len(full.clusters) == 4
    assert centre_error_deg(fitted, full) < 1
    assert mean_error_db(fitted, full) < 0.7


@pytest.mark.slow
def test_resume_and_extension_measure_no_pair_twice(monkeypatch):
    grid, measured = hil.load_campaign(MEDIUM).grid, []
    expected = hil.sweep(MEDIUM, "full.h5").inr_db
    measure = ModelBackend.measure

    def counted(self, batches):
        for batch in batches:
            measured.append(pairs_of(batch, grid))
            yield from measure(self, [batch])

    def interrupt(done, planned):
        if done > planned / 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(ModelBackend, "measure", counted)
    sparse = {**MEDIUM, "sampling": "sparse"}
    with pytest.raises(KeyboardInterrupt):
        hil.sweep(sparse, "r.h5", progress=interrupt)
    assert hil.status("r.h5").state == "incomplete"
    assert hil.sweep(sparse, "r.h5", resume=True).status().state == "complete"
    extended = hil.sweep(MEDIUM, "r.h5", resume=True)
    assert np.array_equal(np.sort(np.concatenate(measured)), np.arange(grid.size))
    assert np.array_equal(extended.inr_db, expected)
    assert (extended.status().sampling, extended.status().planned) == ("full", grid.size)


def test_check_shows_the_hours_saved():
    assert hil.check({"sampling": "sparse"}).hours_saved == pytest.approx(0.97 * 24, abs=0.1)
    assert hil.check("default").hours_saved == 0
