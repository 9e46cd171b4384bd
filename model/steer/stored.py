"""STEER on stored values."""

import numpy as np

from model.errors import FitError
from model.grid import ANGLE_TOLERANCE_DEG, Array, BeamGrid, SweepValues, locate, paper_codebook, read_beams
from model.steer.search import SteerSettings, beam_numbers, reachable_grid


def default_codebook(grid: BeamGrid) -> BeamGrid:
    """The paper's codebook within the grid's span. An axis that holds none of it gives its middle angle."""
    axes = []
    for wanted, axis in zip(paper_codebook().axes, grid.axes, strict=True):
        inside = wanted[
            (wanted >= axis[0] - ANGLE_TOLERANCE_DEG) & (wanted <= axis[-1] + ANGLE_TOLERANCE_DEG)
        ]
        axes.append(inside if len(inside) else axis[len(axis) // 2])
    return BeamGrid(*axes)


def stored_around_codebook(
    values: SweepValues, grid: BeamGrid, codebook: BeamGrid, settings: SteerSettings
) -> tuple[BeamGrid, Array]:
    """The part of a sweep that STEER can reach from the codebook, and its (tx, rx) matrix."""
    reachable = reachable_grid(codebook, settings)
    axes = [wanted[locate(axis, wanted) >= 0] for wanted, axis in zip(reachable.axes, grid.axes, strict=True)]
    if all(map(len, axes)):
        part = BeamGrid(*axes)
        tx = beam_numbers(grid.tx_az, grid.tx_el, part.tx_directions)
        inr_db = read_beams(values, grid, tx, beam_numbers(grid.rx_az, grid.rx_el, part.rx_directions))
        if np.isfinite(inr_db).any():
            return part, inr_db
    raise FitError("the sweep holds no readings at or near the codebook's beams; give others with --codebook")
