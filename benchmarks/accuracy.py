"""How close the search, sparse sampling, intervals and the coherent draw come. Names on the command line
choose among them. All of it takes about half an hour."""

import sys
import tempfile
import warnings
from collections import Counter
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from scipy import ndimage

import hil
from model.draw.platform import PARAMETER_NAMES

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from helpers import rms, shared_data
from platforms import (
    FULL_GRID,
    REAL_EXTREMES_DB,
    centre_error_deg,
    front_centres,
    mean_error_db,
    random_platform,
    simulate,
)
from scenes import KINDS, found_and_spurious, neighborhood_error_db, random_scene, shared_scene, swept

DEFAULT = hil.load_platform("default")
SMALL_SCALES = ("independent", "coherent")
warnings.simplefilter("ignore", hil.HilWarning)


def search() -> None:
    """Sixty random platforms, each swept in full and sparsely."""
    for small_scale in SMALL_SCALES:
        rows = []
        for seed in range(30):
            truth = random_platform(2000 + 100 * SMALL_SCALES.index(small_scale) + seed, seed % 6 + 1)
            simulation = {"platform": truth, "small_scale": small_scale, "seed": seed}
            with tempfile.TemporaryDirectory() as folder:
                full, sparse = (
                    hil.fit(hil.sweep({"sampling": name, "simulation": simulation}, Path(folder, name)))
                    for name in ("full", "sparse")
                )
            counts = [len(fit.clusters) == len(truth.clusters) for fit in (full, sparse)]
            rows.append(
                [
                    *counts,
                    centre_error_deg(full, truth),
                    mean_error_db(full, truth),
                    mean_error_db(sparse, full),
                ]
            )
        full_right, sparse_right, *errors = np.array(rows).T
        print(
            f"{small_scale}: right count in {full_right.sum():.0f} full "
            f"and {sparse_right.sum():.0f} sparse of 30"
        )
        for label, values, limit in zip(
            ("centres, deg", "mean, dB", "sparse against full, dB"), errors, (2, 1.5, 0.7), strict=True
        ):
            print(
                f"  {label}: median {np.median(values):.2f}, worst {values.max():.2f}, "
                f"{(values > limit).sum()} over {limit}"
            )


def intervals() -> None:
    """Coverage in 100 draws: of the truth by pairwise, and of its own long-run value by neighborhood."""
    for small_scale, method in zip(SMALL_SCALES, ("pairwise", "neighborhood"), strict=True):
        fits = [
            hil.fit_platform(
                simulate(DEFAULT, FULL_GRID, small_scale, seed),
                FULL_GRID,
                method=method,
                clusters=DEFAULT.clusters,
            )
            for seed in range(100)
        ]
        for name in PARAMETER_NAMES:
            target = (
                getattr(DEFAULT, name)
                if method == "pairwise"
                else np.mean([getattr(fit, name) for fit in fits])
            )
            low, high = np.array([fit.fit.intervals_95[name] for fit in fits]).T
            print(f"{method} {name}: {np.mean((low <= target) & (target <= high)):.0%}")


def centre_intervals() -> None:
    lattice = hil.BeamGrid(*[np.arange(-60, 61, 4), np.arange(-10, 11, 4)] * 2)
    for small_scale in SMALL_SCALES:
        covered = []
        for seed in range(20):
            fit = hil.fit_platform(simulate(DEFAULT, lattice, small_scale, seed), lattice, method="pairwise")
            errors = np.abs(front_centres(fit)[:, None] - front_centres(DEFAULT))
            widths = (
                np.ptp(
                    [span for name, span in fit.fit.intervals_95.items() if name.startswith("cluster")],
                    axis=1,
                )
                / 2
            )
            nearest = errors[np.arange(len(errors)), errors.max(axis=2).argmin(axis=1)]
            covered += list(nearest.ravel() <= widths)
        print(f"{small_scale} centres: {np.mean(covered):.0%} of {len(covered)}")


def coherent() -> None:
    rows = np.loadtxt(shared_data("measured_neighborhoods_more.csv"), delimiter=",", skiprows=1)
    for name in ("default", "measured"):
        inr_db = simulate(hil.load_platform(name), FULL_GRID, "coherent", 0)
        errors_db = [
            extreme(inr_db, [2 * int(az) + 1, 2 * int(el) + 1] * 2, mode="nearest").mean(dtype=float)
            - real_db
            for az, el, lowest_db, _, highest_db, _ in rows
            for extreme, real_db in (
                (ndimage.minimum_filter, lowest_db),
                (ndimage.maximum_filter, highest_db),
            )
        ]
        print(f"{name}, on eight further sizes: {rms(errors_db):.2f} dB rms")
    draws = [("coherent", DEFAULT, seed) for seed in range(6)] + [("independent", DEFAULT, 0)]
    for small_scale, platform, seed in draws:
        inr_db = simulate(platform, FULL_GRID, small_scale, seed)
        errors_db = [
            extreme(inr_db, [2 * az + 1, 2 * el + 1] * 2, mode="nearest").mean(dtype=float) - real_db
            for (az, el), reals_db in REAL_EXTREMES_DB.items()
            for extreme, real_db in zip(
                (ndimage.minimum_filter, ndimage.maximum_filter), reals_db, strict=True
            )
        ]
        print(
            f"{small_scale} seed {seed}: extremes off by {np.sqrt(np.mean(np.square(errors_db))):.2f} dB rms "
            f"(worst {np.abs(errors_db).max():.2f}), mean {inr_db.mean(dtype=float):.2f}, "
            f"variance {inr_db.var(dtype=float):.1f}"
        )


def scenes() -> None:
    """Twelve random scenes, full and sparse, then the three from an independent simulator."""
    rows = []
    for seed in range(12):
        chamber, centres = random_scene(3000 + seed, list(KINDS)[seed % 4])
        inr_db = swept(chamber)
        with tempfile.TemporaryDirectory() as folder:
            planned = np.isfinite(hil.sweep({"sampling": "sparse"}, Path(folder, "sparse.h5")).inr_db)
        fits = [hil.fit_platform(each, FULL_GRID) for each in (inr_db, np.where(planned, inr_db, np.nan))]
        rows.append([[*found_and_spurious(fit, centres), neighborhood_error_db(fit, inr_db)] for fit in fits])
    for name, (found, spurious, error_db) in zip(
        ("full", "sparse"), np.transpose(rows, (1, 2, 0)), strict=True
    ):
        print(
            f"{name}: {found.sum()} of 48, {spurious.sum()} spurious, "
            f"{error_db.min():.2f} to {error_db.max():.2f} dB"
        )
    for name in ("clean", "rough", "harsh"):
        inr_db, centres = shared_scene(name)
        fit = hil.fit_platform(inr_db, FULL_GRID)
        print(name, found_and_spurious(fit, centres), f"{neighborhood_error_db(fit, inr_db):.2f} dB")


def prediction() -> None:
    """From a survey of each of the independent simulator's scenes, and of one of ours with a bandwidth."""
    truths = {name: shared_scene(name)[0] for name in ("clean", "rough", "harsh")}
    for name, truth_db in {**truths, "wideband": swept(random_scene(3100, "wideband")[0])}.items():
        with tempfile.TemporaryDirectory() as folder:
            survey, predicted = Path(folder, "survey.h5"), Path(folder, "map.h5")
            unmeasured = np.isnan(hil.sweep({"sampling": "survey"}, survey).inr_db)
            with h5py.File(survey, "r+") as file:
                file["inr_db"][...] = np.where(unmeasured, np.nan, truth_db)
            told_db = hil.predict(survey, predicted).error_db
            error_db = np.sqrt(np.mean((hil.open_sweep(predicted).inr_db - truth_db)[unmeasured] ** 2))
            with h5py.File(survey, "r+") as file:
                file["inr_db"][...] = truth_db
            tables = hil.steer(survey, guide=predicted, max_measurements=10), hil.steer(survey)
        guided, everything = (np.mean(table.steered_inr_db <= 0) for table in tables)
        print(
            f"{name}: {error_db:.2f} dB, told {told_db:.2f}; STEER {guided:.0%} guided, "
            f"{everything:.0%} with all"
        )


def verdicts() -> None:
    """True platforms, and wrong ones whose mean is over 1.2 dB rms off."""
    narrow = {"azimuth": {"start": -20, "stop": 20}}
    for name, keys in (
        ("full", {}),
        ("sparse", {"sampling": "sparse"}),
        ("narrow", {"tx": narrow, "rx": narrow}),
        ("survey", {"sampling": "survey"}),
        ("paths", {}),
    ):
        true_verdicts, wrong_verdicts = [], []
        for seed in range(8):
            truth = DEFAULT if seed < 4 else random_platform(4000 + seed, seed - 2)
            if name == "paths":
                truth = hil.fit_platform(swept(random_scene(4100 + seed)[0]), FULL_GRID, model="paths")
            simulation = {"platform": truth, "small_scale": SMALL_SCALES[seed % 2], "seed": seed}
            moved = tuple(replace(c, aod=(c.aod[0] + 5, c.aod[1])) for c in truth.clusters)
            wrong = [
                replace(truth, clusters=moved),
                replace(truth, clusters=truth.clusters[1:]),
                replace(truth, clusters=(*truth.clusters, hil.Cluster((165, 3), (-170, -2)))),
                replace(truth, xi=truth.xi + 0.15),
                replace(truth, gain_db=truth.gain_db + 1.5),
            ]
            with tempfile.TemporaryDirectory() as folder:
                run = hil.sweep({**keys, "simulation": simulation}, Path(folder, "run.h5"))
                true_verdicts.append(hil.validate(run, truth, trials=300).passed)
                wrong_verdicts += [
                    hil.validate(run, each, trials=300).passed
                    for each in wrong
                    if mean_error_db(each, truth, run.grid) > 1.2
                ]
        print(name, "true", Counter(true_verdicts), "wrong", Counter(wrong_verdicts), flush=True)


for part in (coherent, scenes, prediction, verdicts, search, intervals, centre_intervals):
    if part.__name__ in sys.argv or len(sys.argv) == 1:
        part()
