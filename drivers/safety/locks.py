"""One bench, one user: a lock for each device's address, shared by all programs and users of a computer.

Beside a lock lie a note that names its holder, a mark by which `hil off` asks that holder to stop, and a
second lock that the holder's guardian keeps for as long as it lives.
"""

import contextlib
import getpass
import hashlib
import json
import os
import re
import secrets
import socket
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from filelock import BaseFileLock, FileLock, Timeout

from drivers.devices import DeviceSettings
from drivers.errors import BenchError

_NETWORK = re.compile(
    r"tcpip\d*::(\[.*\]|[^:]+)(?:::(.+?))??(?:::(?:instr|socket))?|\w+://(\[.*\]|[^:/?]+):(\d+).*"
)
_FRONT_DOORS = ("", "inst0", "hislip0", "hislip0,4880", "5025", "5024")  # all reach the same instrument
_LOOK_S = 0.3  # another program may be holding a lock only to see whether it is free
_GUARDIAN_YIELDS_S = 6.0


def folder() -> Path:
    """Not the temporary folder, which differs from user to user."""
    shared = os.environ.get("PROGRAMDATA", "C:\\ProgramData") if sys.platform == "win32" else "/tmp"
    return Path(os.environ.get("HIL_LOCK_DIR") or Path(shared, "hil-benches"))


def device_key(settings: DeviceSettings) -> str:
    """The same for every spelling of one device's address."""
    address = settings.address.strip()
    if found := _NETWORK.fullmatch(address.lower()):
        host, door = found[1] or found[3], found[2] or found[4] or ""
        with contextlib.suppress(OSError, UnicodeError):
            host = socket.gethostbyname(host)
        if door in _FRONT_DOORS:
            return host
        return f"{host} {door.rpartition(',')[2] if door.startswith('hislip') else door}"
    if not address:  # a lab's own driver may find its device by its options
        return json.dumps([settings.name, settings.driver, dict(settings.options)], sort_keys=True)
    if os.path.isabs(address) and not address.startswith("\\\\"):
        return os.path.realpath(address)
    return re.sub(r"^([a-z]+)0?::", r"\1::", address.lower().removeprefix("\\\\.\\")).removesuffix("::instr")


class Claim:
    """The files for one device."""

    def __init__(self, stem: str) -> None:
        self.stem = stem

    @classmethod
    def of(cls, settings: DeviceSettings) -> Self:
        if not folder().is_dir():
            folder().mkdir(parents=True, exist_ok=True)
            with contextlib.suppress(OSError):
                folder().chmod(0o777)
        return cls(str(folder() / hashlib.sha256(device_key(settings).encode()).hexdigest()[:24]))

    def lock(self, suffix: str = "lock") -> BaseFileLock:
        return FileLock(f"{self.stem}.{suffix}", mode=0o666, thread_local=False)

    def is_free(self, timeout_s: float, suffix: str = "lock") -> bool:
        try:
            with self.lock(suffix).acquire(timeout_s):
                return True
        except Timeout:
            return False

    def _write(self, suffix: str, text: str) -> None:
        path = Path(f"{self.stem}.{suffix}")
        with contextlib.suppress(PermissionError):  # Windows, while somebody reads it
            path.unlink(missing_ok=True)  # it may be another user's
        with open(path, "w", encoding="utf-8", opener=_without_following_links) as file:
            file.write(text)

    def take(self, token: str, holder: str) -> None:
        Path(f"{self.stem}.off").unlink(missing_ok=True)
        self._write("holder", f"{token}\n{holder}")

    def holder(self) -> tuple[str, str]:
        """Its token and its description, or two empty texts."""
        try:
            token, _, holder = Path(f"{self.stem}.holder").read_text("utf-8", "replace").partition("\n")
        except OSError:
            return "", ""
        return token, holder

    def ask_to_stop(self) -> None:
        self._write("off", "")

    def is_asked_to_stop(self) -> bool:
        return os.path.exists(f"{self.stem}.off")


def _without_following_links(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), 0o644)


def _this_program() -> str:
    user = "an unknown user"
    with contextlib.suppress(KeyError, OSError, ImportError):
        user = getpass.getuser()
    program = Path(sys.argv[0]) if getattr(sys, "argv", None) else Path("python")
    words = [program.parent.name if program.name == "__main__.py" else program.name, *sys.argv[1:]]
    command = " ".join(words)[:200].encode(errors="replace").decode()
    return f"process {os.getpid()} of {user} (`{command}`) since {time.strftime('%Y-%m-%d %H:%M:%S')}"


class BenchLock:
    def __init__(self, devices: Iterable[DeviceSettings]) -> None:
        self._devices = list(devices)
        self._held = contextlib.ExitStack()
        self.token = secrets.token_hex(8)
        self.claims: dict[str, Claim] = {}
        self.relieved_a_guardian = False  # which had not yet confirmed that RF is off

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as held:
            try:
                self._acquire(held)
            except OSError as error:
                raise BenchError(
                    f"the bench cannot be locked in {folder()}: {error}. "
                    "Set HIL_LOCK_DIR to a folder that all its users can write"
                ) from error
            self._held = held.pop_all()
        return self

    def _acquire(self, held: contextlib.ExitStack) -> None:
        self.claims = {device.name: Claim.of(device) for device in self._devices}
        distinct = {self.claims[device.name].stem: device for device in self._devices}
        for stem, device in sorted(distinct.items()):
            try:
                held.enter_context(Claim(stem).lock().acquire(_LOOK_S))
            except Timeout:
                raise BenchError(
                    f"{device.name} ({device.address}) is in use by "
                    f"{Claim(stem).holder()[1] or 'another hil'}, so the bench was left as it is. "
                    "Wait for it, or end it with `hil off`"
                ) from None
        self.relieved_a_guardian = not all(Claim(stem).is_free(0, "guardian") for stem in distinct)
        for stem in distinct:
            Claim(stem).take(self.token, _this_program())
        for stem in distinct if self.relieved_a_guardian else ():
            Claim(stem).is_free(_GUARDIAN_YIELDS_S, "guardian")

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def is_asked_to_stop(self) -> bool:
        return any(claim.is_asked_to_stop() for claim in self.claims.values())
