"""What every emulated array shares: where a panel's beam points on the mast, and what can befall it."""

import math

from model.grid import Array
from sim_backends.chamber import Direction
from sim_backends.device import EmulatedDevice
from sim_backends.settings import Mounting

_ROUND_STEPS_DEG = (1.0, 0.5, 0.25, 0.1, 0.05, 0.01)
_ROUNDING_DEG = 0.006  # one count of an Anokiwave's phi


def _snapped(angle_deg: float, expected_deg: Array, tolerance_deg: float) -> float:
    """The angle that was meant before rounding. The model's draw would differ a millidegree away."""
    nearest = float(expected_deg[abs(expected_deg - angle_deg).argmin()])
    options = [nearest, *(round(round(angle_deg / step) * step, 6) for step in _ROUND_STEPS_DEG)]
    return next(option for option in options if abs(option - angle_deg) <= tolerance_deg) + 0.0


def on_the_mast(theta: float, phi: float, mounting: Mounting) -> Direction:
    """From the angle off the panel's boresight and the angle around it, in radians."""
    phi += math.radians(mounting.roll_deg)
    elevation = math.asin(math.sin(theta) * math.sin(phi))
    azimuth = math.atan2(-math.sin(theta) * math.cos(phi), math.cos(theta)) * (-1 if mounting.mirror else 1)
    return (
        _snapped(
            math.degrees(azimuth), mounting.azimuths_deg, _ROUNDING_DEG / max(math.cos(elevation), 0.01)
        ),
        _snapped(math.degrees(elevation), mounting.elevations_deg, _ROUNDING_DEG),
    )


class EmulatedArray(EmulatedDevice):
    def fall_to_boresight(self) -> None:
        raise NotImplementedError

    def power_cycle(self) -> None:
        raise NotImplementedError
