"""Writes docs/api.md from the docstrings of the public names."""

import dataclasses
import functools
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import docstring_parser

import hil

PAGE = Path(__file__).resolve().parent.parent / "docs" / "api.md"
MODULES = (hil, hil.plots, hil.plugins)
_HEADER = "# API reference\n\n`python tools/api_reference.py` makes this page from the docstrings."


def public_names(module: ModuleType) -> list[str]:
    """Functions first, then classes."""
    names = getattr(module, "__all__", None) or [
        name
        for name, thing in vars(module).items()
        if inspect.isfunction(thing) and thing.__module__ == module.__name__ and name[0] != "_"
    ]
    return sorted(names, key=lambda name: (name[0].isupper(), name))


def members(owner: object) -> dict[str, Any]:
    """A class's own public methods and properties."""
    return {
        name: member
        for name, member in (vars(owner).items() if inspect.isclass(owner) else ())
        if (inspect.isfunction(member) or isinstance(member, property | functools.cached_property))
        and not name.startswith(("_", "model_"))
    }


def parsed(thing: object) -> docstring_parser.Docstring:
    return docstring_parser.parse(thing.__doc__ or "", docstring_parser.DocstringStyle.GOOGLE)


def parameters(thing: Any) -> list[inspect.Parameter] | None:
    """None for what is not called with arguments of its own, such as a property or a protocol."""
    if inspect.isclass(thing):
        own = vars(thing).get("__init__")
        is_called = dataclasses.is_dataclass(thing) or getattr(own, "__module__", "") == thing.__module__
    else:
        is_called = inspect.isfunction(thing)
    found = inspect.signature(thing).parameters.values() if is_called else None
    return None if found is None else [each for each in found if each.name != "self"]


def _signature(thing: object) -> str:
    if (found := parameters(thing)) is None:
        return ""
    parts: list[str] = []
    for each in found:
        if each.kind is each.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        is_plain = isinstance(each.default, str | int | float | tuple | None)
        text = f"*{each.name}" if each.kind is each.VAR_POSITIONAL else each.name
        if each.default is not each.empty:
            text += f"={each.default!r}" if is_plain else "=..."
        parts.append(text)
    return f"({', '.join(parts)})"


def _one_line(text: str | None) -> str:
    """Outside code spans, Markdown would take these characters for its own."""
    parts = " ".join((text or "").split()).split("`")
    parts[::2] = [part.replace("*", "\\*").replace("<", "&lt;") for part in parts[::2]]
    return "`".join(parts)


def _summary(doc: docstring_parser.Docstring) -> str:
    return _one_line(f"{doc.short_description or ''} {doc.long_description or ''}")


def _details(doc: docstring_parser.Docstring) -> Iterator[str]:
    for each in doc.params:
        yield f"- `{each.arg_name}`: {_one_line(each.description)}"
    if doc.returns:
        text = ": ".join(filter(None, (doc.returns.type_name, doc.returns.description)))
        yield f"- **{'Yields' if doc.returns.is_generator else 'Returns'}** {_one_line(text)}"
    for error in doc.raises:
        yield f"- **Raises** `{error.type_name}`: {_one_line(error.description)}"


def _entry(module: ModuleType, name: str) -> Iterator[str]:
    thing = getattr(module, name)
    doc = parsed(thing)
    yield f"### {name}"
    if signature := _signature(thing):
        yield f"`{name}{signature}`"
    bases = [base.__name__ for base in getattr(thing, "__bases__", ()) if issubclass(base, BaseException)]
    derives = " and ".join(f"`{base}`" for base in bases)
    yield f"{_summary(doc)} Derives from {derives}." if derives else _summary(doc)
    lines = list(_details(doc))
    for member_name, member in members(thing).items():
        member_doc = parsed(member)
        lines.append(f"- **`.{member_name}{_signature(member)}`** {_summary(member_doc)}")
        lines += [f"    {line}" for line in _details(member_doc)]
    yield "\n".join(lines)
    yield from (f"```pycon\n{example.description}\n```" for example in doc.examples)


def page() -> str:
    blocks = [_HEADER]
    for module in MODULES:
        names = public_names(module)
        blocks += [
            f"## {module.__name__}",
            _summary(parsed(module)),
            ", ".join(f"`{name}`" for name in names),
        ]
        blocks += [block for name in names for block in _entry(module, name)]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
