"""A progress bar on a terminal, and an occasional line in a log."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

from hil import terminal
from hil.text import duration_text

_RATE_WINDOW = 120  # updates


class _Meter:
    def __init__(self, unit: str, interval_s: float, show: Callable[[int, int, str], None]) -> None:
        self._unit, self._interval_s, self._show = unit, interval_s, show
        self._marks: deque[tuple[float, int]] = deque(maxlen=_RATE_WINDOW)
        self._finished = False

    def __call__(self, done: int, total: int) -> None:
        now_s = time.monotonic()
        if self._finished or (self._marks and done < total and now_s - self._marks[-1][0] < self._interval_s):
            return
        self._marks.append((now_s, done))
        self._finished = done >= total
        since_s, earlier = self._marks[0]
        text = f"{done:,}/{total:,} {self._unit}" if self._unit else f"{done / total:.0%}"
        if done > earlier and now_s > since_s:
            rate = (done - earlier) / (now_s - since_s)
            text += f", {rate:,.0f} {self._unit}/s" if self._unit else ""
            text += f", {duration_text((total - done) / rate)} left"
        self._show(done, total, text)


@contextlib.contextmanager
def progress_meter(label: str, unit: str = "pairs") -> Iterator[Callable[[int, int], None]]:
    if not sys.stderr.isatty():
        yield _Meter(unit, 30.0, lambda done, total, text: terminal.say(f"{label}: {text}"))
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    # Refreshing by hand keeps a drawing thread from competing with the bench loop.
    bar = Progress(
        TextColumn(label),
        BarColumn(20),
        TextColumn("{task.description}"),
        console=Console(stderr=True),
        auto_refresh=False,
        redirect_stdout=False,
    )
    task = bar.add_task("")

    def draw(done: int, total: int, text: str) -> None:
        bar.update(task, completed=done, total=total, description=text)
        bar.start()  # only now, so that it cannot hide a question
        bar.refresh()
        if done >= total:
            bar.stop()

    try:
        yield _Meter(unit, 0.25, lambda *state: terminal.post(partial(draw, *state), state[0] < state[1]))
    finally:
        terminal.post(lambda: bar.stop() if bar.live.is_started else None)
