"""Calibrates the analyzer against a power sensor, through a step attenuator after the receive array."""

import statistics
import warnings
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

from campaigns.config.calibration_file import Calibration, CalibrationStep
from campaigns.config.campaign import Campaign
from drivers.backend import Flag
from drivers.bench.sounder import Effort, Sounding
from drivers.bench.state import BenchState
from drivers.devices import Attenuator, PowerSensor
from drivers.errors import BenchError
from drivers.measuring.backend import BenchBackend
from drivers.measuring.noise_test import Noise, measure_noise, unfit_noise
from drivers.measuring.self_test import ALONE
from drivers.reporting import finding_text
from model.errors import HilWarning

_CAPTURES_PER_STEP = 8
_TRIES_PER_STEP = 3

T = TypeVar("T")
_MIN_STEPS = 3
_SLOW_TIMEOUTS = 12  # a sensor averages a weak level for long
_CLEAR_OF_LIMIT_DB = 10.0
_LARGE_OFFSET_DB = 5.0


def run_calibration(
    campaign: Campaign,
    backend: BenchBackend,
    steps_db: Sequence[float],
    ask_operator: Callable[[float], None],
) -> Calibration:
    """`ask_operator` sets a manual attenuator. RF is off whenever it is called."""
    capturer, sensor = backend.capturer, campaign.bench.sensor
    assert sensor is not None
    state, path_loss_db = capturer.state, campaign.bench.analyzer.path_loss_db
    power_sensor = backend.bench.handle("sensor", PowerSensor)

    def set_attenuation(attenuation_db: float, radiate: bool) -> None:
        if campaign.bench.attenuator is not None:
            attenuator = backend.bench.handle("attenuator", Attenuator)
            state.call(attenuator, lambda device: device.set_attenuation(attenuation_db))
            return
        state.silence()
        ask_operator(attenuation_db)
        if radiate:
            state.radiate(backend.reference.pair)

    def refuse_unfit(noise: Noise) -> None:
        """Every INR would be based on it."""
        if finding := unfit_noise(noise, capturer):
            raise BenchError(f"nothing was calibrated, since {finding_text(finding)}")

    def soundings() -> list[Sounding]:
        pair = backend.reference.pair
        capturer.take(pair, capturer.sounder.discard)  # a relay may still be bouncing
        return [capturer.sound(pair, effort=Effort.ALL) for _ in range(_CAPTURES_PER_STEP)]

    set_attenuation(0.0, radiate=False)
    state.call(power_sensor, lambda device: device.configure())
    for _ in backend.start(judge_noise=refuse_unfit):
        pass
    basis_dbm = campaign.platform.noise_dbm
    readings: list[tuple[float, float, float]] = []
    for attenuation_db in sorted(steps_db):
        if attenuation_db:
            set_attenuation(attenuation_db, radiate=True)
        found = _undisturbed(state, soundings)
        inr_db = statistics.median(each.inr_db for each in found)
        if any(each.flags & Flag.OVERLOAD for each in found):
            raise BenchError(
                f"the analyzer overloads at {attenuation_db:g} dB; raise bench.analyzer.attenuation_db"
            )
        if inr_db < max(each.limit_db for each in found) + _CLEAR_OF_LIMIT_DB:
            message = (
                f"steps from {attenuation_db:g} dB on are too near the detection limit and were left out"
            )
            warnings.warn(message, HilWarning, stacklevel=2)
            break
        sensor_dbm = state.call(
            power_sensor, lambda device: device.read_dbm(), _SLOW_TIMEOUTS * sensor.timeout_s
        )
        readings.append((attenuation_db, sensor_dbm, inr_db + basis_dbm))

    state.silence()
    set_attenuation(0.0, radiate=False)
    noise = _steady_noise(backend)
    refuse_unfit(noise)
    noise_dbm = noise.beam_on_db + basis_dbm

    truth = _true_powers(readings, sensor.floor_dbm, sensor.path_loss_db)
    offset_db = statistics.median(
        true_dbm - reading[2] for (true_dbm, _), reading in zip(truth, readings, strict=True)
    )
    if abs(offset_db) > _LARGE_OFFSET_DB:
        message = (
            f"the offset is {offset_db:+.1f} dB, far more than an analyzer's own error. "
            "Check path_loss_db of the analyzer and the sensor, and for an offset or gain left set in either"
        )
        warnings.warn(message, HilWarning, stacklevel=2)
    steps = tuple(
        CalibrationStep(
            attenuation_db=attenuation_db,
            true_dbm=round(true_dbm, 3),
            analyzer_dbm=round(analyzer_dbm, 3),
            error_db=round(analyzer_dbm + offset_db - true_dbm, 3),
            from_sensor=from_sensor,
        )
        for (attenuation_db, _, analyzer_dbm), (true_dbm, from_sensor) in zip(readings, truth, strict=True)
    )
    return Calibration(
        offset_db=round(offset_db, 3),
        noise_dbm=round(noise_dbm + offset_db, 3),
        linearity_db=max(abs(step.error_db) for step in steps),
        carrier_hz=campaign.carrier_hz,
        bandwidth_hz=campaign.bench.sounding.bandwidth_hz,
        analyzer_path_loss_db=path_loss_db,
        simulated=bool(backend.info.simulated),
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        instruments=backend.info.instruments,
        steps=steps,
        analyzer_frequency_hz=campaign.bench.analyzer.frequency_hz or campaign.carrier_hz,
        analyzer_attenuation_db=campaign.bench.analyzer.attenuation_db,
    )


def _undisturbed(
    state: BenchState, measure: Callable[[], T], after_doubt: Callable[[], None] = lambda: None
) -> T:
    for _ in range(_TRIES_PER_STEP):
        result, doubt = state.measured_and_doubt(measure)
        if doubt is None:
            return result
        after_doubt()
    raise BenchError(f"the bench does not keep its settings: {doubt}")


def _steady_noise(backend: BenchBackend) -> Noise:
    state = backend.capturer.state
    measure = partial(measure_noise, backend.capturer, backend.reference.pair, ALONE.noise_captures)
    return _undisturbed(state, measure, after_doubt=state.silence)


def _true_powers(
    readings: list[tuple[float, float, float]], floor_dbm: float, loss_db: float
) -> list[tuple[float, bool]]:
    """The sensor's power where it can be trusted, and below that the attenuator's nominal steps."""
    trusted = [
        sensor_dbm + attenuation_db for attenuation_db, sensor_dbm, _ in readings if sensor_dbm >= floor_dbm
    ]
    if not trusted or len(readings) < _MIN_STEPS:
        raise BenchError(
            f"calibration needs {_MIN_STEPS} steps above the detection limit, "
            "one of them above the sensor's floor "
            f"({floor_dbm:g} dBm). Check the sensor's cable, or name a stronger pair in bench.reference"
        )
    unattenuated_dbm = statistics.median(trusted)
    return [
        (sensor_dbm + loss_db, True)
        if sensor_dbm >= floor_dbm
        else (unattenuated_dbm - attenuation_db + loss_db, False)
        for attenuation_db, sensor_dbm, _ in readings
    ]
