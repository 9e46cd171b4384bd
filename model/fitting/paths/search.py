"""Adds paths while they explain more than fading could, then merges and drops those that do not."""

import itertools
import math
from dataclasses import astuple, replace

import numpy as np

from model.channel.arrays import PlanarArray
from model.channel.clustered import Cluster
from model.channel.direct import DirectPath
from model.channel.paths import sine_space
from model.channel.spherical_wave import PanelGeometry
from model.draw.platform import Platform
from model.fitting.clusters.sample import Sample, resolvable_pairs
from model.fitting.clusters.search import MAX_FOUND_CLUSTERS, behind
from model.fitting.paths.objective import (
    CENTRE,
    DB,
    DIRECT_GAIN,
    FIRST_SPREAD,
    GAIN,
    PATH_SIZE,
    SPREAD,
    Paths,
    PathsEvaluation,
    PathsObjective,
    SidePatterns,
)
from model.grid import Array, BeamGrid, evenly_thinned

# Tuned on our random scenes. Distances are in beamwidths. An allowance multiplies what a cluster must gain.
_LEAST_GAIN = 0.02  # the share of the misfit that one more cluster must remove
_LEAST_EVIDENCE = 30.0  # that share times the independent readings
_FAINT_DB = 18.0  # so far under the strongest lie quantization lobes and clutter
_FAINT_ALLOWANCE = 4.0
_SAME_BEAMS = 0.9  # nearer clusters are always merged
_NEAR_BEAMS = 1.6
_NEAR_ALLOWANCE = 2.5  # parts of one reflector really do fit better apart
_WIDE_BEAMS = 0.5
# The direct path shows as corners of like strength. A scene of the independent simulator prompted this rule.
_NEAR_FIELD_BEAMS = 2.2
_ALIKE_DB = 4.0
# Tuned on our random scenes.
_SPLIT_BEAMS = 0.35  # a cluster with a wider spread may hide two
_SPLIT_APART_BEAMS = 1.0  # and its halves must then end so far apart
_SPLIT_ALLOWANCE = 1.3
# With the direct path explained, the parts of one reflector are a larger share of what is left.
_NEAR_ALLOWANCE_WITH_DIRECT = 12.0
_SPLIT_ALLOWANCE_WITH_DIRECT = 2.2
# Budgets.
_STARTS = 4  # for each new cluster
_SPLITS = 2  # that are refined
_MOST_CENTRES = 400


class PathSearch:
    def __init__(self, sample: Sample, grid: BeamGrid, tx_array: PlanarArray, rx_array: PlanarArray) -> None:
        self.objective = PathsObjective(sample, grid, tx_array, rx_array)
        thinned = sample.thinned()
        self._quick = PathsObjective(thinned, grid, tx_array, rx_array)
        self._quick.inr_db += np.float32(self._quick.offset_db - self.objective.offset_db) * thinned.weight
        self.independent_readings = min(self.objective.count, resolvable_pairs(grid, tx_array, rx_array))
        self._most_paths = min(MAX_FOUND_CLUSTERS, self.objective.count // (4 * PATH_SIZE))
        # A line of elements has no second angle, so a path there has fewer parameters to pay for.
        axes = sum(count > 1 for array in (tx_array, rx_array) for count in (array.columns, array.rows))
        evidence = _LEAST_EVIDENCE * (1 + 2 * axes) / PATH_SIZE
        self._least_gain = max(_LEAST_GAIN, evidence / self.independent_readings)
        self._beamwidths = 1 / np.array(
            [n * a.spacing for a in (tx_array, rx_array) for n in (a.columns, a.rows)]
        )
        self._centres, self._patterns = [], []
        for array, beams_deg, all_deg in (
            (tx_array, grid.tx_directions[thinned.tx_centre], grid.tx_directions[sample.tx_centre]),
            (rx_array, grid.rx_directions[thinned.rx_centre], grid.rx_directions[sample.rx_centre]),
        ):
            centres = sine_space(evenly_thinned(all_deg, _MOST_CENTRES))
            self._centres.append(centres)
            self._patterns.append(
                SidePatterns(array, beams_deg).at(centres, np.full(centres.shape, FIRST_SPREAD))[:, 0]
            )

    def _starts(self, current: PathsEvaluation) -> list[Array]:
        """The peaks of a matched filter, for a weak path and for one that stands over the present power."""
        (tx, rx), weight, starts = self._patterns, self._quick.sample.weight, []
        xi = current.paths.shared[2]
        for visibility in (weight / current.power, weight):
            matched, energy = tx @ (current.residual * visibility) @ rx.T, tx**2 @ visibility**2 @ (rx**2).T
            score = matched / np.sqrt(energy + 1e-30)
            for _ in range(_STARTS // 2):
                row, column = np.unravel_index(score.argmax(), score.shape)
                near = np.outer(tx[row], rx[column]) ** 2 * weight
                power = np.exp(
                    np.vdot(near, np.log(current.power) + current.residual / (DB * xi)) / (near.sum() + 1e-30)
                )
                starts.append(
                    np.array(
                        [
                            math.log(power),
                            *self._centres[0][row],
                            *self._centres[1][column],
                            *[FIRST_SPREAD] * 4,
                        ]
                    )
                )
                close = [
                    (np.abs(centres - centres[index]) < widths).all(axis=1)
                    for centres, index, widths in zip(
                        self._centres, (row, column), self._beamwidths.reshape(2, 2), strict=True
                    )
                ]
                score[np.ix_(*close)] = -np.inf
        return starts

    def _added(self, base: Paths) -> PathsEvaluation:
        starts = self._starts(self._quick.evaluate(base))
        placed = [
            self._quick.refine(replace(base, rows=np.vstack([base.rows, start])), 5, True) for start in starts
        ]
        return self._settled(min(placed, key=_misfit).paths)

    def _split(self, best: PathsEvaluation) -> PathsEvaluation | None:
        """Two reflectors side by side are first found as one path, wide in azimuth alone."""
        rows, trials = best.paths.rows, []
        for number, widths in enumerate(np.sqrt(rows[:, SPREAD])):
            beams = widths / self._beamwidths
            for sign in (
                (1, -1) if beams[::2].max() > _SPLIT_BEAMS and beams[1::2].min() < _WIDE_BEAMS else ()
            ):
                halves = np.tile(rows[number], (2, 1))
                halves[:, [1, 3]] += np.outer([1, -1], widths[::2] * [1, sign])
                halves[:, [5, 7]] /= 4
                trials.append(
                    self._quick.refine(
                        replace(best.paths, rows=np.vstack([np.delete(rows, number, 0), halves])), 4
                    )
                )
        for trial in sorted(trials, key=_misfit)[:_SPLITS]:
            more = self._settled(trial.paths)
            allowance = _SPLIT_ALLOWANCE_WITH_DIRECT if best.paths.direct else _SPLIT_ALLOWANCE
            allowance *= 1 if self.objective.searchable.all() else 2
            if self._apart(more.paths.rows[-2:]) > _SPLIT_APART_BEAMS and self._is_worth(
                more, best, allowance
            ):
                return more
        return None

    def _settled(self, paths: Paths) -> PathsEvaluation:
        return self.objective.refine(self._quick.refine(paths, 8).paths, 3)

    def _is_worth(self, richer: PathsEvaluation, plainer: PathsEvaluation, allowance: float = 1.0) -> bool:
        return math.log(max(plainer.misfit, 1e-9) / max(richer.misfit, 1e-9)) > allowance * self._least_gain

    def _grown(self, best: PathsEvaluation) -> PathsEvaluation:
        while len(best.paths.rows) < self._most_paths:
            if not self._is_worth(more := self._added(best.paths), best):
                break
            best = more
        return best

    def _simpler(self, best: PathsEvaluation) -> PathsEvaluation | None:
        rows = best.paths.rows
        if best.paths.direct is None and (parts := self._near_field_parts(rows)):
            merged = np.vstack([np.delete(rows, parts, 0), _merged(rows[parts])])
            return self._settled(replace(best.paths, rows=merged))
        for pair in sorted(
            itertools.combinations(range(len(rows)), 2), key=lambda pair: self._apart(rows[[*pair]])
        ):
            if (beams := self._apart(rows[[*pair]])) > _NEAR_BEAMS:
                break
            merged = np.vstack([np.delete(rows, pair, 0), _merged(rows[[*pair]])])
            fewer = self._settled(replace(best.paths, rows=merged))
            allowance = _NEAR_ALLOWANCE_WITH_DIRECT if best.paths.direct else _NEAR_ALLOWANCE
            if beams < _SAME_BEAMS or not self._is_worth(best, fewer, allowance):
                return fewer
        options = [replace(best.paths, rows=np.delete(rows, number, 0)) for number in range(len(rows))]
        is_faint = DB * (rows[:, GAIN].max() - rows[:, GAIN]) > _FAINT_DB
        least_missed = int(np.argmin([self._quick.evaluate(option).misfit for option in options]))
        for number in {least_missed, *np.flatnonzero(is_faint).tolist()}:
            fewer = self._settled(options[number])
            if not self._is_worth(best, fewer, _FAINT_ALLOWANCE if is_faint[number] else 1):
                return fewer
        return None

    def _simplest(self, best: PathsEvaluation) -> PathsEvaluation:
        fewest = 0 if best.paths.direct else 1
        while len(best.paths.rows) > fewest and (fewer := self._simpler(best)):
            best = fewer
        return best

    def _near_field_parts(self, rows: Array) -> list[int]:
        """The path between two close panels can come apart into corners, which tilt opposite ways."""
        for first, second in itertools.combinations(range(len(rows)), 2):
            gaps = (rows[:, CENTRE] - rows[first, CENTRE]) / self._beamwidths
            alike = (np.abs(gaps).max(axis=1) < _NEAR_FIELD_BEAMS) & (
                DB * np.abs(rows[:, GAIN] - rows[first, GAIN]) < _ALIKE_DB
            )
            if alike[second] and alike.sum() > 2 and gaps[second, 1] * gaps[second, 3] < -(_WIDE_BEAMS**2):
                return np.flatnonzero(alike).tolist()
        return []

    def _apart(self, two: Array) -> float:
        """In beamwidths. A near-field path is wide, and comes apart in elevation however it is fitted."""
        gaps = np.abs(two[0, CENTRE] - two[1, CENTRE]) / self._beamwidths
        is_wide = (np.sqrt(two[:, SPREAD]) / self._beamwidths)[:, ::2].min() > _WIDE_BEAMS
        return float(max(gaps[::2].max(), 0 if is_wide else gaps[1::2].max() / 1.5))

    def _direct_path_alone(self, empty: Paths, direct: DirectPath) -> PathsEvaluation:
        """At first as strong as the readings are where it peaks."""
        power, measured = self._quick.direct_power(direct), self._quick.sample.weight > 0
        peak = measured & (power >= np.quantile(power[measured], 0.98))
        shared = empty.shared.copy()
        shared[DIRECT_GAIN] = np.mean(self._quick.inr_db[peak] / DB - np.log(power[peak]))
        return self._with_better_geometry(self._quick.refine(Paths(empty.rows, shared, direct), 6).paths)

    def _with_better_geometry(self, paths: Paths) -> PathsEvaluation:
        return self._settled(self._quick.with_better_geometry(self._quick.evaluate(paths), 6).paths)

    def run(self, direct: DirectPath | None = None) -> tuple[PathsEvaluation, bool]:
        """The best set, and whether it explains more than fading could. `direct` is that path's start."""
        measured_db = self.objective.inr_db[self.objective.sample.weight > 0]
        shared = np.array([np.quantile(measured_db, 0.2) / DB, math.log(1e-3), 1.0, 0.0])
        empty = Paths(np.empty((0, PATH_SIZE)), shared)
        if direct is None:
            best = self._grown(self._added(empty))
        else:
            best = self._grown(self._direct_path_alone(empty, direct))
            best = self._grown(self._with_better_geometry(best.paths))
        best = self._simplest(best)
        while len(best.paths.rows) < self._most_paths and (more := self._split(best)):
            best = more
        best = self.objective.refine(best.paths, 10)
        return best, self._is_worth(best, replace(best, misfit=float(measured_db.var())))

    def refined(self, platform: Platform, least_spreads_deg: Array) -> PathsEvaluation:
        """The best set near a platform's own, of paths that are at least this wide."""
        for objective in (self.objective, self._quick):
            objective.keep_spreads_over(least_spreads_deg)
        xi = float(np.clip(platform.xi, 0.3, 1.3))
        level = (_peak_db(platform) - self.objective.offset_db) / (DB * xi)
        rows = [
            [
                level + (each.gain_db or 0) / DB,
                *sine_space(np.array([each.aod, each.aoa])).ravel(),
                *np.radians(np.maximum(spreads_deg(each), least_spreads_deg)) ** 2,
            ]
            for each in platform.clusters
        ]
        direct = platform.direct_path
        direct_level = level + (direct.gain_db / DB if direct else 0)
        shared = np.array([level + platform.floor_db / DB, platform.side_lobe_db / DB, xi, direct_level])
        if direct is not None:
            direct = replace(direct, gain_db=0.0, spread_deg=round(float(np.max(least_spreads_deg)), 2))
        start = Paths(np.clip(rows, -50, 50).reshape(-1, PATH_SIZE), np.clip(shared, -50, 50), direct)
        return self.objective.refine(self._quick.refine(start, 8).paths, 8)

    def improved(self, best: PathsEvaluation) -> PathsEvaluation:
        """A refined set, with any paths that it lacks, and with the panels where they fit best."""
        if best.paths.direct is not None:
            moved = self._with_better_geometry(best.paths)
            best = moved if self._is_worth(moved, best) else best
        grown = self._grown(best)
        other = best if grown is best else self._simplest(grown)
        return other if self._is_worth(other, best) else best  # merging may have cost more than was gained

    def platform(self, fit: PathsEvaluation, base: Platform) -> Platform:
        """`base`, with these paths. The strongest is at 0 dB."""
        rows, direct = fit.paths.rows, fit.paths.direct
        floor, side_lobe, xi, direct_gain = fit.paths.shared.tolist()
        top = max(rows[:, GAIN].tolist() + ([direct_gain] if direct else []))
        if direct is not None:
            geometry = PanelGeometry(*(round(float(value), 4) + 0.0 for value in astuple(direct.geometry)))
            direct = replace(direct, geometry=geometry, gain_db=round(DB * (direct_gain - top), 2) + 0.0)
        widths_deg = np.degrees(np.sqrt(rows[:, SPREAD])).round(2).tolist()
        clusters = tuple(
            Cluster(
                _angles(*row[1:3]),
                _angles(*row[3:5]),
                round(DB * (row[GAIN] - top), 2) + 0.0,
                tuple(wide[:2]),
                tuple(wide[2:]),
            )
            for row, wide in zip(rows.tolist(), widths_deg, strict=True)
        )
        found = replace(
            base,
            model="paths",
            clusters=clusters,
            direct_path=direct,
            xi=round(xi, 4),
            floor_db=round(DB * (floor - top), 2),
            side_lobe_db=round(DB * side_lobe, 2),
        )
        level_db = self.objective.offset_db + xi * DB * top
        return replace(found, gain_db=round(found.gain_db + level_db - _peak_db(found), 3))


def spreads_deg(cluster: Cluster) -> tuple[float, ...]:
    return *(cluster.aod_spread or (0, 0)), *(cluster.aoa_spread or (0, 0))


def _peak_db(platform: Platform) -> float:
    """The mean INR of a lone path at 0 dB, with both beams on it."""
    return float(platform.mean_db(np.asarray(DB * math.log(platform.tx_array.size * platform.rx_array.size))))


def _misfit(fit: PathsEvaluation) -> float:
    return fit.misfit


def _merged(parts: Array) -> Array:
    """One path with the power, centre and spread of all."""
    shares = np.exp(parts[:, GAIN] - parts[:, GAIN].max())
    centre = np.average(parts[:, CENTRE], axis=0, weights=shares)
    spread = np.average(parts[:, SPREAD] + (parts[:, CENTRE] - centre) ** 2, axis=0, weights=shares)
    return np.array([np.logaddexp.reduce(parts[:, GAIN]), *centre, *spread])


def _angles(u: float, v: float) -> tuple[float, float]:
    across = np.clip(u / math.sqrt(max(1 - v * v, 1e-12)), -1, 1)
    return behind(math.degrees(math.asin(across)), math.degrees(math.asin(v)))
