"""The sounder that one software radio makes, with Zadoff-Chu in finite bursts."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from drivers.abilities import KnowsBandwidth, capture_steps
from drivers.backend import Array, Flag
from drivers.bench.handle import Handle
from drivers.bench.open_devices import Bench
from drivers.devices import Device, SounderSettings, ability
from drivers.errors import BenchError, BurstError, LinkError
from drivers.reporting import Cure, Reporter
from drivers.sounder_kinds import Radio
from drivers.sounders.correlating import CorrelatingSounder
from drivers.sounders.reading import Reader
from drivers.sounders.receiver import Record
from drivers.sounders.repeats import Repeats
from drivers.sounding.settings import USABLE_SHARE_OF_RATE, SoundingSettings
from drivers.sounding.waveforms import band_limited, zadoff_chu

_SENT_RMS, _HIGHEST_PEAK = 0.4, 0.9  # of full scale. The first is 8 dB under it
_CLIPS_FROM = 0.95  # filters after the converter round a clipped peak off
# The first samples are not used: the radio's own delay is some hundred samples, and its switches settle.
_GUARD_SAMPLES, _GUARD_S = 1024, 20e-6
_TAIL_SAMPLES = 256  # nor are the last, which a filter spreads the burst's end over
_TRIES = 10
_TUNING_S = 20.0  # a LimeSDR calibrates itself
_GAIN_STEP_DB = 10.0
_FINGERPRINT_STRIDE = 16
_FEWEST_NOISE_LEVELS = 8  # noise of one step, rms, takes that many. Rounding then adds 0.35 dB to it


class RadioSounder(CorrelatingSounder):
    """A `Sounder`, whose levels are relative until it is told the noise. Making it tunes the radio."""

    receiver_name = "radio"

    def __init__(self, bench: Bench, widest: SoundingSettings, reporter: Reporter) -> None:
        self.source = bench.handle("sounder", Radio)
        self.instruments: tuple[Handle[Device], ...] = (self.source,)
        assert isinstance(self.source.settings, SounderSettings)
        self._rx_gain_db = self.source.settings.rx_gain_db
        self.rate_hz = self.source.call(lambda radio: radio.tune(), _TUNING_S)
        self.bandwidth_hz = min(widest.bandwidth_hz, self._usable_bandwidth_hz())
        settings = replace(widest, bandwidth_hz=self.bandwidth_hz, generator_rate_hz=self.rate_hz)
        settings.require_within_limit(self.rate_hz)
        super().__init__(bench, settings, reporter, is_triggered=True)
        period = band_limited(zadoff_chu(settings.length, settings.root), self.rate_hz, self.bandwidth_hz)
        self._reader = Reader(period, self.rate_hz, settings, 0.0)
        guard = max(_GUARD_SAMPLES, math.ceil(_GUARD_S * self.rate_hz))
        self._used = slice(guard, guard + settings.periods * len(period))
        scale = min(_SENT_RMS / math.sqrt(np.mean(np.abs(period) ** 2)), _HIGHEST_PEAK)
        self._burst = (scale * np.resize(period, self._used.stop + _TAIL_SAMPLES)).astype(np.complex64)
        self._steps = capture_steps(self.source.driver)
        self._samples, self._repeats = np.zeros(0, np.complex64), Repeats()
        self._is_tuned = True

    def _usable_bandwidth_hz(self) -> float:
        usable_hz = USABLE_SHARE_OF_RATE * self.rate_hz
        if knowing := ability(self.source.driver, KnowsBandwidth):
            filter_hz = self.source.call(lambda _: knowing.usable_bandwidth_hz())
            return min(filter_hz or usable_hz, usable_hz)
        return usable_hz

    @property
    def _drive_name(self) -> str:
        return "bench.sounder.tx_gain_db"

    def quieter(self, by_db: float) -> Cure:
        return {"bench.sounder.rx_gain_db": self._rx_gain_db + math.ceil(by_db)}

    def set_up(self, instrument: Handle[Device]) -> None:
        was_tuned, self._is_tuned = self._is_tuned, False
        if not was_tuned and self.source.call(lambda radio: radio.tune(), _TUNING_S) != self.rate_hz:
            raise BenchError("sounder: the sample rate changed during the run")
        self.back_off(0.0)
        self.source.call(self._whole_burst, _TUNING_S)  # it only receives, and shows that timed bursts work

    def resume_with(self, instrument: Handle[Device]) -> bool:
        self._is_tuned = False
        return False

    def back_off(self, by_db: float) -> bool:
        """In the samples, where a decibel is exact, as it is not in a radio's gain."""
        burst = self._burst * np.float32(10 ** (-by_db / 20))
        self.source.call(lambda radio: radio.load(burst))
        return True

    def _whole_burst(self, radio: Radio) -> tuple[Array, Flag]:
        flags, cause = Flag(0), ""
        for _ in range(_TRIES):
            try:
                return np.asarray(radio.capture(), np.complex64)[self._used], flags
            except BurstError as error:
                flags, cause = Flag.RETRIED, str(error)
                self._reporter.log.info("a burst was not used, since %s", cause)
        raise LinkError(
            f"sounder: {_TRIES} bursts in a row failed, the last since {cause}. Lower "
            "bench.sounder.sample_rate_hz, or give the radio a faster link and the computer less other work"
        )

    def capture(self, meanwhile: Callable[[], object] | None = None) -> Flag:
        if meanwhile and (steps := self._steps):
            self.source.call(lambda _: steps.request_capture())
            meanwhile()
        self._samples, flags = self.source.call(self._whole_burst)
        parts = self._samples.view(np.float32)
        if max(parts.max(), -parts.min()) < _CLIPS_FROM:
            return flags
        self._reporter.warn_once(
            "the radio's samples clip, so those readings are flagged `overload`",
            {"bench.sounder.rx_gain_db": self._rx_gain_db - _GAIN_STEP_DB},
        )
        return flags | Flag.OVERLOAD

    def _fetch(self, flags: Flag) -> Record:
        is_repeat = self._repeats.has_seen(self._samples[::_FINGERPRINT_STRIDE])
        return Record(self._samples, flags, is_repeat and not flags & Flag.OVERLOAD, is_attenuated=False)

    def learn_silence(self, flags: Flag, noise_db: float) -> None:
        if len(np.unique(self._samples.real)) < _FEWEST_NOISE_LEVELS:
            raise BenchError(
                "the receive array's noise is under one step of the radio's converter, so no INR can be "
                "based on it. Check the cable, or raise bench.sounder.rx_gain_db"
            )
        super().learn_silence(flags, noise_db)
