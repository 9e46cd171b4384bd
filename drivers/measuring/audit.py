"""Repeats earlier pairs, and where they disagree, finds when that began.

A witness is a weak pair whose level two captures have agreed on. If one reads differently now, the chamber or
an array has changed. If only other readings do, the fault comes and goes.
"""

import random
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from drivers.backend import Pair, Result
from drivers.errors import BenchError
from drivers.measuring.history import History, Known, weakest, weakest_of_each_part
from drivers.measuring.repeating import Difference, Repeater, Verdict
from drivers.reporting import Reporter

_PAIRS_PER_REPEAT = 80
_RECENT = 2000  # readings, from which one is picked at random
_LATER_WITNESSES = 12
_THOROUGH_PARTS = 5
_CLEAN_RUN, _CAREFUL_CLEAN_RUN = 150, 400  # the latter misses a fault in 2% of readings once in 3,000 times
_STRIKES_WITHIN, _CAREFUL_FOR = 3000, 1000  # readings
_ONSET_PARTS = 16

Erase = Callable[[int, str], Iterator[Result]]  # from that reading's number on, for that cause


@dataclass(frozen=True)
class Failure:
    """Why a check did not pass."""

    cause: str
    is_explained: bool = False  # by a device's own word, so that nothing before the stretch is in doubt
    differing: Known | None = None


def _described(known: Known, difference: Difference) -> str:
    return f"tx {known.pair[0]} rx {known.pair[1]} reads {difference.size_db:+.1f} dB from before"


class Audit:
    def __init__(self, repeater: Repeater, history: History, reporter: Reporter) -> None:
        self._repeater, self._history, self._reporter = repeater, history, reporter
        self._dice = random.Random(0)
        self._first_witnesses: list[Known] = []
        self._later_witnesses: deque[Known] = deque()
        self._tried_at: dict[Known, int] = {}  # for each witness, by the count of readings
        self._agreed_at: dict[Known, int] = {}
        self._turn = 0
        self._struck_at: int | None = None
        self._careful_until = 0
        self._glitches = 0

    def set_witnesses(self, witnesses: list[Known]) -> None:
        self._first_witnesses = witnesses
        self._tried_at, self._agreed_at = dict.fromkeys(witnesses, 0), dict.fromkeys(witnesses, 0)

    def is_witness(self, known: Known) -> bool:
        return known in self._tried_at

    def _add_witness(self, known: Known) -> None:
        self._later_witnesses.append(known)
        self._tried_at[known] = self._agreed_at[known] = self._history.count
        if len(self._later_witnesses) > _LATER_WITNESSES:
            self._drop_witness(self._later_witnesses[0])

    def _drop_witness(self, known: Known) -> None:
        self._later_witnesses.remove(known)
        del self._tried_at[known], self._agreed_at[known]

    @property
    def has_struck(self) -> bool:
        """Whether something has lately come and gone."""
        return self._struck_at is not None and self._history.count - self._struck_at < _STRIKES_WITHIN

    @property
    def is_careful(self) -> bool:
        """Whether every pair is to be measured twice. That lasts until it has long shown nothing."""
        if self._history.count < self._careful_until and self._repeater.glitches > self._glitches:
            self._careful_until = self._history.count + _CAREFUL_FOR
        self._glitches = self._repeater.glitches
        return self._history.count < self._careful_until

    def strike(self) -> None:
        """One good check does not clear the count."""
        if self.has_struck:
            self._careful_until = self._history.count + _CAREFUL_FOR
            self._reporter.warn_once(
                "the level keeps coming and going, so every pair is measured twice while that lasts, "
                "which takes over four times as long. Check the connectors"
            )
        self._struck_at = self._history.count

    def forget_from(self, number: int) -> None:
        """Witnesses that were first read since then go with the readings."""
        for known in [known for known in self._later_witnesses if known.number >= number]:
            self._drop_witness(known)

    def _at_random(self, within: int) -> Known | None:
        taken = self._history.final[-within:] or self._history.stretch
        picked = self._dice.choice(taken) if taken else None
        return picked.known if picked and picked.is_comparable else None

    def _oldest_witness(self) -> Known | None:
        return min(self._tried_at, key=self._tried_at.__getitem__, default=None)

    def picks(self, is_thorough: bool) -> list[Known]:
        """The pairs for one check. A short stretch gets one, and the kinds take turns."""
        history = self._history
        if is_thorough:
            everything = history.final + history.stretch
            drawn = self._dice.sample(everything, min(_THOROUGH_PARTS, len(everything)))
            found = [*self._first_witnesses, *weakest_of_each_part(everything, _THOROUGH_PARTS)]
            found += [taken.known for taken in drawn if taken.is_comparable]
            return list(dict.fromkeys(found))
        kinds = [self._oldest_witness(), weakest(history.stretch), self._at_random(_RECENT)]
        count = min(max(len(history.stretch) // _PAIRS_PER_REPEAT, 1), len(kinds))
        self._turn += count
        chosen = (kinds[(self._turn + place) % len(kinds)] for place in range(count))
        return [known for known in chosen if known is not None]

    def _repeat(self, known: Known, upcoming: Pair | None = None) -> tuple[Verdict, Difference]:
        verdict, difference = self._repeater.repeat(known, upcoming)
        if self.is_witness(known):
            self._tried_at[known] = self._history.count
            if verdict is Verdict.AGREES:
                self._agreed_at[known] = self._history.count
        return verdict, difference

    def run(self, picks: list[Known], upcoming: Pair | None) -> Failure | None:
        weakest_of_stretch = weakest(self._history.stretch)
        for known, following in zip(picks, [*(each.pair for each in picks[1:]), upcoming], strict=False):
            verdict, difference = self._repeat(known, following)
            if verdict is Verdict.AGREES and known is weakest_of_stretch and not self.is_witness(known):
                self._add_witness(known)
            elif verdict is Verdict.DIFFERS:
                return Failure(_described(known, difference), differing=known)
            elif verdict is Verdict.LEVEL_IS_OFF or (verdict is Verdict.GLITCH and not self.is_careful):
                return Failure(f"in one repeat, {_described(known, difference)}")
        return None

    def changed_witnesses(self) -> list[tuple[Known, Difference]]:
        """The clearest first."""
        changed = []
        for known in list(self._tried_at):
            verdict, difference = self._repeat(known)
            if verdict is Verdict.GLITCH:
                self.strike()
            elif verdict is Verdict.DIFFERS:
                changed.append((known, difference))
        return sorted(changed, key=lambda each: -abs(each[1].size_db) / each[1].tolerance_db)

    def _onset(self, clearest: Known) -> int:
        """The first reading that may be from after a lasting change. Those from before it now differ."""
        agreed_at = self._agreed_at[clearest]
        since = [taken for taken in self._history.final if taken.known.number >= agreed_at]
        differing = 0
        for known in reversed([] if self.has_struck else weakest_of_each_part(since, _ONSET_PARTS)):
            verdict, _ = self._repeater.repeat(known)
            differing += verdict is Verdict.DIFFERS
            if differing == 2:  # one alone might have been wrong for another reason
                return known.number + 1
        return agreed_at

    def outlast_change(self, erase: Erase, has_time: Callable[[], bool]) -> Iterator[Result]:
        """If witnesses have changed, erases back to when they did. Raises unless they change back."""
        if not (changed := self.changed_witnesses()):
            return
        cause = f"the chamber or an array has changed: {_described(*changed[0])}"
        yield from erase(self._onset(changed[0][0]), cause)
        while has_time():
            if all(self._repeater.agrees(known) for known, _ in changed):
                return
        raise BenchError(
            f"{cause}, while the reference pair holds. Look for something that was left in the chamber, a "
            "loose cable or failed elements. The readings since the change were erased. A pair may move by "
            "twice bench.reference.drift_db"
        )

    def look_back(self, erase: Erase) -> Generator[Result, None, Failure | None]:
        """Erases ever longer spans, until the readings before them all repeat."""
        span = _CLEAN_RUN
        while self._history.final:
            verdict, cause = self._first_fault_before_the_end()
            if verdict is Verdict.AGREES:
                break
            if verdict is Verdict.LEVEL_IS_OFF:
                return Failure(cause)
            self.strike()
            span = max(span, self._clean_run)
            yield from erase(self._history.number_of_last(span), cause)
            span *= 2
        return None

    @property
    def _clean_run(self) -> int:
        return _CAREFUL_CLEAN_RUN if self.is_careful else _CLEAN_RUN

    def _first_fault_before_the_end(self) -> tuple[Verdict, str]:
        for place, taken in enumerate(reversed(self._history.final)):
            if place >= self._clean_run:
                break
            if not taken.is_comparable:
                continue
            verdict, difference = self._repeater.repeat(taken.known)
            if verdict is Verdict.GLITCH:
                self.strike()
            elif verdict in (Verdict.DIFFERS, Verdict.LEVEL_IS_OFF):
                return verdict, _described(taken.known, difference)
        return Verdict.AGREES, ""
