"""The emulator's part of the campaign's `simulation` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from campaigns.config.schema import (
    AnyCase,
    AtResume,
    Decibels,
    NonNegative,
    Number,
    Positive,
    Seconds,
    Section,
    Whole,
)

_Chance = Annotated[Number, Field(ge=0, le=1)]
_Kind = Literal[
    "loose_cable",
    "power_cycle",
    "boresight",
    "front_panel",
    "tone",
    "leakage",
    "link_down",
    "busy",
    "lost_reply",
    "swapped_ports",
    "unleveled",
    "echo",
    "dead_elements",
    "flicker",
    "compression",
    "stale_record",
    "frozen_record",
    "other_bench",
    "unsettled",
    "torn",
    "carrier",
]
_Device = Literal["tx_array", "rx_array", "generator", "analyzer", "sounder", "attenuator", "sensor"]


class _LatencySection(Section):
    baud: NonNegative = 0.0
    serial_s: NonNegative = 0.0
    message_s: NonNegative = 0.0
    capture_s: NonNegative = 0.0
    lan_bytes_per_s: NonNegative = 0.0
    clear_s: NonNegative = 0.0


class _FaultsSection(Section):
    timeout: _Chance = 0.0
    late_reply: _Chance = 0.0
    bad_checksum: _Chance = 0.0
    rejection: _Chance = 0.0
    dropped_connection: _Chance = 0.0
    overload: _Chance = 0.0
    short_block: _Chance = 0.0
    late_s: Seconds = 1.0
    overheat_after_captures: Annotated[Whole, Field(ge=0)] = 0


class _LimitsSection(Section):
    generator_hz: Positive = 44e9
    generator_rate_hz: Positive | None = None
    analyzer_bandwidth_hz: Positive | None = None
    fast_capture: bool = True
    overlapped_hislip: bool = False
    generator_connections: Annotated[Whole, Field(ge=1)] | None = None
    radio_clock_hz: Positive | None = None


class _MishapSection(Section):
    kind: Annotated[_Kind, AnyCase]
    at_capture: Annotated[Whole, Field(ge=0)] = 0
    device: Annotated[_Device | None, AnyCase] = None
    db: Decibels = 20.0
    offset_hz: Number = 0.0
    lasts_s: Seconds | None = None
    command: str = ""
    chance: _Chance = 1.0
    captures: Annotated[Number, Field(ge=1)] = 1.0
    delay_s: NonNegative | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        is_array = (self.device or "").endswith("array")
        if self.kind in ("power_cycle", "boresight") and self.device and not is_array:
            raise ValueError(f"{self.kind} happens to tx_array or rx_array, not to {self.device}")
        if self.kind == "front_panel" and (is_array or not self.command):
            raise ValueError("front_panel needs an instrument as its device, and a SCPI command")
        return self


class EmulatorSection(Section):
    latency: Annotated[_LatencySection, AtResume.FREE] = Field(default_factory=_LatencySection)
    faults: Annotated[_FaultsSection, AtResume.FREE] = Field(default_factory=_FaultsSection)
    delay_s: NonNegative = 1.2345e-6
    frequency_offset_hz: Number = 2.3e3
    gain_error_db: Decibels = 0.0
    linearity_error: Number = 0.0
    drift_db_per_capture: Number = 0.0
    cooling_db: Decibels = 0.0
    cooling_s: Seconds = 20.0
    settling_s: Annotated[NonNegative, Field(le=10)] = 0.0
    phase_noise_dbc_hz: Annotated[Decibels, Field(le=-30)] | None = None
    phase_walk_deg: Annotated[NonNegative, Field(le=360)] | None = None
    trigger_jitter_s: Annotated[NonNegative, Field(le=1e-6)] = 0.0
    analyzer_noise_dbm_per_hz: Decibels = -178.0
    beam_scatter_db: Annotated[NonNegative, Field(le=10)] = 0.0
    dirty: Annotated[bool, AtResume.FREE] = False
    transport: Annotated[Literal["socket", "hislip"], AnyCase, AtResume.FREE] = "socket"
    limits: _LimitsSection = Field(default_factory=_LimitsSection)
    mishaps: Annotated[tuple[_MishapSection, ...], Field(max_length=1000), AtResume.FREE] = ()
