"""The fast backend: readings straight from the model."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from drivers.backend import COMMON_FIELDS, BackendInfo, Batch, Earlier, Readings, Responses, Result
from drivers.fields import ResponseBand
from model.channel.arrays import centred_response
from model.draw.realization import Beams, Realization
from model.grid import Array
from model.parallel import ordered_map
from model.power import squared_magnitude
from model.responses.taps import TapBasis
from model.scene.wideband import wideband_of

_WORKERS = 2  # more would wait for the disk
_RESPONSES_AT_ONCE = 20_000


class ModelBackend:
    info = BackendInfo("model", simulated=True)
    fields = COMMON_FIELDS

    def __init__(self, realization: Realization) -> None:
        self._realization = realization

    def keep_responses(self, band: ResponseBand) -> None:
        """A platform's draw has only powers."""
        if (wideband := wideband_of(self._realization, band.bandwidth_hz)) is None:
            return
        self.fields, self._wideband = COMMON_FIELDS.with_responses(band), wideband
        self._offsets_hz = TapBasis.of(band.bandwidth_hz, band.window_s).offsets_hz
        self._interpolation = wideband.interpolation(self._offsets_hz)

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
            if self.fields.responses is None:
                yield batch, rx
            else:
                yield from ((part, rx) for part in _in_parts(batch))

    def _responses(self, batch: Batch, inr_db: Array) -> Responses:
        """As a bench whose phase never moves would read them, with its reference in each panel's middle."""
        platform = self._realization.platform
        tx_phasors = centred_response(platform.tx_array, batch.tx_deg)[:, :1]
        rx_phasors = centred_response(platform.rx_array, batch.rx_deg)[:, 0].conj()
        at_tones = self._wideband.transmitted(batch.tx_deg) @ self._wideband.receiving(batch.rx_deg)
        amplitudes = at_tones.swapaxes(1, 2) @ self._interpolation
        scale = np.sqrt(10 ** (inr_db / 10) / (squared_magnitude(amplitudes).mean(axis=2) + 1e-30))
        amplitudes *= (scale * tx_phasors * rx_phasors).astype(np.complex64)[..., None]
        return Responses(self._offsets_hz, amplitudes)

    def _draw(self, work: tuple[Batch, Beams]) -> Readings:
        batch, rx = work
        inr_db = self._realization.draw(self._realization.steered("tx", batch.tx_deg), rx).astype(
            np.float32, copy=False
        )
        if batch.wanted is not None:
            inr_db[~batch.wanted] = np.nan
        responses = None if self.fields.responses is None else self._responses(batch, inr_db)
        flags = np.zeros(inr_db.shape, np.uint8)
        return Readings(batch.tx_beams, batch.rx_beams, inr_db, flags, responses=responses)


def _in_parts(batch: Batch) -> Iterator[Batch]:
    """A response takes a hundred times the memory of a power."""
    step = max(1, _RESPONSES_AT_ONCE // len(batch.rx_beams))
    for rows in (slice(first, first + step) for first in range(0, len(batch.tx_beams), step)):
        wanted = None if batch.wanted is None else batch.wanted[rows]
        yield replace(batch, tx_deg=batch.tx_deg[rows], tx_beams=batch.tx_beams[rows], wanted=wanted)
