"""Tells a spoiled capture from a good one, by what a good one has been like."""

import statistics
from collections import deque

from drivers.sounding.correlator import Correlation

REPEATED = "the analyzer returned a record that it had returned before"
PERIODS_DISAGREE = "the periods of one capture disagree"
NOISY = "the noise varies from one capture to the next"
FOREIGN = "power arrives at a foreign delay, from another bench or from beyond bench.sounding.delay_window_s"

_STEADY_LEAK = 0.004  # share of the power beside the lines at which the correlator calls a capture smeared
_MOST_LEAK = 0.25
_LEAK_OVER_MEDIAN = 40.0  # phase noise has a long tail: this is passed about once in 10,000 captures
_UNSTEADY_OVER_LEAK = 5.0  # all that is not periodic, against what lies in the nearest bin
_NOISE_FACTOR = 2.5  # 4 dB. The estimate is good to 0.15 dB, but an array's noise varies with its beam
_NOISE_HISTORY = 15
_FOREIGN_SHARE = 0.25  # which would add 1.2 dB


class Screen:
    """For one correlator. `bandwidth_hz` is the sounding's."""

    def __init__(self, bandwidth_hz: float) -> None:
        self._bandwidth_hz = bandwidth_hz
        self._leak_share = _STEADY_LEAK
        self._noises_mw: deque[float] = deque(maxlen=_NOISE_HISTORY)
        self._starting_noise_mw = 0.0

    @staticmethod
    def shows_phase_noise(found: Correlation) -> bool:
        return found.leak_mw > max(_STEADY_LEAK / 100 * found.power_mw, found.limit_mw)

    def learn_phase_noise(self, strong: list[Correlation]) -> None:
        usual_share = statistics.median(each.leak_mw / max(each.power_mw, each.limit_mw) for each in strong)
        self._leak_share = min(max(_LEAK_OVER_MEDIAN * usual_share, _STEADY_LEAK), _MOST_LEAK)

    def learn_noise(self, noise_mw: float) -> None:
        self._starting_noise_mw = noise_mw
        self._noises_mw.extend([noise_mw] * (_NOISE_HISTORY // 2 + 1))

    def periods_disagree(self, found: Correlation) -> bool:
        """By more than this bench's phase noise explains."""
        return found.smeared and found.leak_mw > self._leak_share * found.power_mw

    def _is_noisy(self, found: Correlation) -> bool:
        """Noise that lasts becomes the usual, and that of the start is always welcome back."""
        noise_mw = found.noise_mw_per_hz * self._bandwidth_hz
        usual_mw = statistics.median(self._noises_mw) if self._noises_mw else noise_mw
        from_signal_mw = _UNSTEADY_OVER_LEAK * self._leak_share * max(found.power_mw, 0)
        is_high = noise_mw > _NOISE_FACTOR * usual_mw + from_signal_mw
        is_low = noise_mw < usual_mw / _NOISE_FACTOR
        if is_high or is_low or from_signal_mw < usual_mw:
            self._noises_mw.append(noise_mw)
        first_mw = self._starting_noise_mw
        is_as_at_first = first_mw / _NOISE_FACTOR < noise_mw < _NOISE_FACTOR * first_mw + from_signal_mw
        return (is_high or is_low) and not is_as_at_first

    def fault(self, found: Correlation, far_leakage_mw: float, judges_noise: bool) -> str:
        """What spoils the capture, or an empty text."""
        if self.periods_disagree(found):
            return PERIODS_DISAGREE
        if judges_noise and self._is_noisy(found):
            return NOISY
        foreign_mw = found.stray_mw - 2 * far_leakage_mw
        if foreign_mw > max(_FOREIGN_SHARE * found.power_mw, found.limit_mw):
            return FOREIGN
        return ""
