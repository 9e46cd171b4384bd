"""The default platform's coupling in plain float64 NumPy, for the two baseline scripts."""

import numpy as np

CLUSTERS = [(-174, -122), (126, -122), (-118, -122), (126, 118)]


def response(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    azimuth, elevation = np.radians(np.meshgrid(azimuth_deg, elevation_deg, indexing="ij")).reshape(2, -1, 1)
    row, column = np.divmod(np.arange(256), 16)
    return np.exp(1j * np.pi * (column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation)))


def coupling_db(axes: list[np.ndarray]) -> np.ndarray:
    tx, rx = (
        np.array([response(centre + np.arange(-4, 5), np.arange(-3, 4)).sum(axis=0) for centre in centres])
        for centres in zip(*CLUSTERS, strict=True)
    )
    rx *= 256 / np.linalg.norm(rx.T @ tx.conj())
    product = (response(*axes[:2]) @ tx.conj().T) @ (rx @ response(*axes[2:]).conj().T)
    return 10 * np.log10(np.abs(product) ** 2).reshape([len(axis) for axis in axes])
