"""How far a source has been backed off from its configured level."""

from drivers.abilities import BacksOff
from drivers.bench.handle import Handle
from drivers.devices import Device, ability


class SourceLevel:
    def __init__(self, source: Handle[Device]) -> None:
        self._source = source
        self.backed_off_db: float | None = 0.0  # None after a command that may not have arrived

    def note_configured(self) -> None:
        self.backed_off_db = 0.0

    def restore_if_unknown(self) -> None:
        if self.backed_off_db is None:
            self.back_off(0.0)

    def back_off(self, by_db: float) -> bool:
        """False if the source cannot, or refuses."""
        backing = ability(self._source.driver, BacksOff)
        if backing is None:
            return False
        self.backed_off_db = None
        has_moved = self._source.call(lambda _: backing.back_off(by_db))
        self.backed_off_db = by_db if has_moved else 0.0
        return has_moved
