"""The fast backend: readings straight from the model."""

from collections.abc import Iterable, Iterator

import numpy as np

from drivers.backend import COMMON_FIELDS, BackendInfo, Batch, Earlier, Readings, Result
from model.draw.realization import Beams, Realization
from model.parallel import ordered_map

_WORKERS = 2  # more would wait for the disk


class ModelBackend:
    info = BackendInfo("model", simulated=True)
    fields = COMMON_FIELDS

    def __init__(self, realization: Realization) -> None:
        self._realization = realization

    def start(self, earlier: Earlier | None = None) -> Iterator[Result]:
        return iter(())

    def finish(self) -> Iterator[Result]:
        return iter(())

    def measure(self, batches: Iterable[Batch]) -> Iterator[Result]:
        return ordered_map(self._draw, self._with_receive_beams(batches), _WORKERS)

    def _with_receive_beams(self, batches: Iterable[Batch]) -> Iterator[tuple[Batch, Beams]]:
        rx_deg = np.empty(0)
        for batch in batches:
            if not np.array_equal(batch.rx_deg, rx_deg):  # a full sweep passes the same ones every time
                rx_deg, rx = batch.rx_deg, self._realization.steered("rx", batch.rx_deg)
            yield batch, rx

    def _draw(self, work: tuple[Batch, Beams]) -> Readings:
        batch, rx = work
        inr_db = self._realization.draw(self._realization.steered("tx", batch.tx_deg), rx).astype(
            np.float32, copy=False
        )
        if batch.wanted is not None:
            inr_db[~batch.wanted] = np.nan
        return Readings(batch.tx_beams, batch.rx_beams, inr_db, np.zeros(inr_db.shape, np.uint8))
