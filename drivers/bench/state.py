"""The state that the bench should be in, and the steps that bring it there or back.

Nothing is repaired in silence: whatever may have spoiled readings is left in `doubt`.
"""

import contextlib
from collections.abc import Iterable
from typing import Literal

from drivers.backend import Direction, Pair
from drivers.bench.calls import DeviceCalls
from drivers.bench.open_devices import Bench
from drivers.devices import AnalyzerSettings, offers
from drivers.errors import BenchError, LinkError, SwitchedOffError, narrower_sounding
from drivers.sounding.settings import SoundingSettings
from drivers.sounding.waveforms import band_limited, zadoff_chu

ARRAYS = ("tx_array", "rx_array")
INSTRUMENTS = ("generator", "analyzer")
_SET_UP_ORDER = ("generator", "analyzer", "attenuator", "rx_array", "tx_array")


class BenchState:
    def __init__(self, bench: Bench, settings: SoundingSettings) -> None:
        self._bench, self._settings, self._safeguard = bench, settings, bench.safeguard
        analyzer = bench.settings["analyzer"]
        assert isinstance(analyzer, AnalyzerSettings)
        self.analyzer_settings = analyzer
        self.calls = DeviceCalls(bench, settings, self._reconcile, self._pause)
        self._on = self.calls.on
        self.waveform = band_limited(
            zadoff_chu(settings.length, settings.root), settings.generator_rate_hz, settings.bandwidth_hz
        )
        self.rate_hz: float | None = None
        self.doubt: str | None = None
        self.fetches_parts = False
        self.is_unconfirmed = False  # the receive beam has been sent, but not read back
        self._in_use: set[str] = set()  # set up at least once
        self._stale: set[str] = set()  # to be set up before the next step
        self._beams: dict[str, Direction] = {}  # of the arrays that should be on
        self._pointed: dict[str, Direction] = {}
        self._unchecked_captures = dict.fromkeys(ARRAYS, 0)
        self._wants_rf = self._paused = False
        self._generator: Literal["off", "on", "unknown"] = "off"  # by our own doing
        self._extra_attenuation_db: float | None = 0.0

    def set_up(self, names: Iterable[str]) -> None:
        """Configures instruments and enables beams, in their own order. RF comes back if it was on."""
        for name in sorted(set(names) & set(self._bench.settings), key=_SET_UP_ORDER.index):
            self._stale.add(name)
            self.calls.retried(lambda: None)

    def enable(self, name: str, direction: Direction) -> None:
        self._beams[name] = direction
        self.set_up([name])

    def generate(self) -> None:
        self._wants_rf = True
        self.calls.retried(lambda: None)
        self.calls.is_patient = True

    def radiate(self, pair: Pair) -> None:
        self.enable("rx_array", pair[1])
        self.enable("tx_array", pair[0])
        self.generate()

    def silence(self) -> None:
        self._wants_rf, self._generator = False, "off"
        self._beams.clear()
        self._pointed.clear()
        self._bench.turn_off().raise_unless_confirmed()
        self._safeguard.disarm()

    def cast_doubt(self, cause: str) -> None:
        self._safeguard.log.warning("%s", cause)
        self.doubt = self.doubt or cause

    def look_for_changes(self, name: str) -> None:
        """Reads the device's settings back, if it can tell them. The next attempt repairs them."""
        if self._is_watched(name) and name in self._in_use and name not in self._stale:
            if changes := self._on(name, lambda device: device.changed_settings()):
                self._stale.add(name)
                self.cast_doubt(f"{name}: {'; '.join(changes[:4])}")
            self._unchecked_captures[name] = 0

    def read_back(self) -> str | None:
        """Asks every device whether it is still as it was set. Returns the doubt, if there is one."""

        def read() -> None:
            self.require_rf()
            for name in INSTRUMENTS:
                self.look_for_changes(name)
            for name in ARRAYS:
                self.check_pointing(name)

        self.calls.retried(read)
        return self.doubt

    def _is_watched(self, name: str) -> bool:
        return hasattr(self._bench.device(name), "changed_settings")

    def require_rf(self) -> None:
        """Somebody may have switched it off on purpose, so it is never switched back on."""
        if self._generator == "on" and not self._on("generator", lambda generator: generator.is_on()):
            if not self._safeguard.rf_was_cut:
                raise SwitchedOffError("generator: RF was switched off from outside")
            self._generator = "unknown"

    def note_capture(self) -> None:
        for name in ARRAYS:
            self._unchecked_captures[name] += 1

    def check_pointing(self, name: str) -> None:
        """Of a beam that has stood for more than one capture. Moving it would hide that it had fallen."""
        if self._unchecked_captures[name] > 1 and name in self._pointed:
            self.look_for_changes(name)

    def steer(self, pair: Pair, confirm_later: bool = False) -> None:
        """Only the receive beam can wait for `confirm`: a transmit beam that went astray must not stay."""
        for name, direction in zip(ARRAYS, pair, strict=True):
            if name in self._beams and self._pointed.get(name) != direction:
                self.check_pointing(name)
                self._point(name, direction, confirm_later and name == "rx_array")

    def _point(self, name: str, direction: Direction, confirm_later: bool = False) -> None:
        self._pointed.pop(name, None)
        later = confirm_later and offers(self._bench.device(name), "send_pointing", "point")
        self._on(name, lambda array: (array.send_pointing if later else array.point)(*direction))
        self._pointed[name] = self._beams[name] = direction
        self._unchecked_captures[name] = 0
        if name == "rx_array":
            self.is_unconfirmed = later

    def confirm(self) -> None:
        """If it fails, the beam is sent again before the next capture."""
        if self.is_unconfirmed and (direction := self._pointed.pop("rx_array", None)) is not None:
            self._on("rx_array", lambda array: array.confirm_pointing())
            self._pointed["rx_array"] = direction
        self.is_unconfirmed = False

    def attenuate(self, extra_db: float) -> None:
        if extra_db != self._extra_attenuation_db:
            self._extra_attenuation_db = None  # unknown, if the command fails
            total_db = self.analyzer_settings.attenuation_db + extra_db
            self._on("analyzer", lambda analyzer: analyzer.set_attenuation(total_db))
            self._extra_attenuation_db = extra_db

    def _reconcile(self, attempt: int) -> None:
        """Runs before every attempt, and carries on where a failure last interrupted it."""
        if self._safeguard.rf_was_cut:
            self._safeguard.rf_was_cut = False
            self._generator = "unknown"
            self._note_pause("the guardian switched RF off while a device was silent")
        for name in sorted(self.calls.failed):
            self._examine(name, attempt)
            self.calls.failed.discard(name)
        for name in [name for name in _SET_UP_ORDER if name in self._stale] if self._stale else ():
            if name in ARRAYS and self._paused:
                self._on("analyzer", lambda analyzer: (analyzer.capture(), analyzer.fetch()))  # before any RF
                self._paused = False
            self._set_up(name)
            self._stale.discard(name)
            self._in_use.add(name)
        if self._wants_rf and self._generator != "on":
            self._safeguard.arm()
            self._generator = "unknown"
            self._on("generator", lambda generator: generator.turn_on())
            self._generator = "on"
            self._safeguard.log.info("the generator is on")

    def _examine(self, name: str, attempt: int) -> None:
        """A link may have failed because its device restarted, or because a knob was turned."""
        if name == "rx_array" and self.is_unconfirmed:
            self._pointed.pop(name, None)
        self._on(name, lambda _: None)
        if name == "analyzer" and self._extra_attenuation_db is None:
            self.attenuate(0.0)
        if name == "analyzer" and attempt > 1:
            self.look_for_changes("generator")  # whose marker may have stopped
        if self._is_watched(name):
            self.look_for_changes(name)
        elif name in self._beams or (name == "analyzer" and name in self._in_use and attempt > 1):
            self._stale.add(name)  # reopening a port resets some boards
            self.cast_doubt(f"{name} was reopened, and cannot tell whether it kept its settings")

    def _set_up(self, name: str) -> None:
        if name == "generator":
            self._switch_generator_off()
            self._on(name, lambda device: device.configure(self.waveform, self._settings.generator_rate_hz))
        elif name == "analyzer":
            self._configure_analyzer()
        elif name == "attenuator":
            self._on(name, lambda device: device.set_attenuation(0.0))
        elif name in self._beams:
            self.require_rf()
            self._safeguard.arm() if name == "tx_array" else self._safeguard.check()
            # Pointed before it is enabled, so a stale beam never radiates; and after, in case
            # enabling moves it.
            self._point(name, self._beams[name])
            self._on(name, lambda array: array.enable())
            self._point(name, self._beams[name])

    def _configure_analyzer(self) -> None:
        settings = self._settings
        self._switch_generator_off()  # a preset or an alignment can take a minute
        duration_s = settings.periods * len(self.waveform) / settings.generator_rate_hz
        rate_hz: float = self._on("analyzer", lambda device: device.configure(duration_s))
        self._extra_attenuation_db = 0.0
        if rate_hz != (self.rate_hz or rate_hz):
            raise BenchError("analyzer: the sample rate changed during the run")
        analyzer = self._bench.device("analyzer")
        told_hz = analyzer.usable_bandwidth_hz() if hasattr(analyzer, "usable_bandwidth_hz") else None
        if (usable_hz := min(told_hz or rate_hz, 0.8 * rate_hz)) < settings.bandwidth_hz * (1 - 1e-6):
            raise BenchError(
                f"analyzer: at {rate_hz / 1e6:g} MS/s it passes {usable_hz / 1e6:g} MHz, and the sounding is "
                f"{settings.bandwidth_hz / 1e6:g} MHz wide. {narrower_sounding(usable_hz)}"
            )
        if hasattr(analyzer, "require_trigger") and self.rate_hz is None:
            self._on("analyzer", lambda device: device.require_trigger())
        self.fetches_parts = (
            settings.first_periods < settings.periods
            and offers(analyzer, "fetch_part", "fetch")
            and self._on("analyzer", lambda device: device.prepare_parts())
        )
        self.rate_hz = rate_hz

    def _switch_generator_off(self) -> None:
        if self._generator != "off":
            self.require_rf()
            self._generator = "unknown"
            self._on("generator", lambda generator: generator.turn_off())
            self._generator = "off"
        self._safeguard.disarm()

    def _note_pause(self, cause: str) -> None:
        if not self._paused:
            self.cast_doubt(cause)
        self._paused = True
        self._stale |= {"rx_array", *self._beams}
        self.calls.failed |= set(INSTRUMENTS)

    def _pause(self) -> None:
        """RF off, as far as it can be reached, while a device is away."""
        if not self._wants_rf:
            return
        self._note_pause("a device stayed away, so RF is off until it returns")
        if self._pointed.pop("tx_array", None) is not None or not self._bench.is_ready("tx_array"):
            with contextlib.suppress(LinkError):
                self._on("tx_array", lambda array: array.turn_off())
        with contextlib.suppress(LinkError):
            self._switch_generator_off()
