"""Outliving a console. Windows ends a process whose console closes before Python's handlers run."""

import contextlib
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

_CAUSES = {2: "closing the console", 5: "logging off", 6: "shutting down"}
_ALLOWED_S = 4.5  # Windows waits five seconds for a handler

Stop = Callable[[str, float], None]  # takes the cause, and how long it may wait


def spawn_apart(command: list[str], stderr: int, environment: Mapping[str, str]) -> "subprocess.Popen[bytes]":
    """Outside our process group and console, so that what ends us leaves it time to switch off."""
    options: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": stderr,
        "env": environment,
    }
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        with contextlib.suppress(PermissionError):  # a job may forbid leaving it
            return subprocess.Popen(
                command, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **options
            )
        return subprocess.Popen(command, creationflags=flags, **options)
    return subprocess.Popen(command, start_new_session=True, **options)


def handle(stop: Stop, event: int) -> bool:
    """Ctrl-C and Ctrl-Break are left to the next handler, which is Python's."""
    if event in _CAUSES:
        stop(_CAUSES[event], _ALLOWED_S)
    return event in _CAUSES


@contextlib.contextmanager
def on_console_end(stop: Stop) -> Iterator[None]:
    if sys.platform == "win32":
        import ctypes
        from ctypes import wintypes

        handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(lambda event: handle(stop, event))
        _alive.append(handler)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield


_alive: list[object] = []  # a handler may still be running when it is removed
