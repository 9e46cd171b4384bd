"""Our packages have common names, so they and a user's own `model.py` or `drivers/` can hide each other."""

import importlib.util
import sys
import warnings
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_PACKAGES = ("campaigns", "drivers", "model", "sim_backends")
_HOME = Path(__file__).resolve().parent.parent


class _OursFirst:
    @staticmethod
    def find_spec(name: str, _path: object = None, _target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HOME)]) if name in _PACKAGES else None


def _is_the_command() -> bool:
    program = Path(sys.argv[0]).name.lower() if getattr(sys, "argv", None) else ""
    if program == "-m":  # `python -m hil`, before Python has put the module's path there
        return sys.orig_argv[-len(sys.argv)] in ("hil", "-mhil")
    return program in ("hil", "hil.exe", "hil-script.py")


def _require_ours(name: str) -> None:
    loaded = sys.modules.get(name)
    spec = getattr(loaded, "__spec__", None) if loaded else importlib.util.find_spec(name)
    origin = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
    if origin and Path(origin).resolve().parent != _HOME / name:
        raise ImportError(
            f"hil needs its own package {name!r}, but {origin} shadows it. "
            "Rename that file or folder, or run from another folder"
        )


def _hidden_folders(name: str) -> Iterator[Path]:
    """Python prefers any package with an `__init__.py` to a folder without, wherever each is on the path."""
    for entry in sys.path:
        spec = PathFinder.find_spec(name, [entry])
        for folder in map(Path, spec.submodule_search_locations or ()) if spec and not spec.origin else ():
            if any(folder.glob("*.py")) or any(folder.glob("*/*.py")):
                yield folder.resolve()


def guard() -> None:
    """The command simply takes our packages. A program may need its own, so it is told of the clash."""
    if _is_the_command():
        sys.meta_path.insert(0, _OursFirst)
        return
    for name in _PACKAGES:
        _require_ours(name)
    from model.errors import HilWarning

    # Only a warning: a program that never imports from that folder works.
    for folder in dict.fromkeys(folder for name in _PACKAGES for folder in _hidden_folders(name)):
        message = (
            f"hil's own package {folder.name!r} hides your folder {folder}, so `import {folder.name}...` "
            "will not find the modules in it. Rename that folder"
        )
        warnings.warn(message, HilWarning, stacklevel=3)
