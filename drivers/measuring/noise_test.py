"""The part of the self-test that needs no RF: whose noise it is, and whether it holds still."""

import math
import statistics
from dataclasses import dataclass

import numpy as np

from drivers.backend import Pair
from drivers.bench.capturer import Capturer
from drivers.bench.sounder import NoiseMeter
from drivers.reporting import Finding

LEAST_RISE_DB = 6.0  # the receiver's own noise then adds 1.25 dB
_WANTED_RISE_DB = 8.0
_MOST_SPREAD_DB = 3.0
_MOST_OFFSET_DB = 3.0
_STILL_QUIET_DB = 1.5  # over the lower quartile
_CAPTURES_FOR_BASIS = 32  # one is good to 0.15 dB
_LEAST_RATIO = 0.005  # of the array's noise to the receiver's, that a rise can show


@dataclass(frozen=True)
class Noise:
    """Levels are over the noise power that INR is based on."""

    beam_off_db: float
    beam_on_db: float
    spread_db: float
    mean_db: float  # with the beam on, over the captures that no interference has raised

    @property
    def rise_db(self) -> float:
        return self.beam_on_db - self.beam_off_db


UNHEARD = Noise(math.nan, math.nan, math.nan, math.nan)  # by a sounder that has no `NoiseMeter`


def _meter(capturer: Capturer) -> NoiseMeter:
    assert capturer.sounder.noise_meter is not None
    return capturer.sounder.noise_meter


def _quiet_db(levels_db: list[float]) -> float:
    """The lower quartile, since interference only adds."""
    return float(np.quantile(levels_db, 0.25, method="lower"))


def measure_noise(capturer: Capturer, pair: Pair, captures: int) -> Noise:
    """Everything is off before, and the receive beam is on afterwards."""
    state, noise_db = capturer.state, _meter(capturer).noise_db
    off_db = [capturer.take(pair, noise_db) for _ in range(max(captures // 4, 2))]
    state.enable(state.rx, pair[1])
    on_db = [capturer.take(pair, noise_db) for _ in range(captures)]
    quiet_db = _quiet_db(on_db)
    quiet = [10 ** (level_db / 10) for level_db in on_db if level_db < quiet_db + _STILL_QUIET_DB]
    return Noise(_quiet_db(off_db), quiet_db, max(on_db) - quiet_db, 10 * math.log10(statistics.fmean(quiet)))


def noise_as_basis(capturer: Capturer, pair: Pair, captures: int) -> Noise:
    """Like `measure_noise`, on a bench with no absolute level. From then on the INR is over this noise."""
    noise = measure_noise(capturer, pair, max(captures, _CAPTURES_FOR_BASIS))
    _meter(capturer).base_inr_on(noise.mean_db)
    capturer.reporter.log.info(
        "the INR is based on the noise as measured, %+.2f dB from a first guess", noise.mean_db
    )
    return Noise(noise.beam_off_db - noise.mean_db, noise.beam_on_db - noise.mean_db, noise.spread_db, 0.0)


def unfit_noise(noise: Noise, capturer: Capturer) -> Finding | None:
    """Why this is not the noise of the receive array."""
    if noise.spread_db > _MOST_SPREAD_DB:
        return varying_noise(noise.spread_db)
    if noise.rise_db >= LEAST_RISE_DB:
        return None
    ratio = max(10 ** (noise.rise_db / 10) - 1, _LEAST_RATIO)
    needed_db = 10 * math.log10((10 ** (_WANTED_RISE_DB / 10) - 1) / ratio)
    cure, name = dict(_meter(capturer).quieter(needed_db)), _meter(capturer).receiver_name
    text = (
        f"the noise is mostly the {name}'s own: it rises by only {noise.rise_db:z.1f} dB when the receive "
        f"beam comes on, and should by {LEAST_RISE_DB:g}. Weak pairs drown in it, or the receive array does "
        f"not reach the {name}"
    )
    return Finding(text if cure else f"{text}. Put an amplifier ahead of the {name}", cure)


def varying_noise(spread_db: float) -> Finding:
    return Finding(
        f"the noise varies: some captures have {spread_db:.0f} dB more than the others. "
        "Look for another transmitter in the band"
    )


def misstated_noise(noise: Noise, noise_dbm: float | None) -> Finding | None:
    if noise_dbm is None or abs(noise.beam_on_db) <= _MOST_OFFSET_DB:
        return None
    return Finding(
        f"the noise measures {noise.beam_on_db:+.1f} dB from the {noise_dbm:g} dBm that INR is based on, so "
        "every INR may be off by that. Check bench.analyzer.path_loss_db, or run `hil calibrate`. A "
        "receiver with no absolute level needs `noise_dbm: measured`",
        {"noise_dbm": round(noise_dbm + noise.beam_on_db, 1)},
    )
