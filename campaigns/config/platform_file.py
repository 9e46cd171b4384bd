"""The platform file."""

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from campaigns.config.schema import (
    AnyCase,
    Decibels,
    DecibelsOrUnknown,
    NonNegative,
    Number,
    Positive,
    Section,
    Steering,
    Whole,
)
from campaigns.config.yaml_files import read_yaml, yaml_text
from campaigns.files import PathLike, check_output, write_text
from model.channel.arrays import PlanarArray
from model.channel.clustered import MAX_CLUSTERS, MAX_SPREAD_DEG, Cluster, Spread
from model.channel.direct import DirectPath
from model.channel.spherical_wave import PanelGeometry
from model.defaults import CARRIER_HZ, EIRP_DBM, NOISE_DBM
from model.draw.platform import PRESETS, Coherent, FitRecord, Form, Platform
from model.errors import InputError

_PATHS_KEYS = ("model", "floor_db", "side_lobe_db")
_LEVEL_KEYS = ("eirp_dbm", "noise_dbm", "gain_db")
PlatformLike = Platform | PathLike

_Centre = tuple[Annotated[Number, Field(ge=-360, le=360)], Steering]
_Width = Annotated[NonNegative, Field(le=MAX_SPREAD_DEG)]
_Widths = tuple[_Width, _Width]
_Weighting = Annotated[Number, Field(ge=-10, le=10)]
_Moderate = Annotated[Number, Field(ge=-1e6, le=1e6)]


class PlanarArraySection(Section):
    rows: Annotated[Whole, Field(ge=1)] = PlanarArray.rows
    columns: Annotated[Whole, Field(ge=1)] = PlanarArray.columns
    spacing: Annotated[Positive, Field(le=100)] = PlanarArray.spacing

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        self.build()
        return self

    def build(self) -> PlanarArray:
        return PlanarArray(self.rows, self.columns, self.spacing)


class _SpreadSection(Section):
    azimuth: Annotated[Whole, Field(ge=0, le=MAX_SPREAD_DEG)] = Spread.azimuth
    elevation: Annotated[Whole, Field(ge=0, le=MAX_SPREAD_DEG)] = Spread.elevation


class _ClusterSection(Section):
    aod: _Centre
    aoa: _Centre
    gain_db: Annotated[Number, Field(ge=-150, le=150)] | None = None
    aod_spread: _Widths | None = None
    aoa_spread: _Widths | None = None


class GeometrySection(Section):
    separation_m: Annotated[NonNegative, Field(le=1000)] = PanelGeometry.separation_m
    angle_deg: Annotated[Number, Field(ge=-360, le=360)] = PanelGeometry.angle_deg
    height_m: Annotated[Number, Field(ge=-1000, le=1000)] = PanelGeometry.height_m

    @model_validator(mode="after")
    def _apart(self) -> Self:
        self.build()
        return self

    def build(self) -> PanelGeometry:
        return PanelGeometry(**dict(self))


class _DirectPathSection(Section):
    geometry: GeometrySection = Field(default_factory=GeometrySection)
    carrier_hz: Annotated[Positive, Field(ge=1e6)] = CARRIER_HZ
    gain_db: Annotated[Number, Field(ge=-300, le=150)] = DirectPath.gain_db
    spread_deg: _Width = DirectPath.spread_deg

    def build(self) -> DirectPath:
        return DirectPath(self.geometry.build(), self.carrier_hz, self.gain_db, self.spread_deg)


class _CoherentSection(Section):
    relative_floor_db: Decibels = Coherent.relative_floor_db
    offset_db: Decibels = Coherent.offset_db
    azimuth_weighting: _Weighting = Coherent.azimuth_weighting
    elevation_weighting: _Weighting = Coherent.elevation_weighting


class _ClustersFile(Section):
    spread: _SpreadSection = Field(default_factory=_SpreadSection)
    clusters: Annotated[tuple[_ClusterSection, ...], Field(min_length=1, max_length=MAX_CLUSTERS)]

    def geometry(self) -> tuple[tuple[Cluster, ...], Spread]:
        return tuple(Cluster(**dict(entry)) for entry in self.clusters), Spread(**self.spread.model_dump())


class PlatformFile(_ClustersFile):
    clusters: Annotated[tuple[_ClusterSection, ...], Field(max_length=MAX_CLUSTERS)]
    eirp_dbm: DecibelsOrUnknown = EIRP_DBM
    noise_dbm: DecibelsOrUnknown = NOISE_DBM
    gain_db: DecibelsOrUnknown
    inr_offset_db: Decibels | None = None
    xi: _Moderate
    alpha: _Moderate
    beta: _Moderate
    nu_squared: Annotated[NonNegative, Field(le=1e12)]
    tx_array: PlanarArraySection = Field(default_factory=PlanarArraySection)
    rx_array: PlanarArraySection = Field(default_factory=PlanarArraySection)
    coherent: _CoherentSection = Field(default_factory=_CoherentSection)
    fit: FitRecord | None = None
    model: Annotated[Form, AnyCase] = Platform.model
    floor_db: Decibels = Platform.floor_db
    side_lobe_db: Annotated[Decibels, Field(le=0)] = Platform.side_lobe_db
    direct_path: _DirectPathSection | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if not self.clusters and self.direct_path is None:
            raise ValueError("clusters needs at least 1 item, unless there is a direct_path")
        used = {key for entry in self.clusters for key in entry.model_fields_set} | self.model_fields_set - {
            "gain_db"
        }
        if self.model == "paper" and (
            stray := sorted(used & {"gain_db", "aod_spread", "aoa_spread", "direct_path", *_PATHS_KEYS[1:]})
        ):
            raise ValueError(
                f"{stray[0]} is for clusters that add in power; add `model: paths`, or remove it"
            )
        return self

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        lacks_a_power = "unknown" in (self.eirp_dbm, self.noise_dbm)
        if not lacks_a_power == (self.gain_db == "unknown") == (self.inr_offset_db is not None):
            raise ValueError(
                "give numbers for eirp_dbm, noise_dbm and gain_db, and no inr_offset_db; or write `unknown` "
                "for gain_db and for one or both powers, and give inr_offset_db"
            )
        return self

    def build(self) -> Platform:
        clusters, spread = self.geometry()
        numbers = self.model_dump(
            include={"xi", "alpha", "beta", "nu_squared", "inr_offset_db", *_PATHS_KEYS}
        )
        for key in _LEVEL_KEYS:
            numbers[key] = math.nan if getattr(self, key) == "unknown" else getattr(self, key)
        return Platform(
            **numbers,
            spread=spread,
            clusters=clusters,
            tx_array=self.tx_array.build(),
            rx_array=self.rx_array.build(),
            coherent=Coherent(**self.coherent.model_dump()),
            fit=self.fit,
            direct_path=self.direct_path.build() if self.direct_path else None,
        )


def preset_name(source: object) -> str | None:
    """A bare preset name always means the preset; `./default` means a file."""
    name = source.lower() if isinstance(source, str) else None
    return name if name in PRESETS else None


def yaml_or_preset_error(source: PathLike, kind: str) -> Path:
    if not Path(source).is_file():
        raise InputError(f"{os.fspath(source)}: no such {kind} file, and not a preset ({', '.join(PRESETS)})")
    return Path(source)


def load_platform(source: PlatformLike) -> Platform:
    """Reads and checks a platform.

    Args:
        source: A YAML file, a `Platform`, or a preset's name: default, measured, vertical or tapered.

    Returns:
        The platform.

    Raises:
        InputError: The file is missing, or a key or value is not valid.

    Example:
        >>> hil.load_platform("tapered").eirp_dbm
        54.0
    """
    if isinstance(source, Platform):
        return source
    if name := preset_name(source):
        return PRESETS[name]
    return PlatformFile.parse(read_yaml(yaml_or_preset_error(source, "platform")), source).build()


def load_clusters(source: PlatformLike) -> tuple[tuple[Cluster, ...], Spread]:
    """Clusters and spread from a platform, or from a file that holds only those."""
    if not isinstance(source, Platform) and not preset_name(source):
        content = read_yaml(yaml_or_preset_error(source, "platform"))
        others = set(PlatformFile.model_fields) - set(_ClustersFile.model_fields)
        kept = {key: value for key, value in content.items() if str(key).lower() not in others}
        return _ClustersFile.parse(kept, source).geometry()
    platform = load_platform(source)
    if not platform.clusters:
        raise InputError("that platform has only a direct path, and no clusters to give")
    return platform.clusters, platform.spread


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, tuple | list):
        return [_plain(entry) for entry in value]
    return value.item() if hasattr(value, "item") else value  # NumPy scalars


def platform_as_dict(platform: Platform) -> dict[str, Any]:
    """A platform as plain values.

    Args:
        platform: A `Platform`.

    Returns:
        The platform file's keys.
    """
    content = dict(_plain(dataclasses.asdict(platform)))
    for key in _PATHS_KEYS if platform.model == "paper" else ("spread",):
        del content[key]
    content |= {key: "unknown" for key in _LEVEL_KEYS if math.isnan(content[key])}
    content["coherent"] = {
        key: value for key, value in content["coherent"].items() if value or "weighting" not in key
    }
    return content


def save_platform(platform: Platform, path: PathLike, *, force: bool = False) -> None:
    """Writes a platform file.

    Args:
        platform: A `Platform`.
        path: The YAML file.
        force: Replace `path` if it exists.

    Raises:
        InputError: `path` is in the way.
    """
    write_text(check_output(path, force), yaml_text(platform_as_dict(platform)))
