"""The evidence as figures beside the paper's, and what they add up to."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

import numpy as np

from model.stats.distribution import Distribution
from model.validation.comparison import Comparison
from model.validation.evidence import Evidence
from model.validation.neighborhood_sample import NeighborhoodSample

Unit = Literal["share", "dB", "dB^2", ""]

# For the real sweep of Roberts et al., from the text of their Sections IV, V and VII.
_PAPER_KS_QUANTILES = {0.5: 0.07, 0.8: 0.10, 0.95: 0.12}
_PAPER_WITHIN_DB = {5.0: 0.75, 7.5: 0.90}
_PAPER_CODEBOOKS = {(10, 0.2): 0.90, (40, 0.1): 0.96}

# Our limits. They leave room under the paper's figures for a sweep that is merely different.
_LEAST_WITHIN_DB = {5.0: 0.65, 7.5: 0.82}
_LEAST_CODEBOOKS = {(10, 0.2): 0.70, (40, 0.1): 0.70}
_MOST_BIAS_DB = 1.5
_MOST_SPREAD_ERROR_DB = 1.25
_LEAST_CORRELATION = 0.6
_LEAST_PAIR_CORRELATION = 0.45
_LEAST_SPREAD_TO_CORRELATE_DB = 3.0
_MOST_TILT_DB, _FLAT_DB = 0.8, 0.2  # the limit is doubled unless the sweep tilts the other way
# The distance from the sweep's own fit. The first part is for what no method estimates without bias.
_BIAS_OF_A_FIT_DB, _FADING_MARGIN = 0.65, 1.6
RESOLUTION_DB = 1.2  # a PASS means that a mean this far off would have been caught
_FEWEST_TO_JUDGE_SHARES = 400  # independent readings


@dataclass(frozen=True)
class Figure:
    """One number of a `Validation`.

    Attributes:
        key: Its name in JSON.
        label: Its name for people.
        value, unit: What was found.
        paper, spherical_wave: The same for the paper's real sweep and for the baseline, where known.
        at_least, at_most: Its limit, if it has one. `at_most` is on the magnitude.
    """

    key: str
    label: str
    value: float
    unit: Unit = ""
    paper: float | None = None
    spherical_wave: float | None = None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def passed(self) -> bool | None:
        """Whether it meets its limit; None if it only informs."""
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else abs(self.value) <= self.at_most

    def text(self, value: float | None) -> str:
        """Formats a number in this figure's unit.

        Args:
            value: Such as its `value` or `paper`.

        Returns:
            The text, which is empty for None.
        """
        if value is None:
            return ""
        if self.unit == "share":
            return f"{value:.1%}".replace(".0%", "%")
        return f"{value:z.1f} {self.unit}" if self.unit else f"{value:z.3f}"

    @property
    def limit_text(self) -> str:
        """Its limit, in words."""
        if self.at_least is not None:
            return f"at least {self.text(self.at_least)}"
        return "" if self.at_most is None else f"within {round(self.at_most, 2):g} {self.unit}"


@dataclass(frozen=True, eq=False)
class Validation:
    """What `validate` found.

    Attributes:
        figures: Each number, with its limit.
        evidence: What they were worked out from.
    """

    figures: tuple[Figure, ...]
    evidence: Evidence

    @property
    def passed(self) -> bool | None:
        """True or False; None where nothing is wrong, but the sweep is too small to have shown it."""
        if any(figure.passed is False for figure in self.figures):
            return False
        comparison = self.evidence.comparison
        return None if comparison and _resolution_db(comparison) > RESOLUTION_DB else True

    @property
    def verdict(self) -> str:
        """PASS, FAIL or UNDECIDED, with the reasons."""
        failed, found = (
            [figure for figure in self.figures if figure.passed is False],
            self.evidence.comparison,
        )
        if failed:
            reasons = "; ".join(
                f"{f.label}: {f.text(f.value)} (should be {f.limit_text})" for f in failed[:3]
            )
            where = ""
            if found and found.distance_db > _allowed_distance_db(found):
                where = (
                    " It is furthest off near tx ({:g}, {:g}), rx ({:g}, {:g}): ".format(
                        *found.worst_tx_deg, *found.worst_rx_deg
                    )
                    + f"{abs(found.worst_db):.1f} dB too {'high' if found.worst_db > 0 else 'low'}."
                )
            return f"FAIL: this platform does not describe the sweep. {reasons}.{where}"
        if found and self.passed is None:
            return (
                "UNDECIDED: the data cannot tell. No check is missed, but with about "
                f"{found.independent_readings:,.0f} independent readings, fading could hide a mean that is "
                f"{_resolution_db(found):.1f} dB rms off. Sweep wider angles."
            )
        checks = sum(figure.passed is not None for figure in self.figures)
        partly = " The data did not allow every evaluation." if self.evidence.left_out else ""
        return f"PASS: this platform describes the sweep; all {checks} checks are met.{partly}"

    def as_dict(self) -> dict[str, Any]:
        """Returns the verdict and the figures, as `hil validate --json` prints them."""
        return {
            "passed": self.passed,
            "verdict": self.verdict,
            "figures": {figure.key: {**asdict(figure), "passed": figure.passed} for figure in self.figures},
            "neighborhoods_tested": {
                str(size): ks.count for size, ks in self.evidence.neighborhood_ks.items()
            },
            "exhaustive": self.evidence.exhaustive,
            "own_fit": asdict(self.evidence.comparison) if self.evidence.comparison else None,
            "left_out": list(self.evidence.left_out),
        }


def _allowed_distance_db(found: Comparison) -> float:
    return math.hypot(_BIAS_OF_A_FIT_DB, _FADING_MARGIN * found.expected_db)


def _resolution_db(found: Comparison) -> float:
    """The error that just fails. It adds in squares to the distance that fading makes."""
    return math.sqrt(_allowed_distance_db(found) ** 2 - found.expected_db**2)


def _allowing_for_fading(figure: Figure, evidence: Evidence) -> Figure:
    """A few independent readings move every figure of the true platform too."""
    found = evidence.comparison
    if figure.key in ("spread_error_db", "spread_tilt_db") and not evidence.judges_variance:
        return replace(figure, at_most=None)
    if found is None:
        return figure
    if found.near_floor and figure.key.startswith("codebook_40"):  # the draws' lower tail is not the sweep's
        return replace(figure, at_least=None)
    if figure.at_most is not None:
        error_db = math.sqrt(found.variance / found.independent_readings)
        return replace(
            figure, at_most=max(figure.at_most, (8 if figure.key == "spread_tilt_db" else 4) * error_db)
        )
    return replace(figure, at_least=None) if found.independent_readings < _FEWEST_TO_JUDGE_SHARES else figure


def judge(evidence: Evidence) -> Validation:
    figures = [
        Figure(
            f"ks_{size}_q{100 * level:.0f}",
            f"K-S of ({size},{size}) neighborhoods, {level:.0%} quantile",
            found.quantile(level),
            paper=paper if size == 2 else None,
        )
        for size, found in evidence.neighborhood_ks.items()
        for level, paper in _PAPER_KS_QUANTILES.items()
    ]
    if evidence.neighborhoods is None or evidence.estimated_variance is None:
        figures += _single_pair_figures(evidence)
    else:
        figures += _mean_figures(evidence.neighborhoods)
        figures += _variance_figures(evidence.neighborhoods, evidence.estimated_variance)
        figures.append(_tilt_figure(evidence.neighborhoods, evidence.estimated_variance))
    figures += [
        Figure(
            f"codebook_{size}_under_{limit:g}",
            f"K = {size} codebooks with K-S under {limit:g}",
            found["model"].share_at_most(limit),
            "share",
            _PAPER_CODEBOOKS.get((size, limit)),
            found["spherical_wave"].share_at_most(limit) if "spherical_wave" in found else None,
            at_least=_LEAST_CODEBOOKS.get((size, limit)),
        )
        for size, found in evidence.codebook_ks.items()
        for limit in (0.2, 0.1)
    ]
    figures = [_allowing_for_fading(figure, evidence) for figure in figures]
    if (compared := evidence.comparison) is not None:
        label, most_db = "Distance from the sweep's own fit, rms", _allowed_distance_db(compared)
        figures.insert(0, Figure("own_fit_distance_db", label, compared.distance_db, "dB", at_most=most_db))
    return Validation(tuple(figures), evidence)


def _mean_figures(sample: NeighborhoodSample) -> list[Figure]:
    error_db = sample.mean_db - sample.model_mean_db
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = float(np.nan_to_num(np.corrcoef(sample.mean_db, sample.model_mean_db)[0, 1]))
    # Over a few beams the mean hardly changes, and even the true platform cannot correlate with it.
    least_correlation = (
        _LEAST_CORRELATION if sample.model_mean_db.std() >= _LEAST_SPREAD_TO_CORRELATE_DB else None
    )
    shares = [
        Figure(
            f"mean_within_{limit:g}_db",
            f"Means within {limit:g} dB",
            float(np.mean(np.abs(error_db) <= limit)),
            "share",
            paper,
            at_least=_LEAST_WITHIN_DB[limit],
        )
        for limit, paper in _PAPER_WITHIN_DB.items()
    ]
    return [
        *shares,
        Figure(
            "mean_bias_db",
            "Average error of the mean",
            float(error_db.mean()),
            "dB",
            0.0,
            at_most=_MOST_BIAS_DB,
        ),
        Figure("mean_correlation", "Correlation of the means", correlation, at_least=least_correlation),
    ]


def _variance_figures(sample: NeighborhoodSample, estimated: Any) -> list[Figure]:
    figures = []
    for name, label, variance in (("sweep", "Sweep's", sample.variance), ("model", "Estimated", estimated)):
        found = Distribution.of(variance)
        figures += [
            Figure(
                f"variance_{name}_q{100 * level:.0f}",
                f"{label} variance, {level:.0%} quantile",
                found.quantile(level),
                "dB^2",
            )
            for level in (0.1, 0.5, 0.9)
        ]
    # The two fits define the variance differently, within a neighborhood or about the mean. Either will do.
    spreads_db = np.sqrt([sample.variance.mean(), np.var(sample.inr_db - sample.model_mean_db)])
    error_db = float(min(np.sqrt(estimated.mean()) - spreads_db, key=abs))
    label = "Error of the small-scale standard deviation"
    return [*figures, Figure("spread_error_db", label, error_db, "dB", at_most=_MOST_SPREAD_ERROR_DB)]


def _tilt_figure(sample: NeighborhoodSample, estimated: Any) -> Figure:
    """How the standard deviation changes from the lowest means to the highest, by any definition."""
    order = np.argsort(sample.model_mean_db)
    fifth, residual_db = max(len(order) // 5, 1), sample.inr_db - sample.model_mean_db
    low, high = order[:fifth], order[-fifth:]
    law_db, *seen_db = (
        math.sqrt(variance[high].mean()) - math.sqrt(variance[low].mean())
        for variance in (estimated, sample.variance)
    )
    seen_db.append(residual_db[high].std() - residual_db[low].std())
    by_own_mean = sample.variance[np.argsort(sample.mean_db)]  # which is what the paper's fit regresses
    seen_db.append(math.sqrt(by_own_mean[-fifth:].mean()) - math.sqrt(by_own_mean[:fifth].mean()))
    label = "Error of the change in standard deviation from low to high means"
    return Figure(
        "spread_tilt_db",
        label,
        float(min((law_db - each for each in seen_db), key=abs)),
        "dB",
        at_most=_MOST_TILT_DB * (1 if all(np.sign(law_db) * each < -_FLAT_DB for each in seen_db) else 2),
    )


def _single_pair_figures(evidence: Evidence) -> list[Figure]:
    """What can still be judged on a grid too coarse for neighborhoods."""
    label = "Correlation of single pairs with the mean"
    return [
        Figure("pair_correlation", label, evidence.pair_correlation, at_least=_LEAST_PAIR_CORRELATION),
        Figure(
            "mean_bias_db", "Average error of the mean", evidence.pair_bias_db, "dB", at_most=_MOST_BIAS_DB
        ),
    ]
