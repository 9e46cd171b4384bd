"""Judging a platform against a sweep."""

import math
import warnings
from typing import TYPE_CHECKING

from campaigns.config.campaign import as_swept
from campaigns.config.platform_file import PlatformLike, load_platform
from campaigns.run.runner import Progress
from campaigns.store.reader import Sweep, SweepLike, open_sweep
from model.channel.spherical_wave import PanelGeometry
from model.defaults import CODEBOOK_TRIALS, SMALL_SCALE, SmallScale
from model.draw.platform import Platform
from model.errors import FitError, HilWarning

if TYPE_CHECKING:
    from model.validation.verdict import Validation


def baseline_geometry(sweep: Sweep, platform: Platform | None) -> PanelGeometry:
    """The campaign's, or else that of the platform's direct path, or else the paper's."""
    if sweep.campaign.geometry is not None:
        return sweep.campaign.geometry.build()
    if platform is not None and platform.direct_path is not None:
        return platform.direct_path.geometry
    return PanelGeometry()


def validate(
    sweep: SweepLike,
    platform: PlatformLike,
    *,
    exhaustive: bool = False,
    seed: int = 0,
    trials: int = CODEBOOK_TRIALS,
    small_scale: SmallScale = SMALL_SCALE,
    geometry: PanelGeometry | None = None,
    progress: Progress | None = None,
) -> "Validation":
    """Judges a platform against a sweep, by the paper's evaluations and by the sweep's own best fit.

    Args:
        sweep: A sweep file, or a `Sweep`.
        platform: Is judged at the sweep's EIRP, noise power and array sizes.
        exhaustive: Test every neighborhood against a normal, not a sample of them.
        seed: Of the samples and the model's draw.
        trials: Random codebooks of each size.
        small_scale: The model's draw: "none", "independent" or "coherent".
        geometry: Of the panels, for the spherical wave. By default the campaign's, the fit's or the paper's.
        progress: Is called with the neighborhoods done and their total, if `exhaustive`.

    Returns:
        The figures and the verdict. A FAIL is no error.

    Raises:
        FitError: The sweep holds too few readings.
        InputError: A file or argument is not valid.

    Example:
        >>> side = {"azimuth": {"step": 2}, "elevation": [-2, 0, 2]}
        >>> run = hil.sweep({"tx": side, "rx": side}, "run.h5")
        >>> hil.validate(run, "vertical", trials=200).passed
        False
    """
    from model.validation.evidence import gather_evidence
    from model.validation.verdict import judge

    opened = open_sweep(sweep)
    opened.warn_if_set_up_is_assumed()
    campaign, given = opened.campaign, load_platform(platform)
    judged = as_swept(given, campaign)
    stated = [key for key in ("eirp_dbm", "noise_dbm") if not math.isnan(getattr(given, key))]
    keys = (*stated, "tx_array", "rx_array")
    if differing := [key for key in keys if getattr(given, key) != getattr(judged, key)]:
        message = f"the platform's {' and '.join(differing)} differs from the sweep's; the sweep's is used"
        warnings.warn(message, HilWarning, stacklevel=2)
    try:
        status = opened.status()
        with opened.values() as inr_db, opened.below_limit() as below_limit, opened.limits_db() as limit_db:
            evidence = gather_evidence(
                inr_db,
                opened.grid,
                judged,
                status.measured,
                below_limit=below_limit if status.flags["below_limit"] else None,
                limit_db=limit_db,
                carrier_hz=campaign.carrier_hz,
                geometry=geometry or baseline_geometry(opened, given),
                small_scale=small_scale,
                seed=seed,
                trials=trials,
                exhaustive=exhaustive,
                progress=progress,
            )
    except FitError as error:
        raise FitError(f"{opened.path} cannot be validated: {error}") from None
    return judge(evidence)
