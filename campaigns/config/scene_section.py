"""`simulation.scene` in the campaign file."""

from typing import Annotated, Literal

from pydantic import Field

from campaigns.config.schema import AnyCase, Decibels, NonNegative, Number, Positive, Section, Steering, Whole
from model.channel.spherical_wave import PanelGeometry
from model.scene.physics import FixedErrors, Reflector, Scene

_Turn = Annotated[Number, Field(ge=-360, le=360)]
_Power = Annotated[Decibels, Field(ge=-300, le=100)]


class _GeometrySection(Section):
    separation_m: Annotated[NonNegative, Field(le=1000)] = PanelGeometry.separation_m
    angle_deg: _Turn = PanelGeometry.angle_deg
    height_m: Annotated[Number, Field(ge=-1000, le=1000)] = PanelGeometry.height_m


class _ReflectorSection(Section):
    azimuth_deg: _Turn
    elevation_deg: Steering = Reflector.elevation_deg
    range_m: Annotated[Positive, Field(le=1000)] = Reflector.range_m
    size_deg: Annotated[NonNegative, Field(le=30)] = Reflector.size_deg
    power_db: _Power = Reflector.power_db


class _ElementErrorsSection(Section):
    gain_db: Annotated[NonNegative, Field(le=10)] = Scene.element_errors.gain_db
    phase_deg: Annotated[NonNegative, Field(le=180)] = Scene.element_errors.phase_deg


class _StateErrorsSection(Section):
    gain_db: Annotated[NonNegative, Field(le=10)] = Scene.state_errors.gain_db
    phase_deg: Annotated[NonNegative, Field(le=180)] = Scene.state_errors.phase_deg


class SceneSection(Section):
    geometry: _GeometrySection = Field(default_factory=_GeometrySection)
    gain_db: Decibels = Scene.gain_db
    direct_db: _Power = Scene.direct_db
    reflectors: Annotated[tuple[_ReflectorSection, ...], Field(max_length=100)] = ()
    clutter_db: _Power = Scene.clutter_db
    diffuse_db: _Power = Scene.diffuse_db
    element_pattern: Annotated[Literal["isotropic", "patch"], AnyCase] = Scene.element_pattern
    phase_bits: Annotated[Whole, Field(ge=0, le=10)] = Scene.phase_bits
    element_errors: _ElementErrorsSection = Field(default_factory=_ElementErrorsSection)
    state_errors: _StateErrorsSection = Field(default_factory=_StateErrorsSection)
    bandwidth_hz: Annotated[NonNegative, Field(le=2e9)] = Scene.bandwidth_hz

    def build(self) -> Scene:
        return Scene(
            **self.model_dump(exclude={"geometry", "reflectors", "element_errors", "state_errors"}),
            geometry=PanelGeometry(**dict(self.geometry)),
            reflectors=tuple(Reflector(**dict(each)) for each in self.reflectors),
            element_errors=FixedErrors(**dict(self.element_errors)),
            state_errors=FixedErrors(**dict(self.state_errors)),
        )
