"""Linear interpolation of dB values between a lattice's beams. It assumes nothing about the arrays."""

from typing import Any

import numpy as np

from model.grid import Array

_GAP_STEPS = 10


def _spanned_axes(known_deg: Array) -> Array:
    """One column if the beams lie on a line, two if not, and none for a single beam."""
    _, sizes, axes = np.linalg.svd(known_deg - known_deg.mean(axis=0), full_matrices=False)
    return np.asarray(axes[sizes > 1e-6].T)


def _sparse(weights: Array, places: Array, count: int) -> Any:
    from scipy.sparse import csr_array

    rows = np.repeat(np.arange(len(places)), places.shape[1])
    return csr_array((weights.ravel().astype(np.float32), (rows, places.ravel())), (len(places), count))


def _weights(known_deg: Array, wanted_deg: Array) -> Any:
    """A sparse row for each wanted beam. Beyond the known ones, it takes the nearest."""
    from scipy.spatial import Delaunay, KDTree

    wanted_deg = np.clip(wanted_deg, known_deg.min(axis=0), known_deg.max(axis=0))
    nearest, axes = KDTree(known_deg).query(wanted_deg)[1], _spanned_axes(known_deg)
    places, weights = np.tile(nearest[:, None], 3), np.full((len(nearest), 3), 1 / 3)
    if axes.shape[1] == 1:
        order = np.argsort(known_deg @ axes[:, 0])
        place = np.interp(wanted_deg @ axes[:, 0], known_deg[order] @ axes[:, 0], np.arange(len(order)))
        places = order[np.column_stack([np.floor(place), np.ceil(place)]).astype(int)]
        weights = np.column_stack([1 - place % 1, place % 1])
    elif axes.shape[1] == 2:
        mesh = Delaunay(known_deg)
        triangle = mesh.find_simplex(wanted_deg)
        inside = triangle >= 0
        to_corners = mesh.transform[triangle[inside]]
        shares = np.einsum("ijk,ik->ij", to_corners[:, :2], wanted_deg[inside] - to_corners[:, 2])
        places[inside] = mesh.simplices[triangle[inside]]
        weights[inside] = np.column_stack([shares, 1 - shares.sum(axis=1)])
    return _sparse(weights, places, len(known_deg))


def _neighbours(beams_deg: Array) -> Any:
    """A sparse row for each beam, which averages those around it."""
    from scipy.spatial import KDTree

    count = min(2 * _spanned_axes(beams_deg).shape[1], len(beams_deg) - 1)
    places = KDTree(beams_deg).query(beams_deg, list(range(2, count + 2)) or [1])[1]
    return _sparse(np.full(places.shape, 1 / places.shape[1]), places, len(beams_deg))


def without_gaps(lattice_db: Array, tx_deg: Array, rx_deg: Array) -> Array:
    """A missing reading becomes the mean of its neighbours."""
    missing = np.isnan(lattice_db)
    if not missing.any():
        return lattice_db
    filled_db = np.where(missing, np.nanmean(lattice_db), lattice_db)
    tx, rx = _neighbours(tx_deg), _neighbours(rx_deg)
    for _ in range(_GAP_STEPS):
        filled_db[missing] = ((tx @ filled_db + filled_db @ rx.T) / 2)[missing]
    return filled_db


class LinearMap:
    """From the lattice of `beams`, with NaN for its gaps, to all of the directions on each side."""

    def __init__(self, lattice_db: Array, beams: tuple[Array, Array], all_deg: tuple[Array, Array]) -> None:
        tx_deg, rx_deg = (directions[own] for directions, own in zip(all_deg, beams, strict=True))
        self._rows_db = _weights(tx_deg, all_deg[0]) @ without_gaps(lattice_db, tx_deg, rx_deg)
        self._rx = _weights(rx_deg, all_deg[1])

    def of_pairs(self, tx_beams: Array, rx_beams: Array) -> Array:
        terms = self._rx[rx_beams].tocoo()
        return np.bincount(
            terms.row, terms.data * self._rows_db[tx_beams[terms.row], terms.col], len(tx_beams)
        )

    def rows(self, tx_beams: slice | Array) -> Array:
        return np.asarray(self._rows_db[tx_beams] @ self._rx.T)
