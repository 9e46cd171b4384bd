"""Tables of beams, and scripts for the emulated kit."""

import contextlib
import json
from pathlib import Path

import hil
from campaigns.run.bench_setup import device_settings
from drivers import registry

LINE = [[index, round((index - 32) * 45 / 31, 6), 0] for index in range(1, 64)]
SNAKE = [
    [9 * row + place, 10 * place - 40 if row % 2 == 0 else 40 - 10 * place, 10 * row - 30]
    for row in range(7)
    for place in range(9)
]
# Every other row is shifted by half a step, and the indices have gaps and run backwards.
STAGGERED = [
    [200 - 20 * row - place, 12 * place - 36 + 6 * (row % 2), 10 * row - 20]
    for row in range(5)
    for place in range(7 - row % 2)
]
FEW = [[7, 54, 0], [3, 50, 1], [9, -20, 0], [4, -58, 0]]
SMALL_PANEL = {"rows": 4, "columns": 4}

PLAIN_SCRIPT = """\
import os, time
from sim_backends.mock_kit import Kit
def open(port, transmit):
    global kit
    kit = Kit(port)
def on(): kit.enable()
def off(): kit.disable()
def beam(index): kit.set_beam(index)
"""
WATCHED_SCRIPT = (
    PLAIN_SCRIPT
    + """\
def is_off(): return not kit.is_enabled()
def get_beam(): return kit.get_beam()
def temperature(): return kit.celsius()
"""
)


def tabled(tx, rx=None, **keys):
    return {
        "tx": {"beams": tx, "array": SMALL_PANEL},
        "rx": {"beams": rx or tx, "array": SMALL_PANEL},
        **keys,
    }


def scripted(campaign, **keys):
    array = {"driver": "script", "script": "mykit.py", **keys}
    return {**campaign, "bench": {**campaign.get("bench", {}), "tx_array": array, "rx_array": array}}


@contextlib.contextmanager
def serving_kits(script=WATCHED_SCRIPT, campaign=None, **keys):
    """Writes bench.yaml, which reaches emulated kits through that script."""
    Path("mykit.py").write_text(script)
    campaign = scripted(campaign or tabled(FEW, LINE, carrier_hz=60e9), **keys)
    with hil.emulate(campaign) as emulator:
        content = emulator.campaign.as_dict()
        for name in ("tx_array", "rx_array"):
            content["bench"][name] |= {"script": "mykit.py", "python": keys.get("python")}
        Path("bench.yaml").write_text(json.dumps(content))
        yield emulator


def driver_of(name):
    return registry.create(registry.KINDS[name], device_settings(hil.load_campaign("bench.yaml"))[name])


def by_index(run, tx_rows, rx_rows):
    """The readings by (transmit index, receive index), found by the tables' angles alone."""
    return {
        (tx, rx): float(run.sel(tx_az=tx_az, tx_el=tx_el, rx_az=rx_az, rx_el=rx_el))
        for tx, tx_az, tx_el in tx_rows
        for rx, rx_az, rx_el in rx_rows
    }
