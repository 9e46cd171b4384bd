"""Turns signals, a cancellation and the interpreter's exit into one request to stop.

It is honoured between exchanges. An exchange that is still in flight a second later is abandoned.
"""

import atexit
import contextlib
import os
import select
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

from drivers.errors import RfStillOnError
from drivers.safety.clock import AwakeClock
from drivers.safety.console import on_console_end

# Ctrl-Z and Ctrl-\ are here because a frozen or aborted process would lose its last readings.
_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_TICK_S = 0.1
_ABANDON_AFTER_S = 1.0
_EXIT_WAITS_S = 10.0


class Stopped(KeyboardInterrupt):
    """A signal or a cancellation ended the run. RF is off, and the readings are stored.

    Args:
        signal_number: The signal's, which is kept as an attribute.
        cause: For the message, in place of the signal's name.
    """

    def __init__(self, signal_number: int, cause: str = "") -> None:
        super().__init__(f"stopped by {cause or signal.Signals(signal_number).name}")
        self.signal_number = signal_number


class _Abandonable:
    """Marks code of the run's own thread that a stop request may cut short."""

    active = False

    def __enter__(self) -> None:
        self.active = True

    def __exit__(self, *_: object) -> None:
        self.active = False


_running: set["StopSignals"] = set()


def _stop_all_at_exit() -> None:
    for run in list(_running):
        run.stop_and_wait("the end of the program", _EXIT_WAITS_S)


class StopSignals:
    """Turns a signal, a `cancel` event or the program's exit into a request that a run checks for."""

    def __init__(self, cancel: threading.Event | None = None) -> None:
        self._cancel = cancel
        self._request: BaseException | None = None
        self._requested_s = 0.0
        self._immediate = False
        self._previous: dict[int, Any] = {}
        self._ended = threading.Event()
        self.clock = AwakeClock()  # ticks while `watching`
        self.abandonable = _Abandonable()
        self.unconfirmed_off: RfStillOnError | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in _SIGNAL_NAMES:
                number = getattr(signal, name, None)
                under_nohup = name == "SIGHUP" and number and signal.getsignal(number) is signal.SIG_IGN
                if number is not None and not under_nohup:
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        _running.discard(self)
        self._ended.set()
        if self.unconfirmed_off is not None and error is not self.unconfirmed_off:
            raise self.unconfirmed_off
        # A request that came too late to be checked still has to reach the caller.
        if isinstance(self._request, Stopped) and not isinstance(error, KeyboardInterrupt | RfStillOnError):
            raise self._request

    def request(self, reason: BaseException) -> None:
        """From any thread. The first reason is the one that `check` raises, unless a signal follows it."""
        if self._request is None:
            self._requested_s = time.monotonic()
        if self._request is None or (isinstance(reason, Stopped) and not isinstance(self._request, Stopped)):
            self._request = reason

    def stop_and_wait(self, cause: str, timeout_s: float) -> None:
        self.request(Stopped(signal.SIGTERM, cause))
        self._ended.wait(timeout_s)

    @property
    def requested(self) -> bool:
        if self._cancel is not None and self._request is None and self._cancel.is_set():
            self.request(Stopped(signal.SIGINT, "the caller"))
        return self._request is not None

    @property
    def reason(self) -> BaseException | None:
        return self._request

    @property
    def overdue(self) -> bool:
        return self.requested and time.monotonic() > self._requested_s + _ABANDON_AFTER_S

    def check(self) -> None:
        if self.requested and self._request is not None:
            raise self._request

    def _receive(self, number: int, _frame: object) -> None:
        is_our_own = self.overdue  # sent by the watcher, to break into the exchange
        if not is_our_own:
            self.request(Stopped(number))
        if self._immediate or (is_our_own and self.abandonable.active):
            self._immediate = self.abandonable.active = False
            self.check()

    @contextlib.contextmanager
    def waiting(self) -> Iterator[None]:
        """For prompts: nothing is in flight, so a signal stops at once."""
        self._immediate = True
        try:
            self.check()
            yield
        finally:
            self._immediate = False
        self.check()

    @contextlib.contextmanager
    def watching(self, look: Callable[[], None]) -> Iterator[None]:
        """Calls `look` ten times a second from a thread, which no exchange can block."""
        _running.add(self)
        # Plain atexit comes only after the interpreter has waited for its threads, this run's among them.
        # The earlier hook is private, so a Python that lacks it gets the plain one.
        with contextlib.suppress(RuntimeError):
            getattr(threading, "_register_atexit", atexit.register)(_stop_all_at_exit)
        # Python's handlers wait for the main thread. The wake-up byte is written at once.
        woken, waker = socket.socketpair()
        waker.setblocking(False)
        former = signal.set_wakeup_fd(waker.fileno(), warn_on_full_buffer=False) if self._previous else -1
        done = threading.Event()
        watcher = threading.Thread(
            target=self._watch, args=(look, woken, former, done), name="watch", daemon=True
        )
        try:
            watcher.start()
            with on_console_end(self.stop_and_wait):
                yield
        finally:
            done.set()
            waker.send(b"\0")
            watcher.join()
            if self._previous:
                signal.set_wakeup_fd(former)
            woken.close()
            waker.close()

    def _watch(
        self, look: Callable[[], None], woken: socket.socket, former: int, done: threading.Event
    ) -> None:
        interrupted_s = 0.0
        while not done.is_set():
            for number in woken.recv(64) if select.select([woken], [], [], _TICK_S)[0] else b"":
                if number in self._previous and not self.overdue:
                    self.request(Stopped(number))
                elif number and number not in self._previous and former != -1:  # an event loop's signal
                    with contextlib.suppress(OSError):
                        os.write(former, bytes([number]))
            now_s = time.monotonic()
            self.clock.tick()
            look()
            stuck = self.abandonable.active or self._immediate
            if self._previous and stuck and self.overdue and now_s > interrupted_s + _TICK_S:
                interrupted_s = now_s
                _interrupt_main_thread()


def _interrupt_main_thread() -> None:
    if sys.platform == "win32":
        signal.raise_signal(signal.SIGINT)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
