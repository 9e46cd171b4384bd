"""Which codebook and which shifts suit the beams of a sweep or a campaign."""

import numpy as np

from model.grid import (
    ANGLE_TOLERANCE_DEG,
    Array,
    BeamGrid,
    beam_directions,
    locate,
    nearest_rows,
    paper_codebook,
    part_of,
)
from model.steer.search import SteerSettings
from model.steer.shifts import Shifts, among_beams, by_offsets

_MOST_PAIRS_FOR_ALL_BEAMS = 256 * 256


def papers_within(grid: BeamGrid) -> BeamGrid:
    """The paper's codebook within the grid's span. An axis that holds none of it gives its middle angle."""
    axes = []
    for wanted, axis in zip(paper_codebook().axes, grid.axes, strict=True):
        inside = wanted[
            (wanted >= axis[0] - ANGLE_TOLERANCE_DEG) & (wanted <= axis[-1] + ANGLE_TOLERANCE_DEG)
        ]
        axes.append(inside if len(inside) else axis[len(axis) // 2])
    return BeamGrid(*axes)


def _only(indices: Array | None, beams: Array) -> Array | None:
    if indices is None:
        return None
    is_kept = np.isin(np.arange(indices.size), beams).reshape(indices.shape)
    return np.where(is_kept, indices, -1)


def _own_codebook(grid: BeamGrid) -> BeamGrid:
    """All its beams. Where those are very many, the nearest to the paper's."""
    if grid.pair_count <= _MOST_PAIRS_FOR_ALL_BEAMS:
        return grid
    tx_rows, rx_rows = map(nearest_rows, beam_directions(grid), beam_directions(papers_within(grid)))
    tx, rx = grid.tx_beams[tx_rows], grid.rx_beams[rx_rows]
    thinned = BeamGrid(*grid.axes, _only(grid.tx_index, tx), _only(grid.rx_index, rx))
    places = (*np.divmod(tx, len(grid.tx_el)), *np.divmod(rx, len(grid.rx_el)))
    return part_of(thinned, [np.unique(each) for each in places])


def _finds_shifts(shifts: Shifts, grid: BeamGrid) -> bool:
    sides = zip(shifts.beams_on(grid), shifts.squared_distances(), strict=True)
    return any(((beams >= 0) & (distances > 0)).any() for beams, distances in sides)


def shifts_on(grid: BeamGrid, codebook: BeamGrid | None, settings: SteerSettings, may_widen: bool) -> Shifts:
    """For a grid that cannot be left: the paper's steps where they fit it, and otherwise its own beams.

    With `may_widen`, the neighborhood is no limit that somebody has set, and grows to whole steps.
    """
    if not grid.indices:
        shifts = by_offsets(codebook or papers_within(grid), settings.offsets_deg)
        is_on_grid = all((found >= 0).all() for found in map(locate, grid.axes, shifts.codebook.axes))
        suits_the_grid = codebook is not None or is_on_grid
        if suits_the_grid and (_finds_shifts(shifts, grid) or not any(settings.neighborhood_deg)):
            return shifts
    return among_beams(
        codebook or _own_codebook(grid), grid, None if may_widen else settings.neighborhood_deg
    )
