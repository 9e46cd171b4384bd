"""One reading, calibration, and switching off."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from campaigns.config.campaign import CampaignLike, load_campaign
from campaigns.config.yaml_files import yaml_text
from campaigns.files import PathLike, check_output, write_text
from campaigns.run.bench_setup import source_settings
from drivers.backend import FLAG_BITS, Batch
from drivers.errors import RfStillOnError
from drivers.safety.off_command import switch_off
from drivers.safety.stop import StopSignals
from drivers.safety.switch_off import OffReport, describe
from hil.api.backends import Confirm, open_backend
from hil.defaults import BACKEND, CALIBRATION_BACKEND, CALIBRATION_STEPS_DB, BackendName
from model.errors import InputError

if TYPE_CHECKING:
    from campaigns.config.calibration_file import Calibration

_CAPTURES = 3


@dataclass(frozen=True)
class Reading:
    """One pair, as `measure` found it.

    Attributes:
        tx_deg, rx_deg: (azimuth, elevation) of each beam.
        inr_db: The interference-to-noise ratio: the median of three captures.
        power_dbm: The same as a power at the receive array's output.
        flags: The names of its `Flag` values, in lower case.
        backend: Where it came from.
        simulated: False only for real instruments.
        spread_db: The highest of those captures, less the lowest.
    """

    tx_deg: tuple[float, float]
    rx_deg: tuple[float, float]
    inr_db: float
    power_dbm: float
    flags: tuple[str, ...]
    backend: str
    simulated: bool
    spread_db: float = 0.0


def measure(
    campaign: CampaignLike,
    tx: tuple[float, float],
    rx: tuple[float, float],
    *,
    backend: BackendName = BACKEND,
    seed: int | None = None,
    yes: bool = False,
    confirm: Confirm | None = None,
    cancel: threading.Event | None = None,
) -> Reading:
    """Measures one beam pair, three times.

    Args:
        campaign: A YAML file, a preset's name, a dict with the file's keys, or a `Campaign`.
        tx, rx: (azimuth, elevation) of each beam, from -90 to 90 degrees.
        backend: "model", "emulated" or "hardware". Only the last radiates.
        seed: Replaces the campaign's `simulation.seed`.
        yes: Radiate without asking.
        confirm: Is asked before radiating, and returns True to allow it. Hardware needs this or `yes`.
            Under `bench.rf_returns: ask`, it is also asked before RF comes back after a pause.
        cancel: Setting it, from any thread, stops the run.

    Returns:
        The reading, with its flags.

    Raises:
        InputError: The campaign or an angle is not valid, or consent was refused.
        SettingError: The bench section asks for what cannot be done.
        BenchError: A device failed, or the bench is in use. `RfStillOnError` if off is not confirmed.
        Stopped: A signal or `cancel` ended the run.

    Example:
        >>> reading = hil.measure("default", tx=(10, 0), rx=(-20, 0))
        >>> reading.simulated, round(reading.inr_db - reading.power_dbm)
        (True, 68)
    """
    loaded = load_campaign(campaign).with_changes({"simulation": {"seed": seed}})
    for name, direction in (("tx", tx), ("rx", rx)):
        if len(direction) != 2 or not all(abs(angle) <= 90 for angle in direction):
            raise InputError(
                f"{name} is {direction}; give azimuth and elevation, each from -90 to 90 degrees"
            )
    batch = Batch(
        np.array([tx], float), np.array([rx] * _CAPTURES, float), np.zeros(1, int), np.arange(_CAPTURES)
    )
    captured_db, captured_flags = np.zeros(_CAPTURES), np.zeros(_CAPTURES, np.uint8)
    with StopSignals(cancel) as stop, open_backend(loaded, backend, stop, confirm=confirm) as opened:
        opened.require_consent(f"measure one pair, towards ({tx[0]:g}, {tx[1]:g})", yes, confirm)
        recorder = opened.recorder()
        with recorder.running():
            for readings in recorder.final_readings(batch):
                captured_db[readings.rx_beams] = readings.inr_db
                captured_flags[readings.rx_beams] = readings.flags
    median = np.argsort(captured_db)[_CAPTURES // 2]
    inr_db = float(captured_db[median])
    flags = tuple(name for name, bit in FLAG_BITS.items() if captured_flags[median] & bit)
    return Reading(
        tx,
        rx,
        inr_db,
        inr_db + opened.campaign.noise_dbm,
        flags,
        backend,
        bool(opened.backend.info.simulated),
        float(np.ptp(captured_db)),
    )


def calibrate(
    campaign: CampaignLike,
    output: PathLike | None = None,
    *,
    backend: BackendName = CALIBRATION_BACKEND,
    steps_db: Sequence[float] = CALIBRATION_STEPS_DB,
    force: bool = False,
    yes: bool = False,
    confirm: Confirm | None = None,
    set_attenuator: Callable[[float], None] | None = None,
    cancel: threading.Event | None = None,
) -> "Calibration":
    """Steps an attenuator against the power sensor, and measures the noise floor with RF off.

    Args:
        campaign: A YAML file, a preset's name, a dict with the file's keys, or a `Campaign`.
        output: The calibration file. It is written only if the result has `passed`.
        backend: "hardware" or "emulated".
        steps_db: Three or more attenuations.
        force: Replace files that exist.
        yes: Radiate without asking.
        confirm: Is asked before radiating, and returns True to allow it. Hardware needs this or `yes`.
            Under `bench.rf_returns: ask`, it is also asked before RF comes back after a pause.
        set_attenuator: For a manual attenuator: is called with each step in dB, with RF off.
        cancel: Setting it, from any thread, stops the run.

    Returns:
        The offset, the noise floor and each step.

    Raises:
        InputError: The bench lacks a sensor or an attenuator, `output` is in the way, or consent was refused.
        SettingError: The bench section asks for what cannot be done.
        BenchError: A device failed, or the bench is in use. `RfStillOnError` if off is not confirmed.
        Stopped: A signal or `cancel` ended the run.
    """
    from campaigns.run.calibration import run_calibration

    loaded = load_campaign(campaign)
    path = None if output is None else check_output(output, force, (campaign,))
    if backend == "model":
        raise InputError("the model has nothing to calibrate; use --backend hardware or emulated")
    if backend == "emulated":
        loaded = loaded.with_changes({"bench": {"sensor": {}, "attenuator": {}}})
    if loaded.bench.sensor is None:
        raise InputError("bench.sensor is missing; calibration needs a power sensor")
    if loaded.bench.attenuator is None and set_attenuator is None:
        raise InputError("bench.attenuator is missing; add one, or pass set_attenuator for a manual one")
    if len(set(steps_db)) < 3 or not all(0 <= step <= 121 for step in steps_db):
        raise InputError("--steps needs three or more different attenuations from 0 to 121 dB")
    with (
        StopSignals(cancel) as stop,
        open_backend(loaded, backend, stop, calibrating=True, confirm=confirm) as opened,
    ):

        def ask_operator(attenuation_db: float) -> None:
            assert set_attenuator is not None
            with stop.waiting():
                set_attenuator(attenuation_db)

        opened.require_consent("calibrate", yes, confirm)
        assert opened.bench is not None
        calibration = run_calibration(loaded, opened.bench, sorted(set(steps_db)), ask_operator)
    if path is not None and calibration.passed:
        write_text(path, yaml_text(calibration.as_dict()))
    return calibration


class _NoAddressesError(RfStillOnError, InputError):
    """The campaign could not be read at all."""


def off(campaign: CampaignLike) -> OffReport:
    """Turns off the generator and both beams, and ends any command that is using them.

    Args:
        campaign: Gives the addresses. They are found even in a file with mistakes.

    Returns:
        For each source, whether off is confirmed or was only sent.

    Raises:
        RfStillOnError: Switching a source off has failed, whatever the reason.
    """
    with StopSignals():  # so that Ctrl-C cannot cut it short
        try:
            sources = source_settings(campaign)
        except Exception as error:
            raise _NoAddressesError(f"RF MAY STILL BE ON; switch off by hand. {describe(error)}") from None
        report = switch_off(sources)
        report.raise_unless_confirmed()
    return report
