"""What the I/Q analyzers share: one round trip for a capture, and checked sample blocks."""

import math
from typing import ClassVar

import numpy as np

from drivers.backend import Array
from drivers.devices import AnalyzerSettings
from drivers.errors import LinkError
from drivers.scpi import ScpiInstrument


class ScpiAnalyzer(ScpiInstrument[AnalyzerSettings]):
    capture_query: ClassVar[str]  # starts a capture, waits for it, and reads the overload register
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
        done, _, condition = reply.partition(";")
        if self.parse_number(done) != 1:
            raise LinkError(f"{self.label}: a capture was answered with {reply[:60]!r}")
        return bool(int(self.parse_number(condition)) & self.overload_mask)

    def fetch(self) -> Array:
        block = self.link.query_block(self.fetch_query)
        if errors := self.queued_errors():
            raise LinkError(f"{self.label} reports {'; '.join(errors)}")
        # Some models drop one sample of what they announce.
        if len(block) % 8 or abs(len(block) // 8 - self.sample_count) > 1:
            raise LinkError(f"{self.label} sent {len(block) / 8:g} samples instead of {self.sample_count}")
        samples: Array = np.frombuffer(block, "<c8") * np.float32(math.sqrt(self.milliwatts_per_square_volt))
        if not 0 < np.abs(samples.view(np.float32)).max() < math.inf:
            raise LinkError(f"{self.label} sent samples that are all zero or not finite")
        return samples
