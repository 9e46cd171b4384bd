"""Seeded mixes of the mishaps that one strong reference pair is blind to. The benchmarks use them too."""

import random

import numpy as np

import hil

AWKWARD_BUT_HEALTHY = {"phase_noise_dbc_hz": -65, "trigger_jitter_s": 16e-9, "beam_scatter_db": 0.5}
_EXCUSES = hil.Flag.OVERLOAD | hil.Flag.DRIFTED | hil.Flag.UNVOUCHED


def mixed_mishaps(campaign, seed):
    """One to three of them, each from a capture of its own, on a bench whose beams may scatter."""
    dice = random.Random(seed)
    kinds = [
        {"kind": "echo", "db": dice.uniform(5, 25), "lasts_s": dice.choice([None, 2.0])},
        {"kind": "dead_elements", "db": dice.uniform(0, 15)},
        {
            "kind": "flicker",
            "db": dice.uniform(5, 20),
            "chance": dice.uniform(0.05, 0.4),
            "captures": dice.uniform(2, 15),
        },
        {"kind": "stale_record", "chance": dice.uniform(0.01, 0.1)},
        {"kind": "frozen_record", "lasts_s": dice.choice([None, 0.3])},
        {"kind": "compression", "db": dice.uniform(28, 42), "at_capture": 0},
        {"kind": "other_bench", "db": dice.uniform(-10, 10), "chance": dice.choice([0.2, 1])},
        {"kind": "unsettled", "chance": dice.uniform(0.1, 1)},
        {"kind": "torn", "chance": dice.uniform(0.01, 0.1)},
        {"kind": "carrier", "db": dice.uniform(10, 30), "chance": dice.uniform(0.05, 0.3)},
        {"kind": "loose_cable", "db": dice.uniform(3, 8), "lasts_s": dice.choice([None, 0.5])},
    ]
    chosen = dice.sample(kinds, dice.randint(1, 3))
    emulator = {
        "mishaps": [{"at_capture": dice.randrange(120, 650), **kind} for kind in chosen],
        **dice.choice([{}, AWKWARD_BUT_HEALTHY]),
    }
    return {
        **campaign,
        "eirp_dbm": dice.choice([60, 60, 45]),
        "bench": {"patience_s": 1},
        "simulation": {"seed": seed, "emulator": emulator},
    }


def sweep_through(campaign, path):
    """Returns the cause with which it stopped, or an empty text."""
    try:
        hil.sweep(campaign, path, backend="emulated", force=True)
    except hil.BenchError as error:
        return str(error)
    return ""


def far_off_unflagged(path):
    """Over 3 dB off. `below_limit` excuses only a pair that is indeed near or under a quiet bench's limit."""
    run = hil.open_sweep(path)
    truth_db = hil.draw(run.campaign.platform, campaign=run.campaign)
    limit_db = run.telemetry["detection_limit_db"].min(initial=99)
    is_excused = run.flags & _EXCUSES > 0
    is_excused |= (run.flags & hil.Flag.BELOW_LIMIT > 0) & (truth_db < limit_db + 6)
    return int(((np.abs(run.inr_db - truth_db) > 3) & ~is_excused).sum())
