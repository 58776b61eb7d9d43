"""The config's incident waves, targets and cases."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from metadesign.config import caps, units
from metadesign.config import fields as f

Weight = Annotated[f.Number, f.POSITIVE, f.within(1e-30, 1e30)]
POLARIZATIONS = {"TE": "TE", "TM": "TM", "p": "TE", "Hz": "TE", "s": "TM", "Ez": "TM"}


class _Incident(f.Section):
    wavelength: f.Wavelength = Field(description="In vacuum; or a photon's energy or frequency")
    polarization: Annotated[
        Literal["TE", "TM"], BeforeValidator(lambda value: POLARIZATIONS[f.pick(value, POLARIZATIONS)])
    ] = Field("TE", description="TE, p or Hz: Ex, Ey, Hz. TM, s or Ez: Ez, Hx, Hy. Papers on gratings swap TE and TM")


class PlaneWaveIncident(_Incident):
    kind: Literal["plane_wave"] = "plane_wave"
    angle: f.Angle = Field(0.0, description="Direction of travel, from +x towards +y")

    @classmethod
    def cure_for(cls, key: str) -> str:
        owners = {"waist": "gaussian", "center": "gaussian", "position": "dipole", "direction": "dipole"}
        return f"it needs `kind: {owners[key]}`" if key in owners else super().cure_for(key)


class GaussianIncident(_Incident):
    kind: Literal["gaussian"]
    angle: f.Angle = 0.0
    waist: f.Size = Field(description="Where the amplitude has fallen to 1/e")
    center: f.Point = (0.0, 0.0)


class DipoleIncident(_Incident):
    kind: Literal["dipole"]
    position: f.Point
    direction: Annotated[f.Angle, WithJsonSchema({"type": ["number", "string", "array"]})] = Field(
        90.0, description="Of the current for TE: an angle from +x, or a vector"
    )

    @model_validator(mode="before")
    @classmethod
    def _direction_as_angle(cls, data: Any) -> Any:
        direction = data.get("direction") if isinstance(data, dict) else None
        if direction is None:
            return data
        transverse = str(data.get("polarization", "TE")).strip().lower() in ("te", "p", "hz")
        try:
            vector = {"x": [1, 0], "y": [0, 1], "z": [0, 0, 1]}.get(str(direction).lower(), direction)
            if not isinstance(vector, list):
                return data | {"direction": units.parse_angle(direction)}
            x, y, z = [*map(units.parse_number, vector), 0][:3] if len(vector) in (2, 3) else (0, 0, 0)
            if not (x or y or z) or transverse and z:
                raise ValueError("give an angle, or a vector [x, y] that is not zero; a current along z needs TM")
        except ValueError as error:
            raise f.PartError("direction", str(error)) from None
        return data | {"direction": math.degrees(math.atan2(y, x))}


class _Target(f.Section):
    amplitude: Weight = Field(1.0, description="The target's RMS over the exit plane")


class FociTarget(_Target):
    kind: Literal["foci"] = "foci"
    points: Annotated[list[f.Point], f.items(1, caps.FOCI)]
    weights: Annotated[list[Annotated[f.Number, f.within(-1e30, 1e30)]], f.items(1, caps.FOCI)] | None = Field(
        None, description="On the amplitudes"
    )

    @classmethod
    def cure_for(cls, key: str) -> str:
        return "it needs `kind: order`" if key in ("order", "side") else super().cure_for(key)

    @model_validator(mode="after")
    def _one_weight_each(self) -> Self:
        if self.weights is not None and len(self.weights) != len(self.points):
            raise f.PartError(
                "weights", f"the list has {len(self.weights)} values for {len(self.points)} points; give one each"
            )
        if self.weights is not None and not any(self.weights):
            raise f.PartError("weights", "all weights are zero; at least one must not be")
        return self


class PlaneWaveTarget(_Target):
    kind: Literal["plane_wave"]
    angle: f.Angle = Field(description="The direction to steer the beam into")


class FileTarget(_Target):
    kind: Literal["file"]
    path: str = Field(description="A CSV of the field or intensity along the exit plane")


class OrderTarget(f.Section):
    kind: Literal["order"]
    order: Annotated[f.Integer, f.within(-1e6, 1e6)] = Field(description="m, with k_y = k_y,incident + 2πm / period")
    side: Annotated[Literal["transmitted", "reflected"], f.choice("transmitted", "reflected")] = "transmitted"


INCIDENTS: dict[str, type[f.Section]] = {
    "plane_wave": PlaneWaveIncident,
    "gaussian": GaussianIncident,
    "dipole": DipoleIncident,
}
TARGETS: dict[str, type[f.Section]] = {
    "foci": FociTarget,
    "plane_wave": PlaneWaveTarget,
    "file": FileTarget,
    "order": OrderTarget,
}
Incident = Annotated[
    PlaneWaveIncident | GaussianIncident | DipoleIncident,
    Field(discriminator="kind"),
    f.kind_of(*INCIDENTS, default="plane_wave"),
]
AnyTarget = Annotated[
    FociTarget | PlaneWaveTarget | FileTarget | OrderTarget,
    Field(discriminator="kind"),
    f.kind_of(*TARGETS, default="foci"),
]


class CaseSection(f.Section):
    incident: Incident
    target: AnyTarget | None = None
    weight: Weight = 1.0
    bias: f.Length | None = Field(None, description="In place of the top level's")

    @classmethod
    def cure_for(cls, key: str) -> str:
        for section, kinds in (("incident", INCIDENTS), ("target", TARGETS)):
            if any(key in model.model_fields for model in kinds.values()):
                return f"put it inside the case's `{section}`, as in `{section}: {{{key}: ...}}`"
        return super().cure_for(key)


def inherit(case: Any, top: dict[str, Any]) -> Any:
    """A case's raw content, completed from the top level. With another `kind`, only shared keys carry over."""
    if not isinstance(case, dict):
        return case
    case = dict(case)
    for section, kinds in (("incident", INCIDENTS), ("target", TARGETS)):
        own, base = case.get(section) or {}, top.get(section)
        if isinstance(own, dict) and isinstance(base, dict):
            model = kinds.get(str(own.get("kind")).lower())
            case[section] = {
                key: value for key, value in base.items() if model is None or key in model.model_fields
            } | own
    return case
