"""The devices together: opening, identifying, and making them safe on the way in and out."""

from collections.abc import Callable, Mapping
from typing import Self, TypeVar, cast

from drivers.abilities import LeavesAsFound
from drivers.bench.handle import Handle
from drivers.devices import Device, DeviceSettings, Identity, PhasedArray, Switchable, ability, switchable
from drivers.errors import BenchError, LinkError, PortBusyError
from drivers.safety.safeguard import Safeguard
from drivers.safety.switch_off import OffReport, all_at_once

_ATTEMPTS = 3
_TIDYING_S = 2.0

D = TypeVar("D", bound=Device)


class Bench:
    """Entering makes the bench safe and then checks every device. Leaving makes it safe again."""

    def __init__(self, settings: Mapping[str, DeviceSettings], safeguard: Safeguard) -> None:
        self.safeguard = safeguard
        self.handles = {name: Handle[Device](each, safeguard) for name, each in settings.items()}
        self.arrays = self.handle("tx_array", PhasedArray), self.handle("rx_array", PhasedArray)
        self._switchable = {
            each.name: self.handle(each.name, Switchable) for each in switchable(settings.values())
        }

    def handle(self, name: str, protocol: Callable[..., D]) -> Handle[D]:
        """The device of that section, as the protocol that its kind of driver keeps."""
        return cast(Handle[D], self.handles[name])

    @property
    def identities(self) -> dict[str, Identity]:
        return {name: handle.identity for name, handle in self.handles.items() if handle.identity}

    def __enter__(self) -> Self:
        try:
            self._refuse_if_in_use()
            report = self.turn_off()
            for handle in self.handles.values():
                _ = handle.driver  # a mistake in the campaign explains more than the failure it causes
            self.safeguard.conclude(self._with_silent_arrays_explained(report))
            for handle in self.handles.values():
                self._identify_with_retries(handle)
        except BaseException:
            self.close()
            raise
        return self

    def _refuse_if_in_use(self) -> None:
        """A program that takes none of our locks holds the arrays. Switching off would end its work."""
        transmit_array = self.arrays[0]
        try:
            with self.safeguard.stop.abandonable:
                transmit_array.opened()
        except PortBusyError as error:
            raise BenchError(
                f"{error}, so the bench was left as it is. Stop that program, or run `hil off`"
            ) from None
        except BaseException:  # turning off reports it, and goes on to the other sources
            transmit_array.drop()

    def _with_silent_arrays_explained(self, report: OffReport) -> OffReport:
        """An array that ignores `off` may speak another protocol; its opening check says so."""
        silent = [array.name for array in self.arrays if report.problems[array.name]]
        reasons = all_at_once(silent, lambda name: self.handles[name].ready(), _TIDYING_S).problems
        return OffReport({**report.problems, **{name: text for name, text in reasons.items() if text}})

    def __exit__(self, *_: object) -> None:
        try:
            self.safeguard.expect_end()
            self.safeguard.conclude(self.turn_off())
            ready = [name for name, handle in self.handles.items() if handle.is_ready]
            all_at_once(ready, self._tidy, _TIDYING_S)
        finally:
            self.close()

    def _tidy(self, name: str) -> None:
        if device := ability(self.handles[name].driver, LeavesAsFound):
            device.leave_as_found()

    def _identify_with_retries(self, handle: Handle[Device]) -> None:
        for attempts_left in reversed(range(_ATTEMPTS)):
            self.safeguard.stop.check()
            try:
                with self.safeguard.stop.abandonable:
                    handle.ready()
                return
            except LinkError:
                if not attempts_left:
                    raise

    def turn_off(self) -> OffReport:
        return all_at_once(self._switchable, self._turn_off)

    def _turn_off(self, name: str) -> None:
        handle = self._switchable[name]
        try:
            handle.opened().turn_off()
        except BaseException:
            handle.drop()
            raise

    def close(self) -> None:
        all_at_once(self.handles, lambda name: self.handles[name].drop(), _TIDYING_S)
