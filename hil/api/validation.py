"""Judging a platform against a sweep."""

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

from campaigns.config.platform_file import PlatformLike, load_platform
from campaigns.run.runner import Progress
from campaigns.store.reader import SweepLike, open_sweep
from model.channel.spherical_wave import PanelGeometry
from model.draw.realization import SmallScale
from model.errors import FitError, HilWarning

if TYPE_CHECKING:
    from model.validation.verdict import Validation


def validate(
    sweep: SweepLike,
    platform: PlatformLike,
    *,
    exhaustive: bool = False,
    seed: int = 0,
    trials: int = 5000,
    small_scale: SmallScale = "independent",
    geometry: PanelGeometry | None = None,
    progress: Progress | None = None,
) -> "Validation":
    """The paper's evaluations of `platform` against a sweep, with a verdict.

    The platform is judged at the sweep's EIRP, noise power and array sizes.
    """
    from model.validation.evidence import gather_evidence
    from model.validation.verdict import judge

    opened = open_sweep(sweep)
    opened.warn_if_set_up_is_assumed()
    campaign, given = opened.campaign, load_platform(platform)
    swept = campaign.platform
    setup = {key: getattr(swept, key) for key in ("eirp_dbm", "noise_dbm", "tx_array", "rx_array")}
    if differing := [key for key, value in setup.items() if getattr(given, key) != value]:
        message = f"the platform's {' and '.join(differing)} differs from the sweep's; the sweep's is used"
        warnings.warn(message, HilWarning, stacklevel=2)
    try:
        status = opened.status()
        with opened.values() as inr_db, opened.below_limit() as below_limit:
            evidence = gather_evidence(
                inr_db,
                opened.grid,
                replace(given, **setup),
                status.measured,
                below_limit=below_limit if status.flags["below_limit"] else None,
                carrier_hz=campaign.carrier_hz,
                geometry=geometry,
                small_scale=small_scale,
                seed=seed,
                trials=trials,
                exhaustive=exhaustive,
                progress=progress,
            )
    except FitError as error:
        raise FitError(f"{opened.path} cannot be validated: {error}") from None
    return judge(evidence)
