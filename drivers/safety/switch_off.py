"""Switches off whatever radiates, all at once, so that no device can hold up another."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from drivers import registry
from drivers.devices import ArraySettings, DeviceSettings, require_serial
from drivers.errors import ArrayFaultError, RfStillOnError

_ATTEMPTS = 3
_DEADLINE_S = 8.0  # for a second attempt after the default timeout. The guardian goes on from there
_HOLDER_ENDS_S = 3.0


@dataclass(frozen=True)
class OffReport:
    """What switching off achieved.

    Attributes:
        problems: For each source, None if it was confirmed off, or else what went wrong.
    """

    problems: Mapping[str, str | None]

    def raise_unless_confirmed(self) -> None:
        """Requires that all are off.

        Raises:
            RfStillOnError: A source has a problem.
        """
        if failed := [f"{name}: {problem}" for name, problem in self.problems.items() if problem]:
            raise RfStillOnError(
                "RF MAY STILL BE ON; switch off by hand. Not confirmed off:\n  " + "\n  ".join(failed)
            )


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, Exception) and str(error) else repr(error)


def all_at_once(
    names: Iterable[str], attempt: Callable[[str], object], deadline_s: float = _DEADLINE_S
) -> OffReport:
    """`attempt` switches one source off, or raises. Each gets three, in a thread of its own."""
    problems: dict[str, str | None] = dict.fromkeys(names, f"no answer in {deadline_s:g} s")
    end_s = time.monotonic() + deadline_s

    def keep_trying(name: str) -> None:
        for _ in range(_ATTEMPTS):
            try:
                attempt(name)
            except BaseException as error:  # a lab's own driver may raise anything, or call sys.exit
                problems[name] = describe(error)
                if time.monotonic() > end_s:
                    return
            else:
                problems[name] = None
                return

    threads = [
        threading.Thread(target=keep_trying, args=(name,), name=name, daemon=True) for name in problems
    ]
    for thread in threads:
        try:
            thread.start()
        except RuntimeError:  # the interpreter is ending
            thread.run()
    for thread in threads:
        while thread.is_alive() and time.monotonic() < end_s:
            thread.join(0.05)
    return OffReport(dict(problems))


def driver_for_off(settings: DeviceSettings) -> Any:
    """One that gets at a port even if a hung program holds it."""
    shared = replace(settings, exclusive=False) if isinstance(settings, ArraySettings) else settings
    return registry.create(registry.KINDS[settings.name], shared)


@contextlib.contextmanager
def connected(device: Any) -> Iterator[Any]:
    try:
        device.open()
        yield device
    finally:
        with contextlib.suppress(BaseException):
            device.close()


def _off_then_identify(settings: DeviceSettings) -> None:
    with connected(driver_for_off(settings)) as device:
        device.turn_off()
        # A power supply also answers that its output is off.
        with contextlib.suppress(ArrayFaultError):
            identity = device.identify()
            if not isinstance(settings, ArraySettings):  # arrays on swapped ports are both off all the same
                require_serial(settings, identity)


def _end_the_holder(settings: DeviceSettings) -> bool:
    """Asks a running command to stop, and waits a little for it. Returns whether there was one."""
    from drivers.safety.locks import Claim

    with contextlib.suppress(OSError):
        if not (claim := Claim.of(settings)).is_free(0):
            claim.ask_to_stop()
            claim.is_free(_HOLDER_ENDS_S)
            return True
    return False


def switch_off(sources: Sequence[DeviceSettings]) -> OffReport:
    """For `hil off`. A name may come twice, where a broken campaign gives it two addresses."""
    waited: set[str] = set()

    def attempt(number: str) -> None:
        settings = sources[int(number)]
        if number in waited:
            return _off_then_identify(settings)
        waited.add(number)
        if isinstance(settings, ArraySettings):  # two programs on one serial line would garble each other
            _end_the_holder(settings)
            return _off_then_identify(settings)
        try:
            _off_then_identify(settings)
        finally:
            had_holder = _end_the_holder(settings)
        return _off_then_identify(settings) if had_holder else None  # it may have been switching on just then

    deadline_s = _DEADLINE_S + _HOLDER_ENDS_S + max(source.timeout_s for source in sources)
    found = all_at_once(map(str, range(len(sources))), attempt, deadline_s).problems
    problems: dict[str, str | None] = {}
    for source, problem in zip(sources, found.values(), strict=True):
        problems[source.name] = problems.get(source.name) or problem
    return OffReport(problems)
