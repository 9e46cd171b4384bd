"""What each kind of device must do. A lab's own driver implements one of these protocols."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol, runtime_checkable

from drivers.backend import Array
from drivers.errors import BenchError

Option = str | float | bool


@dataclass(frozen=True, kw_only=True)
class DeviceSettings:
    """One device's section of the campaign, which its driver is made from.

    Attributes:
        name: The section's key, for messages.
        driver: The driver's name.
        address: A serial port or a VISA resource.
        timeout_s: For one exchange.
        frequency_hz: At this device's connector.
        options: Whatever a lab's own driver needs.
        serial: The bench refuses a device with another serial number.
        preset: Whether to start from the device's preset state.
        setup: The lab's own commands, for after the driver's.
    """

    name: str
    driver: str
    address: str
    timeout_s: float = 5.0
    frequency_hz: float = 28e9
    options: Mapping[str, Option] = field(default_factory=dict)
    serial: str | None = None
    preset: bool = True
    setup: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class ArraySettings(DeviceSettings):
    """The `DeviceSettings` of a phased array.

    Attributes:
        transmit: True for the transmit array.
        mirror: The panel counts azimuth the other way.
        roll_deg: How it is turned about its broadside.
        beam_mode: The device's number for a beam shape.
        settling_s: From a pointing to a steady beam.
        read_back: Whether each pointing is confirmed.
        exclusive: False only to switch off an array whose port a hung program holds.
    """

    transmit: bool
    mirror: bool = False
    roll_deg: float = 0.0
    beam_mode: int = 0
    settling_s: float = 1e-4
    read_back: bool = True
    exclusive: bool = True


@dataclass(frozen=True, kw_only=True)
class GeneratorSettings(DeviceSettings):
    """The `DeviceSettings` of a signal generator.

    Attributes:
        output_dbm: At its connector.
        max_output_dbm: RF must not be on at a higher level.
        external_reference: Whether it follows another's frequency reference.
    """

    output_dbm: float = -30.0
    max_output_dbm: float = 0.0
    external_reference: bool = False


@dataclass(frozen=True, kw_only=True)
class AnalyzerSettings(DeviceSettings):
    """The `DeviceSettings` of an I/Q analyzer.

    Attributes:
        sample_rate_hz: The rate to ask for.
        attenuation_db, reference_level_dbm: Of its input.
        external_trigger: Whether captures wait for the generator's marker.
        external_reference: Whether it follows another's frequency reference.
    """

    sample_rate_hz: float = 125e6
    attenuation_db: float = 10.0
    reference_level_dbm: float = 0.0
    external_trigger: bool = True
    external_reference: bool = False


@dataclass(frozen=True)
class Identity:
    """What a device says that it is.

    Attributes:
        text: Such as the reply to *IDN?. Sweep files record it.
        emulated: True marks the sweep as simulated.
        serial: Without it, a pinned serial number is looked for in the text.
    """

    text: str
    emulated: bool = False
    serial: str | None = field(default=None, compare=False)


def require_serial(settings: DeviceSettings, identity: Identity) -> None:
    if settings.serial is None:
        return
    told = identity.serial or identity.text
    # YAML drops a number's leading zeros, and R&S puts the serial after a part number and a slash.
    known = {part.lower().lstrip("0") for part in (told, *re.split(r"[\s,/]+", told))}
    if settings.serial.lower().lstrip("0") not in known:
        swapped = " Are the arrays' ports swapped?" * isinstance(settings, ArraySettings)
        raise BenchError(
            f"bench.{settings.name}.serial is {settings.serial}, "
            f"but {settings.address} is {identity.text}.{swapped}"
        )


@dataclass(frozen=True)
class ArrayStatus:
    """An array's health.

    Attributes:
        temperature: Of the hottest sensor, in degrees Celsius.
        faults: Any of these stops a sweep.
        warnings: These are passed on.
    """

    temperature: float
    faults: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@runtime_checkable
class Device(Protocol):
    """Built from its settings without any I/O. Raises `LinkError` where reopening may help."""

    def open(self) -> None:
        """Connects, and changes nothing. After `close`, no earlier reply may reach the new link."""

    def close(self) -> None:
        """Safe to call at any time, and twice."""

    def identify(self) -> Identity:
        """Checks that the device is the expected kind and answers properly.

        Returns:
            What it is.

        Raises:
            BenchError: It is another kind.
        """


@runtime_checkable
class PhasedArray(Device, Protocol):
    """A `Device` that steers one beam. It is made from `ArraySettings`."""

    def point(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Steers the beam, and returns once it has settled there.

        Args:
            azimuth_deg, elevation_deg: From broadside.
        """

    def enable(self) -> None:
        """Turns the beam on. It has been pointed first."""

    def turn_off(self) -> None:
        """Turns the beam off, and raises unless the array confirms. Must work right after `open`."""

    def status(self) -> ArrayStatus:
        """Returns the temperature and any faults, read now."""


@runtime_checkable
class Generator(Device, Protocol):
    """A `Device` that plays the waveform. It is made from `GeneratorSettings`."""

    def configure(self, period: Array, sample_rate_hz: float) -> None:
        """Loops a waveform at the set power, with RF still off.

        Args:
            period: One period of complex samples, with a peak of 1 or less.
            sample_rate_hz: Its sample rate.
        """

    def turn_on(self) -> None:
        """Refuses if the generator's power reads back over `max_output_dbm`."""

    def turn_off(self) -> None:
        """Turns RF off, and raises unless it reads back off. Must work right after `open`."""

    def is_on(self) -> bool:
        """Returns whether RF is on, read now."""


@runtime_checkable
class Analyzer(Device, Protocol):
    """A `Device` that captures I/Q samples. It is made from `AnalyzerSettings`."""

    def configure(self, duration_s: float) -> float:
        """Sets up the captures.

        Args:
            duration_s: Their least length.

        Returns:
            The real sample rate in Hz.
        """

    def set_attenuation(self, attenuation_db: float) -> None:
        """Changes the input attenuation, as after an overload.

        Args:
            attenuation_db: The whole of it.
        """

    def capture(self) -> bool:
        """Takes a capture, and returns once it has ended, so that beams may move.

        Returns:
            Whether it overloaded.
        """

    def fetch(self) -> Array:
        """Transfers the last capture, and takes no new one.

        Returns:
            Complex samples whose mean squared magnitude is the power in milliwatts.
        """


@runtime_checkable
class Attenuator(Device, Protocol):
    """A `Device` that attenuates in steps, for calibration. It is made from `DeviceSettings`."""

    def set_attenuation(self, attenuation_db: float) -> None:
        """Returns once the step is in place.

        Args:
            attenuation_db: The step.

        Raises:
            BenchError: The device has no such step.
        """


@runtime_checkable
class PowerSensor(Device, Protocol):
    """A `Device` that reads true power, for calibration. It is made from `DeviceSettings`."""

    def configure(self) -> None:
        """Sets up and zeroes the sensor. RF is off."""

    def read_dbm(self) -> float:
        """Returns a new reading of the average power."""


class WatchesSettings(Protocol):
    """Optional, for any device. Without it, only the reference pair shows that a knob was turned."""

    def changed_settings(self) -> tuple[str, ...]:
        """Reads the settings back.

        Returns:
            What differs from the last `configure` or `point`, in words.

        Raises:
            BenchError: A generator is over its power limit.
        """


class LeavesAsFound(Protocol):
    """Optional, for any device."""

    def leave_as_found(self) -> None:
        """Puts back what would outlive the run and hinder the next user. RF is off."""


class KnowsBandwidth(Protocol):
    """Optional, for an analyzer. Without it, 0.8 times the sample rate is assumed."""

    def usable_bandwidth_hz(self) -> float | None:
        """Returns what it passes as configured, or None if it cannot tell."""


class ChecksTrigger(Protocol):
    """Optional, for an analyzer."""

    def require_trigger(self) -> None:
        """Raises if no trigger comes, and leaves the analyzer ready either way. The generator is playing."""


class FetchesParts(Protocol):
    """Optional, for an analyzer. Without it, every pair takes the transfer of all periods."""

    def prepare_parts(self) -> bool:
        """Follows `configure`, with RF off.

        Returns:
            False if this model cannot fetch a part of a record.
        """

    def fetch_part(self, first: int, count: int | None) -> Array:
        """Transfers a part of the last capture.

        Args:
            first: The first sample, an even number.
            count: An even number, or None for the rest.

        Returns:
            Samples as from `fetch`.
        """


class ReadsBackLater(Protocol):
    """Optional, for an array: `point` in two steps, so that a capture can run during the second."""

    def send_pointing(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Steers the beam, and returns once it has settled.

        Args:
            azimuth_deg, elevation_deg: From broadside.
        """

    def confirm_pointing(self) -> None:
        """Raises `LinkError` unless the beam is where it was sent."""


def offers(device: object, method: str, in_place_of: str) -> bool:
    """False where a subclass has changed the plain method, which the optional one would bypass."""
    for owner in (device, *type(device).__mro__):
        if method in (names := getattr(owner, "__dict__", ())) or in_place_of in names:
            return method in names
    return False


Kind = Literal["arrays", "generators", "analyzers", "attenuators", "sensors"]
