"""Up to what level the receive chain is linear.

The drive is backed off, and a strong pair should follow as far as a weak one does. The transmit amplifier
compresses too, but equally for both.
"""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from drivers.backend import Pair
from drivers.bench.capturer import Capturer
from drivers.bench.settings import ReferenceSettings
from drivers.measuring.history import Known

_BACK_OFF_DB = 10.0
_MOST_SHORTFALL_DB = 0.8  # which a chain shows that is compressed by about 1 dB
_PLAINLY_LINEAR_DB = 0.3
_MARGIN_DB = 0.5  # a level this near to a tested one is not tested itself
_TESTABLE_FROM_DB = 26.0  # over the deepest limit. Anything weaker is too near the noise to compress it
_WEAKER_BY_DB = 6.0
_FEWEST_ROUNDS, _MOST_ROUNDS, _WANTED_ERROR_DB = 3, 25, 0.15


class _Follow(NamedTuple):
    by_db: float
    error_db: float


class _CannotBackOff(Exception):
    pass


class Linearity:
    """Tests a pair whenever it reads higher than any that has been shown linear."""

    def __init__(self, capturer: Capturer) -> None:
        self._capturer, self._sounder = capturer, capturer.sounder
        self.linear_up_to_db = -math.inf
        self.compresses_from_db = math.inf
        self.left_out = ""
        self._undecided_up_to_db = self._strongest_db = -math.inf
        self._untestable_db = math.inf
        self._worst_shortfall_db = 0.0
        self._transmit_follow: _Follow | None = None
        self._weak: Known | None = None

    @property
    def has_compressed(self) -> bool:
        return math.isfinite(self.compresses_from_db)

    def is_over(self, inr_db: float) -> bool:
        """For a reading that `vet` has seen."""
        return self.has_compressed and inr_db > max(self.linear_up_to_db + _MARGIN_DB, self._untestable_db)

    def warn_if_compressed(self, settings: ReferenceSettings) -> None:
        if math.isfinite(self._undecided_up_to_db):
            self._capturer.reporter.warn_once(
                "a strong pair does not follow a change of drive, and no pair is weak enough to tell whether "
                "the receive chain or only the transmit amplifier compresses. Sweep more beams if the "
                f"arrays have them, or lower {settings.drive_key} until this warning goes"
            )
        if not self.has_compressed:
            return
        linear_db = max(self.linear_up_to_db, self._untestable_db)
        lower_db = math.ceil(self._strongest_db + self._worst_shortfall_db - linear_db)
        self._capturer.reporter.warn_once(
            f"the receive chain compresses at INR {self.compresses_from_db:.1f} dB. Readings above the "
            f"level that is shown to be linear, so far {linear_db:.1f} dB, are flagged `overload`. Put less "
            "gain after the receive array, or lower the drive, and eirp_dbm with it",
            {settings.drive_key: settings.drive_db - lower_db},
            subject="compression",
        )

    def needs_test(self, known: Known) -> bool:
        passed_db = max(self.linear_up_to_db + _MARGIN_DB, self._undecided_up_to_db, self._untestable_db)
        return passed_db < known.inr_db < self.compresses_from_db - _MARGIN_DB

    def _consider_as_weak(self, known: Known) -> None:
        """The weak pair so far may have been compressed itself, unless it followed all the way."""
        if self._weak is not None and known.inr_db > self._weak.inr_db - _WEAKER_BY_DB:
            return
        self._weak, self._undecided_up_to_db = known, -math.inf
        if self._transmit_follow and self._transmit_follow.by_db < _BACK_OFF_DB - _PLAINLY_LINEAR_DB:
            self._transmit_follow, self.linear_up_to_db = None, -math.inf

    def vet(self, readings: Sequence[Known]) -> None:
        """The strongest first. If that compresses, it closes in on where that begins."""
        # The lowest so far, or interference that raises the limit would excuse compressed readings.
        self._untestable_db = min(self._untestable_db, self._sounder.deepest_limit_db + _TESTABLE_FROM_DB)
        testable = [known for known in readings if known.inr_db > self._untestable_db]
        if testable:
            self._consider_as_weak(min(testable, key=lambda known: known.inr_db))
        while not self.left_out and (untested := [known for known in testable if self.needs_test(known)]):
            untested.sort(key=lambda known: known.inr_db)
            known = untested[len(untested) // 2 if self.has_compressed else -1]
            self._strongest_db = max(self._strongest_db, known.inr_db)
            try:
                self._test(known)
            except _CannotBackOff:
                self.left_out = "linearity, since the source's driver cannot back its level off"
            if self._capturer.state.doubt is not None:
                return

    def _test(self, known: Known) -> None:
        expected_db = self._transmit_follow.by_db if self._transmit_follow else _BACK_OFF_DB
        first_db = self._round(known.pair)
        is_linear: bool | None = True
        if abs(first_db - expected_db) > _PLAINLY_LINEAR_DB:
            is_linear = self._is_linear(known, self._follow(known.pair, [first_db]))
        if self._capturer.state.read_back() is not None:
            self._transmit_follow = None
        elif is_linear is None:
            self._undecided_up_to_db = known.inr_db + _WEAKER_BY_DB
        elif is_linear:
            self.linear_up_to_db = known.inr_db
        else:
            self.compresses_from_db = known.inr_db

    def _is_linear(self, known: Known, follow: _Follow) -> bool | None:
        """None if it falls short, and there is no weak pair to tell whose fault that is."""

        def keeps_up_with(other: _Follow) -> bool:
            allowed_db = _MOST_SHORTFALL_DB + 2 * math.hypot(follow.error_db, other.error_db)
            self._worst_shortfall_db = max(self._worst_shortfall_db, other.by_db - follow.by_db)
            return other.by_db - follow.by_db <= allowed_db

        has_weak_pair = self._weak is not None and self._weak.inr_db <= known.inr_db - _WEAKER_BY_DB
        if self._transmit_follow is None and has_weak_pair:
            assert self._weak is not None
            self._transmit_follow = self._follow(self._weak.pair, [])
        if self._transmit_follow is not None:
            return keeps_up_with(self._transmit_follow)
        if keeps_up_with(_Follow(_BACK_OFF_DB, 0.0)):
            return True
        return None

    def _back_off(self, by_db: float) -> None:
        if not self._capturer.state.retried(lambda: self._sounder.back_off(by_db)):
            raise _CannotBackOff

    def _round(self, pair: Pair) -> float:
        """The beams stay between the two captures, so how well they repeat does not matter."""
        full_db = self._capturer.sound(pair).inr_db
        self._back_off(_BACK_OFF_DB)
        backed_off_db = self._capturer.sound(pair).inr_db
        self._back_off(0.0)
        return full_db - backed_off_db

    def _follow(self, pair: Pair, rounds_db: list[float]) -> _Follow:
        while True:
            rounds_db.append(self._round(pair))
            middle_db = statistics.median(rounds_db)
            typical_db = statistics.median(abs(each - middle_db) for each in rounds_db)
            error_db = 1.86 * typical_db / math.sqrt(len(rounds_db))  # of a median, from the median deviation
            is_unanimous = max(rounds_db) - min(rounds_db) < _PLAINLY_LINEAR_DB
            enough = _FEWEST_ROUNDS if is_unanimous else 3 * _FEWEST_ROUNDS
            if (len(rounds_db) >= enough and error_db < _WANTED_ERROR_DB) or len(rounds_db) >= _MOST_ROUNDS:
                return _Follow(middle_db, error_db)
