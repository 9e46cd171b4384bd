"""Defaults and choices that a command shares with its function. It loads without NumPy."""

from typing import Literal, cast

from model.defaults import METHOD, NEIGHBORHOOD_DEG, Method
from model.defaults import ElementOrder as ElementOrder


class _UnstatedText(str):
    """Equal to the same text, and yet not the same object."""


class _UnstatedAngles(tuple[float, ...]):
    """Equal to the same angles, and yet not the same object."""


BackendName = Literal["model", "emulated", "hardware"]
BACKEND: BackendName = "model"  # which cannot radiate
CALIBRATION_BACKEND: BackendName = "hardware"
CALIBRATION_STEPS_DB = (0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50)
ELEMENT_ORDER: ElementOrder = "row-major"
CAMPAIGN_FILE = "campaign.yaml"
DEMO_FOLDER = "hil-demo"

# The paper's choices. Where a sweep's beams do not allow them, they give way, unless the caller stated them.
UNSTATED_METHOD = cast(Method, _UnstatedText(METHOD))
UNSTATED_NEIGHBORHOOD_DEG = cast(tuple[float, float], _UnstatedAngles(NEIGHBORHOOD_DEG))
