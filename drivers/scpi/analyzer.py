"""What the I/Q analyzers share: one round trip for a capture, and checked sample blocks."""

import math
import time
from typing import ClassVar

import numpy as np

from drivers.backend import Array
from drivers.devices import AnalyzerSettings
from drivers.errors import BenchError, LinkError
from drivers.links.visa import VisaLink
from drivers.scpi.configured import ConfiguredInstrument, Setting

_PRESELECTOR_FROM_HZ = 3.6e9
_MAX_VOLTS = 100.0  # ten times what an input survives
_POLL_S = 0.005
_OPERATION_COMPLETE = 1
_TRIGGER_HINT = "Wire the generator's marker to its trigger input, or set bench.analyzer.trigger: immediate"


class ScpiAnalyzer(ConfiguredInstrument[AnalyzerSettings]):
    """A base for a SCPI `Analyzer`, with one round trip for a capture.

    A subclass writes `configure`, which sets `sample_count`, and `input_level`. It sets `start_command`,
    `fetch_query`, `overload_mask`, `milliwatts_per_square_volt`, and `capture_query`, which captures and then
    asks *OPC?, the overload condition, the overload event and the error queue.
    """

    start_command: ClassVar[str]
    capture_query: str
    overload_mask: ClassVar[int]
    fetch_query: ClassVar[str]
    milliwatts_per_square_volt: ClassVar[float]
    sample_count = 0
    overload_bits = 0
    bandwidth_hz: float | None = None

    def open(self) -> None:
        """See `Device.open`."""
        super().open()
        self.link.write(":ABOR")  # a capture that never triggered would hold back every command

    def usable_bandwidth_hz(self) -> float | None:
        """See `KnowsBandwidth.usable_bandwidth_hz`."""
        return self.bandwidth_hz

    def centre(self, header: str) -> Setting:
        """Sets the centre frequency.

        Args:
            header: Its SCPI header.

        Returns:
            A row for the table.
        """
        return Setting(header, self.settings.frequency_hz, exact=True, tolerance=1.0, key="frequency_hz")

    def preselector_bypass(self, header: str, value: str) -> list[Setting]:
        """Takes the preselector out of the path.

        Args:
            header, value: The command for that.

        Returns:
            A row for the table, or none at frequencies that have no preselector.
        """
        warning = "the preselector stays in the path, and may make readings low"
        bypass = Setting(header, value, optional=True, warning=warning)
        return [bypass] if self.settings.frequency_hz > _PRESELECTOR_FROM_HZ else []

    def preamplifier(self, header: str) -> Setting:
        """Switches the preamplifier on, if the campaign asks for that.

        Args:
            header: Its SCPI header.

        Returns:
            A row for the table. Without `preamp` it only watches, so that a lab's `setup` may switch it.
        """
        if self.settings.preamp:
            return Setting(header, "ON", exact=True, key="preamp", advice="The preamplifier is an option")
        return Setting(header)

    def input_level(self, attenuation_db: float) -> list[Setting]:
        """Sets the input's attenuation, and what has to follow it.

        Args:
            attenuation_db: The whole of it.

        Returns:
            Rows for the table.
        """
        raise NotImplementedError

    def set_attenuation(self, attenuation_db: float) -> None:
        """See `Analyzer.set_attenuation`."""
        table = self.input_level(attenuation_db)
        self.apply(table)
        self.read_back(table)

    def require_trigger(self) -> None:
        """See `ChecksTrigger.require_trigger`."""
        # By polling, since a query that waits for a missing trigger blocks the instrument.
        if not self.settings.external_trigger:
            return
        self.link.write("*CLS")
        if not (self.accepts("*OPC") and self._operation_is_complete()):
            return  # it cannot be polled
        self.link.write(self.start_command)
        deadline_s = time.monotonic() + self.settings.timeout_s
        while True:
            self.link.write("*OPC")
            if self._operation_is_complete():
                return
            if time.monotonic() > deadline_s:
                self.link.write(":ABOR")
                raise BenchError(
                    f"{self.label} got no trigger in {self.settings.timeout_s:g} s. {_TRIGGER_HINT}"
                )
            time.sleep(_POLL_S)

    def _operation_is_complete(self) -> bool:
        return bool(int(self.parse_number(self.ask("*ESR?")[0] or "0")) & _OPERATION_COMPLETE)

    def request_capture(self) -> None:
        """See `CapturesInSteps.request_capture`."""
        if isinstance(self.link, VisaLink):
            self.link.request(self.capture_query)

    def capture(self) -> bool:
        """See `Analyzer.capture`."""
        hint = f". If no trigger comes: {_TRIGGER_HINT}" if self.settings.external_trigger else ""
        return self._capture(hint)

    def capture_untriggered(self) -> bool:
        """Captures during the set-up, when a timeout cannot be due to the trigger.

        Returns:
            Whether it overloaded.
        """
        return self._capture("")

    def _capture(self, hint: str) -> bool:
        try:
            reply = self.link.query(self.capture_query)
        except LinkError as error:
            raise LinkError(str(error).rstrip(".") + hint) from error
        done, condition, event, entry = [*reply.split(";", 3), "", "", ""][:4]
        if self.parse_number(done) != 1:
            raise LinkError(f"{self.label}: a capture was answered with {reply[:60]!r}")
        if errors := self.queued_errors(entry):
            raise LinkError(f"{self.label} reports {'; '.join(errors)}")
        # A condition does not latch, and an event fires only on an edge.
        self.overload_bits = int(self.parse_number(condition)) | int(self.parse_number(event))
        return bool(self.overload_bits & self.overload_mask)

    def fetch(self) -> Array:
        """See `Analyzer.fetch`."""
        return self.samples(self.fetch_query, self.sample_count)

    def samples(self, query: str, count: int) -> Array:
        """Fetches a block of little-endian float32 I/Q pairs in volts.

        Args:
            query: The message.
            count: How many samples to expect.

        Returns:
            Complex samples in square-root milliwatts.

        Raises:
            LinkError: The block has another length, or values that cannot be.
        """
        block = self.link.query_block(query)
        # Some models drop one sample of what they announce.
        if len(block) % 8 or abs(len(block) // 8 - count) > 1:
            raise LinkError(f"{self.label} sent {len(block) / 8:g} samples instead of {count}")
        volts = np.frombuffer(block, "<f4")
        if not 0 < np.abs(volts).max(initial=0) < _MAX_VOLTS:
            raise LinkError(f"{self.label} sent samples that are all zero, not finite or impossibly large")
        return np.asarray(volts.view("<c8") * np.float32(math.sqrt(self.milliwatts_per_square_volt)))
