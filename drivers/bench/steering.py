"""One array's beam. It moves during a transfer, and is read back during a capture."""

import concurrent.futures
from collections.abc import Callable
from concurrent.futures import Future
from functools import cached_property, partial
from typing import TypeVar

from drivers.abilities import ReadsBackLater, SteersInSteps
from drivers.backend import Direction
from drivers.bench.handle import SWITCHING_ON_S, Handle
from drivers.bench.worker import Worker
from drivers.devices import PhasedArray, ability, offers
from drivers.safety.safeguard import Safeguard

_WAIT_S = 0.1

T = TypeVar("T")


class Beam:
    """Each `start_` method leaves a step under way, which `finish` or the next call completes.

    A driver that `SteersInSteps` needs no thread for that. Any other is called from a helper.
    """

    def __init__(self, array: Handle[PhasedArray], safeguard: Safeguard) -> None:
        self.array, self._safeguard = array, safeguard
        self.wanted: Direction | None = None  # None while it should be off
        self.pointed: Direction | None = None  # None while that is not known
        self._is_unconfirmed = False
        self._unchecked_captures = 0
        self._second_step: Callable[[], object] | None = None
        self._helper: Worker | None = None

    @cached_property
    def _in_steps(self) -> SteersInSteps | None:
        driver = self.array.driver
        if all(offers(driver, "request_pointing", plain) for plain in ("point", "send_pointing")):
            return ability(driver, SteersInSteps)
        return None

    @cached_property
    def _reading_back_later(self) -> ReadsBackLater | None:
        driver = self.array.driver
        return ability(driver, ReadsBackLater) if offers(driver, "send_pointing", "point") else None

    @property
    def has_stood_unchecked(self) -> bool:
        """For more than one capture. Moving it now would hide that it had fallen."""
        return self._unchecked_captures > 1 and self.pointed is not None

    def want(self, direction: Direction | None) -> None:
        self.wanted, self.pointed = direction, None

    def note_capture(self) -> None:
        self._unchecked_captures += 1

    def note_check(self) -> None:
        self._unchecked_captures = 0

    def call(self, action: Callable[[PhasedArray], T]) -> T:
        self.finish()
        return self.array.call(action)

    def enable(self, permit: Callable[[], None]) -> None:
        """Pointed before, so that a stale beam never radiates; and after, in case enabling moves it."""
        assert self.wanted is not None
        self._point(self.wanted)
        permit()
        self.array.call(lambda array: array.enable(), SWITCHING_ON_S)
        self._point(self.wanted)

    def _point(self, direction: Direction) -> None:
        self.start_move(direction)
        self.start_read_back()
        self.finish()

    def start_move(self, direction: Direction) -> None:
        self.finish()
        self.wanted, self.pointed, self._unchecked_captures = direction, None, 0
        if steps := self._in_steps:
            self.array.call(lambda _: steps.request_pointing(*direction))
            self._second_step = partial(self.array.call, lambda _: steps.await_pointing())
        elif later := self._reading_back_later:
            self._start_in_helper(lambda _: later.send_pointing(*direction))
        else:
            self._start_in_helper(lambda array: array.point(*direction))
        self.pointed, self._is_unconfirmed = direction, bool(self._in_steps or self._reading_back_later)

    def let_settle(self) -> None:
        """Takes the array's answer to a move early, so that the beam settles during other work."""
        if self._in_steps:
            self.finish()

    def start_read_back(self) -> None:
        self.finish()
        if not self._is_unconfirmed:
            return
        direction, self.pointed, self._is_unconfirmed = self.pointed, None, False
        if steps := self._in_steps:
            self.array.call(lambda _: steps.request_read_back())
            self._second_step = partial(self.array.call, lambda _: steps.confirm_pointing())
        elif later := self._reading_back_later:
            self._start_in_helper(lambda _: later.confirm_pointing())
        self.pointed = direction

    def finish(self) -> None:
        """If the step fails, the beam is sent again before the next capture."""
        step, self._second_step = self._second_step, None
        if step is None:
            return
        try:
            step()
        except BaseException:
            self.pointed, self._is_unconfirmed = None, False
            raise

    def _start_in_helper(self, action: Callable[[PhasedArray], None]) -> None:
        self.array.connect()
        self._helper = self._helper or Worker(self.array.name)
        future = self._helper.submit(partial(self.array.call, action))
        self._second_step = partial(self._wait_for, future)

    def _wait_for(self, future: Future[None]) -> None:
        def wait() -> None:
            while not concurrent.futures.wait([future], _WAIT_S).done:
                if self._safeguard.stop.overdue:
                    self._safeguard.stop.check()

        self._safeguard.wait_for(wait, self.array.settings.timeout_s, self.array.name)
        future.result()

    def close(self) -> None:
        if self._helper is not None:
            self._helper.close(_WAIT_S)
