"""The script that takes the place of a lab's own on an emulated bench."""

import sys
from pathlib import Path
from typing import Any

sys.path.append(str(Path(__file__).parents[1]))  # however the controller found this package

from sim_backends.mock_kit import Kit

kit: Kit


def open(port: str, transmit: bool, **options: object) -> None:
    global kit
    kit = Kit(port)


def on() -> None:
    kit.enable()


def off() -> None:
    kit.disable()


def beam(index: int) -> None:
    kit.set_beam(index)


def point(azimuth_deg: float, elevation_deg: float) -> None:
    kit.set_angles(azimuth_deg, elevation_deg)


def is_off() -> bool:
    return not kit.is_enabled()


def get_beam() -> Any:
    return kit.get_beam()


def temperature() -> float:
    return kit.celsius()
