"""Starts the guardian process and speaks to it. `guardian_process` says what each message does."""

import contextlib
import dataclasses
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from drivers.devices import DeviceSettings
from drivers.errors import BenchError
from drivers.safety.locks import BenchLock

SILENCE_S = 6.0  # longer than the default timeout, so that the controller deals with a lost device itself
_START_S, _REPLY_S, _EXIT_S = 60.0, 20.0, 2.0
_MOST_UNANSWERED_BEATS = 40
_HOME = str(Path(__file__).resolve().parents[2])
# Our own package first, whatever shadows it; then the controller's path, where its plug-ins are.
_PROGRAM = (
    "import json, sys; orders = json.loads(sys.stdin.buffer.readline()); sys.path.insert(0, orders['home']); "
    "import drivers; sys.path[:] = orders['path']; "
    "from drivers.safety.guardian_process import main; main(orders)"
)


def _spawn() -> "subprocess.Popen[bytes]":
    """Outside our process group and console, and holding none of our caller's pipes."""
    command = [sys.executable, "-P", "-c", _PROGRAM]
    options: dict[str, Any] = {
        "stdin": subprocess.PIPE,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.DEVNULL,
        "env": {**os.environ, "OPENBLAS_NUM_THREADS": "1"},
    }
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
        with contextlib.suppress(PermissionError):  # a job may forbid leaving it
            return subprocess.Popen(
                command, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **options
            )
        return subprocess.Popen(command, creationflags=flags, **options)
    return subprocess.Popen(command, start_new_session=True, **options)


class Guardian:
    def __init__(
        self, sources: Sequence[DeviceSettings], lock: BenchLock, persist_s: float, log: Path
    ) -> None:
        orders = {
            "home": _HOME,
            "path": [os.path.abspath(entry) for entry in sys.path],
            "controller": os.getpid(),
            "sources": [[type(source).__name__, dataclasses.asdict(source)] for source in sources],
            "claims": {source.name: lock.claims[source.name].stem for source in sources},
            "token": lock.token,
            "owes_off": lock.relieved_a_guardian,
            "persist_s": persist_s,
            "log": str(log.absolute()),
        }
        try:
            self._process = _spawn()
        except OSError as error:
            raise BenchError(
                f"the guardian process could not be started, so RF stays off: {error}"
            ) from error
        self._replies: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._sending = threading.RLock()
        self._ready = False
        self._beats = self._echoes = 0
        self.confirmed_off: set[str] = set()  # since `end`
        self._reader = threading.Thread(target=self._read, name="guardian", daemon=True)
        self._reader.start()
        self._send(json.dumps(orders))

    @property
    def process_id(self) -> int:
        return self._process.pid

    def _read(self) -> None:
        assert self._process.stdout is not None
        with self._process:  # closes the pipes and reaps it, however long it outlives the run
            for line in self._process.stdout:
                word, _, rest = line.decode(errors="replace").strip().partition(" ")
                if word == "beat":
                    self._echoes += 1
                elif word == "off":
                    self.confirmed_off.add(rest)
                else:
                    self._replies.put(f"{word} {rest}".strip())
            self._replies.put("failed it has ended")
            with self._sending, contextlib.suppress(OSError):
                self._process.stdin.close()  # type: ignore[union-attr]

    def _send(self, message: str) -> None:
        assert self._process.stdin is not None
        with self._sending, contextlib.suppress(OSError, ValueError):  # its end shows in the replies
            self._process.stdin.write(message.encode() + b"\n")
            self._process.stdin.flush()

    def _reply(self, timeout_s: float) -> str:
        try:
            word, _, rest = self._replies.get(timeout=timeout_s).partition(" ")
        except queue.Empty:
            word, rest = "failed", "it does not answer"
        if word == "failed":
            self._replies.put(f"failed {rest}")
            raise BenchError(f"RF may not be on without the guardian process, and {rest}")
        return word

    def ask(self, message: str) -> bool:
        """`arm` or `disarm`. Returns whether the guardian has cut RF that was on, since the last time."""
        if not self._ready:
            self._ready = self._reply(_START_S) == "ready"
        self._send(message)
        return self._reply(_REPLY_S) == "cut"

    def beat(self) -> None:
        if not self._reader.is_alive() or self._beats - self._echoes > _MOST_UNANSWERED_BEATS:
            self._reply(0)
        self._beats += 1
        self._send("beat")

    def end(self) -> None:
        self._send("end")

    def dismiss(self) -> None:
        self._send("dismiss")
        self._reader.join(_EXIT_S if self._ready else 0)
        if self._reader.is_alive():
            self._process.kill()
            self._reader.join(_EXIT_S)

    def take_over(self) -> bool:
        """Returns whether it is there to do so."""
        self._send("take_over")
        return self._reader.is_alive()
