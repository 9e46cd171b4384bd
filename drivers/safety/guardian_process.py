"""The guardian: a process that switches RF off when its controller cannot. It kills nobody.

| From the controller | The guardian |
|---|---|
| `arm`, `disarm` | Starts or stops expecting beats, and answers whether it has cut RF meanwhile |
| `beat` | Echoes it. Armed and without one for too long, it cuts the generator |
| `end` | Cuts the generator in half a second, which leaves time for a last reference reading |
| `dismiss` | Exits: the controller has confirmed that RF is off |
| `take_over`, or its death | Tries every source until it is off, the time is up, or a new command comes |
"""

import contextlib
import logging
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from drivers import devices
from drivers.errors import LOG_FORMAT
from drivers.safety.console import on_console_end
from drivers.safety.guardian import SILENCE_S
from drivers.safety.locks import Claim
from drivers.safety.switch_off import connected, describe, driver_for_off

_TICK_S, _RETRY_S, _GRACE_S = 0.05, 0.25, 0.5
_LONGEST_TIMEOUT_S = 3.0  # so that a link is tried again soon after it returns
_log = logging.getLogger("guardian")


def _terminal_birth(address: str) -> int | None:
    with contextlib.suppress(OSError):
        return os.stat(address).st_ctime_ns if address.startswith("/dev/pts/") else None
    return -1


class _Source:
    def __init__(self, settings: devices.DeviceSettings, claim: Claim, token: str) -> None:
        self.name, self._claim, self._token = settings.name, claim, token
        self._settings = replace(settings, timeout_s=min(settings.timeout_s, _LONGEST_TIMEOUT_S))
        self._birth = _terminal_birth(settings.address)
        driver = driver_for_off(self._settings)  # loaded now, while a failure can still keep RF off
        if prepare := getattr(getattr(driver, "link", None), "prepare", None):
            threading.Thread(target=prepare, daemon=True).start()
        self.lock = claim.lock("guardian")
        with contextlib.suppress(OSError):
            self.lock.acquire(1)
        self.confirmed = self.was_on = False

    def is_ours(self) -> bool:
        """Not once a new command has the bench, or an emulator's terminal has gone to somebody else."""
        return (
            self._claim.holder()[0] in (self._token, "")
            and _terminal_birth(self._settings.address) == self._birth
        )

    def start(self, wanted: Callable[[], bool], look_first: bool = False) -> threading.Thread:
        self.confirmed = False
        thread = threading.Thread(target=self._keep_trying, args=(wanted, look_first), daemon=True)
        thread.start()
        return thread

    def _keep_trying(self, wanted: Callable[[], bool], look_first: bool) -> None:
        last_problem = ""
        while wanted() and self.is_ours():
            try:
                with connected(driver_for_off(self._settings)) as device:
                    if look_first:  # RF that somebody else switched off must not pass for ours
                        look_first = False
                        self.was_on = device.is_on()
                    if not self.is_ours():
                        return
                    device.turn_off()
                    self.confirmed = True
                _log.warning("%s is off (confirmed)", self.name)
                return
            except BaseException as error:
                if last_problem != (last_problem := describe(error)):
                    _log.warning("%s is not confirmed off: %s", self.name, last_problem)
                time.sleep(_RETRY_S)


class _Cut:
    """Cuts the generator while the controller lives, and the transmit beam too if that is not quick."""

    def __init__(self, sources: dict[str, _Source], look_first: bool) -> None:
        self._sources, self.wanted, self._started_s = sources, True, time.monotonic()
        self._threads = [sources["generator"].start(lambda: self.wanted, look_first)]

    def advance(self) -> None:
        late = time.monotonic() > self._started_s + 1 and not self._sources["generator"].confirmed
        if late and self.wanted and len(self._threads) == 1:
            self._threads.append(self._sources["tx_array"].start(lambda: self.wanted))

    @property
    def is_over(self) -> bool:
        return not any(thread.is_alive() for thread in self._threads)


class _Watch:
    def __init__(self, orders: dict[str, Any], reply: Callable[[str], None]) -> None:
        self._orders, self._reply = orders, reply
        self._sources = {
            fields["name"]: _Source(
                getattr(devices, kind)(**fields), Claim(orders["claims"][fields["name"]]), orders["token"]
            )
            for kind, fields in orders["sources"]
        }
        self.messages: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._owes_off: bool = orders["owes_off"]
        self._armed = self._ending = self._asked = self._told = False
        self._cut_at_s = 0.0
        self._cut: _Cut | None = None

    def run(self) -> None:
        is_child = os.getppid() == self._orders["controller"]
        while True:
            try:
                message = self.messages.get(timeout=_TICK_S)
            except queue.Empty:
                # A child that the controller forked may keep the pipe open after its death.
                message = "died" if is_child and os.getppid() != self._orders["controller"] else ""
            if message == "dismiss" or (message == "died" and not self._owes_off):
                return None
            if message in ("died", "take_over"):
                return self._take_over(
                    "the controller " + ("died" if message == "died" else "could not confirm RF off")
                )
            self._hear(message)
            self._act()

    def _hear(self, message: str) -> None:
        if message == "beat":
            self._reply("beat")
        if message in ("arm", "disarm"):
            self._armed, self._asked = message == "arm", True
            self._owes_off |= self._armed
            if self._cut:
                self._cut.wanted = False
        if message == "end" and not self._ending:
            self._ending, self._cut_at_s = True, time.monotonic() + _GRACE_S
        elif message in ("beat", "arm") and not self._ending:
            self._cut_at_s = time.monotonic() + SILENCE_S

    def _act(self) -> None:
        generator = self._sources["generator"]
        if self._asked and (self._cut is None or self._cut.is_over):
            self._reply("cut" if generator.was_on else "untouched")
            self._cut, self._asked, generator.was_on = None, False, False
            self._cut_at_s = time.monotonic() + (_GRACE_S if self._ending else SILENCE_S)
        elif self._cut is not None:
            self._cut.advance()
            if self._ending and generator.confirmed and not self._told:
                self._told = True
                self._reply("off generator")
        elif self._armed and time.monotonic() > self._cut_at_s:
            self._cut = _Cut(self._sources, look_first=not self._ending)
            _log.warning(
                "the controller %s",
                "is slow to stop" if self._ending else f"has been silent for {SILENCE_S:g} s",
            )

    def _take_over(self, cause: str) -> None:
        if self._cut:
            self._cut.wanted = False
        end_s = time.monotonic() + self._orders["persist_s"]
        trying = {source: source.start(lambda: True) for source in self._sources.values()}
        _log.warning("%s; switching off", cause)
        while trying and time.monotonic() < end_s:
            time.sleep(_TICK_S)
            for source in [source for source, thread in trying.items() if not thread.is_alive()]:
                del trying[source]
                source.lock.release()
            if not any(source.is_ours() for source in trying):
                break
        for source in (source for source in self._sources.values() if not source.confirmed):
            if source.is_ours():
                _log.critical("RF MAY STILL BE ON: gave up on %s; switch it off by hand", source.name)
            else:
                _log.warning("%s is left to its new user", source.name)


def main(orders: dict[str, Any]) -> None:
    replies = os.dup(1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # a plug-in may print

    def reply(text: str) -> None:
        with contextlib.suppress(OSError):
            os.write(replies, " ".join(text.split()).encode(errors="replace") + b"\n")

    handler = _PatientFileHandler(orders["log"], encoding="utf-8", delay=True)
    handler.setFormatter(logging.Formatter(LOG_FORMAT))
    _log.addHandler(handler)
    try:
        watch = _Watch(orders, reply)
    except BaseException as error:
        reply(f"failed it could not load the drivers: {describe(error)}")
        os._exit(1)

    def listen() -> None:
        with contextlib.suppress(OSError):
            for line in sys.stdin.buffer:
                watch.messages.put(line.decode().strip())
        watch.messages.put("died")

    def leave(_cause: str, timeout_s: float) -> None:
        watch.messages.put("died")  # whatever ends the guardian ends the controller too
        time.sleep(timeout_s)

    threading.Thread(target=listen, daemon=True).start()
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: leave("", 0))
    reply("ready")
    with on_console_end(leave):
        watch.run()
    os._exit(0)  # a driver may hang in a thread of its own


class _PatientFileHandler(logging.FileHandler):
    def emit(self, record: logging.LogRecord) -> None:
        """A log that cannot be opened must not stop the switching."""
        with contextlib.suppress(OSError):
            super().emit(record)
