"""A direction as the mast sees it, and as a panel does that is mirrored or turned about its broadside."""

import math

from drivers.backend import Direction

SAME_BEAM_DEG = 0.006  # an angle may be written with two decimals


def _rolled(direction: Direction, roll_deg: float) -> Direction:
    if roll_deg % 360 == 0:
        return direction
    azimuth, elevation, roll = map(math.radians, (*direction, roll_deg))
    ahead = math.cos(azimuth) * math.cos(elevation)
    right = math.sin(azimuth) * math.cos(elevation)
    up = math.sin(elevation)
    new_right = right * math.cos(roll) + up * math.sin(roll)
    new_up = up * math.cos(roll) - right * math.sin(roll)
    azimuth_deg = math.degrees(math.atan2(new_right, ahead))
    elevation_deg = math.degrees(math.atan2(new_up, math.hypot(new_right, ahead)))
    return round(azimuth_deg, 9) + 0.0, round(elevation_deg, 9) + 0.0


def _mirrored(direction: Direction, mirror: bool) -> Direction:
    azimuth_deg, elevation_deg = direction
    return (0.0 - azimuth_deg if mirror else azimuth_deg), elevation_deg


def in_panel_frame(direction: Direction, mirror: bool, roll_deg: float) -> Direction:
    """Turns a direction of the sweep into the one that the panel must be given.

    Args:
        direction: Azimuth and elevation, as `point` gets them.
        mirror, roll_deg: Those of the `ArraySettings`.

    Returns:
        Azimuth and elevation in the panel's own frame, in degrees.

    Example:
        >>> hil.plugins.in_panel_frame((10.0, 0.0), mirror=True, roll_deg=0)
        (-10.0, 0.0)
    """
    return _rolled(_mirrored(direction, mirror), -roll_deg)


def in_mast_frame(direction: Direction, mirror: bool, roll_deg: float) -> Direction:
    """The inverse of `in_panel_frame`."""
    return _mirrored(_rolled(direction, roll_deg), mirror)
