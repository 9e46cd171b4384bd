"""Describes what programs and files may rely on. Run it under a release to print that release's surface."""

import dataclasses
import enum
import inspect
import json
import pkgutil
import re
import tempfile
import typing
from pathlib import Path

import h5py
import pydantic
from typer.testing import CliRunner

import hil
from hil.cli.main import app

PAPER_PATHS = (
    "model.channel.ClusteredChannel",
    "model.channel.coupling",
    "model.channel.summed_rays",
    "model.codebook_trials.codebook_ks",
    "model.fit_neighborhood.fit_neighborhood",
    "model.ks.ks_against_fitted_normal",
    "model.neighborhoods.windows",
)
_ROOTS = ("hil", "campaigns", "drivers", "model", "sim_backends")


def _is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in _ROOTS


def parameters(function):
    """Each as `name`, `name=default`, or the same after `*` where it must be passed by keyword."""
    described = []
    for parameter in inspect.signature(function).parameters.values():
        prefix = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}.get(
            parameter.kind.name, ""
        )
        default = parameter.default
        plain = isinstance(default, str | int | float | tuple | None)
        suffix = "" if default is parameter.empty else f"={default!r}" if plain else "=..."
        described.append(prefix + parameter.name + suffix)
    return described


def _describe(name, thing, calls, attributes):
    if not inspect.isclass(thing):
        calls[name] = parameters(thing)
        return
    own = [base for base in thing.__mro__ if _is_ours(base)]
    members = {member for base in own for member in vars(base) if not member.startswith(("_", "model_"))}
    if dataclasses.is_dataclass(thing):
        members |= {field.name for field in dataclasses.fields(thing)}
    if issubclass(thing, pydantic.BaseModel):
        members |= set(thing.model_fields)
    elif issubclass(thing, enum.Enum):
        members |= {f"{member.name}={member.value}" for member in thing}
    elif any("__init__" in vars(base) for base in own) and not getattr(thing, "_is_protocol", False):
        calls[name] = parameters(thing)
    if issubclass(thing, BaseException):
        members |= {f"is a {base.__name__}" for base in thing.__mro__[1:-1] if base.__name__[0] != "_"}
    attributes[name] = sorted(members)
    for member in attributes[name]:
        if inspect.isroutine(method := getattr(thing, member, None)) and callable(method):
            calls[f"{name}.{member}"] = parameters(method)


def _sections(annotation):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _sections(argument)


def _keys(section, prefix=""):
    for name, field in section.model_fields.items():
        yield prefix + name
        for inner in _sections(field.annotation):
            yield from _keys(inner, f"{prefix}{name}.")


def _flattened(content, prefix=""):
    for name, value in content.items():
        yield prefix + name
        inner = value[0] if isinstance(value, list) and value else value
        if isinstance(inner, dict):
            yield from _flattened(inner, f"{prefix}{name}.")


def _file_keys():
    with tempfile.TemporaryDirectory() as folder:
        sides = {side: {"azimuth": {"step": 3}, "elevation": [0]} for side in ("tx", "rx")}
        run = hil.sweep(sides, Path(folder, "r.h5"))
        platform = hil.fit(run, method="pairwise", clusters="default")
        with h5py.File(run.path) as file:
            stored = [f"@{name}" for name in file.attrs]
            file.visit(stored.append)
    return {
        "campaign file": sorted(_keys(hil.Campaign)),
        "calibration file": sorted(_keys(hil.Calibration)),
        "platform file": sorted(_flattened(hil.platform_as_dict(platform))),
        "sweep file": sorted(stored),
    }


def _commands():
    """From the help text, which changes less between Typer's versions than its objects do."""
    described = {}
    for command in app.registered_commands:
        text = CliRunner().invoke(app, [command.name, "--help"]).output.partition("Options:")[2]
        offered = set()
        for flags, choices in re.findall(r"^  (-[\w-]+(?:, -[\w-]+)?)(?: [<\[](\w+(?:\|\w+)+))?", text, re.M):
            offered |= {f"{flag} {each}".strip() for flag in flags.split(", ") for each in choices.split("|")}
        described[f"hil {command.name}"] = sorted(offered)
    return described


def surface():
    """`calls` has each callable's parameters, and `names` what each class, command and file offers."""
    calls, names = {}, {}
    plots = [
        name for name, thing in vars(hil.plots).items() if getattr(thing, "__module__", "") == "hil.plots"
    ]
    for name in (
        *(f"hil.{name}" for name in hil.__all__),
        *(f"hil.plugins.{name}" for name in hil.plugins.__all__),
        *(f"hil.plots.{name}" for name in plots if not name.startswith("_")),
        *PAPER_PATHS,
    ):
        _describe(name, pkgutil.resolve_name(name), calls, names)
    return {"calls": calls, "names": names | _commands() | _file_keys()}


if __name__ == "__main__":
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for part, entries in surface().items()
    )
    print("{" + ",\n".join(parts) + "}")
