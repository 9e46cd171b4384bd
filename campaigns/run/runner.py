"""Moves readings from a backend into a sweep file."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from campaigns.files import PathLike, atomic_output, check_output, refuse_if_locked, require_locking
from campaigns.run.plan import Plan
from campaigns.store.layout import Provenance, create_structure, require_space
from campaigns.store.reader import Sweep
from campaigns.store.resume import require_same_sweep
from campaigns.store.writer import SweepWriter
from drivers.backend import Backend, Batch, Readings
from drivers.safety.stop import StopSignals
from model.errors import InputError

Progress = Callable[[int, int], None]  # measured pairs, planned pairs


class Destination:
    """A sweep file to be made or continued. Everything that can be refused is refused here, before RF."""

    def __init__(
        self, path: PathLike, provenance: Provenance, resume: bool = False, force: bool = False
    ) -> None:
        self.path, self._provenance, self._force = Path(path), provenance, force
        if resume and force:
            raise InputError("--resume keeps the file and --force replaces it; give only one")
        self.continues = resume and self.path.is_file()
        if self.path.is_file():
            refuse_if_locked(self.path)
            if not (resume or force):
                raise InputError(
                    f"{self.path} exists; pass --resume to continue it, or --force to replace it"
                )
        if self.continues:
            require_same_sweep(Sweep(self.path), provenance)
        else:
            require_space(check_output(self.path, force), provenance.campaign.grid)
            require_locking(self.path.parent)

    def open(self, planned: int) -> SweepWriter:
        if not self.continues:
            with atomic_output(self.path, replace=self._force) as temporary:
                create_structure(temporary, self._provenance, planned)
        return SweepWriter(self.path, self._provenance.campaign.grid, planned, is_new=not self.continues)


def record(
    backend: Backend, batches: Iterable[Batch], writer: SweepWriter | None, stop: StopSignals
) -> Iterator[Readings]:
    """Measures and stores. A stop request is honoured once what has been measured is stored."""

    def until_stopped() -> Iterator[Batch]:
        for batch in batches:
            stop.check()
            yield batch

    for item in backend.measure(until_stopped()):
        if writer is not None:
            writer.put(item)
        if isinstance(item, Readings):
            yield item


def run_sweep(
    plan: Plan, backend: Backend, writer: SweepWriter, stop: StopSignals, progress: Progress | None
) -> None:
    measured = writer.measured_at_start
    if measured >= plan.pairs:
        return
    if progress:
        progress(measured, plan.pairs)
    backend.start(writer.first_telemetry())
    writer.restart_clock()
    for readings in record(backend, filter(None, map(writer.missing, plan.batches())), writer, stop):
        if progress:
            measured += int(np.count_nonzero(readings.inr_db == readings.inr_db))
            progress(measured, plan.pairs)
