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


def scpi_number(value: float) -> str:
    """Formats a number for a command.

    Args:
        value: The number.

    Returns:
        Its text, with up to 12 digits.
    """
    return f"{value:.12g}"


class ScpiInstrument(Generic[SettingsT]):
    """A base for SCPI drivers: a `Device` with the error queue.

    A subclass sets `makers`, words in lower case of which *IDN? must name one. It may set `model_pattern`, a
    regular expression for the start of the model's name, and `line_end`.

    Args:
        settings: The device's, kept as an attribute.
        link: By default a `VisaLink` to its address.
    """

    makers: ClassVar[tuple[str, ...]]
    model_pattern: ClassVar[str] = ""
    identify_timeouts: ClassVar[int] = 1
    line_end: ClassVar[str] = "\n"

    def __init__(self, settings: SettingsT, link: MessageLink | None = None) -> None:
        self.settings = settings
        self.label = f"{settings.name} ({settings.address})"
        self.link = link or VisaLink(settings.name, settings.address, settings.timeout_s, self.line_end)

    def open(self) -> None:
        """See `Device.open`."""
        self.link.open()

    def close(self) -> None:
        """See `Device.close`."""
        self.link.close()

    def identify(self) -> Identity:
        """See `Device.identify`."""
        self.link.write("*CLS")
        if self.identify_timeouts > 1:
            reply = self.link.query("*IDN?", self.identify_timeouts * self.settings.timeout_s)
        else:
            reply = self.link.query("*IDN?")
        fields = [field.strip() for field in reply.split(",")]
        text = ",".join(fields)
        if len(fields) < 4:
            raise LinkError(f"{self.label}: *IDN? was answered with {text[:60]!r}")
        is_maker = any(maker in fields[0].lower() for maker in self.makers)
        if not (is_maker and re.match(self.model_pattern, fields[1], re.IGNORECASE)):
            raise BenchError(f"{self.label} is {text}, which the driver {self.settings.driver} does not fit")
        return Identity(text, "emulated" in text.lower(), fields[2])

    def parse_number(self, reply: str) -> float:
        """Reads a number.

        Args:
            reply: Its first field is used.

        Returns:
            The number.

        Raises:
            LinkError: It is no finite number, so replies may be out of step.
        """
        try:
            value = float(reply.split(",")[0])
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise LinkError(f"{self.label}: expected a number, got {reply[:60]!r}")
        return value

    def query_number(self, query: str, slow: bool = False) -> float:
        """Asks for a number.

        Args:
            query: The message.
            slow: Wait twelve timeouts, as for a mode switch.

        Returns:
            The number.

        Raises:
            LinkError: No number came.
        """
        timeout_s = _SLOW_TIMEOUTS * self.settings.timeout_s if slow else None
        return self.parse_number(self.link.query(query, timeout_s))

    def wait(self) -> None:
        """Waits up to twelve timeouts for all commands to complete."""
        self.query_number("*OPC?", slow=True)

    def queued_errors(self, first_reply: str | None = None) -> list[str]:
        """Empties the error queue.

        Args:
            first_reply: An entry that was read along with something else.

        Returns:
            The errors. Mere notices become a `BenchWarning`.
        """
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
        """Sends commands, and checks the error queue after each.

        Args:
            commands: Settings, not queries.

        Raises:
            BenchError: One was refused. It is named.
        """
        for command in commands:
            self.link.write(command)
            self.raise_queued_errors(command)

    def raise_queued_errors(self, command: str) -> None:
        """Requires an empty error queue.

        Args:
            command: What to blame.

        Raises:
            BenchError: The queue held errors.
        """
        if errors := self.queued_errors():
            raise BenchError(f"{self.label} refused {command}: {'; '.join(errors)}")

    def expect(self, query: str, wanted: float, tolerance: float) -> None:
        """Reads a number back.

        Args:
            query: The message.
            wanted, tolerance: What it must be, and how nearly.

        Raises:
            BenchError: It is something else.
        """
        if abs((held := self.query_number(query)) - wanted) > tolerance:
            raise BenchError(
                f"{self.label} answers {query} with {scpi_number(held)}, not {scpi_number(wanted)}"
            )
