"""STEER on stored values."""

import numpy as np

from model.errors import FitError
from model.grid import Array, BeamGrid, SweepValues, read_beams
from model.steer.shifts import Shifts, beam_numbers, reached_part


def stored_around_codebook(values: SweepValues, grid: BeamGrid, shifts: Shifts) -> tuple[BeamGrid, Array]:
    """The part of a sweep that STEER can reach from the codebook, and its (tx, rx) matrix."""
    if (part := reached_part(shifts, grid)) is not None:
        tx = beam_numbers(grid.tx_az, grid.tx_el, part.tx_directions)
        inr_db = read_beams(values, grid, tx, beam_numbers(grid.rx_az, grid.rx_el, part.rx_directions))
        if np.isfinite(inr_db).any():
            return part, inr_db
    raise FitError("the sweep holds no readings at or near the codebook's beams; give others with --codebook")
