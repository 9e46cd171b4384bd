"""Levenberg-Marquardt's rule for the damping, which both searches for clusters follow."""

from collections.abc import Callable
from typing import Protocol, TypeVar

# A budget.
_TRIES_PER_STEP = 4


class _Evaluated(Protocol):
    @property
    def misfit(self) -> float: ...


T = TypeVar("T", bound=_Evaluated)


def descend(
    best: T, linearise: Callable[[T], Callable[[float], T]], steps: int, damping: float, least_gain: float
) -> T:
    """`linearise` gives, for a point, the function from a damping to the point that its step reaches."""
    for _ in range(steps):
        step = linearise(best)
        for _ in range(_TRIES_PER_STEP):
            if (trial := step(damping)).misfit < best.misfit:
                break
            damping = max(10 * damping, 0.1)
        else:
            break
        converged = trial.misfit > best.misfit * (1 - least_gain)
        best, damping = trial, damping / 10
        if converged:
            break
    return best
