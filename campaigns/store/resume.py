"""Whether new readings belong in an existing sweep file."""

import reprlib
from collections.abc import Iterator, Mapping
from typing import Any

from campaigns.config.platform_file import platform_as_dict
from campaigns.store.layout import Provenance
from campaigns.store.reader import Sweep
from model.errors import InputError

# These change how a device is reached or watched, and not what it reads.
_MAY_CHANGE = {
    "port",
    "resource",
    "timeout_s",
    "retries",
    "max_temperature",
    "interval_s",
    "drift_db",
    "max_power_dbm",
}
_PLATFORM_KEYS_SET_BY_CAMPAIGN = ("eirp_dbm", "noise_dbm", "tx_array", "rx_array")


def _comparable(provenance: Provenance) -> dict[str, Any]:
    campaign = provenance.campaign
    content = campaign.as_dict()
    for side in ("tx", "rx"):
        for axis in ("azimuth", "elevation"):
            content[side][axis].sort()
    platform = platform_as_dict(campaign.platform)
    content["simulation"]["platform"] = {
        key: value for key, value in platform.items() if key not in _PLATFORM_KEYS_SET_BY_CAMPAIGN
    }
    for key in ("latency", "faults"):
        del content["simulation"]["emulator"][key]
    content["bench"].pop("calibration", None)  # its content is compared, wherever the file now lies
    return {"backend": provenance.backend.name, **content, "calibration": provenance.calibration}


def _differences(stored: object, now: object, key: str = "") -> Iterator[str]:
    if isinstance(stored, Mapping) and isinstance(now, Mapping):
        for name in {**stored, **now}:
            if name not in _MAY_CHANGE:
                yield from _differences(stored.get(name), now.get(name), f"{key}.{name}".lstrip("."))
    elif stored != now:
        yield f"{key} is {_shown(stored)} in the file and {_shown(now)} now"


def _shown(value: object) -> str:
    if isinstance(value, list) and len(value) > 4 and isinstance(value[0], float):
        return f"{len(value)} angles from {value[0]:g} to {value[-1]:g}"
    return repr(value) if isinstance(value, str) else reprlib.repr(value)


def _refuse(sweep: Sweep, differences: list[str]) -> None:
    if differences:
        raise InputError(
            f"{sweep.path} cannot be resumed with another campaign, "
            f"seed or backend: {'; '.join(differences[:8])}. "
            "Use the original settings, or a new output file"
        )


def require_same_backend(sweep: Sweep, backend: str) -> None:
    """Needs no open bench."""
    _refuse(sweep, list(_differences(sweep.backend, backend, "backend")))


def require_same_sweep(sweep: Sweep, now: Provenance) -> None:
    """The one change allowed is from sparse to full sampling."""
    stored, wanted = _comparable(sweep.provenance), _comparable(now)
    if (stored["sampling"], wanted["sampling"]) == ("sparse", "full"):
        wanted["sampling"] = "sparse"
    _refuse(sweep, list(_differences(stored, wanted)))
    _refuse(
        sweep, list(_differences(sweep.provenance.backend.instruments, now.backend.instruments, "instrument"))
    )
