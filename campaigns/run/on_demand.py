"""Measures pairs as a search asks for them, and none twice but those that it chooses."""

from collections.abc import Callable

import numpy as np

from campaigns.run.plan import batch_of
from campaigns.run.runner import Recorder
from drivers.backend import FLAGS, Flag
from model.grid import Array, BeamGrid
from model.steer.search import SteerTable, chosen_beams, with_flags

_DOUBTFUL = Flag.OVERLOAD | Flag.BELOW_LIMIT | Flag.DRIFTED
_AGREE_DB = 2.0
_MOST_ROUNDS = 20


class OnDemand:
    """For a running recorder. What its file already holds is not measured again."""

    def __init__(self, recorder: Recorder, grid: BeamGrid) -> None:
        self._recorder, self._grid = recorder, grid
        self._known_db = np.full((grid.tx_count, grid.rx_count), np.nan, np.float32)
        self._flags = np.zeros(self._known_db.shape, np.uint8)
        if recorder.writer is not None:
            beams = np.arange(grid.tx_count), np.arange(grid.rx_count)
            self._known_db = recorder.writer.stored(*beams)
            self._flags = recorder.writer.stored(*beams, FLAGS.name)

    @property
    def doubtful(self) -> int:
        return int(np.count_nonzero(self._flags & _DOUBTFUL.value))

    def _take(self, tx_beams: Array, rx_beams: Array, needed: Array) -> None:
        rows, columns = needed.any(axis=1), needed.any(axis=0)
        if not rows.any():
            return
        batch = batch_of(self._grid, tx_beams[rows], rx_beams[columns], needed[rows][:, columns])
        for readings in self._recorder.final_readings(batch):
            row, column = np.nonzero(~np.isnan(readings.inr_db))
            place = readings.tx_beams[row], readings.rx_beams[column]
            self._known_db[place] = readings.inr_db[row, column]
            self._flags[place] = readings.flags[row, column]

    def measure(self, tx_beams: Array, rx_beams: Array, wanted: Array) -> Array:
        self._take(tx_beams, rx_beams, wanted & np.isnan(self._known_db[tx_beams[:, None], rx_beams]))
        return np.asarray(self._known_db[tx_beams[:, None], rx_beams])

    def _repeat(self, tx_beams: Array, rx_beams: Array) -> Array:
        """Measures each pair again, and returns which of them agree. The new reading replaces the old."""
        place = tx_beams, rx_beams
        earlier_db, earlier_flags = self._known_db[place], self._flags[place]
        (tx, row), (rx, column) = (np.unique(beams, return_inverse=True) for beams in place)
        needed = np.zeros((len(tx), len(rx)), bool)
        needed[row, column] = True
        self._take(tx, rx, needed)
        are_both_unseen = earlier_flags & self._flags[place] & Flag.BELOW_LIMIT.value > 0
        return np.asarray((np.abs(self._known_db[place] - earlier_db) <= _AGREE_DB) | are_both_unseen)

    def with_winners_confirmed(self, search: Callable[[], SteerTable]) -> SteerTable:
        """A search for the lowest reading selects any dip. So it runs until all its choices repeat."""
        is_confirmed = np.zeros(self._known_db.shape, bool)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            table = search()
            _, tx_beams, rx_beams = chosen_beams(table, self._grid)
            is_new = ~is_confirmed[tx_beams, rx_beams]
            place = tx_beams[is_new], rx_beams[is_new]
            if not is_new.any():
                break
            if rounds_left:
                is_confirmed[place] = self._repeat(*place)
            else:
                self._flags[place] |= Flag.DRIFTED.value
        return with_flags(table, self._grid, self._flags)
