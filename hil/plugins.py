"""What a lab needs to write and test its own driver."""

from drivers.devices import (
    Analyzer,
    AnalyzerSettings,
    ArraySettings,
    ArrayStatus,
    Attenuator,
    ChecksTrigger,
    DeviceSettings,
    FetchesParts,
    Generator,
    GeneratorSettings,
    Identity,
    KnowsBandwidth,
    LeavesAsFound,
    PhasedArray,
    PowerSensor,
    ReadsBackLater,
    WatchesSettings,
)
from drivers.errors import BenchError, LinkError
from drivers.links.serial import SerialLink
from drivers.scpi.instrument import ScpiInstrument
from drivers.testing.contract import (
    check_analyzer,
    check_array,
    check_attenuator,
    check_generator,
    check_sensor,
)

__all__ = [
    "Analyzer",
    "AnalyzerSettings",
    "ArraySettings",
    "ArrayStatus",
    "Attenuator",
    "BenchError",
    "ChecksTrigger",
    "DeviceSettings",
    "FetchesParts",
    "Generator",
    "GeneratorSettings",
    "Identity",
    "KnowsBandwidth",
    "LeavesAsFound",
    "LinkError",
    "PhasedArray",
    "PowerSensor",
    "ReadsBackLater",
    "ScpiInstrument",
    "SerialLink",
    "WatchesSettings",
    "check_analyzer",
    "check_array",
    "check_attenuator",
    "check_generator",
    "check_sensor",
]
