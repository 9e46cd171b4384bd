"""Windows ends a process whose console closes, or whose user logs off, before Python's handlers run."""

import contextlib
import sys
from collections.abc import Callable, Iterator

_CAUSES = {2: "closing the console", 5: "logging off", 6: "shutting down"}
_ALLOWED_S = 4.5  # Windows waits five seconds for a handler

Stop = Callable[[str, float], None]  # takes the cause, and how long it may wait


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
