"""Finds the number of clusters, their centres and their spread from a sweep alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from model.channel.arrays import PlanarArray, in_front_deg
from model.channel.clustered import Cluster, Spread
from model.fitting.clusters.candidates import Candidates
from model.fitting.clusters.objective import Evaluation, Hypothesis, Objective
from model.fitting.clusters.sample import Sample, independent_readings
from model.fitting.jackknife import Blocks, half_widths_95
from model.grid import Array, BeamGrid

# Budgets.
MAX_FOUND_CLUSTERS = 12
_MAX_SEARCHED_SPREAD_DEG = 12
_ROUNDS = 4
_IMPROVEMENTS = 3
_PEAKS = 24  # of the matched filter, that are tried for a new cluster
_PLACED = 6  # of those, that are refined roughly
_FINALISTS = 2
# The rest were tuned on seeded platforms of the paper's form.
_ROUGH, _SMOOTH, _SHARP = 0.5, 0.9, 0.99  # coherence while placing, moving and judging clusters
# How far outside the swept azimuths and elevations a centre may lie, in the first pass and the second.
# Allowed far out from the start, one cluster there would pose as several inside.
_MARGINS_DEG = ((4.0, 4.0), (15.0, 15.0))
_HOP_PITCH_DEG, _HOP_REACH_DEG = 1.75, (9.0, 30.0)
_SAME_CLUSTER_DEG = 6.0
_MIN_EVIDENCE = 40.0  # that a cluster must have, so that correlated noise does not pass for one
_MIN_PROGRESS = 0.004  # of the misfit, under which a step is not worth another
_MIN_GAIN = 0.002  # of the sample's variance


@dataclass(frozen=True)
class FoundClusters:
    clusters: tuple[Cluster, ...]
    spread: Spread
    half_widths_95: Array | None  # (clusters, 4), in degrees
    significant: bool  # False where the evidence is too weak to rule out chance
    independent_readings: float  # what the sample is worth, given how correlated the residual is


def find_clusters(
    sample: Sample, grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray
) -> FoundClusters:
    objective = Objective(sample, grid, tx_array, rx_array)
    quick = Objective(sample.thinned(), grid, tx_array, rx_array)
    start = None
    for margin_deg in _MARGINS_DEG:
        limits_deg = _limits(grid, margin_deg)
        search = _Search(
            objective, quick, Candidates(quick, grid, tx_array, rx_array, limits_deg), limits_deg
        )
        best = search.run(start)
        start = best.hypothesis
    significant = search.is_better(objective.variance, best)
    readings = independent_readings(best.residual, sample)
    best = objective.refine(best.hypothesis, 1.0, 10, limits_deg)
    widths = _centre_half_widths(objective, best, grid, Blocks(grid, tx_array, rx_array))
    centres = best.hypothesis.centres
    order = np.lexsort((centres[:, 2].round(), centres[:, 0].round()))
    clusters = tuple(Cluster(behind(*row[:2]), behind(*row[2:])) for row in centres[order])
    return FoundClusters(
        clusters, best.hypothesis.spread, None if widths is None else widths[order], significant, readings
    )


def improve_clusters(
    sample: Sample,
    grid: BeamGrid,
    tx_array: PlanarArray,
    rx_array: PlanarArray,
    clusters: Sequence[Cluster],
    spread: Spread,
) -> tuple[tuple[Cluster, ...], Spread]:
    """The best set near these, with any that they lack and without any that the readings do not support."""
    centres = np.array([[*each.aod, *each.aoa] for each in clusters])
    centres[:, ::2] = in_front_deg(centres[:, ::2])
    limits_deg, objective = _limits(grid, _MARGINS_DEG[-1]), Objective(sample, grid, tx_array, rx_array)
    quick = Objective(sample.thinned(), grid, tx_array, rx_array)
    reach_deg = np.array(
        [np.minimum(limits_deg[0], centres.min(axis=0)), np.maximum(limits_deg[1], centres.max(axis=0))]
    )
    search = _Search(objective, quick, Candidates(quick, grid, tx_array, rx_array, limits_deg), reach_deg)
    best = search.improved(Hypothesis(centres, spread)).hypothesis
    return tuple(Cluster(behind(*row[:2]), behind(*row[2:])) for row in best.centres), best.spread


def _limits(grid: BeamGrid, margin_deg: tuple[float, float]) -> Array:
    margins = np.tile(margin_deg, 2)
    ends = np.array([(axis[0], axis[-1]) for axis in grid.axes]).T
    return np.asarray(np.clip(ends + np.outer([-1, 1], margins), -88, 88))


def behind(azimuth_deg: float, elevation_deg: float) -> tuple[float, float]:
    """A planar array cannot tell t from 180 - t. The paper reports the one behind the array."""
    mirrored = (180 if azimuth_deg >= 0 else -180) - azimuth_deg
    return round(float(mirrored), 2), round(float(elevation_deg), 2) + 0.0


def _misfit(result: Evaluation) -> float:
    return result.misfit


class _Search:
    """Greedy addition, with removal and replacement to undo early mistakes."""

    def __init__(
        self, objective: Objective, quick: Objective, candidates: Candidates, limits_deg: Array
    ) -> None:
        self._quick = quick  # on a quarter of the sample, for all but the sharp judgements
        self._objective, self._candidates, self._limits_deg = objective, candidates, limits_deg

    def run(self, start: Hypothesis | None) -> Evaluation:
        if start is None:
            best = self._grown(self._added(Hypothesis(np.empty((0, 4)), Spread(3, 2), log_floor=-3.0)))
        else:
            best = self._grown(self._shaken(self._objective.evaluate(start, _SHARP)))
            if best.misfit > (1 - _MIN_PROGRESS) * self._objective.evaluate(start, _SHARP).misfit:
                return best
        for _ in range(_ROUNDS):
            other = self._pruned(self._shaken(best))
            unchanged = len(other.hypothesis.centres) == len(best.hypothesis.centres)
            if unchanged and other.misfit > (1 - _MIN_PROGRESS) * best.misfit:
                return other
            best = self._grown(other) if other.misfit < (1 - _MIN_PROGRESS) * best.misfit else other
        return self._pruned(best)

    def improved(self, start: Hypothesis) -> Evaluation:
        """Takes only the steps that the evidence demands, so that the truth stays where it is."""
        best = self._refine(start, _SHARP, 6)
        for _ in range(_IMPROVEMENTS):
            centres, rivals = best.hypothesis.centres, [self._shaken(best)]
            if len(centres) < min(self._objective.count // 20, MAX_FOUND_CLUSTERS):
                rivals.append(self._added(best.hypothesis))
            if len(centres) > 1:
                rivals.append(self._without_one(best))
            rival = min(rivals, key=_misfit)
            if not self.is_better(best.misfit, rival):
                return best
            best = rival
        return best

    def _refine(self, start: Hypothesis, coherence: float, steps: int, last_only: bool = False) -> Evaluation:
        objective = self._objective if coherence == _SHARP else self._quick
        return objective.refine(start, coherence, steps, self._limits_deg, last_only)

    def _grown(self, best: Evaluation) -> Evaluation:
        """Adds clusters while they help at all. With several missing, none would look significant yet."""
        while len(best.hypothesis.centres) < min(self._objective.count // 20, MAX_FOUND_CLUSTERS):
            more = self._added(best.hypothesis)
            if best.misfit - more.misfit < max(
                _MIN_PROGRESS * best.misfit, _MIN_GAIN * self._objective.variance
            ):
                break
            if len(_distinct(more.hypothesis.centres)) < len(more.hypothesis.centres):
                more = self._shaken(more)
                stacked = len(more.hypothesis.centres) - len(_distinct(more.hypothesis.centres))
                if stacked > 1 or best.misfit - more.misfit < _MIN_PROGRESS * best.misfit:
                    return min(best, more, key=_misfit)
            best = more
        return best

    def is_better(self, misfit: float, richer: Evaluation) -> bool:
        """Whether one more cluster lowers the misfit by more than correlated noise could."""
        if misfit - richer.misfit <= _MIN_GAIN * self._objective.variance:
            return False
        return self._evidence(misfit, richer) > _MIN_EVIDENCE

    def _evidence(self, misfit: float, richer: Evaluation) -> float:
        return independent_readings(richer.residual, self._objective.sample) * float(
            np.log(misfit / max(richer.misfit, 1e-12))
        )

    def _added(self, base: Hypothesis) -> Evaluation:
        current = self._quick.evaluate(base, _ROUGH) if len(base.centres) else None
        starts = self._candidates.peaks(current, base.spread, _PEAKS)
        trials = [replace(base, centres=np.vstack([base.centres, start])) for start in starts]
        trials.sort(key=lambda trial: self._quick.evaluate(trial, _ROUGH).misfit)
        placed = [self._refine(trial, _ROUGH, 4, last_only=True) for trial in trials[:_PLACED]]
        placed.sort(key=_misfit)
        finalists: list[Hypothesis] = []
        for result in placed:
            if all(np.abs(result.hypothesis.centres - other.centres).max() > 1.5 for other in finalists):
                finalists.append(result.hypothesis)
        moved = [self._refine(finalist, _SMOOTH, 6) for finalist in finalists[:_FINALISTS]]
        return self._settled(min(moved, key=_misfit).hypothesis)

    def _hopped(self, best: Evaluation, cluster: int) -> Evaluation:
        """Tries a cluster elsewhere along each angle: a centre one side lobe off is a local minimum."""
        centres = best.hypothesis.centres
        others, centre = np.delete(centres, cluster, 0), centres[cluster]
        trials = []
        for angle in np.flatnonzero(self._objective.searchable):
            shifts = np.arange(2 * _HOP_PITCH_DEG, _HOP_REACH_DEG[angle % 2], _HOP_PITCH_DEG)
            low, high = self._limits_deg[:, angle]
            for shift in (*shifts, *-shifts):
                if low <= centre[angle] + shift <= high:
                    moved = centre + shift * np.eye(4)[angle]
                    trials.append(replace(best.hypothesis, centres=np.vstack([others, moved])))
        trials.sort(key=lambda trial: self._quick.evaluate(trial, _ROUGH).misfit)
        refined = [self._refine(trial, _ROUGH, 3, last_only=True) for trial in trials[:2]]
        rival = min(refined, key=_misfit, default=best)
        if rival.misfit >= best.misfit * (1 - _MIN_PROGRESS / 4):
            return best
        centres = np.insert(others, cluster, rival.hypothesis.centres[-1], 0)
        return self._quick.evaluate(replace(rival.hypothesis, centres=centres), _ROUGH)

    def _settled(self, hypothesis: Hypothesis) -> Evaluation:
        for _ in range(3):
            spread = self._best_spread(hypothesis)
            if spread == hypothesis.spread:
                break
            hypothesis = self._refine(replace(hypothesis, spread=spread), _SMOOTH, 6).hypothesis
        return self._refine(hypothesis, _SHARP, 6)

    def _best_spread(self, hypothesis: Hypothesis) -> Spread:
        for axis in np.eye(2, dtype=int):
            options = self._other_spreads(hypothesis, np.outer([-2, -1, 1, 2], axis))
            hypothesis = min(
                [hypothesis, *options], key=lambda option: self._quick.evaluate(option, _SMOOTH).misfit
            )
        return hypothesis.spread

    def _other_spreads(self, hypothesis: Hypothesis, changes: Array) -> list[Hypothesis]:
        searchable = self._objective.searchable.reshape(2, 2).any(axis=0)
        options = changes[changes @ ~searchable == 0] + [
            hypothesis.spread.azimuth,
            hypothesis.spread.elevation,
        ]
        options = options[((options >= 0) & (options <= _MAX_SEARCHED_SPREAD_DEG)).all(axis=1)]
        return [replace(hypothesis, spread=Spread(*option)) for option in options.tolist()]

    def _respread(self, best: Evaluation) -> Evaluation:
        """A spread that is one off pulls the centres with it, so each trial must move them again."""
        for _ in range(3):
            options = self._other_spreads(best.hypothesis, np.array([(1, 0), (-1, 0), (0, 1), (0, -1)]))
            rival = min((self._refine(option, _SMOOTH, 3) for option in options), key=_misfit, default=best)
            if rival.misfit >= best.misfit:
                break
            best = rival
        return best

    def _without_one(self, best: Evaluation) -> Evaluation:
        centres = best.hypothesis.centres
        options = [replace(best.hypothesis, centres=np.delete(centres, k, 0)) for k in range(len(centres))]
        options.sort(key=lambda option: self._quick.evaluate(option, _SMOOTH).misfit)
        moved = [self._refine(option, _SMOOTH, 6) for option in options[:2]]
        return self._settled(min(moved, key=_misfit).hypothesis)

    def _pruned(self, best: Evaluation) -> Evaluation:
        while len(best.hypothesis.centres) > 1:
            fewer = self._without_one(best)
            if self.is_better(fewer.misfit, best):
                break
            best = fewer
        return best

    def _shaken(self, best: Evaluation) -> Evaluation:
        """Lets each cluster hop, first with those merged that are stacked in one place."""
        centres = best.hypothesis.centres
        for kept in _distinct(centres), centres:
            rough = self._refine(replace(best.hypothesis, centres=kept), _ROUGH, 4)
            for cluster in range(len(kept)):
                rough = self._hopped(rough, cluster)
            shaken = self._settled(self._respread(self._refine(rough.hypothesis, _SMOOTH, 6)).hypothesis)
            if len(kept) == len(centres):
                break
            if not self.is_better(shaken.misfit, best):
                return shaken
        return min(best, shaken, key=_misfit)


def _distinct(centres: Array) -> Array:
    """Drops clusters that share both azimuths with an earlier one: that is how one cluster poses as two."""
    distance = np.abs(centres[:, None] - centres)[:, :, ::2].max(axis=2)
    return np.asarray(centres[~np.tril(distance < _SAME_CLUSTER_DEG, -1).any(axis=1)])


def _centre_half_widths(
    objective: Objective, best: Evaluation, grid: BeamGrid, blocks: Blocks
) -> Array | None:
    sample = objective.sample
    # Full coherence has spikes at the nulls, which would make the curvature look larger than it is.
    at = objective.evaluate(best.hypothesis, _SHARP)
    rows = np.vstack([objective.jacobian(at, _SHARP, range(len(at.hypothesis.centres))), at.residual.ravel()])
    block = blocks.of(sample.tx_beam // grid.shape[1], sample.rx_beam // grid.shape[3]).ravel()
    parts = (rows[:, block == number].astype(float) for number in range(blocks.count))
    grams = np.array([part @ part.T for part in parts])

    def step(gram: Array) -> Array:
        return np.asarray(np.linalg.solve(gram[:-1, :-1] + 1e-6 * np.eye(len(gram) - 1), gram[:-1, -1]))[:-3]

    widths = half_widths_95(grams, step)
    return None if widths is None else widths.reshape(-1, 4)
