"""A made-up software radio's converters. Its commands are our own, and no real device has them."""

import math
import time

import numpy as np
from scipy.fft import next_fast_len

from sim_backends.chamber import Chamber
from sim_backends.instruments.scpi import ScpiEmulator, ScpiError, block, parse_number
from sim_backends.settings import Tuning

PASSED_SHARE = 0.8  # of the sample rate
_FULL_EIRP_AT_RMS = 0.4  # of full scale, at the campaign's gain
_FULL_SCALE_DBM = 30.0  # at no receive gain
_SILENT_SAMPLES = 512  # after a burst, so that its delayed end does not wrap round to its start
_COUNTS_AS_ON_S = 0.3  # after a burst


def taken_rate_hz(asked_hz: float, clock_hz: float | None) -> float:
    return asked_hz if clock_hz is None else clock_hz / max(round(clock_hz / asked_hz), 1)


class RadioEmulator(ScpiEmulator):
    """It has one owner at a time, and radiates only during a burst."""

    most_connections = 1

    def __init__(self, chamber: Chamber) -> None:
        super().__init__(chamber, "hil,radio,EMULATED,1")
        source, clock_hz = chamber.source, chamber.emulation.limits.radio_clock_hz
        source.modulated, source.limit_dbm, source.on_until_s = True, math.inf, 0.0
        self.sent_bursts = 0
        self._count, self._level_db = 0, -math.inf
        self.number(":FREQuency", "frequency_hz", 1e9, 1e6, 1e12, source)
        self.number(":GAIN:TX", "tx_gain_db", 0.0, -100, 100)
        self.number(":GAIN:RX", "rx_gain_db", 0.0, -100, 100)
        self.switch(":OUTPut", "rf_on", False, source)
        self.setting(
            ":RATE",
            "sample_rate_hz",
            1e6,
            lambda text: taken_rate_hz(parse_number(text, 1, 1e10), clock_hz),
            source,
        )
        self.on(":WAVeform", self._load)
        self.on(":BURSt?", self._burst)

    def _load(self, argument: bytes) -> None:
        start = 2 + int(argument[1:2])
        samples = np.frombuffer(argument[start : start + int(argument[2:start])], "<c8")
        padded = np.zeros(next_fast_len(len(samples) + _SILENT_SAMPLES), complex)
        padded[: len(samples)] = samples
        self.chamber.source.waveform, self._count = padded, len(samples)
        mean_power = float(np.mean(np.abs(padded) ** 2))
        self._level_db = 10 * math.log10(mean_power / _FULL_EIRP_AT_RMS**2) if mean_power else -math.inf

    def _burst(self, _: bytes) -> bytes:
        chamber, source = self.chamber, self.chamber.source
        if not self._count:
            raise ScpiError(-221, "Settings conflict")
        chamber.before_capture()
        source.power_dbm = float(self.values["tx_gain_db"]) + self._level_db
        if source.rf_on and self._level_db > -math.inf:
            self.sent_bursts += 1
            source.on_until_s = time.monotonic() + _COUNTS_AS_ON_S + chamber.emulation.latency.capture_s
            chamber.changed()
        rate_hz = source.sample_rate_hz
        tuning = Tuning(source.frequency_hz, rate_hz, rate_hz, self._count, True, 0.0, can_overload=False)
        samples, _clipped = chamber.capture(tuning)
        gain_db = float(self.values["rx_gain_db"]) - _FULL_SCALE_DBM
        if self.dice.random() < chamber.emulation.faults.overload:
            gain_db += 100
        self.busy_s += chamber.emulation.latency.capture_s
        parts = samples.view(np.float32) * np.float32(10 ** (gain_db / 20))
        return block(np.clip(parts, -1, 1).astype("<f4", copy=False).tobytes())
