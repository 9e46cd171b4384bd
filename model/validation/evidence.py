"""The paper's evaluations of a platform against a sweep."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from model import keyed_random
from model.channel.spherical_wave import PanelGeometry, SphericalWave, is_computable
from model.defaults import (
    AZIMUTH_REACH_DEG,
    CARRIER_HZ,
    CODEBOOK_TRIALS,
    ELEVATION_REACH_DEG,
    NEIGHBORHOOD_DEG,
    SMALL_SCALE,
    SmallScale,
)
from model.draw.platform import Platform
from model.draw.realization import Realization
from model.errors import FitError, InputError
from model.fitting.basis import MIN_PAIRS
from model.fitting.censoring import MOST_CENSORED_FOR_VARIANCE, Censoring
from model.fitting.clusters.sample import Sample, resolvable_pairs, sample_sweep
from model.fitting.own_fit import INDEPENDENT_SHARE, OwnFit, own_fit
from model.grid import Array, BeamGrid, SweepValues, measured_only
from model.stats.distribution import Distribution
from model.stats.neighborhoods import coarse_step_deg, windows
from model.validation.codebook_trials import BeamPool, beam_pool, can_draw_codebooks, codebook_ks
from model.validation.comparison import Comparison, compare
from model.validation.lognormality import exhaustive_ks, sampled_ks
from model.validation.neighborhood_sample import NeighborhoodSample, is_thin, sample_neighborhoods
from model.validation.variance_law import VarianceLaw, compare_variance_law

NEIGHBORHOOD_SIZES_DEG = (1, 2, 3)
CODEBOOK_SIZES = (10, 20, 40)
SOURCES = ("model", "spherical_wave")
_KS_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Evidence:
    """The numbers behind a `Validation`, for plots.

    A distribution has its `quantiles` and `quantile(level)`.

    Attributes:
        neighborhood_ks: The distribution of the K-S statistic against a normal, by half-width in degrees.
        exhaustive: Whether that is of every neighborhood.
        neighborhoods: A sample of them, with `mean_db`, `variance` and `model_mean_db`.
        estimated_variance: One draw of the model for each of those.
        codebook_ks: The distribution of the two-sample K-S statistic, by codebook size and model.
        inr_db: The distributions of "sweep", "model" and "spherical_wave", on the same pairs.
        example_codebook_db: Their matrices for up to 40 x 40 random beams.
        example_neighborhoods_db: The readings of three neighborhoods.
        pair_correlation, pair_bias_db: Of single readings against the model's mean.
        realization, spherical_wave: The two models, as they were compared.
        left_out: What the data did not allow, and is therefore None or empty here.
        comparison: With the sweep's own best fit.
        judges_variance: False where too many readings are censored for that.
        variance_law: Its slope and scatter, in the sweep and in the platform.
        room_to_measure: How many times more independent readings a full sweep of the usual angles would give.
        geometry: Of the spherical wave.
        most_independent_readings: About how many that full sweep would give, under Rayleigh fading.
        has_beam_table: If so, a full sweep is one of the table's beams.
    """

    neighborhood_ks: dict[int, Distribution]
    exhaustive: bool
    neighborhoods: NeighborhoodSample | None
    estimated_variance: Array | None
    codebook_ks: dict[int, dict[str, Distribution]]
    inr_db: dict[str, Distribution]
    example_codebook_db: dict[str, Array]
    example_neighborhoods_db: list[Array]
    pair_correlation: float
    pair_bias_db: float
    realization: Realization
    spherical_wave: SphericalWave | None
    left_out: tuple[str, ...]
    comparison: Comparison | None = None
    judges_variance: bool = True
    variance_law: VarianceLaw | None = None
    room_to_measure: float = 1.0
    geometry: PanelGeometry | None = None
    most_independent_readings: float = 0.0
    has_beam_table: bool = False


def gather_evidence(
    values: SweepValues,
    grid: BeamGrid,
    platform: Platform,
    measured_pairs: int,
    *,
    carrier_hz: float = CARRIER_HZ,
    geometry: PanelGeometry | None = None,
    small_scale: SmallScale = SMALL_SCALE,
    seed: int = 0,
    trials: int = CODEBOOK_TRIALS,
    exhaustive: bool = False,
    progress: Callable[[int, int], None] | None = None,
    below_limit: SweepValues | None = None,
    limit_db: SweepValues | None = None,
) -> Evidence:
    if measured_pairs < MIN_PAIRS:
        raise FitError(f"the sweep holds only {measured_pairs} measured pairs; {MIN_PAIRS} are needed")
    if seed < 0 or not 1 <= trials <= 1_000_000:
        raise InputError("seed must not be negative, and trials must be from 1 to 1,000,000")
    rngs = np.random.default_rng(seed).spawn(2 + len(CODEBOOK_SIZES))
    # Never the seed of a simulated sweep, or the model would be compared with its own draw.
    realization = Realization(platform, small_scale, int(keyed_random.stream(seed, "validation")))
    censoring, own = Censoring.of(values, below_limit, grid, limit_db), None
    pool = beam_pool(values if censoring is None else censoring.clipped(), grid, platform, rngs[0])
    models = {"model": realization.inr_db(pool.tx_deg, pool.rx_deg).astype(np.float32, copy=False)}
    spherical_wave, notes = None, []
    if is_computable(platform.tx_array, platform.rx_array):
        spherical_wave = SphericalWave(platform.tx_array, platform.rx_array, carrier_hz, geometry)
    else:
        notes.append("the spherical-wave baseline: the arrays are too large to compute it")
    if censoring is not None:
        values, own = _filled_in(censoring, grid, platform)
        notes.append(
            f"the values of {censoring.count:,} readings under the detection limit. "
            f"Sweep and draws are clipped at {censoring.limit_db:.1f} dB, "
            "and neighborhoods are filled in from the sweep's own fit"
        )
    if spherical_wave is not None:
        level_db = (
            pool.inr_db
            if censoring is None
            else beam_pool(values, grid, platform, np.random.default_rng(seed).spawn(1)[0]).inr_db
        )
        models["spherical_wave"] = spherical_wave.match_median(level_db, pool.tx_deg, pool.rx_deg)
    if censoring is not None:
        models = {name: np.maximum(drawn, np.float32(censoring.limit_db)) for name, drawn in models.items()}
    matrices, models_db = {"sweep": pool.inr_db, **models}, list(models.values())
    sizes = [size for size in CODEBOOK_SIZES if can_draw_codebooks(pool, size)]
    lattice = sample_sweep(values, grid)
    with ThreadPoolExecutor(2) as helper:
        fitting = helper.submit(lambda: own or own_fit(lattice, grid, platform))
        trial_results = helper.map(
            lambda size, rng: codebook_ks(pool.inr_db, models_db, size, trials, rng), sizes, rngs[2:]
        )
        sample = sample_neighborhoods(values, grid, platform, measured_pairs, rngs[1])
        neighborhood_ks = _neighborhood_ks(values, grid, sample, exhaustive, progress)
        inr_db = {
            name: Distribution.of(measured_only(matrix, pool.inr_db)) for name, matrix in matrices.items()
        }
        codebooks = {
            size: dict(zip(models, found, strict=True))
            for size, found in zip(sizes, trial_results, strict=True)
        }
    own = fitting.result()
    has_neighborhoods = not is_thin(float(np.median(sample.count)), grid)
    codebook = np.ix_(*(rngs[0].permutation(count)[: max(CODEBOOK_SIZES)] for count in pool.inr_db.shape))
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = float(np.nan_to_num(np.corrcoef(sample.inr_db, sample.model_mean_db)[0, 1]))
    usual_pairs = resolvable_pairs(_usual_grid(grid), platform.tx_array, platform.rx_array)
    if grid.indices:
        usual_pairs = min(usual_pairs, grid.pair_count)
    estimated_variance = variance_law = None
    if has_neighborhoods:
        estimated_variance = platform.variance(
            sample.model_mean_db, rngs[1].standard_normal(len(sample.count))
        )
        variance_law = compare_variance_law(platform, sample, estimated_variance, own.independent_readings)
    return Evidence(
        neighborhood_ks=neighborhood_ks,
        exhaustive=exhaustive,
        neighborhoods=sample if has_neighborhoods else None,
        estimated_variance=estimated_variance,
        codebook_ks=codebooks,
        inr_db=inr_db,
        example_codebook_db={name: matrix[codebook] for name, matrix in matrices.items()},
        example_neighborhoods_db=_example_neighborhoods(values, grid, sample) if has_neighborhoods else [],
        pair_correlation=correlation,
        pair_bias_db=float(np.mean(sample.inr_db - sample.model_mean_db)),
        realization=realization,
        spherical_wave=spherical_wave,
        left_out=_left_out(grid, measured_pairs, sample, has_neighborhoods, neighborhood_ks, pool, sizes)
        + tuple(notes),
        comparison=compare(platform, own, lattice, grid, sample if has_neighborhoods else None),
        judges_variance=censoring is None or censoring.share < MOST_CENSORED_FOR_VARIANCE,
        variance_law=variance_law,
        room_to_measure=usual_pairs / _resolved_pairs(lattice, grid, platform),
        most_independent_readings=INDEPENDENT_SHARE * usual_pairs,
        has_beam_table=bool(grid.indices),
        geometry=geometry or PanelGeometry(),
    )


def _usual_grid(grid: BeamGrid) -> BeamGrid:
    """Every degree of the paper's span, or of the sweep's own where that is wider. A table has no more."""
    if grid.indices:
        return grid
    reaches_deg = (AZIMUTH_REACH_DEG, ELEVATION_REACH_DEG) * 2
    spans_deg = [
        (min(axis[0], -reach), max(axis[-1], reach))
        for axis, reach in zip(grid.axes, reaches_deg, strict=True)
    ]
    return BeamGrid(*(np.linspace(low, high, round(high - low) + 1) for low, high in spans_deg))


def _resolved_pairs(lattice: Sample, grid: BeamGrid, platform: Platform) -> float:
    measured = lattice.weight.reshape(lattice.cells) > 0
    share = min(float(measured.mean()) * grid.size / grid.pair_count, 1.0)
    covered = share * resolvable_pairs(grid, platform.tx_array, platform.rx_array)
    return min(covered, float(measured.sum()))


def _filled_in(censoring: Censoring, grid: BeamGrid, platform: Platform) -> tuple[SweepValues, OwnFit]:
    """From the sweep's own fit, since the platform's would favour the platform."""
    own = own_fit(sample_sweep(censoring.filled(platform, grid), grid), grid, platform)
    values = censoring.filled(own.platform, grid)
    return values, own_fit(sample_sweep(values, grid), grid, own.platform)


def _example_neighborhoods(values: SweepValues, grid: BeamGrid, sample: NeighborhoodSample) -> list[Array]:
    """The readings of a low, a middling and a high one."""
    by_mean = np.argsort(sample.mean_db)
    bounds = windows(grid, NEIGHBORHOOD_DEG)
    return [
        values[
            tuple(slice(start[i], stop[i]) for (start, stop), i in zip(bounds, centre, strict=True))
        ].ravel()
        for centre in sample.centres[by_mean[(np.array([0.1, 0.5, 0.9]) * len(by_mean)).astype(int)]]
    ]


def _neighborhood_sizes_deg(grid: BeamGrid) -> list[int]:
    """On a coarse grid, one, two and three steps between beams."""
    step_deg = coarse_step_deg(grid) or 1
    return [step_deg * size for size in NEIGHBORHOOD_SIZES_DEG]


def _neighborhood_ks(
    values: SweepValues,
    grid: BeamGrid,
    sample: NeighborhoodSample,
    exhaustive: bool,
    progress: Callable[[int, int], None] | None,
) -> dict[int, Distribution]:
    sizes_deg = _neighborhood_sizes_deg(grid)
    work = {size: (2 * steps + 1) ** 4 for steps, size in enumerate(sizes_deg, 1)}
    done = 0

    def advance(size: int) -> None:
        nonlocal done
        done += work[size]
        if progress:
            progress(done, sum(work.values()) * grid.tx_count)

    results: dict[int, Distribution | None] = {}
    for size in sizes_deg:
        if exhaustive:
            results[size] = exhaustive_ks(values, grid, (size, size), partial(advance, size))
            continue
        statistics = sampled_ks(values, grid, (size, size), sample.centres[:_KS_SAMPLE])
        results[size] = Distribution.of(statistics) if np.isfinite(statistics).mean() > 0.25 else None
    return {size: found for size, found in results.items() if found is not None}


def _left_out(
    grid: BeamGrid,
    measured_pairs: int,
    sample: NeighborhoodSample,
    has_neighborhoods: bool,
    neighborhood_ks: dict[int, Distribution],
    pool: BeamPool,
    codebook_sizes: list[int],
) -> tuple[str, ...]:
    unmeasured = grid.pair_count - measured_pairs
    notes = [f"{unmeasured:,} pairs of the grid that were not measured"] if unmeasured else []
    if sample.only_whole:
        notes.append(f"partly measured neighborhoods: figures rest on the {len(sample.count):,} whole ones")
    if not has_neighborhoods:
        notes.append(
            "the errors of mean and variance: most measured pairs have few or no neighbours within 2 degrees"
        )
    notes += [
        f"K-S of ({size},{size}) neighborhoods: too few of their pairs were measured, or they do not vary"
        for size in _neighborhood_sizes_deg(grid)
        if size not in neighborhood_ks
    ]
    if pool.from_lattice:
        notes.append(
            "beams off the lattice, in the codebooks: {} x {} beams were drawn from".format(
                *pool.inr_db.shape
            )
        )
    notes += [
        f"codebooks of K = {size}: too few beams were measured against each other"
        for size in CODEBOOK_SIZES
        if size not in codebook_sizes
    ]
    return tuple(notes)
