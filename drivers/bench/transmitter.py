"""Switches the source and the transmit beam, each time by leave of the safeguard."""

import contextlib
from typing import Literal

from drivers.bench.handle import Handle
from drivers.bench.steering import Beam
from drivers.devices import Source
from drivers.errors import LinkError
from drivers.safety.safeguard import Safeguard


class Transmitter:
    """Knows what it has last told the source, so that it can tell when somebody else has switched that."""

    def __init__(self, source: Handle[Source], beam: Beam, safeguard: Safeguard) -> None:
        self._source, self._beam, self._safeguard = source, beam, safeguard
        self._told: Literal["off", "on", "unknown"] = "off"

    @property
    def is_driven(self) -> bool:
        return self._told == "on"

    def require_untouched(self) -> None:
        """Somebody may have switched RF off on purpose, so it is never switched back on."""
        if self._told == "on" and not self._source.call(lambda source: source.is_on()):
            if not self._safeguard.is_paused_by_guardian:
                raise self._safeguard.cut(f"{self._source.name}: RF was switched off from outside")
            self._told = "unknown"

    def enable_beam(self) -> None:
        self.require_untouched()
        self._safeguard.permit_on()
        self._beam.enable()

    def drive(self) -> None:
        self._safeguard.permit_on()
        self._told = "unknown"
        self._source.call(lambda source: source.turn_on())
        self._told = "on"
        self._safeguard.log.info("the %s is on", self._source.name)

    def stop_driving(self) -> None:
        if self._told != "off":
            self.require_untouched()
            self._told = "unknown"
            self._source.call(lambda source: source.turn_off())
            self._told = "off"
        self._safeguard.note_source_off()

    def note_all_off(self) -> None:
        self._told = "off"

    def go_dark(self) -> None:
        """As far as the devices can be reached."""
        if self._beam.pointed is not None or not self._beam.array.is_ready:
            with contextlib.suppress(LinkError):
                self._beam.want(self._beam.wanted)
                self._beam.call(lambda array: array.turn_off())
        with contextlib.suppress(LinkError):
            self.stop_driving()
