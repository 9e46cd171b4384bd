"""Turns the campaign's bench section into what the drivers take."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from campaigns.config.bench_section import (
    AnalyzerSection,
    DeviceSection,
    GeneratorSection,
    InstrumentSection,
    PanelSection,
    TunedSection,
)
from campaigns.config.campaign import Campaign, CampaignLike, SideSection, load_campaign
from campaigns.config.platform_file import preset_name, yaml_or_preset_error
from campaigns.config.yaml_files import read_yaml
from drivers.backend import Direction
from drivers.devices import AnalyzerSettings, ArraySettings, DeviceSettings, GeneratorSettings
from drivers.sounding.settings import ReferenceSettings, SoundingSettings
from model.errors import InputError

_PROBES_PER_SIDE = 5


def _settings(name: str, section: DeviceSection, carrier_hz: float) -> DeviceSettings:
    common: dict[str, Any] = {"name": name, **section.model_dump(include={"driver", "timeout_s", "options"})}
    common["frequency_hz"] = (
        section.frequency_hz if isinstance(section, TunedSection) else None
    ) or carrier_hz
    if isinstance(section, PanelSection):
        own = section.model_dump(include={"mirror", "roll_deg", "beam_mode", "settling_s", "read_back"})
        return ArraySettings(**common, **own, address=section.port, transmit=name == "tx_array")
    assert isinstance(section, InstrumentSection)
    common["address"] = section.resource
    if isinstance(section, GeneratorSection):
        return GeneratorSettings(
            **common,
            output_dbm=section.output_dbm,
            max_output_dbm=section.max_power_dbm,
            external_reference=section.reference == "external",
        )
    if isinstance(section, AnalyzerSection):
        return AnalyzerSettings(
            **common,
            **section.model_dump(include={"sample_rate_hz", "attenuation_db", "reference_level_dbm"}),
            external_trigger=section.trigger == "external",
            external_reference=section.reference == "external",
        )
    return DeviceSettings(**common)


def _device_sections(campaign: Campaign) -> dict[str, DeviceSection]:
    return {name: section for name, section in campaign.bench if isinstance(section, DeviceSection)}


def device_settings(campaign: Campaign) -> dict[str, DeviceSettings]:
    return {
        name: _settings(name, section, campaign.carrier_hz)
        for name, section in _device_sections(campaign).items()
    }


def used_devices(campaign: Campaign, calibrating: bool) -> list[str]:
    """A sweep leaves the power sensor alone, so that it may be unplugged after calibration."""
    return [name for name in _device_sections(campaign) if calibrating or name != "sensor"]


def source_settings(source: CampaignLike) -> dict[str, DeviceSettings]:
    """Enough to switch RF off. A mistake elsewhere in the file must not stand in the way of that."""
    try:
        return device_settings(load_campaign(source))
    except InputError:
        if isinstance(source, Campaign) or preset_name(source):
            raise

    def lowered(content: object) -> dict[str, Any]:
        return (
            {str(key).lower(): value for key, value in content.items()}
            if isinstance(content, Mapping)
            else {}
        )

    content = source if isinstance(source, Mapping) else read_yaml(yaml_or_preset_error(source, "campaign"))
    bench = lowered(lowered(content).get("bench"))
    settings = {}
    sections: dict[str, type[DeviceSection]] = {
        "tx_array": PanelSection,
        "generator": GeneratorSection,
        "rx_array": PanelSection,
    }
    for name, kind in sections.items():
        needed = {"driver", "port", "resource", "options"} & set(kind.model_fields)
        try:
            section = kind.parse(
                {key: value for key, value in lowered(bench.get(name)).items() if key in needed}, name
            )
        except InputError:
            section = kind.parse({}, name)  # has no address, so it is reported as not confirmed
        settings[name] = _settings(name, section, 28e9)
    return settings


def sounding_settings(campaign: Campaign) -> SoundingSettings:
    bench = campaign.bench
    return SoundingSettings(
        **bench.sounding.model_dump(),
        generator_rate_hz=bench.generator.sample_rate_hz,
        retries=bench.retries,
        max_temperature=bench.max_temperature,
    )


def _probes(side: SideSection) -> list[Direction]:
    azimuths = sorted(side.azimuth)
    chosen = np.unique(np.linspace(0, len(azimuths) - 1, _PROBES_PER_SIDE).round().astype(int))
    return [(azimuths[index], min(side.elevation, key=abs)) for index in chosen]


def reference_settings(campaign: Campaign) -> ReferenceSettings:
    """Unless a pair is named, the candidates lie on the campaign's own grid: nothing else is radiated."""
    section = campaign.bench.reference
    candidates = tuple(itertools.product(_probes(campaign.tx), _probes(campaign.rx)))
    if section.tx is not None and section.rx is not None:
        candidates = ((section.tx, section.rx),)
    return ReferenceSettings(candidates=candidates, interval_s=section.interval_s, drift_db=section.drift_db)
