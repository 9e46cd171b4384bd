"""What stands behind one command on a bench: the lock, the guardian and the requests to stop."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from drivers.devices import DeviceSettings
from drivers.errors import RfStillOnError, SwitchedOffError
from drivers.safety import locks
from drivers.safety.guardian import SILENCE_S, Guardian
from drivers.safety.stop import StopSignals
from drivers.safety.switch_off import SOURCES, OffReport

_BEAT_S = 0.25


class Safeguard:
    """Until `guarding` is entered it has no lock and no guardian, which suits emulators in this process."""

    def __init__(self, stop: StopSignals, log: logging.Logger) -> None:
        self.stop, self.log = stop, log
        self.rf_was_cut = False  # by the guardian, while we waited for a device
        self._lock: locks.BenchLock | None = None
        self._guardian: Guardian | None = None
        self._persist_s, self._log_path = 0.0, Path()
        self._armed = self._owes_off = self._ending = False
        self._beat_s = 0.0

    @contextlib.contextmanager
    def guarding(
        self, devices: Mapping[str, DeviceSettings], persist_s: float, log_path: Path | None, radiates: bool
    ) -> Iterator[None]:
        self._persist_s, self._log_path = persist_s, log_path or locks.folder() / "guardian.log"
        with locks.BenchLock(devices.values()) as self._lock:
            self._owes_off = self._lock.relieved_a_guardian
            if radiates or self._owes_off:  # it loads while the instruments are set up
                self._guardian = Guardian(
                    [devices[name] for name in SOURCES], self._lock, persist_s, self._log_path
                )
            try:
                yield
            finally:
                self._part_with_guardian()

    def _part_with_guardian(self) -> None:
        if self._guardian is None:
            return
        if not self._owes_off:
            self._guardian.dismiss()
        elif self._guardian.take_over() and self.stop.unconfirmed_off:
            self.stop.unconfirmed_off.add_note(
                f"The guardian (process {self._guardian.process_id}) keeps trying for {self._persist_s:g} s, "
                f"and writes to {self._log_path}"
            )

    def look(self) -> None:
        """For the watching thread."""
        self._notice_hil_off()
        if self.stop.requested:
            self.expect_end()

    def _notice_hil_off(self) -> None:
        if self._lock is not None and self._lock.is_asked_to_stop():
            self.stop.request(SwitchedOffError("RF was switched off by `hil off`"))

    def expect_end(self) -> None:
        """From now on the generator goes off within a second, whatever holds us up."""
        if self._guardian is not None and not self._ending:
            self._ending = True
            self._guardian.end()

    def check(self) -> None:
        """The last look before anything is switched on."""
        self._notice_hil_off()
        self.stop.check()

    def arm(self) -> None:
        """Before a transmit beam or a generator is switched on."""
        if self._guardian is not None and not self._armed:
            with self.stop.abandonable:
                self._guardian.ask("arm")
            self._armed, self._owes_off, self._beat_s = True, True, time.monotonic()
        self.check()

    def disarm(self) -> None:
        """Once the generator is confirmed off."""
        if self._guardian is not None and self._armed:
            self._armed = False
            self._guardian.ask("disarm")

    def beat(self, after_waiting: bool = False) -> None:
        """Tells the guardian that the bench loop runs. A wait for a device excuses a silence."""
        silent_s = time.monotonic() - self._beat_s
        if silent_s < _BEAT_S or not self._armed or self._guardian is None or self._ending:
            return
        if silent_s > SILENCE_S - 1 and self._guardian.ask("arm"):
            if not after_waiting or self.stop.froze_since(self._beat_s):
                self._beat_s = time.monotonic()
                raise SwitchedOffError(
                    f"hil stood still for {silent_s:.0f} s, so its guardian switched RF off"
                )
            self.rf_was_cut = True
        self._guardian.beat()
        self._beat_s = time.monotonic()

    def conclude(self, report: OffReport) -> None:
        """Takes the result of switching off. Unless all is confirmed, that outranks every other error."""
        confirmed = self._guardian.confirmed_off if self._guardian else set()
        try:
            OffReport(
                {name: None if name in confirmed else text for name, text in report.problems.items()}
            ).raise_unless_confirmed()
        except RfStillOnError as error:
            self.stop.unconfirmed_off = error
            self.log.critical("%s", error)
            raise
        self._owes_off = False
        self.log.info("RF is off (confirmed)")
