"""What responses give and cost. Name `accuracy` or `speed` to run only that. Both take half an hour.

Accuracy is measured on the emulated bench, through the correlator, with a phase that walks or is random.
"""

import os
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

import numpy as np
from emulated import served
from timing import HIL, compare, show_ratio

import hil

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "support"))
from wideband import (
    BENCHES,
    anechoic_and_room,
    chamber,
    error_db,
    found_and_false,
    sionna_room,
    true_places_m,
)


def swept(folder: str, simulation: dict, sampling: str, bench: str) -> hil.Sweep:
    campaign = {"sampling": sampling, "simulation": {**simulation, "emulator": BENCHES[bench]}}
    return hil.sweep(campaign, Path(folder, "run.h5"), backend="emulated")


def predicted(run: hil.Sweep, truth: dict) -> str:
    output = run.path.with_name(f"map of {run.path.name}")
    found = hil.predict(run, output)
    true_db = error_db(hil.open_sweep(output), truth)
    return f"{true_db:.2f} dB, told {found.error_db:.2f}, from powers {found.power_error_db:.2f}"


def quick(folder: str, seed: int, bench: str, phase_bits: int = 5) -> str:
    simulation = {"scene": chamber(seed, phase_bits=phase_bits), "seed": seed}
    run = swept(folder, simulation, "quick", bench)
    counts = found_and_false(hil.locate(run).reflectors, true_places_m(simulation["scene"]))
    return "{}; {} of 4 reflectors, and {} false".format(predicted(run, simulation), *counts)


def quick_with_3_bits(folder: str, seed: int, bench: str) -> str:
    return quick(folder, seed, bench, phase_bits=3)


def quick_in_sionnas_room(folder: str, seed: int, bench: str) -> str:
    simulation = {"channel": sionna_room(Path(folder, "room.npz")), "seed": seed}
    run = swept(folder, simulation, "quick", bench)
    return f"{predicted(run, simulation)}; {[each.position_m for each in hil.locate(run).reflectors]}"


def twin_of_a_survey(folder: str, seed: int, bench: str) -> str:
    simulation, path = {"scene": chamber(seed), "seed": seed}, Path(folder, "H.npz")
    told_db = hil.channel(swept(folder, simulation, "survey", bench), path).error_db
    twin = hil.sweep({"simulation": {"channel": {"file": str(path)}}}, Path(folder, "twin.h5"))
    return f"{error_db(twin, simulation):.2f} dB, told {told_db:.2f}"


def gated_survey(folder: str, seed: int, bench: str) -> str:
    anechoic, room = ({"scene": scene, "seed": seed} for scene in anechoic_and_room(seed))
    run = swept(folder, room, "survey", bench)
    gated = hil.gate(run, Path(folder, "gated.h5"), nearest_m=2)
    return f"{predicted(gated, anechoic)}; without the gate, {predicted(run, anechoic).split(',')[0]}"


def outcome(case: tuple) -> str:
    warnings.simplefilter("ignore")
    trial, seed, bench = case
    with tempfile.TemporaryDirectory() as folder:
        return f"{trial.__name__}, seed {seed}, {bench} phase: {trial(folder, seed, bench)}"


def accuracy() -> None:
    trials = quick, quick, quick_with_3_bits, quick_in_sionnas_room, twin_of_a_survey, gated_survey
    pairs = [(trial, bench) for trial in trials for bench in BENCHES]
    with ProcessPoolExecutor(2) as pool:
        for line in pool.map(
            outcome, [(trial, seed, bench) for seed, (trial, bench) in enumerate(pairs, 500)]
        ):
            print(line, flush=True)


def pair_s(bench: Path, responses: bool) -> float:
    campaign = hil.load_campaign(bench).with_changes({"responses": responses, "tx": {"azimuth": [-35, 54]}})
    run = hil.sweep(campaign, bench.with_suffix(".h5"), backend="hardware", yes=True, force=True)
    return 1 / run.status().rate_pairs_per_s


def speed() -> None:
    with served("keysight-vxg", "keysight-xseries") as bench:
        rounds = [pair_s(bench, True) / pair_s(bench, False) for _ in range(5)]
    print(f"a pair, with responses / without: {np.median(rounds):.3f} (target under 1.03)")
    with tempfile.TemporaryDirectory() as name:
        simulation = {"scene": anechoic_and_room(520)[1]}
        for file, responses in (("run.h5", True), ("powers.h5", False)):
            hil.sweep(
                {"sampling": "survey", "responses": responses, "simulation": simulation}, Path(name, file)
            )
        commands = {
            "predict from powers": [*HIL, "predict", "powers.h5", "-o", "map.h5", "--force"],
            "predict": [*HIL, "predict", "run.h5", "-o", "map.h5", "--force"],
            "channel": [*HIL, "channel", "run.h5", "-o", "H.npz", "--force"],
            "locate": [*HIL, "locate", "run.h5"],
            "gate": [*HIL, "gate", "run.h5", "-o", "gated.h5", "--nearest-m", "2", "--force"],
        }
        costs = compare(commands, Path(name), rounds=3)
    for command in list(commands)[1:]:
        show_ratio(costs, command, "predict from powers", "at most 5, in 1 GB")


if __name__ == "__main__":
    for part in (accuracy, speed):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
