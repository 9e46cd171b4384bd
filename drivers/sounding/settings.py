"""The waveform, and how much of it a reading takes."""

import math
from dataclasses import dataclass

from drivers.errors import SettingError

MAX_SAMPLES = 4_000_000
USABLE_SHARE_OF_RATE = 0.8  # the rest is the anti-aliasing filters' slope
_FEWEST_CHIPS = 2000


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
    precision_db: float = 0.1  # a reading this good needs no more periods

    @property
    def first_periods(self) -> int:
        """What is fetched of every pair. A short sequence needs more of them to tell its noise."""
        wanted = max(2, math.ceil(_FEWEST_CHIPS / self.length))
        return wanted if self.precision_db and 2 * wanted <= self.periods else self.periods

    def require_within_limit(self, analyzer_rate_hz: float) -> None:
        """Before any memory is taken."""
        period_s = self.length / self.bandwidth_hz
        samples = period_s * max(self.periods * analyzer_rate_hz, self.generator_rate_hz)
        if samples > MAX_SAMPLES:
            raise SettingError(
                f"bench.sounding: length x periods at bandwidth_hz {self.bandwidth_hz:g} needs {samples:.3g} "
                f"samples; the limit is {MAX_SAMPLES:,}. Bandwidth and sample rates are in Hz, as in 100e6"
            )
