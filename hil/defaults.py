"""Defaults and choices that a command shares with its function. It loads without NumPy."""

from typing import Literal

BackendName = Literal["model", "emulated", "hardware"]
BACKEND: BackendName = "model"  # which cannot radiate
CALIBRATION_BACKEND: BackendName = "hardware"
CALIBRATION_STEPS_DB = (0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50)
ElementOrder = Literal["row-major", "column-major"]
ELEMENT_ORDER: ElementOrder = "row-major"
CAMPAIGN_FILE = "campaign.yaml"
DEMO_FOLDER = "hil-demo"
