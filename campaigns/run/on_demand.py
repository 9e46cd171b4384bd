"""Measures pairs as a search asks for them, and none twice."""

import numpy as np

from campaigns.run.plan import batch_of
from campaigns.run.runner import Progress, record
from campaigns.store.writer import SweepWriter
from drivers.backend import Backend, Flag
from drivers.safety.stop import StopSignals
from model.grid import Array, BeamGrid


class OnDemand:
    """Starts the backend. What `writer` already holds is not measured again."""

    def __init__(
        self,
        backend: Backend,
        grid: BeamGrid,
        writer: SweepWriter | None,
        stop: StopSignals,
        progress: Progress | None,
    ) -> None:
        self._backend, self._grid, self._writer, self._stop, self._progress = (
            backend,
            grid,
            writer,
            stop,
            progress,
        )
        self._known_db = np.full((grid.tx_count, grid.rx_count), np.nan, np.float32)
        if writer is not None:
            self._known_db = writer.stored(np.arange(grid.tx_count), np.arange(grid.rx_count))
        self.doubtful = 0
        backend.start(writer.first_telemetry() if writer else None)

    def measure(self, tx_beams: Array, rx_beams: Array, wanted: Array) -> Array:
        needed = wanted & np.isnan(self._known_db[tx_beams[:, None], rx_beams])
        rows, columns = needed.any(axis=1), needed.any(axis=0)
        if rows.any():
            batch = batch_of(self._grid, tx_beams[rows], rx_beams[columns], needed[rows][:, columns])
            for readings in record(self._backend, [batch], self._writer, self._stop):
                place = readings.tx_beams[:, None], readings.rx_beams
                self._known_db[place] = np.where(
                    np.isnan(readings.inr_db), self._known_db[place], readings.inr_db
                )
                self.doubtful += int(
                    np.count_nonzero(readings.flags & (Flag.OVERLOAD | Flag.BELOW_LIMIT).value)
                )
        if self._progress:
            self._progress(wanted.size - int(wanted.sum()), wanted.size)
        return np.asarray(self._known_db[tx_beams[:, None], rx_beams])
