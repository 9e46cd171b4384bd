"""Serves the names that a stub file lists. Each loads its module on first use."""

import ast
from collections import defaultdict
from collections.abc import Callable
from importlib.resources import files

import lazy_loader


def _listed(stub: str) -> dict[str, dict[str, list[str]]]:
    """Names by package and module. `lazy_loader.attach_stub` would not reach beyond one package."""
    listed: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for statement in ast.parse(files("hil").joinpath(stub).read_bytes()).body:
        if isinstance(statement, ast.ImportFrom) and statement.module:
            package, _, module = statement.module.partition(".")
            listed[package][module] += [name.name for name in statement.names]
    return listed


def attach(owner: str, stub: str) -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """The module `owner`'s `__getattr__`, `__dir__` and `__all__`."""
    loaders: dict[str, Callable[[str], object]] = {}
    starred: list[str] = []
    for package, modules in _listed(stub).items():
        submodules = modules.pop("", [])
        load, _, names = lazy_loader.attach(package, submodules, modules)
        loaders |= dict.fromkeys(names, load)
        starred += [name for name in names if name not in submodules and not name.startswith("_")]

    def get(name: str) -> object:
        if name not in loaders:
            raise AttributeError(f"module {owner!r} has no attribute {name!r}")
        return loaders[name](name)

    return get, lambda: sorted(loaders), sorted(starred)
