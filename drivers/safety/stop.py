"""Turns Ctrl-C and other signals into a request that is honoured between exchanges, never inside one."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any, Self

# Ctrl-Z and Ctrl-\ are here because a frozen or aborted process would leave RF on.
_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")


class Stopped(KeyboardInterrupt):
    """A signal ended the run."""

    def __init__(self, signal_number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(signal_number).name}")
        self.signal_number = signal_number


class StopSignals:
    def __init__(self) -> None:
        self._received: int | None = None
        self._immediate = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in _SIGNAL_NAMES:
                number = getattr(signal, name, None)
                under_nohup = name == "SIGHUP" and number and signal.getsignal(number) is signal.SIG_IGN
                if number is not None and not under_nohup:
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _receive(self, number: int, _frame: object) -> None:
        self._received = self._received or number
        if self._immediate:
            self._immediate = False
            self.check()

    def check(self) -> None:
        if self._received is not None:
            raise Stopped(self._received)

    @contextlib.contextmanager
    def waiting(self) -> Iterator[None]:
        """For prompts: nothing is in flight, so a signal stops at once."""
        self._immediate = True
        try:
            self.check()
            yield
        finally:
            self._immediate = False
