"""Runs a lab's script for one array, and switches its beam off when the controller cannot.

This file is run by its path, perhaps under Python 2.7 for an old vendor package. So it uses only the standard
library, and keeps its types in comments. Each message is a line of JSON.

| From the controller | The host |
|---|---|
| Its orders, first | Waits until no other host has the kit, loads the script and calls its `open` |
| `calls` | Makes them in turn, and answers with their `values`, or with an `error` |
| `beat` | Leaves if the beam may be on, and no other beat comes within that many seconds |
| The end of its input | Leaves |

To leave is to call `off` if the beam may be on, say `left` and why, call `close`, and exit. It also does so
when a call overruns its time, on a signal, and on the mark of `hil off`.
"""

import functools
import json
import os
import signal
import sys
import threading
import time
import traceback
import types

if sys.version_info[0] >= 3:
    import faulthandler
    from queue import Queue

    now_s = time.monotonic
else:
    from Queue import Queue

    now_s = time.time

MYPY = False
if MYPY:
    from typing import Any, Callable

FUNCTIONS = ("open", "on", "off", "beam", "point", "close", "is_off", "get_beam", "temperature")
MAY_SWITCH_ON = ("open", "on", "beam", "point")  # steering does on a Sivers transmitter
TICK_S = 0.05
LONGEST_GAP_S = 1.0  # more between two ticks means that the whole computer has paused
CALL_ENDS_S = 0.7  # how long `off` waits for another call, before it is called beside that one
KIT_FREES_S = 10.0
DUMP_AFTER_S = 1.0  # past a call's time


def native(value):
    # type: (Any) -> Any
    """Python 2 reads JSON's text as `unicode`, which old packages do not expect."""
    return value.encode("utf-8") if hasattr(value, "encode") and not isinstance(value, str) else value


def as_beam(value):
    # type: (Any) -> Any
    if hasattr(value, "__len__") and not isinstance(value, str):
        return [float(angle) for angle in value]
    return int(value)


PLAIN = {"is_off": bool, "get_beam": as_beam, "temperature": float}  # type: dict[str, Callable[[Any], Any]]


class ScriptError(Exception):
    """Its text is for the user."""


def take_turn(path):
    # type: (str) -> None
    """Most kits have one owner at a time, and the last may still be switching off. The lock ends with us."""
    try:
        handle = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
    except OSError:
        return
    end_s = now_s() + KIT_FREES_S
    while now_s() < end_s:
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.lockf(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except (IOError, OSError):
            time.sleep(TICK_S)


class Script(object):
    """The lab's file."""

    def __init__(self, path):
        # type: (str) -> None
        self.path = path
        self.module = types.ModuleType("hil_script")
        self.may_be_on = False

    def load(self):
        # type: () -> None
        folder = os.path.dirname(self.path)
        os.chdir(folder)
        sys.path[0], sys.argv = folder, [self.path]
        self.module.__file__ = self.path
        sys.modules[self.module.__name__] = self.module
        with open(self.path, "rb") as source:
            code = compile(source.read(), self.path, "exec", dont_inherit=True)
        eval(code, vars(self.module))

    def functions(self):
        # type: () -> list[str]
        return [name for name in FUNCTIONS if callable(vars(self.module).get(name))]

    def call(self, name, arguments=(), options=None):
        # type: (str, Any, Any) -> Any
        if name not in self.functions():
            raise ScriptError("{0} defines no {1}()".format(os.path.basename(self.path), name))
        if name in MAY_SWITCH_ON:
            self.may_be_on = True
        value = vars(self.module)[name](*arguments, **(options or {}))
        if name == "off":
            self.may_be_on = False
        if name not in PLAIN or value is None:
            return None
        try:
            plain = PLAIN[name](value)
        except (TypeError, ValueError):
            raise ScriptError("{0}: {1}() returned {2!r}".format(os.path.basename(self.path), name, value))
        if name == "is_off" and not plain:
            self.may_be_on = True
        return plain

    def place(self, frames):
        # type: (Any) -> str
        """The script's innermost line among them."""
        name = os.path.basename(self.path)
        for path, line, function, text in reversed(frames):
            if path == self.path:
                return "{0}, line {1}, in {2} (`{3}`)".format(name, line, function, (text or "").strip())
        return name

    def last_error(self):
        # type: () -> str
        """The whole traceback goes to the log."""
        kind, error, trace = sys.exc_info()
        if isinstance(error, ScriptError):
            return str(error)
        traceback.print_exc()
        what = traceback.format_exception_only(kind, error)[-1].strip()
        if isinstance(error, SyntaxError) and error.filename == self.path:
            return "{0}, line {1}: {2}".format(os.path.basename(self.path), error.lineno, what)
        return "{0}: {1}".format(self.place(traceback.extract_tb(trace)), what)


class Host(object):
    """The main thread makes the script's calls, a second reads the messages, and a third keeps watch."""

    def __init__(self):
        # type: () -> None
        self.input, self.output = os.fdopen(os.dup(0), "rb"), os.dup(1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # so that a vendor's prints, in Python or in C, go to the log
        self.orders = json.loads(self.input.readline().decode())
        self.script = Script(native(self.orders["script"]))
        self.tasks = Queue()  # type: Queue[Callable[[], None]]
        self.saying, self.leaving = threading.Lock(), threading.Lock()
        self.main_thread = threading.current_thread()
        self.parent = self.parent_now()
        self.awake_s = 0.0  # counts only while this process runs
        self.silent_at_s = self.orders["patience_s"]
        self.calling = None  # type: tuple[str, float, float] | None
        self.reason = None  # type: tuple[str, str] | None

    @staticmethod
    def parent_now():
        # type: () -> int
        """A process that the controller forked may keep our input open after its death."""
        return 0 if sys.platform == "win32" else os.getppid()

    def say(self, **message):
        # type: (**Any) -> None
        if sys.version_info[0] >= 3:
            line = json.dumps(message)
        else:
            line = json.dumps(message, encoding="latin-1")
        with self.saying:
            try:
                os.write(self.output, line.encode() + b"\n")
            except OSError:
                self.ask_to_leave("ended")

    def ask_to_leave(self, kind, text=""):
        # type: (str, str) -> None
        self.reason = self.reason or (kind, text)

    def begin_call(self, name, allowed_s):
        # type: (str, float) -> None
        self.calling = name, allowed_s, self.awake_s + allowed_s
        if allowed_s > self.orders["timeout_s"]:
            self.dump_if_frozen_for(allowed_s)

    @staticmethod
    def dump_if_frozen_for(allowed_s):
        # type: (float) -> None
        """C code that hangs may stop all our threads. The controller then finds the line in this dump."""
        if sys.version_info[0] >= 3:
            faulthandler.dump_traceback_later(max(allowed_s, 0) + DUMP_AFTER_S)

    def start(self):
        # type: () -> None
        orders = self.orders
        options = {native(key): native(value) for key, value in orders["options"].items()}
        try:
            take_turn(orders["turn"])
            self.begin_call("open", orders["opening_s"])
            self.script.load()
            if "off" not in self.script.functions():
                raise ScriptError("{0} defines no off()".format(os.path.basename(self.script.path)))
            if self.reason is None:
                self.script.call("open", (native(orders["port"]), orders["transmit"]), options)
                self.say(id=0, values=self.script.functions())
        except BaseException:
            self.ask_to_leave("failed", self.script.last_error())
        self.calling = None

    def answer(self, request):
        # type: (dict[str, Any]) -> None
        values = []
        try:
            for name, arguments in request["calls"]:
                if self.reason is not None:
                    return
                self.begin_call(name, request["allowed_s"])
                values.append(self.script.call(name, arguments))
            self.say(id=request["id"], values=values)
        except BaseException:
            self.say(id=request["id"], error=self.script.last_error())
        finally:
            self.calling = None

    def listen(self):
        # type: () -> None
        try:
            for line in iter(self.input.readline, b""):
                message = json.loads(line.decode())
                if "beat" in message:
                    self.silent_at_s = max(self.silent_at_s, self.awake_s + message["beat"])
                else:
                    self.tasks.put(functools.partial(self.answer, message))
        finally:
            self.ask_to_leave("ended")

    def look(self):
        # type: () -> None
        calling, mark = self.calling, self.orders["stop_mark"]
        if calling is not None and self.awake_s > calling[2]:
            frames = traceback.extract_stack(sys._current_frames()[self.main_thread.ident or 0])
            text = "{0}: {1}() has not returned in {2:g} s".format(self.script.place(frames), *calling[:2])
            self.ask_to_leave("hung", text)
        elif self.parent_now() != self.parent:
            self.ask_to_leave("ended")
        elif mark and os.path.exists(mark):
            self.ask_to_leave("cut", "RF was switched off by `hil off`")
        elif self.script.may_be_on and self.awake_s > self.silent_at_s:
            self.ask_to_leave("cut", "hil stood still, so the script's process switched the beam off")

    def watch(self):
        # type: () -> None
        last_s = now_s()
        while self.reason is None:
            time.sleep(TICK_S)
            gap_s, last_s = now_s() - last_s, now_s()
            self.awake_s += min(max(gap_s, 0), LONGEST_GAP_S)
            calling = self.calling
            self.dump_if_frozen_for(calling[2] - self.awake_s if calling else self.orders["timeout_s"])
            self.look()
        self.tasks.put(self.leave)  # a vendor's package may insist on the thread that opened it
        time.sleep(0 if self.reason[0] == "hung" else CALL_ENDS_S)
        in_background(self.leave)
        time.sleep(self.orders["timeout_s"])
        self.say_last(False)
        os._exit(1)

    def say_last(self, took_off):
        # type: (bool) -> None
        assert self.reason is not None
        self.say(left=self.reason[0], text=self.reason[1], took_off=took_off)

    def leave(self):
        # type: () -> None
        if not self.leaving.acquire(False):
            return
        try:
            if self.script.may_be_on:
                self.script.call("off")
            self.say_last(True)
        except BaseException:
            self.script.last_error()
            self.say_last(False)
        try:
            # A call that is still under way could switch on again while the kit closes.
            if "close" in self.script.functions() and self.calling is None:
                self.script.call("close")
        except BaseException:
            self.script.last_error()
        finally:
            os._exit(0)  # a vendor's threads may never end

    def run(self):
        # type: () -> None
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
            if hasattr(signal, name):
                signal.signal(
                    getattr(signal, name), lambda *_: self.ask_to_leave("failed", "it was sent a signal")
                )
        if sys.version_info[0] >= 3:
            faulthandler.enable()
        in_background(self.listen)
        in_background(self.watch)
        self.start()
        while True:
            self.tasks.get()()


def in_background(work):
    # type: (Callable[[], None]) -> None
    thread = threading.Thread(target=work)
    thread.daemon = True
    thread.start()


if __name__ == "__main__":
    Host().run()
