"""The direct path as a term of its own, and the list of where coupling comes from."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from helpers import rms, run_hil
from model.draw.sources import coupling_sources
from model.fitting.basis import CouplingOnGrid
from solvers import matches, mean_and_hottest_errors_db, solver_sweep

COARSE = {"azimuth": {"step": 3}, "elevation": {"start": -9, "stop": 9, "step": 3}}
GRID = hil.load_campaign({"tx": COARSE, "rx": COARSE}).grid
ARRAYS = {"tx_array": hil.PlanarArray(6, 12), "rx_array": hil.PlanarArray(8, 10)}
PATHS = replace(hil.load_platform("default"), model="paths", xi=1.0, side_lobe_db=-300, **ARRAYS)


@pytest.mark.parametrize("geometry", [hil.PanelGeometry(0.2, -100, 0.03), hil.PanelGeometry(0.09, 0)])
def test_the_term_is_the_spherical_wave(geometry):
    platform = replace(PATHS, clusters=(), direct_path=hil.DirectPath(geometry, 28e9, gain_db=-3))
    beams = GRID.tx_directions, GRID.rx_directions
    channel = hil.spherical_wave_channel(*ARRAYS.values(), 28e9, geometry)
    tx, rx = (array.response(each).conj() for array, each in zip(ARRAYS.values(), beams, strict=True))
    expected_db = platform.mean_db(10 * np.log10(np.abs(tx @ channel.T @ rx.T) ** 2 / channel.size) - 3)
    drawn_db = hil.mean_inr_db(platform, *beams)
    on_grid = CouplingOnGrid(platform.channel, GRID)
    by_weights_db = hil.Realization(platform, "none").inr_db_for_weights(tx.conj(), rx.conj())
    strong = expected_db > np.median(expected_db)
    for found_db in (
        drawn_db,
        by_weights_db,
        platform.mean_db(on_grid.between(np.arange(287), np.arange(287))),
    ):
        assert rms((found_db - expected_db)[strong]) < 0.1
    assert np.array_equal(hil.mean_inr_db(platform, beams[0][5], beams[1][7:9]), drawn_db[5:6, 7:9])
    hil.save_platform(platform, "p.yaml")
    assert hil.load_platform("p.yaml") == platform


def test_a_platform_needs_a_cluster_or_a_direct_path_and_the_right_form():
    content = hil.platform_as_dict(replace(PATHS, direct_path=hil.DirectPath(hil.PanelGeometry(), 28e9)))
    paper = {key: value for key, value in content.items() if key not in ("model", "floor_db", "side_lobe_db")}
    for platform, message in (
        (paper, "direct_path is for"),
        ({**content, "clusters": [], "direct_path": None}, "at least 1"),
    ):
        with pytest.raises(hil.InputError, match=message):
            hil.load_campaign({"simulation": {"platform": platform}})


@pytest.mark.slow
@pytest.mark.parametrize("stated", [None, {"separation_m": 0.27, "angle_deg": -103}])
def test_the_geometry_is_found_or_refined_and_the_table_names_each_source(stated):
    reflector = {"azimuth_deg": -25, "elevation_deg": 6, "power_db": -8, "size_deg": 1}
    scene = {"geometry": {"separation_m": 0.25, "angle_deg": -100, "height_m": 0}, "reflectors": [reflector]}
    hil.sweep({"tx": COARSE, "rx": COARSE, "geometry": stated, "simulation": {"scene": scene}}, "r.h5")
    shown = run_hil("fit", "r.h5", "-o", "p.yaml", "--method", "pairwise").stdout
    platform = hil.load_platform("p.yaml")
    found = platform.direct_path.geometry
    assert (found.separation_m, found.angle_deg) == pytest.approx((0.25, -100), rel=0.04)
    direct, first = platform.fit.sources[:2]
    assert (direct.kind, direct.tx_deg[0], direct.rx_deg[0]) == (
        "direct path",
        pytest.approx(-40, abs=1),
        pytest.approx(40, abs=1),
    )
    assert (first.cluster, first.tx_deg) == (1, pytest.approx((-25, 6), abs=1.5))
    assert 0 < shown.index("\ndirect path") < shown.index("\nreflector 1")


def test_sources_are_ranked_by_what_they_add_inside_the_sweep():
    clusters = (
        hil.Cluster((10, 40), (0, -40), gain_db=0),
        hil.Cluster((-155, 3), (140, 0), gain_db=-12),
        hil.Cluster((150, 0), (-150, 0), gain_db=-15),
    )
    platform = replace(PATHS, clusters=clusters)
    alone_db = [
        10
        * np.log10(
            np.mean(
                10
                ** (
                    hil.mean_inr_db(
                        replace(platform, clusters=(each,)), GRID.tx_directions, GRID.rx_directions
                    )
                    / 10
                )
            )
        )
        for each in clusters
    ]
    sources = coupling_sources(platform, GRID, None)
    assert [(each.cluster, each.outside_the_sweep) for each in sources] == [(2, False), (3, False), (1, True)]
    assert [each.strength_db for each in sources] == pytest.approx(
        np.array(alone_db)[[1, 2, 0]] - alone_db[1], abs=0.1
    )
    assert (sources[0].tx_deg, sources[0].rx_deg) == ((-25, 3), (40, 0))
    named = coupling_sources(platform, GRID, hil.PanelGeometry())
    assert [(each.kind, each.cluster) for each in named[:2]] == [("direct path", 3), ("reflector", 2)]


def test_a_scene_takes_the_campaigns_geometry_unless_it_has_its_own():
    stated = {"geometry": {"separation_m": 0.5, "angle_deg": 90}}
    scenes = [
        hil.load_campaign({**stated, "simulation": {"scene": keys}}).simulation.scene
        for keys in ({}, {"geometry": {"angle_deg": 60}})
    ]
    assert [(each.geometry.separation_m, each.geometry.angle_deg) for each in scenes] == [
        (0.5, 90),
        (0.5, 60),
    ]
    with pytest.raises(hil.InputError, match="geometry"):
        hil.load_campaign({"geometry": {"separation_m": 0}})


@pytest.mark.slow
def test_sionnas_street_is_the_direct_path_and_one_wall():
    sweep = solver_sweep("rt_street", wide=True)
    platform = sweep.fit()
    mean_db, hottest_db = mean_and_hottest_errors_db(platform, sweep)
    direct, wall = platform.fit.sources[:2]
    assert (mean_db < 2.5, abs(hottest_db) < 2) == (True, True)
    assert (matches(direct, sweep.info["paths"][0], sweep), matches(wall, sweep.info["paths"][1], sweep)) == (
        True,
        True,
    )
    assert wall.outside_the_sweep


@pytest.mark.slow
def test_panels_that_would_touch_are_not_taken_for_the_direct_path():
    sweep = solver_sweep("nec_one", wide=False)
    platform = sweep.fit()
    assert platform.direct_path is None or platform.direct_path.geometry.separation_m > 0.06
    assert matches(platform.fit.sources[0], sweep.info["paths"][1], sweep)


@pytest.mark.slow
@pytest.mark.parametrize("limits", ["stored", "estimated", "one low reading"])
def test_each_bound_counts_at_its_own_limit(limits):
    """Leakage appears halfway through, and raises the limit by 25 dB."""
    truth = hil.load_platform("default")
    inr_db = hil.draw(truth, campaign={"tx": COARSE, "rx": COARSE})
    limit_db = np.full(GRID.shape, 0, np.float32)
    limit_db[20:] = 25
    below = inr_db < limit_db
    read_db = np.where(below, limit_db - np.random.default_rng(0).exponential(3, GRID.shape), inr_db)
    if limits == "one low reading":
        read_db[30, 0, 0, 0], below[30, 0, 0, 0] = -20, False
    options = {"below_limit": below, "limit_db": limit_db if limits == "stored" else None}
    fitted = hil.fit_platform(read_db, GRID, method="pairwise", clusters=truth.clusters, **options)
    beams = GRID.tx_directions, GRID.rx_directions
    assert fitted.xi == pytest.approx(truth.xi, abs=0.02)
    assert rms(hil.mean_inr_db(fitted, *beams) - hil.mean_inr_db(truth, *beams)) < 0.4
