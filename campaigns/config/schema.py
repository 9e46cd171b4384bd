"""What every section of a campaign, platform or calibration file has in common."""

import difflib
import reprlib
from collections.abc import Iterator, Mapping
from enum import Enum, auto
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from model.errors import InputError


def _not_a_switch(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def lower_case(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Number = Annotated[float, BeforeValidator(_not_a_switch)]
Whole = Annotated[int, BeforeValidator(_not_a_switch)]
Positive = Annotated[Number, Field(gt=0)]
Seconds = Annotated[Positive, Field(le=3600)]
NonNegative = Annotated[Number, Field(ge=0)]
Decibels = Annotated[Number, Field(ge=-500, le=500)]
Steering = Annotated[Number, Field(ge=-90, le=90)]
AnyCase = BeforeValidator(lower_case)


def _or_word(word: str) -> WrapValidator:
    """A union would report its problems under the names of its members."""

    def validate(value: object, as_number: ValidatorFunctionWrapHandler) -> object:
        if lower_case(value) == word:
            return word
        try:
            return as_number(value)
        except ValidationError as error:
            problem = error.errors()[0]["msg"].removeprefix("Value error, ").removeprefix("Input ")
            shown = "" if isinstance(value, bool) else f", not {reprlib.repr(value)}"
            raise ValueError(f"{problem}{shown}. It may also be `{word}`") from None

    return WrapValidator(validate)


DecibelsOrUnknown = Annotated[Decibels | Literal["unknown"], _or_word("unknown")]
DecibelsOrMeasured = Annotated[Decibels | Literal["measured"], _or_word("measured")]


class AtResume(Enum):
    """Annotates a key that may change when a sweep is resumed. Any other must stay as it was."""

    FREE = auto()  # it changes how a device is reached or watched, and not what it reads
    RECORDED = auto()  # our own messages advise it. The reference pair then shows whether the level has held


class UnknownKeyError(ValueError):
    def __init__(self, key: str, advice: str) -> None:
        super().__init__(f"unknown key {key!r}. {advice}")
        self.key = key


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, content: Any) -> Any:
        """Keys may be in any letter case, and one left empty takes its default."""
        if isinstance(content, cls):
            return content
        if not isinstance(content, Mapping):
            raise ValueError(
                f"expected keys such as {', '.join(list(cls.model_fields)[:3])}, not {reprlib.repr(content)}"
            )
        for key in content:
            if (name := str(key).lower()) not in cls.model_fields:
                close = [known for known in cls.model_fields if sorted(known) == sorted(name)]
                close = close or difflib.get_close_matches(name, cls.model_fields, 1)
                close = close or [known for known in cls.model_fields if known.startswith(name)]
                advice = (
                    f"Did you mean {close[0]!r}?" if close else f"Known keys: {', '.join(cls.model_fields)}"
                )
                raise UnknownKeyError(key, advice)
        return {str(key).lower(): value for key, value in content.items() if value is not None}

    @classmethod
    def parse(cls, content: object, source: object) -> Self:
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(f"{source}: {first_problem(error)}") from None


def keys_marked(section: type[Section], mark: AtResume) -> Iterator[str]:
    """Their dotted names."""
    for name, field in section.model_fields.items():
        if mark in field.metadata:
            yield name
        for inner in (field.annotation, *get_args(field.annotation)):
            if isinstance(inner, type) and issubclass(inner, Section):
                yield from (f"{name}.{key}" for key in keys_marked(inner, mark))


def first_problem(error: ValidationError) -> str:
    problem = error.errors(include_url=False)[0]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    if problem["type"] == "value_error":
        text = problem["msg"].removeprefix("Value error, ")
    elif problem["type"] == "missing":
        text = "is missing"
    else:
        text = f"{problem['msg'].removeprefix('Input ')}, not {reprlib.repr(problem['input'])}"
    return f"{key}: {text}" if key else text
