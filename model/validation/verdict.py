"""What the figures add up to."""

from dataclasses import asdict, dataclass
from typing import Any

from model.defaults import AZIMUTH_REACH_DEG, ELEVATION_REACH_DEG
from model.fitting.basis import POOR_BELOW
from model.validation.checks import DISTANCE, explained_share, figures_of, more_would_decide, resolution_db
from model.validation.evidence import Evidence
from model.validation.figure import Figure


def _too_high_or_low(error_db: float) -> str:
    return f"{abs(error_db):.1f} dB too {'high' if error_db > 0 else 'low'}"


@dataclass(frozen=True, eq=False)
class Validation:
    """What `validate` found.

    Attributes:
        figures: Each number, with its limit.
        evidence: What they were worked out from.
    """

    figures: tuple[Figure, ...]
    evidence: Evidence

    def _figure(self, key: str) -> Figure | None:
        return next((figure for figure in self.figures if figure.key == key), None)

    @property
    def _missed(self) -> list[Figure]:
        return [figure for figure in self.figures if figure.passed is False]

    @property
    def is_best_of_its_form(self) -> bool:
        """Whether no fit of the same form lies further away than fading explains."""
        return all(figure.key != DISTANCE for figure in self._missed)

    @property
    def describes_the_sweep(self) -> bool:
        """Whether its mean, hottest pairs and variance meet their limits."""
        return all(figure.key == DISTANCE for figure in self._missed)

    @property
    def hidden_error_db(self) -> float | None:
        """How far off, rms, a mean could be and still pass."""
        found = self.evidence.comparison
        return None if found is None else resolution_db(found)

    @property
    def passed(self) -> bool | None:
        """True or False; None where nothing is wrong, but measuring more of the angles would decide."""
        if self._missed:
            return False
        return None if more_would_decide(self.evidence) else True

    @property
    def not_judged(self) -> tuple[str, ...]:
        """What the data did not allow to be judged, of the hottest pairs and the variance law."""
        names = {
            "hottest_error_db": "the hottest pairs",
            "spread_error_db": "the size of the variance",
            "variance_slope_error": "alpha",
            "variance_scatter_error": "nu_squared",
        }
        judged = {figure.key for figure in self.figures if figure.passed is not None}
        return tuple(name for key, name in names.items() if key not in judged)

    def _headline(self) -> str:
        if missed := self._missed:
            reasons = "; ".join(f"{f.label}: {f.missed_text}" for f in missed[:3])
            if self.is_best_of_its_form:
                return f"FAIL: even the best platform of this form does not describe the sweep. {reasons}."
            return f"FAIL: this platform does not describe the sweep. {reasons}."
        if self.passed is None:
            beams = f"{AZIMUTH_REACH_DEG} degrees each way in azimuth and {ELEVATION_REACH_DEG} in elevation"
            if self.evidence.has_beam_table:
                beams = "the table's beams"
            return (
                "UNDECIDED: no check is missed, but so small a sweep cannot tell. "
                f"A full sweep of {beams} would decide."
            )
        checks = sum(figure.passed is not None for figure in self.figures)
        return f"PASS: this platform describes the sweep; all {checks} checks are met."

    def _about_the_file(self) -> str:
        if (found := self.evidence.comparison) is None:
            return ""
        if not self.is_best_of_its_form:
            return (
                "A better fit of the same form exists. This one is furthest off near "
                "tx ({:g}, {:g}), rx ({:g}, {:g}): ".format(*found.worst_tx_deg, *found.worst_rx_deg)
                + f"{_too_high_or_low(found.worst_db)}."
            )
        return (
            f"No fit of the same form is clearly better, though with about {found.independent_readings:,.0f} "
            f"independent readings, fading could hide a mean that is {resolution_db(found):.1f} dB rms off."
        )

    def _about_the_form(self) -> str:
        explained = f"explains {explained_share(self.evidence):.0%} of the readings' variance"
        if explained_share(self.evidence) < POOR_BELOW:
            explained = f"fits poorly: it {explained}"
        error, hottest = self._figure("mean_error_db"), self._figure("hottest_error_db")
        if error is None:
            return f"Its mean {explained}."
        text = f"Its mean {explained}, and is {error.value:.1f} dB rms from the neighborhoods' means"
        if hottest is None:
            return f"{text}."
        excuse = ", which lucky fades could explain" if hottest.passed is None else ""
        return f"{text} and {_too_high_or_low(hottest.value)} at the hottest{excuse}."

    @property
    def verdict(self) -> str:
        """PASS, FAIL or UNDECIDED. Then whether it is the best of its form, and how well it fits."""
        not_judged = f"Not judged: {', '.join(self.not_judged)}." if self.not_judged else ""
        return " ".join(
            filter(None, (self._headline(), self._about_the_file(), self._about_the_form(), not_judged))
        )

    def as_dict(self) -> dict[str, Any]:
        """Returns the verdict and the figures, as `hil validate --json` prints them."""
        return {
            "passed": self.passed,
            "verdict": self.verdict,
            "is_best_of_its_form": self.is_best_of_its_form,
            "describes_the_sweep": self.describes_the_sweep,
            "hidden_error_db": self.hidden_error_db,
            "not_judged": list(self.not_judged),
            "figures": {figure.key: {**asdict(figure), "passed": figure.passed} for figure in self.figures},
            "neighborhoods_tested": {
                str(size): ks.count for size, ks in self.evidence.neighborhood_ks.items()
            },
            "exhaustive": self.evidence.exhaustive,
            "own_fit": asdict(self.evidence.comparison) if self.evidence.comparison else None,
            "left_out": list(self.evidence.left_out),
        }


def judge(evidence: Evidence) -> Validation:
    return Validation(figures_of(evidence), evidence)
