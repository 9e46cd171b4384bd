"""What the I/Q analyzers share: one round trip for a capture, and checked sample blocks."""

import cmath
import math
from typing import ClassVar

import numpy as np

from drivers.backend import Array
from drivers.devices import AnalyzerSettings
from drivers.errors import LinkError
from drivers.scpi.instrument import ScpiInstrument


class ScpiAnalyzer(ScpiInstrument[AnalyzerSettings]):
    capture_query: ClassVar[str]  # captures, waits, then reads the overload register and the error queue
    overload_mask: ClassVar[int]
    fetch_query: ClassVar[str]
    milliwatts_per_square_volt: ClassVar[float]
    sample_count = 0

    def capture(self) -> bool:
        try:
            reply = self.link.query(self.capture_query)
        except LinkError as error:
            if self.settings.external_trigger:
                hint = "If no trigger is wired to the analyzer, set bench.analyzer.trigger: immediate"
                raise LinkError(f"{error} {hint}") from error
            raise
        done, condition, entry = [*reply.split(";", 2), "", ""][:3]
        if self.parse_number(done) != 1:
            raise LinkError(f"{self.label}: a capture was answered with {reply[:60]!r}")
        if errors := self.queued_errors(entry):
            raise LinkError(f"{self.label} reports {'; '.join(errors)}")
        return bool(int(self.parse_number(condition)) & self.overload_mask)

    def fetch(self) -> Array:
        block = self.link.query_block(self.fetch_query)
        # Some models drop one sample of what they announce.
        if len(block) % 8 or abs(len(block) // 8 - self.sample_count) > 1:
            raise LinkError(f"{self.label} sent {len(block) / 8:g} samples instead of {self.sample_count}")
        samples: Array = np.frombuffer(block, "<c8") * np.float32(math.sqrt(self.milliwatts_per_square_volt))
        if not (cmath.isfinite(samples.sum()) and any(block)):
            raise LinkError(f"{self.label} sent samples that are all zero or not finite")
        return samples
