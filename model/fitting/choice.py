"""Finds the clusters in each form, and chooses between the forms on readings that no search saw."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from model import keyed_random
from model.channel.direct import DirectPath
from model.channel.spherical_wave import PanelGeometry
from model.defaults import Model
from model.draw.platform import Platform
from model.fitting.basis import CouplingOnGrid
from model.fitting.censoring import Censoring
from model.fitting.clusters.sample import Sample, sample_sweep
from model.fitting.clusters.search import find_clusters
from model.fitting.paths.direct import MOST_ENTRIES, is_plausible, likeliest_geometry
from model.fitting.paths.search import PathSearch
from model.grid import Array, BeamGrid, SweepValues, read_beams

# Tuned on our scenes, and on four of the solvers' matrices.
_ADVANTAGE = 0.04  # of the rms error. `paths` has twice the parameters, and neighbours share their fading
_STATED_DIRECT_ADVANTAGE, _FOUND_DIRECT_ADVANTAGE = 0.0, 0.04  # the term has fewer parameters than a cluster
_PAPER_BEYOND_DOUBT = 0.01  # where the paper's form leads by this, no direct path is looked for
# Budgets, and chosen least samples.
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


Search = Callable[[Sample, BeamGrid, Platform], FormChoice]
HeldOut = tuple[Array, Array, Array]  # transmit beams, receive beams and readings


def _paper(sample: Sample, grid: BeamGrid, base: Platform) -> FormChoice:
    found = find_clusters(sample, grid, base.tx_array, base.rx_array)
    platform = replace(base, clusters=found.clusters, spread=found.spread)
    return FormChoice(platform, found.significant, found.independent_readings, found.half_widths_95)


def _paths(sample: Sample, grid: BeamGrid, base: Platform, direct: DirectPath | None = None) -> FormChoice:
    search = PathSearch(sample, grid, base.tx_array, base.rx_array)
    fit, significant = search.run(direct)
    return FormChoice(search.platform(fit, base), significant, search.independent_readings)


def search_of(platform: Platform) -> Search:
    """The one that finds platforms of this one's form."""
    if platform.model == "paper":
        return _paper
    direct = platform.direct_path and replace(platform.direct_path, gain_db=0.0, spread_deg=0.0)
    return partial(_paths, direct=direct)


def _shuffled(count: int) -> Array:
    return np.argsort(keyed_random.counter_keys(keyed_random.stream(0, "held out"), count))


def _outside_the_sample(values: SweepValues, grid: BeamGrid, sample: Sample) -> HeldOut:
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


def _split(values: SweepValues, sample: Sample, grid: BeamGrid) -> tuple[Sample, HeldOut]:
    """What the searches see, and what they are judged on."""
    held_out = _outside_the_sample(values, grid, sample)
    if len(held_out[2]) >= _ENOUGH_HELD_OUT:
        return sample, held_out
    # The sample is about all that there is.
    hidden = _shuffled(sample.weight.size).reshape(sample.weight.shape) < _HELD_OUT_SHARE * sample.weight.size
    hidden &= sample.weight > 0
    training = replace(sample, inr_db=sample.inr_db * ~hidden, weight=sample.weight * ~hidden)
    tx, rx = (np.broadcast_to(beams, hidden.shape)[hidden] for beams in (sample.tx_beam, sample.rx_beam))
    return training, (tx, rx, sample.inr_db[hidden])


def _search(
    search: Search, sample: Sample, grid: BeamGrid, base: Platform, censoring: Censoring | None
) -> FormChoice:
    """Where there are bounds, each search works on readings that are filled in from the one before."""
    found = search(sample, grid, base)
    for _ in range(_SEARCHES_WHEN_CENSORED if censoring and censoring.share > _FEW_CENSORED else 0):
        assert censoring is not None
        filled_db = sample_sweep(censoring.filled(found.platform, grid), grid).inr_db * sample.weight
        found = search_of(found.platform)(replace(sample, inr_db=filled_db), grid, base)
    return found


@dataclass(frozen=True)
class _Entry:
    found: FormChoice
    error_db: float

    def beats(self, other: "_Entry", advantage: float) -> bool:
        return self.found.significant and self.error_db < (1 - advantage) * other.error_db


class _Contest:
    """`base` gives the arrays and powers."""

    def __init__(
        self, values: SweepValues, sample: Sample, grid: BeamGrid, base: Platform, censoring: Censoring | None
    ) -> None:
        self._grid, self._base, self._censoring = grid, base, censoring
        self.training, self.held_out = _split(values, sample, grid)

    def _error_db(self, platform: Platform) -> float:
        coupling, training = CouplingOnGrid(platform.channel, self._grid), self.training
        tx, rx, inr_db = self.held_out
        if self._censoring is not None:
            return self._censoring.error_db(coupling.of_pairs(tx, rx), tx, rx)
        measured = training.weight > 0
        known_db = coupling.of_pairs(training.tx_beam, training.rx_beam)[measured]
        line = np.linalg.lstsq(
            np.column_stack([known_db, np.ones(len(known_db))]), training.inr_db[measured]
        )[0]
        return float(np.sqrt(np.mean((np.polyval(line, coupling.of_pairs(tx, rx)) - inr_db) ** 2)))

    def enter(self, search: Search) -> _Entry:
        found = _search(search, self.training, self._grid, self._base, self._censoring)
        return _Entry(found, self._error_db(found.platform))

    def enter_direct_path(
        self, plain: Platform, stated: PanelGeometry | None, carrier_hz: float
    ) -> _Entry | None:
        """None where there is no such path to be had. `plain` is the fit without one."""
        arrays = plain.tx_array, plain.rx_array
        if plain.tx_array.size * plain.rx_array.size > MOST_ENTRIES:
            return None
        start = DirectPath(stated or PanelGeometry(), carrier_hz)
        if stated is None:
            start = likeliest_geometry(self.training.thinned(), self._grid, arrays, start, plain.clusters)
        entry = self.enter(partial(_paths, direct=start))
        direct = entry.found.platform.direct_path
        return entry if direct is not None and is_plausible(direct, stated, arrays) else None


def find(
    model: Model,
    values: SweepValues,
    sample: Sample,
    grid: BeamGrid,
    base: Platform,
    censoring: Censoring | None,
    geometry: PanelGeometry | None,
    carrier_hz: float,
) -> FormChoice:
    """`base` gives the arrays and powers. With `censoring`, `values` and `sample` hold its first guess."""
    if model == "paper":
        return _search(_paper, sample, grid, base, censoring)
    if sample.weight.sum() < _FEWEST_TO_CHOOSE:
        if model == "paths":
            return _search(_paths, sample, grid, base, censoring)
        too_few = "the paper's form, as there are too few readings to hold any out"
        return replace(_search(_paper, sample, grid, base, censoring), why=too_few)
    contest = _Contest(values, sample, grid, base, censoring)
    with ThreadPoolExecutor(2) as pool:
        searching = pool.submit(contest.enter, _paper) if model == "auto" else None
        paths = contest.enter(_paths)
        paper = searching.result() if searching else None
    errors = [f"{paths.error_db:.2f} dB rms for paths"]
    if geometry is not None or paper is None or not paper.beats(paths, _PAPER_BEYOND_DOUBT):
        direct = contest.enter_direct_path(paths.found.platform, geometry, carrier_hz)
        advantage = _FOUND_DIRECT_ADVANTAGE if geometry is None else _STATED_DIRECT_ADVANTAGE
        if direct is not None:
            errors.append(f"{direct.error_db:.2f} dB with a term for the direct path")
            paths = direct if direct.beats(paths, advantage) else paths
    chosen = paths
    why: str | None = None
    if paper is not None:
        chosen = paths if paths.beats(paper, _ADVANTAGE) else paper
        verdict = "paths, which does" if chosen is paths else "the paper's form, as paths does not do"
        errors.append(f"{paper.error_db:.2f} dB for the paper's form")
        why = (
            f"{verdict} clearly better on {len(contest.held_out[2]):,} held-out readings: {', '.join(errors)}"
        )
    found = chosen.found
    if contest.training is not sample:
        found = _search(search_of(found.platform), sample, grid, base, censoring)
    return replace(found, why=why)
