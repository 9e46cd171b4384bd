"""What can be set about an emulated bench: its wiring, its delays and its faults.

The campaign's `simulation.emulator` section has the defaults and the limits.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from model.grid import Array


@dataclass(frozen=True, kw_only=True)
class Mounting:
    """How a panel is really installed, and the angles that it is expected to be sent."""

    mirror: bool
    roll_deg: float
    azimuths_deg: Array
    elevations_deg: Array
    beam_book: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # in the panel's own frame


@dataclass(frozen=True, kw_only=True)
class Wiring:
    tx: Mounting
    rx: Mounting
    carrier_hz: float
    generator_hz: float
    analyzer_hz: float
    generator_dbm: float  # the output that gives the platform's EIRP. For a radio, the gain
    analyzer_loss_db: float
    sensor_loss_db: float
    bandwidth_hz: float  # in which the platform's noise power is stated
    inverted: bool


@dataclass(frozen=True, kw_only=True)
class Latency:
    baud: float  # 0 is instant, here and below
    serial_s: float  # for each exchange with an array
    message_s: float  # for each SCPI reply
    capture_s: float  # to arm and trigger, on top of the capture's own length
    lan_bytes_per_s: float
    clear_s: float  # of a HiSLIP device clear


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The chance of each fault in one exchange, or for `overload` in one capture."""

    timeout: float
    late_reply: float
    bad_checksum: float
    rejection: float
    dropped_connection: float
    overload: float
    short_block: float
    late_s: float
    overheat_after_captures: int  # 0 is never


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What the instruments' models and options allow."""

    generator_hz: float
    generator_rate_hz: float | None  # None is the model's own
    analyzer_bandwidth_hz: float | None
    fast_capture: bool  # the X-series' deep memory
    overlapped_hislip: bool  # the mode that the instruments prefer
    generator_connections: int | None  # on a raw socket
    radio_clock_hz: float | None  # a radio takes only whole fractions of it


@dataclass(frozen=True, kw_only=True)
class Mishap:
    """Something that happens to the bench just before a capture. `sim_backends.mishaps` has the kinds."""

    kind: str
    at_capture: int  # 0 is from the start
    device: str | None
    db: float
    offset_hz: float
    lasts_s: float | None  # None is for good
    command: str
    chance: float  # the share of the captures that it strikes
    captures: float  # in a row, on average
    delay_s: float | None  # after the signal


@dataclass(frozen=True, kw_only=True)
class Emulation:
    latency: Latency
    faults: Faults
    delay_s: float
    frequency_offset_hz: float
    gain_error_db: float  # the analyzer reads this much too high
    linearity_error: float  # and this many dB more for each dB above -50 dBm
    drift_db_per_capture: float
    cooling_db: float  # what the transmit array loses once it has been dark for long
    cooling_s: float  # the time constant of that, and of warming up again
    settling_s: float  # until then, a capture sees the previous beam
    phase_noise_dbc_hz: float | None  # at 10 kHz
    phase_walk_deg: float | None  # rms, from one capture to the next. None gives each a random phase
    trigger_jitter_s: float  # either way
    analyzer_noise_dbm_per_hz: float  # with no attenuation and no preamplifier
    beam_scatter_db: float  # rms, of a pair that has been steered anew
    dirty: bool  # the instruments start as an untidy user left them, and are as awkward as allowed
    transport: str
    limits: Limits
    mishaps: tuple[Mishap, ...]


@dataclass(frozen=True)
class Tuning:
    """How an analyzer is set for one capture."""

    centre_hz: float
    rate_hz: float
    passband_hz: float
    count: int
    triggered: bool
    attenuation_db: float
    preamplified: bool = False
    can_overload: bool = True  # a radio clips its own samples instead
