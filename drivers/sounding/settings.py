"""How a bench sounds the channel and watches over itself."""

from dataclasses import dataclass

from drivers.backend import Direction

Pair = tuple[Direction, Direction]


@dataclass(frozen=True, kw_only=True)
class SoundingSettings:
    length: int = 1021
    root: int = 25
    bandwidth_hz: float = 100e6
    generator_rate_hz: float = 125e6
    periods: int = 8
    delay_window_s: float = 200e-9
    max_offset_hz: float = 500e3
    inverted: bool = False  # a high-side LO mirrors the spectrum
    retries: int = 3
    max_temperature: float = 85.0


@dataclass(frozen=True, kw_only=True)
class ReferenceSettings:
    candidates: tuple[Pair, ...]  # the strongest becomes the reference pair
    interval_s: float = 60.0
    drift_db: float = 1.0
