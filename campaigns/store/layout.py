"""The structure of a sweep file. All of it is made at the start; a sweep then only overwrites values."""

import dataclasses
import json
import os
import shutil
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from campaigns.config.campaign import Campaign
from campaigns.files import StorageError, atomic_output
from drivers.backend import FLAG_BITS, BackendInfo, Telemetry
from model.grid import AXIS_NAMES, Array, BeamGrid

FORMAT_VERSION = 1
TELEMETRY_COLUMNS = tuple(field.name for field in dataclasses.fields(Telemetry))
RUN_COLUMNS = ("start_s", "end_s", "readings", "planned")
CHANGE_COLUMNS = ("key", "before", "after")  # text, the last two as JSON; after them comes time_s
_RUN_ROWS, _CHANGE_ROWS, CHANGE_BYTES = 1024, 256, 56
_UNKNOWN = -1


@dataclass(frozen=True)
class Provenance:
    """Everything that a sweep file says about where its values came from."""

    campaign: Campaign
    backend: BackendInfo
    software: str
    calibration: dict[str, Any] | None = None
    source: str = ""  # the file that an import read

    def attributes(self) -> dict[str, str | int]:
        return {
            "campaign": json.dumps(self.campaign.as_dict()),
            "backend": self.backend.name,
            "simulated": _UNKNOWN if self.backend.simulated is None else int(self.backend.simulated),
            "seed": self.campaign.simulation.seed,
            "software_version": self.software,
            "instruments": json.dumps(self.backend.instruments),
            "calibration": json.dumps(self.calibration),
            "source": self.source.encode(errors="replace").decode(),
        }

    @staticmethod
    def from_attributes(attributes: Any, label: object) -> "Provenance":
        simulated = int(np.asarray(attributes["simulated"]).item())  # xarray saves an array of one
        instruments = json.loads(attributes["instruments"])
        return Provenance(
            Campaign.parse(json.loads(attributes["campaign"]), f"{label}: stored campaign"),
            BackendInfo(
                str(attributes["backend"]), None if simulated == _UNKNOWN else bool(simulated), instruments
            ),
            str(attributes["software_version"]),
            json.loads(attributes["calibration"]),
            str(attributes["source"]),
        )


def _telemetry_rows(grid: BeamGrid) -> int:
    return int(np.clip(grid.size // 500, 512, 65536))


def file_bytes(grid: BeamGrid) -> int:
    """An upper bound."""
    return (
        5 * grid.size
        + 9 * grid.tx_count
        + 8 * len(TELEMETRY_COLUMNS) * _telemetry_rows(grid)
        + 300_000
        + 40 * sum(grid.shape)
    )


def require_space(path: Path, grid: BeamGrid) -> None:
    free = shutil.disk_usage(path.absolute().parent).free
    if free < file_bytes(grid):
        raise StorageError(
            f"{path.name} needs {file_bytes(grid) / 1e6:.1f} MB, but the disk of "
            f"{path.absolute().parent} has {free / 1e6:.1f} MB of free space"
        )


def _preallocate(group: Any, name: str, scales: list[Any], dtype: str, fill: float) -> Any:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    shape = tuple(len(scale) for scale in scales)
    dataset = group.create_dataset(name, shape, dtype, fillvalue=fill, dcpl=properties)
    for dimension, scale in zip(dataset.dims, scales, strict=True):
        dimension.attach_scale(scale)
    return dataset


def _table(file: Any, name: str, columns: tuple[str, ...], rows: int) -> None:
    group = file.create_group(name)
    scale = group.create_dataset("row", data=np.arange(rows, dtype="i4"))
    scale.make_scale("row")
    for column in columns:
        _preallocate(group, column, [scale], "f8", np.nan)


def flag_attributes() -> dict[str, Any]:
    """By the CF conventions."""
    return {"flag_masks": np.array([*FLAG_BITS.values()], np.uint8), "flag_meanings": " ".join(FLAG_BITS)}


def _describe_flags_and_add_changes(file: Any) -> None:
    file["flags"].attrs.update(flag_attributes())
    if "changes" not in file:
        _table(file, "changes", ("time_s",), _CHANGE_ROWS)
        for column in CHANGE_COLUMNS:
            texts = file["changes"].create_dataset(column, data=np.zeros(_CHANGE_ROWS, f"S{CHANGE_BYTES}"))
            texts.dims[0].attach_scale(file["changes/row"])


def _for_writing(path: Path, mode: str) -> Any:
    # The oldest format has no "open" mark for a kill to leave set. Alignment keeps each value in one page.
    return h5py.File(
        path, mode, libver="earliest", locking=False, alignment_threshold=1, alignment_interval=8
    )


def _sync(path: Path) -> None:
    with path.open("r+b") as written:
        os.fsync(written.fileno())


def upgrade(path: Path) -> None:
    """Gives a file of the first release what a bench now writes. On a copy, so a kill is harmless."""
    with path.open("rb") as stored, h5py.File(stored, "r") as file:
        if "changes" in file or "flags" not in file:
            return
    with atomic_output(path.resolve()) as temporary:
        shutil.copy(path, temporary)
        with _for_writing(temporary, "r+") as file:
            _describe_flags_and_add_changes(file)
        _sync(temporary)


def create_structure(path: Path, provenance: Provenance, planned: int) -> None:
    """Writes an empty sweep. It takes all its space now, so a disk that fills later cannot stop it."""
    grid = provenance.campaign.grid
    with path.open("wb") as probe:  # HDF5 fails messily at a quota or size limit; this fails cleanly
        probe.truncate(file_bytes(grid))
    with _for_writing(path, "w") as file:
        file.attrs.update(
            format_version=FORMAT_VERSION, created=datetime.now(UTC).isoformat(timespec="seconds")
        )
        file.attrs.update(provenance.attributes())
        scales = []
        for name, angles in zip(AXIS_NAMES, grid.axes, strict=True):
            scales.append(file.create_dataset(name, data=angles))
            scales[-1].make_scale(name)
            scales[-1].attrs["units"] = "degree"
        _preallocate(file, "inr_db", scales, "f4", np.nan).attrs.update(
            units="dB", axis_order=" ".join(AXIS_NAMES)
        )
        _preallocate(file, "flags", scales, "u1", 0)
        _describe_flags_and_add_changes(file)
        _preallocate(file, "done", scales[:2], "u1", 0)
        _preallocate(file, "time_s", scales[:2], "f8", np.nan)
        _table(file, "telemetry", TELEMETRY_COLUMNS, _telemetry_rows(grid))
        _table(file, "runs", RUN_COLUMNS, _RUN_ROWS)
        file["runs/planned"][0] = planned
    _sync(path)


def store_prediction(path: Path, inr_db: Array, flags: Array, summary: str) -> None:
    """Into a copy of the sweep that was predicted from."""
    with _for_writing(path, "r+") as file:
        shape = file["inr_db"].shape
        file["inr_db"][...] = inr_db.reshape(shape)
        file.require_dataset("flags", shape, "u1")[...] = flags.reshape(shape)
        _describe_flags_and_add_changes(file)
        file.attrs["prediction"] = summary
    _sync(path)
