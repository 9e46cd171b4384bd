"""The calibration file."""

import warnings
from typing import Any

from campaigns.config.bench_section import AnalyzerSection
from campaigns.config.campaign import Campaign
from campaigns.config.schema import Decibels, NonNegative, Positive, Section
from campaigns.config.yaml_files import read_yaml
from campaigns.files import existing_file
from model.errors import HilWarning, InputError

MAX_LINEARITY_ERROR_DB = 1.0


class CalibrationStep(Section):
    """One attenuation of a calibration. Powers are referred to the receive array's output.

    Attributes:
        attenuation_db: The step.
        true_dbm, analyzer_dbm: The power, and what the analyzer read.
        error_db: What is left after the offset.
        from_sensor: False where the power is under the sensor's floor, and is taken from the attenuator's
            steps.
    """

    attenuation_db: NonNegative
    true_dbm: Decibels
    analyzer_dbm: Decibels
    error_db: Decibels
    from_sensor: bool


class Calibration(Section):
    """What `calibrate` found: the calibration file's keys.

    Attributes:
        offset_db: Added to the analyzer's reading, after its path loss.
        noise_dbm: The noise power at the receive array's output.
        linearity_db: The largest error of any step.
        carrier_hz, bandwidth_hz, analyzer_path_loss_db: The set-up for which it holds.
        simulated: Whether it was made on emulators.
        created: When, in ISO 8601.
        instruments: Each device's identity.
        steps: One for each attenuation.
        analyzer_frequency_hz, analyzer_attenuation_db: The analyzer's set-up, which older files lack.
    """

    offset_db: Decibels
    noise_dbm: Decibels
    linearity_db: NonNegative
    carrier_hz: Positive
    bandwidth_hz: Positive
    analyzer_path_loss_db: Decibels
    simulated: bool
    created: str
    instruments: dict[str, str]
    steps: tuple[CalibrationStep, ...]
    analyzer_frequency_hz: Positive | None = None
    analyzer_attenuation_db: NonNegative | None = None

    @property
    def passed(self) -> bool:
        """Whether every step is within 1 dB."""
        return self.linearity_db <= MAX_LINEARITY_ERROR_DB

    def as_dict(self) -> dict[str, Any]:
        """Returns the file's keys, as plain values."""
        return self.model_dump(mode="json", exclude_none=True)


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
    analyzer = campaign.bench.analyzer
    tuned_hz = analyzer.frequency_hz or campaign.carrier_hz
    for key, then, now in (
        ("carrier_hz", calibration.carrier_hz, campaign.carrier_hz),
        ("bench.sounding.bandwidth_hz", calibration.bandwidth_hz, campaign.bench.sounding.bandwidth_hz),
        (
            "bench.analyzer.path_loss_db",
            calibration.analyzer_path_loss_db,
            analyzer.path_loss_db,
        ),
        ("bench.analyzer.frequency_hz", calibration.analyzer_frequency_hz or tuned_hz, tuned_hz),
    ):
        if then != now:
            raise InputError(
                f"{path} was made with {key} {then:g}, but the campaign has {now:g}. Calibrate again"
            )
    made_at_db = calibration.analyzer_attenuation_db
    is_usual = (tuned_hz, analyzer.attenuation_db) == (campaign.carrier_hz, AnalyzerSection().attenuation_db)
    if made_at_db is None and not is_usual:
        message = (
            f"{path} does not record the analyzer's frequency_hz and attenuation_db. It holds only if they "
            f"were {tuned_hz:g} and {analyzer.attenuation_db:g}, as now"
        )
        warnings.warn(message, HilWarning, stacklevel=2)
    elif made_at_db not in (None, analyzer.attenuation_db):
        message = (
            f"{path} was made with bench.analyzer.attenuation_db {made_at_db:g}, but the campaign has "
            f"{analyzer.attenuation_db:g}; the error of the analyzer's own attenuator is not calibrated out"
        )
        warnings.warn(message, HilWarning, stacklevel=2)
    return calibration
