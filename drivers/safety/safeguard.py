"""What stands behind one command on a bench: the lock, the guardian and the requests to stop."""

import contextlib
import logging
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from drivers.devices import DeviceSettings, switchable
from drivers.errors import RfStillOnError, SwitchedOffError
from drivers.safety import locks
from drivers.safety.guardian import SILENCE_S, Guardian
from drivers.safety.rf_state import RfMachine, RfState
from drivers.safety.stop import StopSignals
from drivers.safety.switch_off import OffReport

_BEAT_S = 0.25
_BY_GUARDIAN = "the guardian switched RF off while a device was silent"


class Safeguard:
    """The one owner of the RF state. Others tell it what has happened, or ask its leave.

    Until `guarding` is entered it has no lock and no guardian, which suits emulators in this process.
    """

    def __init__(self, stop: StopSignals, log: logging.Logger) -> None:
        self.stop, self.log = stop, log
        self._rf = RfMachine(log)
        self._lock: locks.BenchLock | None = None
        self._guardian: Guardian | None = None
        self._persist_s, self._log_path = 0.0, Path()
        self._armed = False
        self._beat_s = 0.0

    @property
    def state(self) -> RfState:
        return self._rf.state

    @property
    def cause(self) -> str:
        return self._rf.cause

    @property
    def has_been_on(self) -> bool:
        return self._rf.has_been_on

    @property
    def wants_on(self) -> bool:
        return self.state in (RfState.SETTING_UP, RfState.ON, RfState.RETURNING)

    @property
    def is_paused_by_guardian(self) -> bool:
        return self.state is RfState.PAUSED and self.cause == _BY_GUARDIAN

    @property
    def _owes_off(self) -> bool:
        if self.has_been_on:
            return self.state is not RfState.ENDED
        is_unsure = self.state in (RfState.UNKNOWN, RfState.UNCONFIRMED)
        return is_unsure and self._lock is not None and self._lock.relieved_a_guardian

    @contextlib.contextmanager
    def guarding(
        self, devices: Mapping[str, DeviceSettings], persist_s: float, log_path: Path | None, radiates: bool
    ) -> Iterator[None]:
        self._persist_s, self._log_path = persist_s, log_path or locks.folder() / "guardian.log"
        with locks.BenchLock(devices.values()) as self._lock:
            if radiates or self._owes_off:  # it loads while the instruments are set up
                self._guardian = Guardian(switchable(devices.values()), self._lock, persist_s, self._log_path)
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
        """From now on the source goes off within a second, whatever holds us up."""
        if self._rf.move(RfState.ENDING, "the run is over") and self._guardian is not None:
            self._guardian.end()

    def check(self) -> None:
        """The last look before anything is switched on."""
        self._notice_hil_off()
        self.stop.check()

    def begin(self) -> None:
        self._rf.move(RfState.SETTING_UP, "RF is wanted")

    def permit_on(self) -> None:
        """Comes before a transmit beam or a source is switched on, and raises unless it may be."""
        if self._guardian is not None and not self._armed:
            with self.stop.abandonable:
                self._guardian.ask("arm")
            self._armed, self._beat_s = True, time.monotonic()
        self.check()
        self._rf.move(RfState.ON, "the bench is ready")
        if self.state is not RfState.ON:
            raise SwitchedOffError(f"RF may not come on, since it is {self.state}: {self.cause}")

    def note_source_off(self) -> None:
        if self.state is RfState.ON:
            self._rf.move(RfState.SETTING_UP, "an instrument is to be set up")
        self._disarm()

    def rest(self) -> None:
        """Once everything is off, in a run that will go on."""
        self._rf.move(RfState.OFF, "the run asked for it")
        self._disarm()

    def pause(self, cause: str) -> None:
        self._rf.move(RfState.PAUSED, cause)

    def prepare_return(self) -> None:
        self._rf.move(RfState.RETURNING, "every device answers")

    def cut(self, cause: str) -> SwitchedOffError:
        """RF never comes on after this. Returns the error that ends the run."""
        self._rf.move(RfState.CUT, cause)
        return SwitchedOffError(cause)

    def _disarm(self) -> None:
        if self._guardian is not None and self._armed:
            self._armed = False
            self._guardian.ask("disarm")

    def beat(self, after_waiting: bool = False) -> None:
        """Tells the guardian that the bench loop runs. A wait for a device excuses a silence."""
        silent_s = time.monotonic() - self._beat_s
        if silent_s < _BEAT_S or not self._armed or self._guardian is None or self.state is RfState.ENDING:
            return
        if silent_s > SILENCE_S - 1 and self._guardian.ask("arm"):
            if not after_waiting or self.stop.froze_since(self._beat_s):
                self._beat_s = time.monotonic()
                raise self.cut(f"hil stood still for {silent_s:.0f} s, so its guardian switched RF off")
            self.pause(_BY_GUARDIAN)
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
            self._rf.move(RfState.UNCONFIRMED, "switching off failed")
            self.stop.unconfirmed_off = error
            self.log.critical("%s", error)
            raise
        self._rf.move(RfState.OFF if self.state is RfState.UNKNOWN else RfState.ENDED, "confirmed off")
