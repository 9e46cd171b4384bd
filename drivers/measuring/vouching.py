"""Decides whether the readings since the last good check stand, and gets the bench back when they do not."""

import math
import time
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace

from drivers.backend import Flag, Pair, Result, Settled, Telemetry
from drivers.bench.capturer import Capturer
from drivers.bench.handle import Handle
from drivers.bench.settings import ReferenceSettings
from drivers.bench.sounder import Effort
from drivers.devices import Device
from drivers.errors import BenchError
from drivers.fields import Row
from drivers.measuring.audit import Audit, Failure
from drivers.measuring.history import History, Known, Request, as_readings
from drivers.measuring.linearity import Linearity
from drivers.measuring.reference import STEP_DB, Level, Reference
from drivers.measuring.repeating import STEADY_DB, Repeater
from drivers.records import ERASURES

PAIRS_PER_CHECK = 250  # a check takes the time of about six pairs
_FIRST_STRETCH = 63  # and then twice as many each time, so that weak witnesses are found early
MOST_FAILURES_IN_A_ROW = 12
LEVEL_RETURNS_S = 10.0
_CHECK_INTERVAL_S = 1.6
_FASTEST_DRIFT_DB = 6.0  # between two checks
_DRIFT_MARGIN = 0.9  # a reading's own noise comes on top of the drift
_QUICK_LOOKS, _CAREFUL_LOOKS = 10, 60
_THOROUGH_AFTER = 100  # readings
_DOUBTED_AT_THE_END = 2000  # readings, where a run ends before it has found when a fault began
_OFTEN = 6  # in one stretch; a single change of the noise causes fewer


class Voucher:
    """A check reads the reference pair and the devices' settings, and then has the audit repeat pairs."""

    def __init__(
        self, capturer: Capturer, reference: Reference, settings: ReferenceSettings, patience_s: float
    ) -> None:
        self._capturer, self._state, self._reference = capturer, capturer.state, reference
        self._settings, self._patience_s, self._reporter = settings, patience_s, capturer.reporter
        self.history = History()
        self.repeater = Repeater(capturer, reference, 2 * settings.drift_db)
        self.audit = Audit(self.repeater, self.history, capturer.reporter)
        self.linearity = Linearity(capturer)
        self._erased: list[Request] = []
        self._logged_db = math.nan
        self._unlogged: Telemetry | None = None
        self._had_drifted = self._is_all_drifted = self._is_looking_back = False
        self._longest_stretch = _FIRST_STRETCH
        self._failures = 0
        self._thorough_at: int | None = None
        self._returns_at_last_check = 0
        self._check_due_s = self._telemetry_due_s = 0.0

    def is_due(self, pairs: int) -> bool:
        is_late = time.monotonic() >= self._check_due_s
        return pairs >= self._longest_stretch or is_late or self._capturer.sounder.wants_lock

    def flag_all_as_drifted(self) -> None:
        self._is_all_drifted = True

    def _has_drifted(self) -> bool:
        beams_db = 2 * self._reference.repeatability.sigma_db()  # scattering beams blur the drift itself
        allowed_db = math.hypot(_DRIFT_MARGIN * self._settings.drift_db, beams_db)
        most_db = max(allowed_db, 1.5 * self._reference.good.scatter_db)
        return abs(self._reference.drift_db) > most_db

    def log_level(self, at_once: bool = False) -> Iterator[Telemetry]:
        """Once the reference has accepted a level. It also starts the time to the next check."""
        if self._has_drifted():
            self._reporter.warn_once(
                "drift: the reference pair has moved past bench.reference.drift_db "
                f"({self._settings.drift_db:g}) since the sweep began. "
                "Readings are flagged `drifted` while it stays there"
            )
        good, now_s = self._reference.good, time.monotonic()
        self._had_drifted, self._unlogged = self._has_drifted(), self._reference.telemetry()
        self._returns_at_last_check = self._capturer.returns
        moved = abs(good.inr_db - self._logged_db) > self._settings.drift_db / 2 + 1.5 * good.scatter_db
        if at_once or moved or now_s >= self._telemetry_due_s:
            self._telemetry_due_s = now_s + self._settings.interval_s
            yield from self.last_telemetry()
        self._check_due_s = min(now_s + _CHECK_INTERVAL_S, self._telemetry_due_s)

    def last_telemetry(self) -> Iterator[Telemetry]:
        if self._unlogged is not None:
            record, self._unlogged = self._unlogged, None
            self._logged_db = record.reference_inr_db
            yield record

    def final_flags(self, known: Known) -> Flag:
        """What a reading that is settled now gets beside its own."""
        flags = Flag(0)
        if self._is_all_drifted or self._had_drifted or self._has_drifted():
            flags |= Flag.DRIFTED
        if self.linearity.is_over(known.inr_db):
            flags |= Flag.OVERLOAD
        return flags

    def warn_of_retakes(self, causes: Iterable[str]) -> None:
        for cause, count in Counter(filter(None, causes)).items():
            if count >= _OFTEN:
                self._reporter.warn_once(
                    f"captures often have to be taken again, since {cause}. "
                    "Readings that stay spoiled are flagged `drifted`"
                )

    def _settle(self) -> Settled:
        stretch = self.history.settle()
        for taken in stretch:
            taken.add_flags(self.final_flags(taken.known))
        self.warn_of_retakes(taken.retaken_for for taken in stretch)
        self.linearity.warn_if_compressed(self._settings)
        return Settled(as_readings(stretch), kept=True)

    def erasure(self, count: int, cause: object) -> Row:
        return Row(ERASURES, {"time_s": time.time(), "readings": count, "cause": str(cause)})

    def erase_from(self, number: int, cause: object) -> Iterator[Result]:
        """The stretch, and the final readings from that number on."""
        if not (erased := self.history.remove_from(number)):
            return
        self.audit.forget_from(erased[0].known.number)
        self._erased[:0] = [taken.request._replace(flags=taken.flags & Flag.RETRIED) for taken in erased]
        self._reporter.log.warning(
            "erased %d readings, tx %s rx %s to tx %s rx %s: %s",
            len(erased),
            *erased[0].request.pair,
            *erased[-1].request.pair,
            cause,
        )
        yield Settled(as_readings(erased), kept=False)
        yield self.erasure(len(erased), cause)

    def erase_stretch(self, cause: object) -> Iterator[Result]:
        return self.erase_from(self.history.count, cause)

    def erase_what_is_in_doubt(self) -> Iterator[Result]:
        """At the end of a run."""
        if self._is_looking_back or self.repeater.has_given_up:
            cause = "the run ended before it had found when a fault began"
            yield from self.erase_from(self.history.number_of_last(_DOUBTED_AT_THE_END), cause)

    def take_erased(self) -> list[Request]:
        """The pairs to measure again, in their first order."""
        erased, self._erased = self._erased, []
        return erased

    def _moved_gradually(self, change_db: float) -> bool:
        """Measures some of the stretch again, closing in on where the level moved most."""
        known = (taken.known for taken in self.history.stretch if taken.is_comparable)
        steady = [each for each in known if each.deviation_db < STEADY_DB / 2]
        first, last, first_db, last_db = -1, len(steady), change_db, 0.0
        while abs(first_db - last_db) > STEP_DB:
            if last - first < 2 or abs(first_db - last_db) > _FASTEST_DRIFT_DB:
                return False
            middle = (first + last) // 2
            middle_db = (
                self._capturer.sound(steady[middle].pair, effort=Effort.ALL).inr_db - steady[middle].inr_db
            )
            if abs(first_db - middle_db) >= abs(middle_db - last_db):
                last, last_db = middle, middle_db
            else:
                first, first_db = middle, middle_db
        return True

    def _look(self, upcoming: Pair | None) -> Level:
        """While every reading has a reference reading of its own, a dip under the check spoils none."""
        for _ in range(_CAREFUL_LOOKS if self.audit.is_careful else 1):
            level = self._reference.look(upcoming)
            if self._reference.holds(level):
                break
        return level

    def _level_failure(self, upcoming: Pair | None) -> Failure | None:
        reference, level = self._reference, self._look(upcoming)
        if doubt := self._state.read_back():
            return Failure(doubt, is_explained=True)
        if not reference.holds(level):
            # Beams that repeat badly would let a step pass for a slope.
            can_tell = not level.fault and reference.repeatability.sigma_db() < STEADY_DB
            if not (can_tell and self._moved_gradually(level.inr_db - reference.good.inr_db)):
                return Failure(reference.problem(level))
        reference.accept(level)
        self.history.spread_drift(reference.drift_db)
        return None

    def _failure(self, upcoming: Pair | None, picks: list[Known], vets: bool) -> Failure | None:
        if self._state.doubt is not None:
            return Failure(self._state.doubt, is_explained=True)
        if failure := self._level_failure(picks[0].pair if picks else upcoming):
            return failure
        failure = self.audit.run(picks, upcoming)
        if failure is None and vets:
            self.linearity.vet([taken.known for taken in self.history.stretch if taken.is_comparable])
        doubt = self._state.read_back() if failure else self._state.doubt
        return Failure(doubt, is_explained=True) if doubt else failure

    def check(self, upcoming: Pair | None) -> Generator[Result, None, Failure | None]:
        """Settles the stretch. After a failure it has been erased, and `recover` must come next."""
        count = self.history.count
        is_thorough = upcoming is None and (
            self._thorough_at is None or count >= self._thorough_at + _THOROUGH_AFTER
        )
        failure = self._failure(upcoming, self.audit.picks(is_thorough), vets=True)
        yield from self._conclude(failure)
        if failure:
            self._thorough_at = None
        elif is_thorough:
            self._thorough_at = count
        return failure

    def check_in_haste(self) -> Iterator[Result]:
        """The run is ending, so there is no time for repeats, nor to test a new highest level."""
        untested = [taken for taken in self.history.stretch if self.linearity.needs_test(taken.known)]
        if failure := self._failure(None, [], vets=False):
            yield from self.erase_stretch(failure.cause)
        elif not (untested and self.linearity.has_compressed):
            yield from self._conclude(None)

    def _conclude(self, failure: Failure | None) -> Iterator[Result]:
        yield from self.repeater.take_rows()
        if failure:
            yield from self.erase_stretch(failure.cause)
            return
        self._failures, self._longest_stretch = 0, min(2 * self._longest_stretch, PAIRS_PER_CHECK)
        yield self._settle()
        yield from self.log_level()

    def recover(self, first_failure: Failure) -> Iterator[Result]:
        """Gets the level back. Where no device explains the failure, it also finds when that began."""
        failure: Failure | None = first_failure
        self._longest_stretch = max(self._longest_stretch // 2, 1)
        while failure:
            self._failures += 1
            if self._failures > MOST_FAILURES_IN_A_ROW:
                raise BenchError(f"{self._failures} checks in a row have failed. The last: {failure.cause}")
            yield from self.regain_level(failure.cause)
            if failure.is_explained:
                return
            failure = yield from self._investigate(failure)
        yield from self.log_level()

    def _investigate(self, failure: Failure) -> Generator[Result, None, Failure | None]:
        if failure.differing is not None:
            end_s = self._capturer.now_s() + min(LEVEL_RETURNS_S, self._patience_s)
            self._is_looking_back = self.audit.has_struck
            try:
                yield from self.audit.outlast_change(self.erase_from, lambda: self._capturer.now_s() < end_s)
            except BenchError:
                self._is_looking_back = self.audit.has_struck
                raise
            if not self.audit.is_witness(failure.differing):
                yield from self.erase_from(failure.differing.number, failure.cause)
        self._is_looking_back = True
        self.audit.strike()
        further = yield from self.audit.look_back(self.erase_from)
        self._is_looking_back = further is not None
        yield from self.repeater.take_rows()
        return further

    def _repairs(self) -> Iterator[Sequence[Handle[Device]]]:
        yield [beam.array for beam in self._state.beams]
        # After a pause, somebody may have changed an instrument that cannot tell. That must stay as it is.
        if self._capturer.returns == self._returns_at_last_check:
            yield self._state.instruments

    def _fresh_level(self, relock: bool) -> Level:
        """One that counts as off if anything happened to the bench while it was taken."""
        reference = self._reference
        level, doubt = self._state.measured_and_doubt(
            lambda: reference.averaged(reference.level(relock=relock))
        )
        return replace(level, fault=doubt) if doubt else level

    def regain_level(self, cause: str) -> Iterator[Result]:
        """Looks again, then repairs what software may, and then waits."""
        reference = self._reference
        for look in range(_CAREFUL_LOOKS if self.audit.has_struck else _QUICK_LOOKS):
            if reference.is_back(level := self._fresh_level(relock=look == 1)):
                break
        for devices in self._repairs():
            if not reference.is_back(level):
                self._state.set_up(devices)
                level = self._fresh_level(relock=True)
        if not reference.is_back(level):
            level = reference.await_return(level, min(LEVEL_RETURNS_S, self._patience_s), self._patience_s)
        if not reference.is_back(level):
            now = self._state.doubt or reference.problem(level)
            at_first = "" if cause == now else f" (at first: {cause})"
            raise BenchError(
                f"{now}, and setting the bench up again did not bring it back{at_first}. Check the cables "
                "and the arrays' supplies. The readings since the last good check were erased"
            )
        self._reporter.log.info("the reference pair is back, at INR %.2f dB", level.inr_db)
        reference.accept(level)
        yield from self.log_level()
