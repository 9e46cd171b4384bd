"""Where a platform's coupling comes from, as a sweep sees it."""

import numpy as np

from model.channel.arrays import in_front_deg
from model.channel.direct import steering_deg
from model.channel.paths import PathsChannel, sine_space
from model.channel.spherical_wave import PanelGeometry
from model.draw.platform import Platform, Source
from model.grid import Array, BeamGrid, evenly_thinned
from model.power import db, squared_magnitude

_AT_THE_EDGE_DEG = 0.5
_DIRECT_WITHIN_BEAMS = 1.0
_MOST_BEAMS = 3000


def _mean_direct_power(tx: Array, rx: Array) -> float:
    """Over all pairs, from each side's covariance of the modes."""
    tx_modes, rx_modes = (side.reshape(-1, side.shape[-1]) for side in (tx, rx))
    tx_covariance, rx_covariance = (each.T @ each.conj() / len(each) for each in (tx_modes, rx_modes))
    return float(np.sum(tx_covariance * rx_covariance).real)


def powers_inside(platform: Platform, grid: BeamGrid) -> tuple[Array, float]:
    """What each cluster, and the direct path, adds to Gamma on average over the swept beams."""
    channel, count = platform.channel, len(platform.clusters)
    tx_deg, rx_deg = (evenly_thinned(each, _MOST_BEAMS) for each in (grid.tx_directions, grid.rx_directions))
    tx, rx = channel.steered_gains("tx", tx_deg), channel.steered_gains("rx", rx_deg)
    if not isinstance(channel, PathsChannel):
        return squared_magnitude(tx).mean(axis=0) * squared_magnitude(rx).mean(axis=0), 0.0
    powers = tx.mean(axis=0) * rx.mean(axis=0)
    tx_direct = channel.steered_direct_amplitudes("tx", tx_deg)
    rx_direct = channel.steered_direct_amplitudes("rx", rx_deg)
    if tx_direct is None or rx_direct is None:
        return powers[:count], 0.0
    return powers[:count], _mean_direct_power(tx_direct, rx_direct) + float(powers[count + 1 :].sum())


def _is_outside(angles_deg: Array, platform: Platform, grid: BeamGrid) -> bool:
    """A line of elements cannot tell angles across it, so those do not count."""
    elements = [
        count for array in (platform.tx_array, platform.rx_array) for count in (array.columns, array.rows)
    ]
    return any(
        count > 1 and not axis[0] - _AT_THE_EDGE_DEG <= angle <= axis[-1] + _AT_THE_EDGE_DEG
        for angle, axis, count in zip(angles_deg, grid.axes, elements, strict=True)
    )


def _faces_the_other_panel(angles_deg: Array, platform: Platform, geometry: PanelGeometry) -> bool:
    """An array's response repeats in sine, so the two ends of a panel can look alike."""
    arrays = platform.tx_array, platform.rx_array
    spacings = np.repeat([array.spacing for array in arrays], 2)
    elements = np.array([count for array in arrays for count in (array.columns, array.rows)])
    gaps = (sine_space(angles_deg.reshape(2, 2)) - sine_space(np.array(steering_deg(geometry)))).ravel()
    turns = gaps * spacings
    return bool((np.abs(turns - np.round(turns)) * elements <= _DIRECT_WITHIN_BEAMS).all())


def coupling_sources(
    platform: Platform, grid: BeamGrid, geometry: PanelGeometry | None
) -> tuple[Source, ...]:
    """The direct path first, and then the clusters, by what they add inside the swept beams.

    Without a term for the direct path, a cluster is called that only if `geometry` puts it there.
    """
    powers, direct_power = powers_inside(platform, grid)
    strongest = max(float(powers.max(initial=0)), direct_power)

    def source(angles_deg: Array, power: float, cluster: int | None) -> Source:
        is_direct = cluster is None
        if platform.direct_path is None and geometry is not None:
            is_direct = _faces_the_other_panel(angles_deg, platform, geometry)
        tx_az, tx_el, rx_az, rx_el = (round(angle, 1) + 0.0 for angle in angles_deg.tolist())
        return Source(
            kind="direct path" if is_direct else "reflector",
            tx_deg=(tx_az, tx_el),
            rx_deg=(rx_az, rx_el),
            strength_db=round(float(db(np.asarray(power / strongest))), 1) + 0.0,
            outside_the_sweep=_is_outside(angles_deg, platform, grid),
            cluster=cluster,
        )

    found = []
    for number, (cluster, power) in enumerate(zip(platform.clusters, powers, strict=True), 1):
        angles_deg = np.array([*cluster.aod, *cluster.aoa], float)
        angles_deg[::2] = in_front_deg(angles_deg[::2])
        found.append(source(angles_deg, float(power), number))
    if platform.direct_path is not None:
        found.append(source(np.ravel(steering_deg(platform.direct_path.geometry)), direct_power, None))
    return tuple(sorted(found, key=lambda each: (each.kind != "direct path", -each.strength_db)))
