"""Gets samples for a beam pair: steers, captures, retries, and watches the arrays' health."""

import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from drivers.backend import Array, Direction, Flag
from drivers.bench.open_devices import Bench
from drivers.devices import AnalyzerSettings
from drivers.errors import BenchError, BenchWarning, LinkError, SettingError
from drivers.safety.stop import StopSignals
from drivers.sounding.correlator import Correlator
from drivers.sounding.settings import Pair, SoundingSettings
from drivers.sounding.waveforms import band_limited, zadoff_chu

_ARRAYS = ("tx_array", "rx_array")
_HEALTH_INTERVAL_S = 1.0
_EXTRA_ATTENUATION_DB = (0.0, 10.0, 20.0)
_YIELD_S = 1e-4  # lets the request for samples go out before the helper competes for the interpreter
_BACKOFF_S = 0.05
_MAX_SAMPLES = 4_000_000

T = TypeVar("T")


@dataclass(frozen=True)
class Capture:
    samples: Array
    flags: Flag


class Capturer:
    def __init__(self, bench: Bench, settings: SoundingSettings, stop: StopSignals) -> None:
        self._bench, self._settings, self._stop = bench, settings, stop
        analyzer = bench.settings["analyzer"]
        assert isinstance(analyzer, AnalyzerSettings)
        self.analyzer_settings = analyzer
        self._waveform = band_limited(
            zadoff_chu(settings.length, settings.root), settings.generator_rate_hz, settings.bandwidth_hz
        )
        self._duration_s = settings.periods * len(self._waveform) / settings.generator_rate_hz
        if self._duration_s * analyzer.sample_rate_hz > _MAX_SAMPLES:
            raise SettingError(
                f"bench.sounding: length x periods needs over {_MAX_SAMPLES:,} samples a capture"
            )
        self._helper = ThreadPoolExecutor(1, "steer")
        self._pointed: dict[str, Direction] = {}
        self._enabled: dict[str, Direction] = {}
        self._broken: set[str] = set()
        self._extra_attenuation_db: float | None = 0.0
        self._health_due_s = 0.0
        self._warned: set[str] = set()
        self._radiating = False
        self._rate_hz: float | None = None
        self.temperatures = dict.fromkeys(_ARRAYS, float("nan"))

    def close(self) -> None:
        self._helper.shutdown()

    def _on(self, name: str, action: Callable[[Any], T]) -> T:
        """Runs one step on a device, and remembers the device if its link fails."""
        try:
            return action(self._bench.device(name))
        except LinkError:
            self._broken.add(name)
            raise

    def retried(self, action: Callable[[], T]) -> tuple[T, bool]:
        """The result, and whether it took more than one attempt."""
        for attempt in range(self._settings.retries + 1):
            self._stop.check()
            try:
                if self._broken:
                    self._recover(thoroughly=attempt > 1)
                return action(), attempt > 0
            except LinkError as error:
                failure = error
                time.sleep(_BACKOFF_S * attempt**2)
        raise BenchError(f"gave up after {self._settings.retries + 1} attempts: {failure}") from failure

    def call(self, name: str, action: Callable[[Any], T]) -> T:
        return self.retried(lambda: self._on(name, action))[0]

    def _recover(self, thoroughly: bool) -> None:
        for name in sorted(self._broken):
            self._pointed.pop(name, None)
            self._bench.reopen(name)
            if name in self._enabled:  # reopening a port resets some boards
                self._enable(name, self._enabled[name])
            if name == "analyzer" and thoroughly and self._rate_hz is not None:
                if self._bench.analyzer.configure(self._duration_s) != self._rate_hz:
                    raise BenchError("analyzer: the sample rate changed during the run")
                self._extra_attenuation_db = 0.0
            self._broken.remove(name)

    def configure(self) -> Correlator:
        """Sets up generator and analyzer. RF stays off."""
        settings = self._settings
        self.call("generator", lambda device: device.configure(self._waveform, settings.generator_rate_hz))
        rate_hz: float = self.call("analyzer", lambda device: device.configure(self._duration_s))
        self._rate_hz = rate_hz
        if 0.8 * rate_hz < settings.bandwidth_hz * (1 - 1e-6):
            raise BenchError(
                f"analyzer: it samples at {rate_hz / 1e6:g} MS/s, "
                f"which passes {0.8 * rate_hz / 1e6:g} MHz; the "
                f"sounding is {settings.bandwidth_hz / 1e6:g} MHz wide. Lower bench.sounding.bandwidth_hz"
            )
        if "attenuator" in self._bench.settings:
            self.call("attenuator", lambda device: device.set_attenuation(0.0))
        self.retried(self.check_health)
        reference = self._waveform.conj() if settings.inverted else self._waveform
        return Correlator(
            reference,
            settings.generator_rate_hz,
            rate_hz,
            settings.periods,
            settings.delay_window_s,
            settings.max_offset_hz,
        )

    def _enable(self, name: str, direction: Direction) -> None:
        # Pointed before it is enabled, so a stale beam never radiates; and after, in case enabling moves it.
        self._on(name, lambda array: (array.point(*direction), array.enable(), array.point(*direction)))
        self._pointed[name] = self._enabled[name] = direction

    def listen(self, direction: Direction) -> None:
        """Turns on the receive beam alone."""
        self.retried(lambda: self._enable("rx_array", direction))

    def radiate(self, pair: Pair) -> None:
        self.listen(pair[1])
        self.retried(lambda: self._enable("tx_array", pair[0]))
        self.call("generator", lambda generator: generator.turn_on())
        self._radiating = True

    def silence(self) -> None:
        self._radiating = False
        self._enabled.clear()
        self._pointed.clear()
        self._bench.turn_off().raise_unless_confirmed()

    def warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, BenchWarning, stacklevel=2)

    def check_health(self) -> None:
        for name in _ARRAYS:
            status = self._on(name, lambda array: array.status())
            self.temperatures[name] = status.temperature
            if status.faults:
                raise BenchError(f"{name} reports {', '.join(status.faults)}. Check its cooling and supply")
            if status.temperature > self._settings.max_temperature:
                raise BenchError(
                    f"{name}: over-temperature: {status.temperature:g} is above bench.max_temperature "
                    f"({self._settings.max_temperature:g}). Let it cool"
                )
            for warning in status.warnings:
                self.warn_once(f"{name} reports a {warning}")
        self.require_rf()
        self._health_due_s = time.monotonic() + _HEALTH_INTERVAL_S

    def require_rf(self) -> None:
        # Somebody may have switched it off on purpose, so it is never switched back on.
        if self._radiating and not self._on("generator", lambda generator: generator.is_on()):
            raise BenchError("generator: RF was switched off from outside")

    def _steer(self, pair: Pair) -> None:
        for name, direction in zip(_ARRAYS, pair, strict=True):
            if name in self._enabled and self._pointed.get(name) != direction:
                self._pointed.pop(name, None)
                self._on(name, lambda array, direction=direction: array.point(*direction))  # type: ignore[misc]
                self._pointed[name] = self._enabled[name] = direction

    def capture(
        self, pair: Pair, upcoming: Pair | None = None, meanwhile: Callable[[], object] = lambda: None
    ) -> Capture:
        """Samples for `pair`. During their transfer the helper calls `meanwhile` and steers to `upcoming`."""
        capture, retried = self.retried(lambda: self._attempt(pair, upcoming, meanwhile))
        return Capture(capture.samples, capture.flags | Flag.RETRIED) if retried else capture

    def _attenuate(self, extra_db: float) -> None:
        if extra_db != self._extra_attenuation_db:
            self._extra_attenuation_db = None  # unknown, if the command fails
            self._on(
                "analyzer",
                lambda device: device.set_attenuation(self.analyzer_settings.attenuation_db + extra_db),
            )
            self._extra_attenuation_db = extra_db

    def _during_transfer(self, upcoming: Pair | None, meanwhile: Callable[[], object]) -> None:
        time.sleep(_YIELD_S)
        meanwhile()
        if upcoming:
            self._steer(upcoming)
        if time.monotonic() >= self._health_due_s:
            self.check_health()

    def _attempt(self, pair: Pair, upcoming: Pair | None, meanwhile: Callable[[], object]) -> Capture:
        if time.monotonic() >= self._health_due_s + _HEALTH_INTERVAL_S:  # the helper has not got to it
            self.check_health()
        self._steer(pair)
        flags = Flag(0)
        for extra_db in _EXTRA_ATTENUATION_DB:
            self._attenuate(extra_db)
            if not self._on("analyzer", lambda analyzer: analyzer.capture()):
                break
            flags |= Flag.RETRIED
            self.warn_once(
                "the analyzer overloaded, so the pair was captured again with more attenuation. "
                "Raise bench.analyzer.attenuation_db to save time and relay wear"
            )
        else:
            flags |= Flag.OVERLOAD
        moving = self._helper.submit(self._during_transfer, upcoming, meanwhile)
        try:
            samples = self._on("analyzer", lambda analyzer: analyzer.fetch())
        finally:
            failure = moving.exception()
        # A failed link is reopened before the next capture. It does not spoil this one.
        if failure is not None and not isinstance(failure, LinkError):
            raise failure
        return Capture(samples, flags)
