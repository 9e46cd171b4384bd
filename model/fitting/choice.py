"""Finds the clusters in either form, and chooses between the forms on readings that neither search saw."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from model import keyed_random
from model.defaults import Model
from model.draw.platform import Platform
from model.fitting.basis import CouplingOnGrid
from model.fitting.censoring import Censoring
from model.fitting.clusters.sample import Sample, sample_sweep
from model.fitting.clusters.search import find_clusters
from model.fitting.paths.search import PathSearch
from model.grid import Array, BeamGrid, SweepValues, read_beams

_ADVANTAGE = 0.04  # of the rms error. `paths` has twice the parameters, and neighbours share their fading
_HELD_OUT_BEAMS, _ENOUGH_HELD_OUT, _HELD_OUT_SHARE = 400, 1000, 0.1
_FEWEST_TO_CHOOSE = 300
_FEW_CENSORED, _SEARCHES_WHEN_CENSORED = 0.01, 2


@dataclass(frozen=True)
class FormChoice:
    platform: Platform  # its clusters are set, and for `paths` its mean too
    significant: bool  # False where the evidence is too weak to rule out chance
    independent_readings: float
    half_widths_95: Array | None = None  # (clusters, 4), in degrees
    why: str | None = None


def _paper(sample: Sample, grid: BeamGrid, base: Platform) -> FormChoice:
    found = find_clusters(sample, grid, base.tx_array, base.rx_array)
    platform = replace(base, clusters=found.clusters, spread=found.spread)
    return FormChoice(platform, found.significant, found.independent_readings, found.half_widths_95)


def _paths(sample: Sample, grid: BeamGrid, base: Platform) -> FormChoice:
    search = PathSearch(sample, grid, base.tx_array, base.rx_array)
    fit, significant = search.run()
    return FormChoice(search.platform(fit, base), significant, search.independent_readings)


_SEARCHES: dict[str, Callable[[Sample, BeamGrid, Platform], FormChoice]] = {"paper": _paper, "paths": _paths}


def _shuffled(count: int) -> Array:
    return np.argsort(keyed_random.counter_keys(keyed_random.stream(0, "held out"), count))


def _outside_the_sample(values: SweepValues, grid: BeamGrid, sample: Sample) -> tuple[Array, Array, Array]:
    """Transmit beams, receive beams and readings."""
    tx, rx = (
        np.sort(_shuffled(grid.tx_count)[:_HELD_OUT_BEAMS]),
        np.sort(_shuffled(grid.rx_count)[: 2 * _HELD_OUT_BEAMS]),
    )
    inr_db = read_beams(values, grid, tx, rx)
    rows, columns = np.nonzero(np.isfinite(inr_db))
    seen = (sample.tx_beam * grid.rx_count + sample.rx_beam)[sample.weight > 0]
    kept = np.flatnonzero(~np.isin(tx[rows] * grid.rx_count + rx[columns], seen))
    kept = kept[:: -(-max(len(kept), 1) // 40_000)]
    return tx[rows[kept]], rx[columns[kept]], inr_db[rows[kept], columns[kept]]


def _held_out_error_db(
    platform: Platform,
    grid: BeamGrid,
    training: Sample,
    held_out: tuple[Array, Array, Array],
    censoring: Censoring | None,
) -> float:
    coupling, measured = CouplingOnGrid(platform.channel, grid), training.weight > 0
    if censoring is not None:
        return censoring.error_db(coupling.of_pairs(*held_out[:2]), held_out[2])
    known_db = coupling.of_pairs(training.tx_beam, training.rx_beam)[measured]
    line = np.linalg.lstsq(np.column_stack([known_db, np.ones(len(known_db))]), training.inr_db[measured])[0]
    return float(np.sqrt(np.mean((np.polyval(line, coupling.of_pairs(*held_out[:2])) - held_out[2]) ** 2)))


def _search(
    form: str, sample: Sample, grid: BeamGrid, base: Platform, censoring: Censoring | None
) -> FormChoice:
    """Where there are bounds, each search works on readings that are filled in from the one before."""
    found = _SEARCHES[form](sample, grid, base)
    for _ in range(_SEARCHES_WHEN_CENSORED if censoring and censoring.share > _FEW_CENSORED else 0):
        assert censoring is not None
        filled_db = sample_sweep(censoring.filled(found.platform, grid), grid).inr_db * sample.weight
        found = _SEARCHES[form](replace(sample, inr_db=filled_db), grid, base)
    return found


def find(
    model: Model,
    values: SweepValues,
    sample: Sample,
    grid: BeamGrid,
    base: Platform,
    censoring: Censoring | None,
) -> FormChoice:
    """`base` gives the arrays and powers. With `censoring`, `values` and `sample` hold its first guess."""
    if model != "auto":
        return _search(model, sample, grid, base, censoring)
    if sample.weight.sum() < _FEWEST_TO_CHOOSE:
        why = "the paper's form, as there are too few readings to hold any out"
        return replace(_search("paper", sample, grid, base, censoring), why=why)
    training, held_out = sample, _outside_the_sample(values, grid, sample)
    if len(held_out[2]) < _ENOUGH_HELD_OUT:  # the sample is about all that there is
        hidden = (
            _shuffled(sample.weight.size).reshape(sample.weight.shape) < _HELD_OUT_SHARE * sample.weight.size
        )
        hidden &= sample.weight > 0
        training = replace(sample, inr_db=sample.inr_db * ~hidden, weight=sample.weight * ~hidden)
        tx, rx = (np.broadcast_to(beams, hidden.shape)[hidden] for beams in (sample.tx_beam, sample.rx_beam))
        held_out = tx, rx, sample.inr_db[hidden]
    with ThreadPoolExecutor(2) as pool:
        paper, paths = pool.map(lambda form: _search(form, training, grid, base, censoring), _SEARCHES)
    paper_db, paths_db = (
        _held_out_error_db(each.platform, grid, training, held_out, censoring) for each in (paper, paths)
    )
    chosen = paths if paths.significant and paths_db < (1 - _ADVANTAGE) * paper_db else paper
    verdict = "paths, which does" if chosen is paths else "the paper's form, as paths does not do"
    why = (
        f"{verdict} clearly better on {len(held_out[2]):,} held-out readings: "
        f"{paths_db:.2f} dB rms for paths, {paper_db:.2f} dB for the paper's form"
    )
    if training is not sample:
        chosen = _search(chosen.platform.model, sample, grid, base, censoring)
    return replace(chosen, why=why)
