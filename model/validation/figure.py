"""One number of a validation, with its limit."""

from dataclasses import dataclass
from typing import Literal

Unit = Literal["share", "dB", "dB^2", ""]


@dataclass(frozen=True)
class Figure:
    """One number of a `Validation`.

    Attributes:
        key: Its name in JSON.
        label: Its name for people.
        value, unit: What was found.
        paper, spherical_wave: The same for the paper's real sweep and for the baseline, where known.
        at_least, at_most: Its limit, if it has one. `at_most` is on the magnitude.
    """

    key: str
    label: str
    value: float
    unit: Unit = ""
    paper: float | None = None
    spherical_wave: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def passed(self) -> bool | None:
        """Whether it meets its limit; None if it only informs."""
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else abs(self.value) <= self.at_most

    def text(self, value: float | None) -> str:
        """Formats a number in this figure's unit.

        Args:
            value: Such as its `value` or `paper`.

        Returns:
            The text, which is empty for None.
        """
        if value is None:
            return ""
        if self.unit == "share":
            return f"{value:.1%}".replace(".0%", "%")
        return f"{value:z.1f} {self.unit}" if self.unit else f"{value:z.3f}"

    @property
    def limit_text(self) -> str:
        """Its limit, in words."""
        if self.at_least is not None:
            return f"at least {self.text(self.at_least)}"
        return "" if self.at_most is None else f"within {round(self.at_most, 2):g} {self.unit}".rstrip()

    @property
    def missed_text(self) -> str:
        """Its value and its limit, with as many digits as it takes to tell them apart."""
        is_close = self.at_most is not None and abs(self.value) - self.at_most < 0.1
        value = f"{self.value:.3f} {self.unit}".rstrip() if is_close else self.text(self.value)
        return f"{value} (should be {self.limit_text})"
