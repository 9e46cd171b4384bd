"""The devices together, and the one path that makes them safe."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from drivers import registry
from drivers.devices import Analyzer, DeviceSettings, Identity, Kind
from drivers.errors import BenchError, LinkError, PortBusyError, RfStillOnError

KINDS: Mapping[str, Kind] = {
    "tx_array": "arrays",
    "generator": "generators",
    "rx_array": "arrays",
    "analyzer": "analyzers",
    "attenuator": "attenuators",
    "sensor": "sensors",
}
SOURCES = ("tx_array", "generator", "rx_array")  # the transmit beam answers fastest, so it goes off first
_ATTEMPTS = 3


@dataclass(frozen=True)
class OffReport:
    """For each source, None if it was confirmed off, or else what went wrong."""

    problems: Mapping[str, str | None]

    def raise_unless_confirmed(self) -> None:
        if failed := [f"{name}: {problem}" for name, problem in self.problems.items() if problem]:
            raise RfStillOnError(
                "RF MAY STILL BE ON; switch off by hand. Not confirmed off:\n  " + "\n  ".join(failed)
            )


class Bench:
    """Entering makes the bench safe and then checks every device. Leaving makes it safe again."""

    def __init__(self, settings: Mapping[str, DeviceSettings]) -> None:
        self.settings = settings
        self.identities: dict[str, Identity] = {}
        self._devices: dict[str, Any] = {}
        self._open: set[str] = set()

    def device(self, name: str) -> Any:
        if name not in self._devices:
            self._devices[name] = registry.create(KINDS[name], self.settings[name])
        return self._devices[name]

    @property
    def analyzer(self) -> Analyzer:
        analyzer: Analyzer = self.device("analyzer")
        return analyzer

    def __enter__(self) -> Self:
        try:
            self._refuse_if_in_use()
            report = self.turn_off()
            for name in self.settings:
                self.device(name)  # a mistake in the campaign explains more than the failure it causes
            self._explain_silent_arrays(report)
            report.raise_unless_confirmed()
            for name in self.settings:
                self._identify_with_retries(name)
        except BaseException:
            self.close()
            raise
        return self

    def _refuse_if_in_use(self) -> None:
        """A live program holds the arrays, and switching its generator off would end its sweep."""
        try:
            self._opened("tx_array")
        except PortBusyError as error:
            raise BenchError(
                f"{error}, so the bench was left as it is. Stop that program, or run `hil off`"
            ) from None
        except Exception:  # turning off reports it, and goes on to the other sources
            self._close("tx_array")

    def _explain_silent_arrays(self, report: OffReport) -> None:
        """An array that ignores `off` may speak another protocol; its opening check says so."""
        for name in ("tx_array", "rx_array"):
            if report.problems[name]:
                try:
                    self.reopen(name)
                except BenchError as error:
                    OffReport({**report.problems, name: str(error)}).raise_unless_confirmed()

    def __exit__(self, *_: object) -> None:
        try:
            self.turn_off().raise_unless_confirmed()
        finally:
            self.close()

    def _identify_with_retries(self, name: str) -> None:
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                self._identify(name)
                return
            except LinkError:
                self._close(name)
                if not attempts_left:
                    raise

    def _opened(self, name: str) -> Any:
        device = self.device(name)
        if name not in self._open:
            self._open.add(name)
            device.open()
        return device

    def _identify(self, name: str) -> None:
        identity = self._opened(name).identify()
        if self.identities.setdefault(name, identity) != identity:
            raise BenchError(f"{name} is now {identity.text}, but was {self.identities[name].text}")

    def reopen(self, name: str) -> None:
        """A new link, so that no late reply can answer a later request."""
        self._close(name)
        self._identify(name)

    def turn_off(self) -> OffReport:
        """Tries every source whatever the others do, then again over new links for those that failed."""
        problems: dict[str, str | None] = dict.fromkeys(SOURCES, "not tried")
        for _ in range(_ATTEMPTS):
            for name in [name for name, problem in problems.items() if problem]:
                try:
                    self._opened(name).turn_off()
                    problems[name] = None
                except Exception as error:  # a lab's own driver may raise anything
                    problems[name] = str(error) or repr(error)
                    self._close(name)
        return OffReport(problems)

    def _close(self, name: str) -> None:
        if name in self._open:
            self._open.remove(name)
            with contextlib.suppress(Exception):
                self._devices[name].close()

    def close(self) -> None:
        for name in list(self._open):
            self._close(name)
