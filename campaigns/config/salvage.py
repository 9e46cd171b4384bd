"""Finds the addresses in a campaign file that cannot be loaded, so that RF can still be switched off."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from campaigns.config.yaml_files import parse_yaml
from model.errors import InputError

_QUOTE = "[\"']?"
_SECTION = re.compile(
    rf"{_QUOTE}\b(tx_array|rx_array|generator|analyzer|sounder|attenuator|sensor|sounding|simulation)"
    rf"{_QUOTE}"
    r"(?:[ \t]*:(?!:)|[ \t]*$)",
    re.IGNORECASE | re.MULTILINE,
)
_OPTIONS_KEY = rf"{_QUOTE}\boptions{_QUOTE}[ \t]*:"
_OPTIONS = re.compile(
    rf"^([ \t]*){_OPTIONS_KEY}[ \t]*\r?\n(?:\1[ \t]+.*\n?)+|{_OPTIONS_KEY}\s*\{{[^}}]*\}}",
    re.IGNORECASE | re.MULTILINE,
)
_COMMENT = re.compile(r"(?:^|[ \t])#.*$", re.MULTILINE)


def _values(key: str, text: str) -> list[str]:
    """A comma ends a value, unless it leads to a number, as in `hislip0,4880`, or to a radio's argument."""
    pattern = rf"\b{key}{_QUOTE}[ \t]*:[ \t]*{_QUOTE}((?:[^\s\"',{{}}]|,(?=\d)|,[ \t]*(?=[\w:]+=))+)"
    return list(dict.fromkeys(re.findall(pattern, text, re.IGNORECASE)))


def _file_name(key: str, text: str) -> str | None:
    """It may hold spaces."""
    found = re.search(rf"\b{key}{_QUOTE}[ \t]*:[ \t]*{_QUOTE}([^\n\"',{{}}]+)", text, re.IGNORECASE)
    name = found[1].strip() if found else ""
    return None if name.lower() in ("", "null", "~") else name


def device_sections(text: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every device's name and its keys for each address given, whatever the brackets and indents."""
    parts = _SECTION.split(_COMMENT.sub("", text))
    bodies: dict[str, str] = {}
    for name, body in zip(parts[1::2], parts[2::2], strict=True):
        bodies[name.lower()] = bodies.get(name.lower(), "") + body + "\n"
    for name, body in bodies.items():
        keys: dict[str, Any] = {}
        if options := _OPTIONS.search(body):
            body = body.replace(options[0], "\n")
            with contextlib.suppress(InputError):
                keys["options"] = next(iter(parse_yaml(options[0], name).values()), None)
        for key in ("script", "python", "library"):
            keys[key] = _file_name(key, body)
        address_key = "port" if name.endswith("array") else "resource"
        for driver in _values("driver", body) or [""]:
            for address in _values(address_key, body) or [""]:
                yield name, {**keys, "driver": driver or None, address_key: address}
