"""The fast backend: readings straight from the model."""

from collections.abc import Iterable, Iterator

import numpy as np

from drivers.backend import BackendInfo, Batch, Readings, Telemetry
from model.realization import Realization


class ModelBackend:
    info = BackendInfo("model", simulated=True)

    def __init__(self, realization: Realization) -> None:
        self._realization = realization

    def start(self, first: Telemetry | None = None) -> None:
        """A model needs no warming up."""

    def measure(self, batches: Iterable[Batch]) -> Iterator[Readings | Telemetry]:
        rx_deg = np.empty(0)
        for batch in batches:
            if not np.array_equal(batch.rx_deg, rx_deg):  # a full sweep passes the same ones every time
                rx_deg, rx = batch.rx_deg, self._realization.steered("rx", batch.rx_deg)
            tx = self._realization.steered("tx", batch.tx_deg)
            inr_db = self._realization.draw(tx, rx).astype(np.float32, copy=False)
            if batch.wanted is not None:
                inr_db[~batch.wanted] = np.nan
            yield Readings(batch.tx_beams, batch.rx_beams, inr_db, np.zeros(inr_db.shape, np.uint8))
