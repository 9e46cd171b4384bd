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
    """One device's section of the campaign. `options` is for a lab's own driver."""

    name: str  # the section's key, for messages
    driver: str
    address: str  # serial port or VISA resource
    timeout_s: float = 5.0
    frequency_hz: float = 28e9  # at this device's connector
    options: Mapping[str, Option] = field(default_factory=dict)
    serial: str | None = None  # the bench refuses a device with another serial number
    preset: bool = True
    setup: tuple[str, ...] = ()  # the lab's own commands, for after ours


@dataclass(frozen=True, kw_only=True)
class ArraySettings(DeviceSettings):
    transmit: bool
    mirror: bool = False
    roll_deg: float = 0.0
    beam_mode: int = 0
    settling_s: float = 1e-4
    read_back: bool = True
    exclusive: bool = True  # False only to switch off an array whose port a hung program holds


@dataclass(frozen=True, kw_only=True)
class GeneratorSettings(DeviceSettings):
    output_dbm: float = -30.0
    max_output_dbm: float = 0.0
    external_reference: bool = False


@dataclass(frozen=True, kw_only=True)
class AnalyzerSettings(DeviceSettings):
    sample_rate_hz: float = 125e6
    attenuation_db: float = 10.0
    reference_level_dbm: float = 0.0
    external_trigger: bool = True
    external_reference: bool = False


@dataclass(frozen=True)
class Identity:
    text: str
    emulated: bool = False
    serial: str | None = field(default=None, compare=False)  # otherwise it is looked for in the text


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
    temperature: float  # the hottest sensor, in degrees Celsius
    faults: tuple[str, ...] = ()  # any of these stops a sweep
    warnings: tuple[str, ...] = ()


@runtime_checkable
class Device(Protocol):
    """Built from its settings without any I/O. Raises `LinkError` where reopening may help."""

    def open(self) -> None:
        """Connects, and changes nothing. After `close`, no earlier reply may reach the new link."""

    def close(self) -> None:
        """Safe to call at any time, and twice."""

    def identify(self) -> Identity:
        """Checks that the device is the expected kind and answers properly."""


@runtime_checkable
class PhasedArray(Device, Protocol):
    def point(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Returns once the beam has settled there."""

    def enable(self) -> None:
        """Turns the beam on. It has been pointed first."""

    def turn_off(self) -> None:
        """Turns the beam off, and raises unless the array confirms. Must work right after `open`."""

    def status(self) -> ArrayStatus: ...


@runtime_checkable
class Generator(Device, Protocol):
    def configure(self, period: Array, sample_rate_hz: float) -> None:
        """Loops one period of complex samples (peak 1 or less) at the set power, with RF still off."""

    def turn_on(self) -> None:
        """Refuses if the generator's power reads back over `max_output_dbm`."""

    def turn_off(self) -> None:
        """Turns RF off, and raises unless it reads back off. Must work right after `open`."""

    def is_on(self) -> bool: ...


@runtime_checkable
class Analyzer(Device, Protocol):
    def configure(self, duration_s: float) -> float:
        """Sets up captures at least this long. Returns the real sample rate in Hz."""

    def set_attenuation(self, attenuation_db: float) -> None: ...

    def capture(self) -> bool:
        """Returns once the capture has ended, so that beams may move. True means overload."""

    def fetch(self) -> Array:
        """The last capture as complex samples whose mean squared magnitude is the power in milliwatts."""


@runtime_checkable
class Attenuator(Device, Protocol):
    def set_attenuation(self, attenuation_db: float) -> None: ...


@runtime_checkable
class PowerSensor(Device, Protocol):
    def configure(self) -> None:
        """Sets up and zeroes the sensor. RF is off."""

    def read_dbm(self) -> float: ...


class WatchesSettings(Protocol):
    """Optional, for any device. Without it, only the reference pair shows that a knob was turned."""

    def changed_settings(self) -> tuple[str, ...]:
        """What differs from the last `configure` or `point`. A generator raises if it is over its limit."""


class LeavesAsFound(Protocol):
    """Optional, for any device."""

    def leave_as_found(self) -> None:
        """Puts back what would outlive the run and hinder the next user. RF is off."""


class KnowsBandwidth(Protocol):
    """Optional, for an analyzer. Without it, 0.8 times the sample rate is assumed."""

    def usable_bandwidth_hz(self) -> float | None: ...


class ChecksTrigger(Protocol):
    """Optional, for an analyzer."""

    def require_trigger(self) -> None:
        """Raises if no trigger comes, and leaves the analyzer ready either way. The generator is playing."""


class FetchesParts(Protocol):
    """Optional, for an analyzer. Without it, every pair takes the transfer of all periods."""

    def prepare_parts(self) -> bool:
        """Follows `configure`, with RF off. False if this model cannot fetch a part of a record."""

    def fetch_part(self, first: int, count: int | None) -> Array:
        """Like `fetch`, from sample `first`. Both numbers are even, and None means the rest."""


class ReadsBackLater(Protocol):
    """Optional, for an array: `point` in two steps, so that a capture can run during the second."""

    def send_pointing(self, azimuth_deg: float, elevation_deg: float) -> None:
        """Returns once the beam has settled."""

    def confirm_pointing(self) -> None:
        """Raises `LinkError` unless the beam is where it was sent."""


def offers(device: object, method: str, in_place_of: str) -> bool:
    """False where a subclass has changed the plain method, which the optional one would bypass."""
    for owner in (device, *type(device).__mro__):
        if method in (names := getattr(owner, "__dict__", ())) or in_place_of in names:
            return method in names
    return False


Kind = Literal["arrays", "generators", "analyzers", "attenuators", "sensors"]
