"""Measures pairs as a search asks for them, and none twice."""

import numpy as np

from campaigns.run.plan import batch_of
from campaigns.run.runner import Progress, Recorder
from drivers.backend import Flag
from model.grid import Array, BeamGrid

_DOUBTFUL = Flag.OVERLOAD | Flag.BELOW_LIMIT | Flag.DRIFTED


class OnDemand:
    """For a running recorder. What its file already holds is not measured again."""

    def __init__(self, recorder: Recorder, grid: BeamGrid, progress: Progress | None) -> None:
        self._recorder, self._grid, self._progress = recorder, grid, progress
        self._known_db = np.full((grid.tx_count, grid.rx_count), np.nan, np.float32)
        if recorder.writer is not None:
            self._known_db = recorder.writer.stored(np.arange(grid.tx_count), np.arange(grid.rx_count))
        self.doubtful = 0

    def measure(self, tx_beams: Array, rx_beams: Array, wanted: Array) -> Array:
        needed = wanted & np.isnan(self._known_db[tx_beams[:, None], rx_beams])
        rows, columns = needed.any(axis=1), needed.any(axis=0)
        if rows.any():
            batch = batch_of(self._grid, tx_beams[rows], rx_beams[columns], needed[rows][:, columns])
            for readings in self._recorder.final_readings(batch):
                place = readings.tx_beams[:, None], readings.rx_beams
                self._known_db[place] = np.where(
                    np.isnan(readings.inr_db), self._known_db[place], readings.inr_db
                )
                self.doubtful += int(np.count_nonzero(readings.flags & _DOUBTFUL.value))
        self._recorder.report(self._progress, wanted.size - int(wanted.sum()), wanted.size)
        return np.asarray(self._known_db[tx_beams[:, None], rx_beams])
