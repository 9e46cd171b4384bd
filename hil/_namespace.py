"""Our packages have common names, so a user's own `model.py` or `drivers/` can shadow them."""

import importlib.util
import sys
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


def guard() -> None:
    """The command simply takes our packages. A program may need its own, so it is told of the clash."""
    if _is_the_command():
        sys.meta_path.insert(0, _OursFirst)
        return
    for name in _PACKAGES:
        spec = (
            getattr(sys.modules[name], "__spec__", None)
            if name in sys.modules
            else importlib.util.find_spec(name)
        )
        origin = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if origin and Path(origin).resolve().parent != _HOME / name:
            raise ImportError(
                f"hil needs its own package {name!r}, but {origin} shadows it. "
                "Rename that file or folder, or run from another folder"
            )
