"""`simulation.scene` in the campaign file."""

from typing import Annotated, Literal

from pydantic import Field

from campaigns.config.platform_file import GeometrySection
from campaigns.config.schema import AnyCase, Decibels, NonNegative, Number, Positive, Section, Steering, Whole
from model.scene.physics import FixedErrors, Reflector, Scene

_Turn = Annotated[Number, Field(ge=-360, le=360)]
_Power = Annotated[Decibels, Field(ge=-300, le=100)]


class _ReflectorSection(Section):
    azimuth_deg: _Turn
    elevation_deg: Steering = Reflector.elevation_deg
    range_m: Annotated[Positive, Field(le=1000)] = Reflector.range_m
    size_deg: Annotated[NonNegative, Field(le=30)] = Reflector.size_deg
    power_db: _Power = Reflector.power_db


PhaseBits = Annotated[Whole, Field(ge=0, le=10)]
_GainError = Annotated[NonNegative, Field(le=10)]
_PhaseError = Annotated[NonNegative, Field(le=180)]


class ErrorsSection(Section):
    gain_db: _GainError = 0.0
    phase_deg: _PhaseError = 0.0

    def build(self) -> FixedErrors:
        return FixedErrors(self.gain_db, self.phase_deg)


class _ElementErrorsSection(ErrorsSection):
    gain_db: _GainError = Scene.element_errors.gain_db
    phase_deg: _PhaseError = Scene.element_errors.phase_deg


class _StateErrorsSection(ErrorsSection):
    gain_db: _GainError = Scene.state_errors.gain_db
    phase_deg: _PhaseError = Scene.state_errors.phase_deg


class SceneSection(Section):
    geometry: GeometrySection = Field(default_factory=GeometrySection)
    gain_db: Decibels = Scene.gain_db
    direct_db: _Power = Scene.direct_db
    reflectors: Annotated[tuple[_ReflectorSection, ...], Field(max_length=100)] = ()
    clutter_db: _Power = Scene.clutter_db
    diffuse_db: _Power = Scene.diffuse_db
    element_pattern: Annotated[Literal["isotropic", "patch"], AnyCase] = Scene.element_pattern
    phase_bits: PhaseBits = Scene.phase_bits
    element_errors: _ElementErrorsSection = Field(default_factory=_ElementErrorsSection)
    state_errors: _StateErrorsSection = Field(default_factory=_StateErrorsSection)
    bandwidth_hz: Annotated[NonNegative, Field(le=2e9)] = Scene.bandwidth_hz

    def build(self) -> Scene:
        return Scene(
            **self.model_dump(exclude={"geometry", "reflectors", "element_errors", "state_errors"}),
            geometry=self.geometry.build(),
            reflectors=tuple(Reflector(**dict(each)) for each in self.reflectors),
            element_errors=self.element_errors.build(),
            state_errors=self.state_errors.build(),
        )
