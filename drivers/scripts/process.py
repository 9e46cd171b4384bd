"""One process of a lab's script, as the controller sees it. `host` says what each message does."""

import contextlib
import itertools
import json
import os
import queue
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

from drivers.abilities import Run
from drivers.devices import ArraySettings
from drivers.errors import BenchError, SettingError, SwitchedOffError
from drivers.safety.clock import SILENCE_S
from drivers.safety.console import spawn_apart
from drivers.safety.locks import Claim
from drivers.scripts.output import Output

Call = tuple[str, tuple[float, ...]]  # a function of the script, and its arguments

_HOST = Path(__file__).with_name("host.py")
_BEAT_S = 0.25
_OPENING_S = 25.0  # under the time that the bench allows any device for it
_STARTING_S = 12.0  # for the interpreter, and for an earlier process to let go of the kit
_LEAVING_S = 2.0  # beyond the time for `off`


def _turn_file(settings: ArraySettings) -> str:
    """Made here, so that every user of the computer can lock it."""
    path = Path(os.devnull)
    with contextlib.suppress(OSError):
        path = Path(f"{Claim.of(settings).stem}.kit")
        path.touch(exist_ok=False)
        path.chmod(0o666)
    return str(path)


class ScriptProcess:
    """It has the kit open from `wait_until_open` until it ends."""

    def __init__(self, settings: ArraySettings, script: Path, run: Run) -> None:
        self._settings, self._script, self._run = settings, script, run
        self._output = Output(settings.name, run.log)
        python = settings.python or sys.executable
        environment = {**os.environ, "PYTHONIOENCODING": "utf-8:backslashreplace"}
        try:
            self._popen = spawn_apart([python, "-u", str(_HOST)], self._output.writing_end, environment)
        except OSError as error:
            self._output.close()
            raise SettingError(f"bench.{settings.name}.python: {python} cannot be run: {error}") from None
        finally:
            os.close(self._output.writing_end)
        self._replies: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
        self._numbers = itertools.count(1)
        self._sending, self._has_ended = threading.Lock(), threading.Event()
        self._last_words: dict[str, Any] = {}
        self._opening_s = max(_OPENING_S, settings.timeout_s)
        self.answered_s = 0.0  # by `time.perf_counter`
        self._send(self._orders())
        for work in (self._read, self._beat):
            threading.Thread(target=work, name=f"{settings.name} script", daemon=True).start()

    def _orders(self) -> dict[str, Any]:
        settings = self._settings
        return {
            "script": str(self._script),
            "port": settings.address,
            "transmit": settings.transmit,
            "options": dict(settings.options),
            "timeout_s": settings.timeout_s,
            "opening_s": self._opening_s,
            "patience_s": SILENCE_S,
            "turn": _turn_file(settings),
            "stop_mark": self._run.stop_mark,
        }

    def _send(self, message: dict[str, Any]) -> None:
        assert self._popen.stdin is not None
        with self._sending, contextlib.suppress(OSError, ValueError):  # its end shows in the reply
            self._popen.stdin.write(json.dumps(message).encode() + b"\n")
            self._popen.stdin.flush()

    def _end_input(self) -> None:
        assert self._popen.stdin is not None
        with self._sending, contextlib.suppress(OSError):
            self._popen.stdin.close()

    def _read(self) -> None:
        assert self._popen.stdout is not None
        with self._popen.stdout:
            for line in self._popen.stdout:
                if not line.startswith(b'{"'):  # from whatever started the interpreter
                    continue
                message = json.loads(line)
                if "left" in message:
                    self._last_words = self._last_words or message
                    self._replies.put(None)
                else:
                    self.answered_s = time.perf_counter()
                    self._replies.put(message)
        self._end_input()
        self._popen.wait()
        self._output.close()
        self._has_ended.set()
        self._replies.put(None)

    def _beat(self) -> None:
        while not self._has_ended.wait(_BEAT_S):
            self._send({"beat": self._run.patience_s()})
            self._output.pass_on()

    @property
    def has_left_it_off(self) -> bool:
        """Whether it has ended by itself, and the script's `off` was the last word."""
        return bool(self._last_words.get("took_off"))

    def _ending(self) -> BenchError:
        """Why it gives no more replies."""
        name, words = self._settings.name, self._last_words
        if not words:
            place = self._output.dumped_place(self._script)
            detail = f"at {place}" if place else f"after printing {self._output.last_line!r}"
            return BenchError(
                f"{name}: the process of {self._script.name} died (code {self._popen.returncode}) {detail}"
            )
        if words["left"] == "cut":
            return SwitchedOffError(f"{name}: {words['text']}")
        text = words["text"] or f"{self._script.name} was closed"
        if words["left"] == "hung":
            text += f". If it needs longer, raise bench.{name}.timeout_s"
        return BenchError(f"{name}: {text}")

    def _frozen(self, allowed_s: float) -> BenchError:
        place = self._output.dumped_place(self._script) or self._script.name
        self._popen.kill()
        return BenchError(
            f"{self._settings.name}: {place}: no answer in {allowed_s:g} s, so its process was ended"
        )

    def request(self, calls: list[Call], allowed_s: float) -> int:
        """Returns at once, with the number that `reply` takes."""
        number = next(self._numbers)
        self._send({"id": number, "calls": calls, "allowed_s": allowed_s})
        return number

    def reply(self, number: int, allowed_s: float) -> list[Any]:
        """The value of each call. Replies to earlier requests are dropped."""
        # In short waits, which a signal gets through on Windows, and which a paused computer does not use up.
        for _ in range(round((allowed_s + self._settings.timeout_s + _LEAVING_S) / _BEAT_S)):
            with contextlib.suppress(queue.Empty):
                while (message := self._replies.get(timeout=_BEAT_S)) and message["id"] != number:
                    pass
                if message is None:
                    self._replies.put(None)  # for whoever asks next
                    raise self._ending()
                if "error" in message:
                    raise BenchError(f"{self._settings.name}: {message['error']}")
                return list(message["values"])
        raise self._frozen(allowed_s)

    def wait_until_open(self) -> frozenset[str]:
        """Returns the names of the functions that the script defines."""
        return frozenset(self.reply(0, _STARTING_S + self._opening_s))

    def close(self) -> None:
        """It switches the beam off first, if that may be on."""
        self._end_input()
        if not self._has_ended.wait(self._settings.timeout_s + _LEAVING_S):
            with contextlib.suppress(OSError, subprocess.SubprocessError):
                self._popen.kill()
            self._has_ended.wait(_LEAVING_S)
