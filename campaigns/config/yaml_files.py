"""YAML as people save it, read by the rules of YAML 1.2."""

import math
import re
from pathlib import Path
from typing import Any, ClassVar

import yaml

from campaigns.files import detect_encoding
from model.errors import InputError

MAX_BYTES = 1 << 20
_MAX_VALUES = 1_000_000  # with aliases written out

_TAG = "tag:yaml.org,2002:"
_FLOAT = r"[-+]?(?:\.[0-9]+|[0-9][0-9_]*(?:\.[0-9]*)?)(?:[eE][-+]?[0-9]+)?"
_FLOAT += r"|[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)"
_SCALARS = {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": "[-+]?[0-9][0-9_]{0,40}",
    "float": _FLOAT,
    "merge": "<<",
}
_PASTED_CHARACTERS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\x1a": None})


def _written_out(node: yaml.Node, counted: dict[int, float]) -> float:
    if id(node) not in counted:
        counted[id(node)] = math.inf  # for an alias inside its own anchor
        parts = node.value if isinstance(node, yaml.CollectionNode) else []
        nodes = [each for part in parts for each in (part if isinstance(part, tuple) else [part])]
        counted[id(node)] = 1.0 + sum(_written_out(each, counted) for each in nodes)
    return counted[id(node)]


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_document(self, node: yaml.Node) -> Any:
        if _written_out(node, {}) > _MAX_VALUES:
            raise InputError(f"its aliases stand for more than the limit of {_MAX_VALUES:,} values")
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        lines: dict[str, int] = {}
        for key, _ in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {line}: a key must be a name, not a list or a mapping")
            name = key.value.lower()
            if name in lines:
                raise InputError(
                    f"line {line}: duplicate key {key.value!r}, first given on line {lines[name]}"
                )
            lines[name] = line
        return super().construct_mapping(node, deep)


class _Dumper(yaml.SafeDumper):
    """Quotes any text that YAML 1.1 or 1.2 would read as something else."""


for _name, _pattern in _SCALARS.items():
    _Loader.add_implicit_resolver(_TAG + _name, re.compile(f"^(?:{_pattern})$"), None)
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value.replace("_", "")))  # 010 is ten
_Dumper.add_implicit_resolver(_TAG + "float", re.compile(f"^(?:{_FLOAT})$"), None)


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    if data.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, but a YAML file is needed here")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES >> 20} MB for YAML files")
    text = data.decode(detect_encoding(data), errors="replace").translate(_PASTED_CHARACTERS)
    return re.sub(
        r"(?<=\S)[ \t]*\t[ \t]*|^[ \t]+(?=#|\r?$)", " ", text, flags=re.MULTILINE
    )  # tabs that indent nothing


def read_yaml(path: Path) -> dict[Any, Any]:
    return parse_yaml(read_text(path), path)


def parse_yaml(text: str, path: object) -> dict[Any, Any]:
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        hint = ". Indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise InputError(f"{path}: {line}not valid YAML: {error.problem}{hint}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: expected lines of `key: value`")
    return content or {}


def yaml_text(content: object) -> str:
    return yaml.dump(
        content, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
