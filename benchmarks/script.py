"""What a script's process adds to a pair, against the same do-nothing kit inside the controller."""

import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from drivers.devices import ArraySettings
from drivers.scripts.driver import ScriptArray

SCRIPT = """
held = 0
def open(port, transmit): pass
def on(): pass
def off(): pass
def get_beam(): return held
def beam(index):
    global held
    held = index
"""
STEPS = 5000


def steering_s(steer: Callable[[int], object]) -> float:
    started_s = time.perf_counter()
    for step in range(STEPS):
        steer(step % 63)
    return (time.perf_counter() - started_s) / STEPS


with tempfile.TemporaryDirectory() as folder:
    (script := Path(folder, "kit.py")).write_text(SCRIPT)
    inside: dict = {}
    exec(SCRIPT, inside)
    beams = tuple((index, float(index), 0.0) for index in range(63))
    array = ScriptArray(
        ArraySettings(
            name="rx_array",
            driver="script",
            address=folder,
            transmit=False,
            settling_s=0,
            beams=beams,
            script=str(script),
        )
    )
    array.open()
    rounds = [
        (
            steering_s(lambda index: array.point(index, 0)),
            steering_s(lambda index: (inside["beam"](index), inside["get_beam"]())),
        )
        for _ in range(7)
    ]
    array.close()
apart_s, inside_s = map(statistics.median, zip(*rounds, strict=True))
print(f"steering with its read-back: {1000 * apart_s:.3f} ms apart, {1000 * inside_s:.4f} ms inside")
print(f"a script adds {1000 * (apart_s - inside_s):.3f} ms to a pair (target under 0.2), before any overlap")
