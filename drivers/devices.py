"""What each kind of device must do. A lab's own driver implements one of these protocols."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol, runtime_checkable

from drivers.backend import Array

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


@dataclass(frozen=True, kw_only=True)
class ArraySettings(DeviceSettings):
    transmit: bool
    mirror: bool = False
    roll_deg: float = 0.0
    beam_mode: int = 0
    settling_s: float = 1e-4
    read_back: bool = True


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


Kind = Literal["arrays", "generators", "analyzers", "attenuators", "sensors"]
