"""What can be set about an emulated bench: its wiring, its delays and its faults."""

from dataclasses import dataclass, field

from model.grid import Array


@dataclass(frozen=True, kw_only=True)
class Mounting:
    """How a panel is really installed, and the angles that it is expected to be sent."""

    mirror: bool
    roll_deg: float
    azimuths_deg: Array
    elevations_deg: Array


@dataclass(frozen=True, kw_only=True)
class Wiring:
    tx: Mounting
    rx: Mounting
    carrier_hz: float
    generator_hz: float
    analyzer_hz: float
    generator_dbm: float  # the output that gives the platform's EIRP
    analyzer_loss_db: float
    sensor_loss_db: float
    bandwidth_hz: float  # in which the platform's noise power is stated
    inverted: bool


@dataclass(frozen=True, kw_only=True)
class Latency:
    baud: float = 0.0  # 0 is instant, here and below
    serial_s: float = 0.0  # for each exchange with an array
    message_s: float = 0.0  # for each SCPI reply
    capture_s: float = 0.0  # to arm and trigger, on top of the capture's own length
    lan_bytes_per_s: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The chance of each fault in one exchange, or for `overload` in one capture."""

    timeout: float = 0.0
    late_reply: float = 0.0
    bad_checksum: float = 0.0
    rejection: float = 0.0
    dropped_connection: float = 0.0
    overload: float = 0.0
    short_block: float = 0.0
    late_s: float = 1.0
    overheat_after_captures: int = 0  # 0 is never


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the instruments' models and options allow."""

    generator_hz: float = 44e9
    generator_rate_hz: float | None = None  # None is the model's own
    analyzer_bandwidth_hz: float | None = None
    fast_capture: bool = True  # the X-series' deep memory


@dataclass(frozen=True, kw_only=True)
class Mishap:
    """Something that happens to the bench just before a capture. `sim_backends.mishaps` has the kinds."""

    kind: str
    at_capture: int = 0  # 0 is from the start
    device: str | None = None
    db: float = 20.0
    offset_hz: float = 0.0
    lasts_s: float | None = None  # None is for good
    command: str = ""


@dataclass(frozen=True, kw_only=True)
class Emulation:
    latency: Latency = field(default_factory=Latency)
    faults: Faults = field(default_factory=Faults)
    delay_s: float = 1.2345e-6
    frequency_offset_hz: float = 2.3e3
    gain_error_db: float = 0.0  # the analyzer reads this much too high
    linearity_error: float = 0.0  # and this many dB more for each dB above -50 dBm
    drift_db_per_capture: float = 0.0
    dirty: bool = False  # the instruments start as an untidy user left them, and are as awkward as allowed
    transport: str = "socket"
    limits: Limits = field(default_factory=Limits)
    mishaps: tuple[Mishap, ...] = ()
