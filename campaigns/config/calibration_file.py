"""The calibration file."""

from typing import Any

from campaigns.config.campaign import Campaign
from campaigns.config.schema import Decibels, NonNegative, Positive, Section
from campaigns.config.yaml_files import read_yaml
from campaigns.files import existing_file
from model.errors import InputError

MAX_LINEARITY_ERROR_DB = 1.0


class CalibrationStep(Section):
    """Powers are referred to the receive array's output."""

    attenuation_db: NonNegative
    true_dbm: Decibels
    analyzer_dbm: Decibels
    error_db: Decibels  # what is left after the offset
    from_sensor: bool  # otherwise under the sensor's floor, and taken from the attenuator's steps


class Calibration(Section):
    offset_db: Decibels  # added to the analyzer's reading, after its path loss
    noise_dbm: Decibels
    linearity_db: NonNegative  # the largest error of any step
    carrier_hz: Positive
    bandwidth_hz: Positive
    analyzer_path_loss_db: Decibels
    simulated: bool
    created: str
    instruments: dict[str, str]
    steps: tuple[CalibrationStep, ...]

    @property
    def passed(self) -> bool:
        return self.linearity_db <= MAX_LINEARITY_ERROR_DB

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def load_calibration(campaign: Campaign) -> Calibration | None:
    """The calibration that the campaign names, if it was made for the same set-up."""
    if campaign.bench.calibration is None:
        return None
    try:
        path = existing_file(campaign.bench.calibration)
    except InputError as error:
        raise InputError(f"bench.calibration: {error}. Make it with `hil calibrate`") from None
    calibration = Calibration.parse(read_yaml(path), path)
    if not calibration.passed:
        raise InputError(
            f"{path}: linearity_db is {calibration.linearity_db:g}, over the limit. Calibrate again"
        )
    for key, then, now in (
        ("carrier_hz", calibration.carrier_hz, campaign.carrier_hz),
        ("bench.sounding.bandwidth_hz", calibration.bandwidth_hz, campaign.bench.sounding.bandwidth_hz),
        (
            "bench.analyzer.path_loss_db",
            calibration.analyzer_path_loss_db,
            campaign.bench.analyzer.path_loss_db,
        ),
    ):
        if then != now:
            raise InputError(
                f"{path} was made with {key} {then:g}, but the campaign has {now:g}. Calibrate again"
            )
    return calibration
