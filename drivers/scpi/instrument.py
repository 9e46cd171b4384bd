"""What all SCPI instruments share: identity, the error queue, and checked settings."""

import math
import re
import warnings
from typing import ClassVar, Generic, TypeVar

from drivers.devices import DeviceSettings, Identity
from drivers.errors import BenchError, BenchWarning, LinkError
from drivers.links.visa import MessageLink, VisaLink

_SLOW_TIMEOUTS = 12  # mode switches, uploads and zeroing get a minute at the default timeout
_MAX_QUEUED_ERRORS = 30
_NOTICE = re.compile(r"- (DETECTED|CLEARED)", re.IGNORECASE)  # Keysight logs conditions in the error queue

SettingsT = TypeVar("SettingsT", bound=DeviceSettings)


def number(value: float) -> str:
    return f"{value:.12g}"


class ScpiInstrument(Generic[SettingsT]):
    makers: ClassVar[tuple[str, ...]]
    model_pattern: ClassVar[str] = ""  # a regular expression for the start of the model's name
    identify_timeouts: ClassVar[int] = 1
    line_end: ClassVar[str] = "\n"

    def __init__(self, settings: SettingsT, link: MessageLink | None = None) -> None:
        self.settings = settings
        self.label = f"{settings.name} ({settings.address})"
        self.link = link or VisaLink(settings.name, settings.address, settings.timeout_s, self.line_end)

    def open(self) -> None:
        self.link.open()

    def close(self) -> None:
        self.link.close()

    def identify(self) -> Identity:
        self.link.write("*CLS")
        longer_s = [self.identify_timeouts * self.settings.timeout_s] * (self.identify_timeouts > 1)
        fields = [field.strip() for field in self.link.query("*IDN?", *longer_s).split(",")]
        text = ",".join(fields)
        if len(fields) < 4:
            raise LinkError(f"{self.label}: *IDN? was answered with {text[:60]!r}")
        is_maker = any(maker in fields[0].lower() for maker in self.makers)
        if not (is_maker and re.match(self.model_pattern, fields[1], re.IGNORECASE)):
            raise BenchError(f"{self.label} is {text}, which the driver {self.settings.driver} does not fit")
        return Identity(text, "emulated" in text.lower(), fields[2])

    def parse_number(self, reply: str) -> float:
        try:
            value = float(reply.split(",")[0])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise LinkError(f"{self.label}: expected a number, got {reply[:60]!r}")
        return value

    def query_number(self, query: str, slow: bool = False) -> float:
        timeout_s = _SLOW_TIMEOUTS * self.settings.timeout_s if slow else None
        return self.parse_number(self.link.query(query, timeout_s))

    def wait(self) -> None:
        self.query_number("*OPC?", slow=True)

    def queued_errors(self, first_reply: str | None = None) -> list[str]:
        """Empties the queue. `first_reply` is an entry that was read along with something else."""
        errors: list[str] = []
        for _ in range(_MAX_QUEUED_ERRORS):
            reply = self.link.query(":SYST:ERR?") if first_reply is None else first_reply
            first_reply = None
            code = self.parse_number(reply)
            if code == 0:
                break
            if code > 0 and _NOTICE.search(reply):
                warnings.warn(f"{self.label} reports {reply}", BenchWarning, stacklevel=2)
            else:
                errors.append(reply)
        return errors

    def send(self, *commands: str) -> None:
        """Sends each command and checks the error queue after it, so that an error names its command."""
        for command in commands:
            self.link.write(command)
            self.raise_queued_errors(command)

    def raise_queued_errors(self, command: str) -> None:
        if errors := self.queued_errors():
            raise BenchError(f"{self.label} refused {command}: {'; '.join(errors)}")

    def expect(self, query: str, wanted: float, tolerance: float) -> None:
        if abs((held := self.query_number(query)) - wanted) > tolerance:
            raise BenchError(f"{self.label} answers {query} with {number(held)}, not {number(wanted)}")
