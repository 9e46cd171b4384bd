"""The paper's evaluation of STEER: INR and sum spectral efficiency, with and without it."""

from dataclasses import dataclass

import numpy as np

from model.channel.arrays import PlanarArray
from model.channel.spherical_wave import SphericalWave
from model.draw.realization import Realization
from model.errors import FitError
from model.grid import Array, BeamGrid, beam_directions, measured_only
from model.power import from_db, squared_magnitude
from model.steer.search import SteerSettings, SteerTable, steer_on_matrix
from model.steer.shifts import Shifts

SNR_DB = np.arange(-10.0, 31.0, 2.0)
_USER_DROPS = 2000


@dataclass(frozen=True, eq=False)
class SteerOutcome:
    """Efficiencies are at each of `SteerEvaluation.snr_db`, as shares of the interference-free sum."""

    table: SteerTable
    efficiency: Array
    steered_efficiency: Array


@dataclass(frozen=True, eq=False)
class SteerEvaluation:
    """The paper's evaluation of STEER.

    Attributes:
        snr_db: The SNRs of both links.
        outcomes: For "sweep", "model" and "spherical_wave": the `table`, and the sum spectral `efficiency`
            and `steered_efficiency` at each SNR, as shares of the interference-free sum.
        settings: Of the search.
        among_own_beams: Whether the codebook and its shifts are the sweep's own beams, and not the paper's.
    """

    snr_db: Array
    outcomes: dict[str, SteerOutcome]
    settings: SteerSettings
    among_own_beams: bool = False


def beam_gain(array: PlanarArray, beams_deg: Array, users_deg: Array) -> Array:
    """|a(user)^H f(beam)|^2 / N^2, which is 1 for a beam straight at its user. The two inputs broadcast."""
    parts = zip(
        array.row_and_column_response(beams_deg), array.row_and_column_response(users_deg), strict=True
    )
    rows, columns = (np.einsum("...n,...n->...", beam, user.conj()) for beam, user in parts)
    return squared_magnitude(rows * columns) / array.size**2


class UserDrops:
    """Line-of-sight users, each served by its best codebook beam.

    `users_deg` has a row (downlink az, el, uplink az, el) for each drop of two users.
    """

    def __init__(self, codebook: BeamGrid, arrays: tuple[PlanarArray, PlanarArray], users_deg: Array) -> None:
        self._arrays, self._users_deg = arrays, users_deg.reshape(-1, 2, 2).swapaxes(0, 1)
        beams = beam_directions(codebook)
        tx, rx = map(beam_gain, arrays, beams, self._users_deg[:, :, None])
        self._row = tx.argmax(axis=1) * len(codebook.rx_beams) + rx.argmax(axis=1)
        self._nominal = np.array([tx.max(axis=1), rx.max(axis=1)])

    def sum_efficiency(self, table: SteerTable, snr_db: Array = SNR_DB) -> SteerOutcome:
        known = np.isfinite(table.inr_db[self._row])
        if not known.any():
            raise FitError("the codebook's own pairs were not measured")
        row, nominal = self._row[known], self._nominal[:, known]
        steered_deg = np.array(
            [[table.steered_tx_az, table.steered_tx_el], [table.steered_rx_az, table.steered_rx_el]]
        )
        steered = np.array(
            list(map(beam_gain, self._arrays, steered_deg.swapaxes(1, 2)[:, row], self._users_deg[:, known]))
        )
        snr = from_db(snr_db)[:, None]

        def rate(gain: Array, inr: Array | float) -> Array:
            return np.asarray(
                (np.log2(1 + snr * gain[0]) + np.log2(1 + snr * gain[1] / (1 + inr))).mean(axis=1)
            )

        capacity = rate(nominal, 0.0)
        return SteerOutcome(
            table,
            rate(nominal, from_db(table.inr_db[row])) / capacity,
            rate(steered, from_db(table.steered_inr_db[row])) / capacity,
        )


def evaluate_steer(
    inr_db: Array,
    reachable: BeamGrid,
    shifts: Shifts,
    coverage: BeamGrid,
    realization: Realization,
    spherical_wave: SphericalWave | None,
    settings: SteerSettings,
    seed: int = 0,
) -> SteerEvaluation:
    """`inr_db` is the sweep's matrix on `reachable`. The models get the same holes, to keep it fair."""
    low, high = np.array([(axis[0], axis[-1]) for axis in coverage.axes]).T
    users_deg = np.random.default_rng(seed).uniform(low, high, (_USER_DROPS, 4))
    beams = reachable.tx_directions, reachable.rx_directions
    arrays = realization.platform.tx_array, realization.platform.rx_array
    matrices = {
        "sweep": inr_db,
        "model": realization.inr_db(*beams),
    }
    if spherical_wave is not None:
        matrices["spherical_wave"] = spherical_wave.inr_db(*beams)
    drops = UserDrops(shifts.codebook, arrays, users_deg)
    outcomes = {
        name: drops.sum_efficiency(
            steer_on_matrix(shifts, reachable, measured_only(matrix, inr_db), settings)
        )
        for name, matrix in matrices.items()
    }
    return SteerEvaluation(SNR_DB, outcomes, settings, shifts.are_own_beams)
