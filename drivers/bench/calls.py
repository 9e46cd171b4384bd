"""Tries an action on the bench again, for as long as that makes sense."""

import itertools
import time
from collections.abc import Callable
from typing import TypeVar

from drivers.bench.settings import WatchSettings
from drivers.errors import LinkError, LostDeviceError, PausedError
from drivers.safety.safeguard import Safeguard

RF_OFF_AFTER_S = 5.0
_BACKOFF_S, _LONGEST_BACKOFF_S = 0.05, 0.5
_MOST_VAIN_RETURNS = 3  # for a device that fails only while RF is on

T = TypeVar("T")


class Retrier:
    """`before_attempt` gets the attempt's number. `when_lost` is called while a device stays away."""

    def __init__(
        self,
        safeguard: Safeguard,
        settings: WatchSettings,
        before_attempt: Callable[[int], None],
        when_lost: Callable[[str], None],
    ) -> None:
        self._safeguard, self._settings = safeguard, settings
        self._before_attempt, self._when_lost = before_attempt, when_lost
        self._is_last_chance = False

    def give_last_chance(self) -> None:
        """The run is ending: from now on one attempt, with no repairs, whatever has been requested."""
        self._is_last_chance = True

    def now_s(self) -> float:
        """Neither a paused computer nor a wait for RF's return counts against a device."""
        return self._safeguard.stop.clock.now_s() - self._safeguard.returning_s

    def retried(self, action: Callable[[], T], after_failure: Callable[[], object] = lambda: None) -> T:
        if self._is_last_chance:
            return action()
        safeguard, settings = self._safeguard, self._settings
        started_s, earlier_returns = self.now_s(), safeguard.returns
        causes: list[str] = []
        for attempt in itertools.count():
            safeguard.stop.check()
            try:
                self._before_attempt(attempt)
                return action()
            except (LinkError, PausedError) as error:
                causes = [*causes[:1], str(error)]  # the first says most; later ones may only follow from it
            after_failure()
            safeguard.log.warning("attempt %d failed: %s", attempt + 1, causes[-1])
            lost_s = self.now_s() - started_s
            is_patient = safeguard.has_been_on  # before that, a silent device is a mistake
            has_time = is_patient and lost_s < settings.patience_s
            if attempt >= settings.retries and not has_time:
                break
            if safeguard.returns - earlier_returns >= _MOST_VAIN_RETURNS:
                break
            if lost_s >= RF_OFF_AFTER_S:
                self._when_lost(causes[0])
            time.sleep(min(_BACKOFF_S * attempt**2, _LONGEST_BACKOFF_S))
        message = f"gave up after {attempt + 1} attempts: {'. Then: '.join(dict.fromkeys(causes))}"
        if is_patient:
            message += f" (waited {lost_s:.0f} s; see bench.patience_s)"
        raise LostDeviceError(message)
