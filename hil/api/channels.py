"""The channel matrix, for codebook design."""

import math
from typing import Any, Literal, get_args

import numpy as np

from campaigns.config.campaign import CampaignLike
from campaigns.config.platform_file import PlatformLike
from campaigns.files import PathLike, atomic_output, check_output
from hil.api.sweeping import campaign_to_draw
from model.channel.arrays import PlanarArray
from model.channel.clustered import ClusteredChannel
from model.draw.coherent import MAX_CHANNEL_ENTRIES
from model.errors import InputError
from model.grid import Array
from model.scene.realization import SceneRealization

ElementOrder = Literal["row-major", "column-major"]
_FORMULA = (
    "INR in dB = xi 10 log10(|w^H H f|^2) + gain_db + eirp_dbm - noise_dbm, with |f|^2 = Nt and |w|^2 = Nr"
)


def _elements(array: PlanarArray, order: ElementOrder) -> Array:
    return (
        np.arange(array.size).reshape(array.rows, array.columns).ravel("C" if order == "row-major" else "F")
    )


def channel_matrix(
    platform: PlatformLike,
    output: PathLike | None = None,
    *,
    campaign: CampaignLike | None = None,
    order: ElementOrder = "row-major",
    seed: int | None = None,
    force: bool = False,
) -> Array:
    """The self-interference channel H of a platform in the paper's form, or of a scene.

    Args:
        platform: A preset or platform, or a campaign's file for its scene.
        output: A .mat or .npz file for H, with the constants that turn |w^H H f|^2 into an INR.
        campaign: Gives arrays and powers, and its scene if `platform` is "default".
        order: Of the elements. In "column-major", which LoneSTAR and Sionna use, the row changes fastest.
        seed: Of a scene's points and errors.
        force: Replace `output` if it exists.

    Returns:
        (Nr, Nt), or (sub-bands, Nr, Nt) for a scene with a bandwidth.

    Raises:
        InputError: The platform's clusters add in power, so that it has no one channel, or it is too large.
    """
    if order not in get_args(ElementOrder):
        raise InputError(f"the element order is {order!r}; choose row-major or column-major")
    path = None if output is None else check_output(output, force, (platform, campaign))
    if path is not None and path.suffix.lower() not in (".mat", ".npz"):
        raise InputError(f"{path}: a channel goes into a .mat or .npz file")
    loaded = campaign_to_draw(platform, campaign).with_changes({"simulation": {"seed": seed}})
    own, scene = loaded.platform, loaded.simulation.scene
    tx, rx = own.tx_array, own.rx_array
    if tx.size * rx.size > MAX_CHANNEL_ENTRIES:
        raise InputError(
            f"the channel would have {tx.size * rx.size:,} entries; the limit is {MAX_CHANNEL_ENTRIES:,}"
        )
    constants: dict[str, Any]
    if scene is not None:
        bands = SceneRealization(scene.build(), own, loaded.carrier_hz, loaded.simulation.seed).channel
        channel = bands[0] if len(bands) == 1 else bands
        constants = {"xi": 1.0, "gain_db": scene.gain_db - 10 * math.log10(tx.size * rx.size)}
    elif isinstance(own.channel, ClusteredChannel):
        channel = own.channel.matrix()
        constants = {name: getattr(own, name) for name in ("xi", "gain_db", "alpha", "beta", "nu_squared")}
    else:
        raise InputError(
            "this platform's clusters add in power, so it has no one channel. Fit with --model paper"
        )
    channel = channel[..., _elements(rx, order)[:, None], _elements(tx, order)]
    if path is not None:
        from campaigns.exchange.formats.array_files import write_variables

        constants |= {"eirp_dbm": own.eirp_dbm, "noise_dbm": own.noise_dbm, "carrier_hz": loaded.carrier_hz}
        for side, array in (("tx", tx), ("rx", rx)):
            constants |= {
                f"{side}_{name}": float(getattr(array, name)) for name in ("rows", "columns", "spacing")
            }
        with atomic_output(path, replace=force) as temporary:
            variables = {"H": channel, "element_order": order, "formula": _FORMULA, **constants}
            write_variables(temporary, path.suffix.lower(), variables)
    return np.asarray(channel)
