"""Instruments that are preset, set and read back from a table, and then watched for changes."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from drivers.errors import BenchError, BenchWarning
from drivers.scpi.instrument import ScpiInstrument, SettingsT, scpi_number

_FIELD = re.compile(r'(?:"[^"]*"|[^;])+')
_SWITCHES = {"ON": "1", "OFF": "0"}


@dataclass(frozen=True)
class Setting:
    """Something that affects a reading: a row of a `ConfiguredInstrument`'s table.

    Attributes:
        header: The SCPI header, without a question mark.
        value: Without one, it is only watched.
        exact: It must read back as set, so a lab's `setup` may not change it.
        tolerance: For a number.
        optional: Some models or options lack it.
        warning: For a model that does.
        key: The campaign's key under this device's section, to name in a refusal.
        advice: To add to a refusal.
    """

    header: str
    value: str | float | None = None
    _: KW_ONLY
    exact: bool = False
    tolerance: float = 1e-3
    optional: bool = False
    warning: str = ""
    key: str = ""
    advice: str = ""

    @property
    def command(self) -> str:
        """The message that sets it."""
        return (
            f"{self.header} {scpi_number(self.value) if isinstance(self.value, float | int) else self.value}"
        )

    @property
    def query(self) -> str:
        """The message that reads it."""
        return f"{self.header}?"

    def is_met_by(self, answer: str) -> bool:
        """Compares an answer with the value.

        Args:
            answer: The reply to `query`.

        Returns:
            Whether they agree, however SCPI spells them.
        """
        if isinstance(self.value, float | int):
            try:
                return abs(float(answer) - self.value) <= self.tolerance
            except ValueError:
                return False
        held, wanted = (text.upper().replace("+", "").strip("\"' ") for text in (answer, str(self.value)))
        return _SWITCHES.get(held, held).startswith(_SWITCHES.get(wanted, wanted))


class ConfiguredInstrument(ScpiInstrument[SettingsT]):
    """A `ScpiInstrument` that is set and read back from a table of `Setting`, and then watched."""

    preset_command: ClassVar[str] = "*RST"
    _held: dict[Setting, str] | None = None
    _found: dict[str, str | None] | None = None

    def ask(self, *queries: str) -> list[str | None]:
        """Sends queries in one message.

        An unknown query gets no reply at all, so the message begins with one that every instrument knows.

        Args:
            queries: Each with its question mark.

        Returns:
            The answers, with None for a query that this model lacks.
        """
        message = ";:".join(query.removeprefix(":") for query in ("SYST:ERR?", *queries)).replace(":*", "*")
        entry, *answers = _FIELD.findall(self.link.query(f":{message}")) or [""]
        if self.parse_number(entry) != 0:
            self.queued_errors(entry)  # from before this message, such as a slip at the front panel
        if len(answers) == len(queries):
            return [answer.strip() for answer in answers]
        self.queued_errors()
        return [self.ask(query)[0] for query in queries] if len(queries) > 1 else [None]

    def accepts(self, command: str) -> bool:
        """Tries a command.

        Args:
            command: One that some models lack.

        Returns:
            Whether it raised no error.
        """
        self.link.write(command)
        return not self.queued_errors()

    def preset(self) -> None:
        """Sends `preset_command`, unless the campaign opts out."""
        if self.settings.preset:
            self.link.write(self.preset_command)
            self.wait()
            self.raise_queued_errors(self.preset_command)

    def remember(self, header: str) -> None:
        """Notes a value that outlives the run, for `leave_as_found`.

        Args:
            header: Its SCPI header.
        """
        self._found = self._found or {}
        if header not in self._found:
            self._found[header] = self.ask(f"{header}?")[0]

    def leave_as_found(self) -> None:
        """See `LeavesAsFound.leave_as_found`."""
        for header, value in (self._found or {}).items():
            if value is not None:
                self.accepts(f"{header} {value}")

    def apply(self, table: Sequence[Setting]) -> None:
        """Sends settings all at once, and only after an error one by one, to learn which was refused.

        Args:
            table: The settings.

        Raises:
            BenchError: One that is not optional was refused.
        """
        settings = [setting for setting in table if setting.value is not None]
        for setting in settings:
            self.link.write(setting.command)
        self.wait()
        for setting in settings if self.queued_errors() else ():
            self.link.write(setting.command)
            if (errors := self.queued_errors()) and not setting.optional:
                raise BenchError(
                    f"{self.label} refused {setting.command}: {'; '.join(errors)}{self._remedy(setting)}"
                )
            if errors and setting.warning:
                message = f"{self.label} refused {setting.command}: {setting.warning}"
                warnings.warn(message, BenchWarning, stacklevel=2)

    def _remedy(self, setting: Setting) -> str:
        if not setting.key:
            return ""
        low, high = self.ask(f"{setting.query} MIN", f"{setting.query} MAX")
        span = ""
        if low and high and self.parse_number(low) < self.parse_number(high):
            span = f"; it takes {self.parse_number(low):g} to {self.parse_number(high):g}"
        return f". Change bench.{self.settings.name}.{setting.key}{span}. {setting.advice}".rstrip(". ")

    def send_lab_setup(self) -> None:
        """Sends the campaign's `setup` lines.

        Raises:
            BenchError: One was refused.
        """
        for line in self.settings.setup:
            self.link.write(line)
            self.wait()
            self.raise_queued_errors(f"{line} (from bench.{self.settings.name}.setup)")

    def read_back(self, table: Sequence[Setting]) -> dict[str, str]:
        """Reads settings back, and watches them from now on.

        Args:
            table: The settings.

        Returns:
            The answers by header.

        Raises:
            BenchError: An exact one is not as set.
        """
        answers = zip(table, self.ask(*(setting.query for setting in table)), strict=True)
        held = {setting: answer for setting, answer in answers if answer is not None}
        for setting, answer in held.items():
            if setting.exact and not setting.is_met_by(answer):
                lab = f". Check bench.{self.settings.name}.setup" if self.settings.setup else ""
                raise BenchError(
                    f"{self.label} answers {setting.query} with {answer} after {setting.command}"
                    + (lab or self._remedy(setting))
                )
        headers = {setting.header for setting in table}
        self._held = {old: was for old, was in (self._held or {}).items() if old.header not in headers} | held
        return {setting.header: answer for setting, answer in held.items()}

    def changed_settings(self) -> tuple[str, ...]:
        """See `WatchesSettings.changed_settings`."""
        held = self._held or {}
        answers = self.ask(*(setting.query for setting in held)) if held else []
        return tuple(
            f"{setting.header} went from {was} to {now}"
            for (setting, was), now in zip(held.items(), answers, strict=True)
            if now != was
        )
