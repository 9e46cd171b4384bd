"""Tells the user of what deserves a look."""

import logging
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from drivers.errors import BenchWarning

Cure = Mapping[str, str | float | bool]


@dataclass(frozen=True)
class Finding:
    """Something about a bench that makes its readings worse or slower than they need be.

    Attributes:
        text: What was found, and what to do.
        cure: The campaign keys and values that would cure it. Empty where only work on the bench can.
    """

    text: str
    cure: dict[str, str | float | bool] = field(default_factory=dict)


def finding_text(finding: Finding) -> str:
    if not finding.cure:
        return finding.text
    keys = " and ".join(f"{key}: {_as_yaml(value)}" for key, value in finding.cure.items())
    return f"{finding.text}. Set {keys}"


def _as_yaml(value: str | float | bool) -> str:
    return str(value).lower() if isinstance(value, bool | str) else f"{value:g}"


class Reporter:
    """One run's log and terminal.

    `tell` shows a line without waiting. `ask_person` returns None if there is nobody to ask.
    """

    def __init__(
        self,
        log: logging.Logger,
        tell: Callable[[str], None],
        ask_person: Callable[[str], bool | None],
        warns: bool = True,
    ) -> None:
        self.log, self._tell, self.ask_person, self._warns = log, tell, ask_person, warns
        self._findings: dict[str, Finding] = {}
        self.limits: list[str] = []

    @property
    def findings(self) -> tuple[Finding, ...]:
        return tuple(self._findings.values())

    def announce(self, notice: str) -> None:
        """What people must see, whatever their program does with warnings."""
        self.log.warning("%s", notice)
        self._tell(notice)

    def warn_once(self, text: str, cure: Cure | None = None, subject: str = "") -> None:
        """However often its cause recurs. `subject` stands for a text whose figures change."""
        if (subject or text) in self._findings:
            return
        finding = self._findings[subject or text] = Finding(text, dict(cure or {}))
        self._warn(finding_text(finding))

    def note_limit(self, text: str) -> None:
        """Once, of something that this bench does not let us watch. It is no fault, and has no cure."""
        if text not in self.limits:
            self.limits.append(text)
            self._warn(text)

    def _warn(self, text: str) -> None:
        self.log.warning("%s", text)
        if self._warns:
            warnings.warn(text, BenchWarning, stacklevel=3)
