"""A SCPI parser with an error queue, for the emulated instruments to build on."""

import random
import re
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from sim_backends.chamber import Chamber
from sim_backends.device import EmulatedDevice, Reply, with_link_faults

Value = str | float | bool
Handler = Callable[[bytes], str | bytes | None]

_TOKEN = re.compile(rb"\"[^\"\n]*\"|'[^'\n]*'|#[1-9]|[;\n]")
_UNITS = {
    "": 1,
    "HZ": 1,
    "KHZ": 1e3,
    "MHZ": 1e6,
    "GHZ": 1e9,
    "DB": 1,
    "DBM": 1,
    "S": 1,
    "MS": 1e-3,
    "US": 1e-6,
}


class ScpiError(Exception):
    """Its arguments are the code and text for the error queue."""


class Blocked(Exception):
    """The command waits for something that does not come, and so does every later one."""


def parse_number(argument: bytes, low: float, high: float) -> float:
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)\s*([A-Z]*)", argument.decode("latin-1").upper()
    )
    if match is None or match[2] not in _UNITS:
        raise ScpiError(-104, "Data type error")
    if not low <= (value := float(match[1]) * _UNITS[match[2]]) <= high:
        raise ScpiError(-222, "Data out of range")
    return value


def parse_choice(argument: bytes, *choices: str) -> str:
    text = argument.decode("latin-1").upper().replace(" ", "")
    for choice in choices:
        if text in _spellings(choice):
            return _spellings(choice)[0]
    raise ScpiError(-224, "Illegal parameter value")


def parse_switch(argument: bytes) -> bool:
    return parse_choice(argument, "ON", "1", "OFF", "0") in ("ON", "1")


def parse_named_block(argument: bytes) -> tuple[str, bytes]:
    match = re.match(rb"""["']([^"']+)["']\s*,\s*#([1-9])""", argument)
    if match is None:
        raise ScpiError(-161, "Invalid block data")
    start = match.end() + int(match[2])
    return match[1].decode("latin-1"), argument[start : start + int(argument[match.end() : start])]


def block(data: bytes) -> bytes:
    return b"#%d%d%b" % (len(str(len(data))), len(data), data)


def _spellings(mnemonic: str) -> tuple[str, str]:
    """SCPI's short and long forms: the capitals alone, or every letter."""
    return re.sub("[a-z]", "", mnemonic), mnemonic.upper()


def _header_pattern(header: str) -> re.Pattern[str]:
    """From the notation of the manuals, such as `[:SOURce#]:POWer?`. `#` is an optional suffix 1."""
    text = re.sub(r"[A-Za-z0-9]+", lambda word: "(?:{}|{})".format(*_spellings(word[0])), header.rstrip("?"))
    text = text.replace("[", "(?:").replace("]", ")?").replace("#", "1?").replace("*", r"\*")
    if header.endswith("?"):
        text += r"\?"
    return re.compile(text)


def _split(data: bytes | bytearray) -> tuple[list[bytes], int] | None:
    """The commands of the first message and its length, or None until all of it has arrived."""
    commands, start, position = [], 0, 0
    while token := _TOKEN.search(data, position):
        position = token.end()
        if token[0].startswith(b"#"):
            digits = bytes(data[position : position + int(token[0][1:])])
            position += len(digits) + (int(digits) if digits.isdigit() else 0)
        elif token[0] in (b";", b"\n"):
            commands.append(bytes(data[start : token.start()]))
            start = position
            if token[0] == b"\n":
                return commands, position
    return None


class ScpiEmulator(EmulatedDevice):
    no_error = '+0,"No error"'

    def __init__(self, chamber: Chamber, identity: str) -> None:
        self.chamber, self.clear_s = chamber, chamber.emulation.latency.clear_s
        self.prefers_overlapped = chamber.emulation.limits.overlapped_hislip
        self.dice = random.Random(f"{chamber.seed} {identity}")
        self.errors: deque[str] = deque(maxlen=30)
        self.values: dict[str, Value] = {}
        self.busy_s = 0.0  # how long the message in hand keeps the instrument at work
        self.blocked = False
        self.survives_preset: set[str] = set()
        self._presets: list[tuple[dict[str, Any], str, Value]] = []
        self._event_status = 0
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._find = lru_cache(256)(self._search)
        self.on("*IDN?", lambda _: identity)
        self.on("*CLS", lambda _: self.clear_status())
        self.on("*RST", lambda _: self.preset())
        self.on("*OPC?", lambda _: self._wait("1"))
        self.on("*WAI", lambda _: self._wait(None))
        self.on("*OPC", self._note_completion)
        self.on("*ESR?", self._read_event_status)
        self.on(":SYSTem:ERRor[:NEXT]?", lambda _: self.errors.popleft() if self.errors else self.no_error)

    @property
    def pending(self) -> bool:
        """Whether an operation is still under way."""
        return False

    def _wait(self, answer: str | None) -> str | None:
        if self.pending:
            raise Blocked
        return answer

    def _note_completion(self, _: bytes) -> None:
        self._event_status |= not self.pending

    def _read_event_status(self, _: bytes) -> str:
        status, self._event_status = self._event_status, 0
        return str(status)

    def clear_status(self) -> None:
        self.errors.clear()
        self._event_status = 0

    def clear(self) -> None:
        self.blocked = False

    def preset(self) -> None:
        for store, name, value in self._presets:
            if name not in self.survives_preset:
                store[name] = value
        self.applied()

    def applied(self) -> None:
        """Called after any setting has changed."""
        self.chamber.changed()

    def _handler_and_argument(self, command: str) -> tuple[Handler, bytes]:
        header, _, argument = command.partition(" ")
        return self._find(("" if header.startswith((":", "*")) else ":") + header.upper()), argument.encode()

    def knows(self, command: str) -> bool:
        try:
            self._handler_and_argument(command)
        except ScpiError:
            return False
        return True

    def by_hand(self, command: str) -> None:
        """The front panel: no link and no latency."""
        handler, argument = self._handler_and_argument(command)
        with self.chamber.lock:
            handler(argument)

    def on(self, header: str, handler: Handler) -> None:
        """A later handler replaces an earlier one."""
        self._handlers.insert(0, (_header_pattern(header), handler))
        self._find.cache_clear()

    def setting(
        self,
        header: str,
        name: str,
        initial: Value,
        parse: Callable[[bytes], Value],
        owner: object = None,
        limits: tuple[float, float] | None = None,
    ) -> None:
        """A value with its command and its query, kept in `values` or as an attribute of `owner`."""
        store = self.values if owner is None else vars(owner)
        store[name] = initial
        self._presets.append((store, name, initial))

        def write(argument: bytes) -> None:
            store[name] = parse(argument)
            self.applied()

        def read(argument: bytes) -> str:
            value = store[name]
            if argument and limits:
                value = limits[parse_choice(argument, "MINimum", "MAXimum") == "MAX"]
            if isinstance(value, bool):
                return str(int(value))
            return value if isinstance(value, str) else f"{value:.11E}"

        self.on(header, write)
        self.on(header + "?", read)

    def number(
        self, header: str, name: str, initial: float, low: float, high: float, owner: object = None
    ) -> None:
        self.setting(header, name, initial, lambda text: parse_number(text, low, high), owner, (low, high))

    def choice(self, header: str, name: str, *choices: str) -> None:
        """The first choice is the preset value."""
        self.setting(header, name, _spellings(choices[0])[0], lambda text: parse_choice(text, *choices))

    def switch(self, header: str, name: str, initial: bool, owner: object = None) -> None:
        self.setting(header, name, initial, parse_switch, owner)

    def _search(self, header: str) -> Handler:
        for pattern, handler in self._handlers:
            if pattern.fullmatch(header):
                return handler
        raise ScpiError(-113, "Undefined header")

    def take_request(self, buffer: bytearray) -> bytes | None:
        if (found := _split(buffer)) is None:
            return None
        request = bytes(buffer[: found[1]])
        del buffer[: found[1]]
        return request

    def answer(self, request: bytes) -> Reply:
        answers, path = [], ":"
        with self.chamber.lock:
            if self.blocked and self.pending:
                return Reply()
            self.busy_s, self.blocked = 0.0, False
            for command in (_split(request) or ([], 0))[0]:
                if not (words := command.split(None, 1)):
                    continue
                header, argument = words[0].decode("latin-1").upper(), b"".join(words[1:])
                if not header.startswith("*"):  # after a semicolon, a header without a colon is relative
                    header = header if header.startswith(":") else path + header
                    path = header[: header.rindex(":") + 1]
                try:
                    answer = self._find(header)(argument if b"#" in argument else argument.strip())
                except Blocked:
                    self.blocked = True
                    return Reply()
                except ScpiError as error:
                    self.errors.append('{},"{}"'.format(*error.args))
                    break
                if answer is not None:
                    answers.append(answer.encode() if isinstance(answer, str) else answer)
            delay_s = self.busy_s
        if not answers:
            return Reply(delay_s=delay_s)
        data = b";".join(answers) + b"\n"
        latency, faults = self.chamber.emulation.latency, self.chamber.emulation.faults
        if faults.short_block and data.startswith(b"#") and self.dice.random() < faults.short_block:
            data = data[:-2] + b"\n"
        transfer_s = len(data) / latency.lan_bytes_per_s if latency.lan_bytes_per_s else 0.0
        reply = Reply(data, delay_s + latency.message_s + transfer_s, transfer_s=transfer_s)
        return with_link_faults(reply, faults, self.dice)
