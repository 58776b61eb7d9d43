"""The config's incident waves, targets and cases."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, create_model, model_validator

from metadesign.config import caps, units
from metadesign.config import fields as f
from metadesign.config.text import shortened
from metadesign.physics.wave import Polarization

Weight = Annotated[f.Number, f.POSITIVE, f.within(1e-30, 1e30)]  # so that its fourth power is still far from overflow
UNPOLARIZED = "unpolarized"
UNPOLARIZED_SPELLINGS = {"unpolarized": UNPOLARIZED, "unpolarised": UNPOLARIZED}
POLARIZATIONS = {"TE": "TE", "TM": "TM", "p": "TE", "Hz": "TE", "s": "TM", "Ez": "TM"} | UNPOLARIZED_SPELLINGS


class _Incident(f.ConfigSection):
    wavelength: f.Wavelength = Field(description="In vacuum; or a photon's energy or frequency")
    polarization: Annotated[
        Literal["TE", "TM", "unpolarized"], BeforeValidator(lambda value: POLARIZATIONS[f.pick(value, POLARIZATIONS)])
    ] = Field("TE", description="TE, p or Hz: Ex, Ey, Hz. TM, s or Ez: Ez, Hx, Hy. Papers on gratings swap TE and TM")

    @property
    def polarization_name(self) -> str:
        return self.polarization

    @property
    def polarizations(self) -> tuple[Polarization, ...]:
        """Those that are solved."""
        return ("TE", "TM") if self.polarization == "unpolarized" else (self.polarization,)


class _PolarizedIncident(_Incident):
    """A source that has one polarisation by its nature."""

    @model_validator(mode="after")
    def _is_polarized(self) -> Self:
        if self.polarization == UNPOLARIZED:
            cause = "a dipole or a guided mode has one polarisation; give it TE or TM, or a case for each"
            raise f.PartError("polarization", cause)
        return self


OWNERS = {"waist": "gaussian", "center": "gaussian", "position": "dipole", "direction": "dipole"}  # a kind's own keys
Origin = Annotated[Literal["substrate", "background"], f.choice("substrate", "background")]
# `from` is a keyword of Python, so no class body can declare this field. Models get it through `create_model`.
FROM: dict[str, Any] = {"from": (Origin | None, Field(None, description="Makes `angle` the angle of incidence"))}


class Tilted:
    """Light from afar, with an `angle` and perhaps a `from`."""

    if TYPE_CHECKING:
        angle: float

    @model_validator(mode="after")
    def _towards_the_surface(self) -> Self:
        if getattr(self, "from") and not abs(self.angle) < 90:
            raise f.PartError("angle", "with `from`, this is the angle of incidence, between -90° and 90°")
        return self

    @property
    def travel(self) -> float:
        """The direction of travel, in degrees from the optical axis."""
        return 180 - self.angle if getattr(self, "from") == "background" else self.angle


class _FromAfar(Tilted, create_model("_From", __base__=_Incident, **FROM)):  # type: ignore[misc]
    SOLID_KEYS = ("azimuth",)

    angle: f.Angle = Field(0.0, description="Direction of travel, from +x towards +y; but see `from`")


class PlaneWaveIncident(_FromAfar):
    kind: Literal["plane_wave"] = "plane_wave"
    aperture: f.Size | None = Field(None, description="The width of a slit at the atoms' base, centred on them")

    @classmethod
    def cure_for(cls, key: str) -> str:
        return f"it needs `kind: {OWNERS[key]}`" if key in OWNERS else super().cure_for(key)


class GaussianIncident(_FromAfar):
    kind: Literal["gaussian"]
    waist: f.Size = Field(description="Where the amplitude has fallen to 1/e")
    center: f.Point = (0.0, 0.0)


class DipoleIncident(_PolarizedIncident):
    kind: Literal["dipole"]
    position: f.Point
    direction: Annotated[f.Angle, WithJsonSchema({"type": ["number", "string", "array"]})] = Field(
        90.0, description="Of the current for TE: an angle from +x, or a vector"
    )

    @model_validator(mode="before")
    @classmethod
    def _direction_as_angle(cls, data: Any) -> Any:
        """Comes before the fields are checked, since what a vector may be depends on the polarisation."""
        direction = data.get("direction") if isinstance(data, dict) else None
        if direction is None:
            return data
        is_te = str(data.get("polarization", "TE")).strip().lower() in ("te", "p", "hz")
        try:
            return data | {"direction": _angle_of_current(direction, is_te)}
        except ValueError as error:
            raise f.PartError("direction", str(error)) from None


def _angle_of_current(direction: Any, is_te: bool) -> float:
    """The degrees from +x of a dipole's direction, which is written as an angle, an axis's name or a vector."""
    axes = {"x": [1, 0], "y": [0, 1], "z": [0, 0, 1]}
    vector = axes.get(str(direction).lower(), direction)
    if not isinstance(vector, list):
        return units.parse_angle(direction)
    if len(vector) == 2:
        vector = [*vector, 0]
    if len(vector) == 3:
        x, y, z = map(units.parse_number, vector)
        if (x or y or z) and not (is_te and z):
            return math.degrees(math.atan2(y, x))
    raise ValueError("give an angle, or a vector [x, y] that is not zero; a current along z needs TM")


def _along_y(value: Any) -> str:
    word = str(value).strip().lower().replace("−", "-")
    if word not in ("+y", "y", "1", "+1", "-y", "-1"):
        raise ValueError(f"{shortened(value)} is not known; use +y or -y")
    return "-y" if word.startswith("-") else "+y"


class _Mode(f.ConfigSection):
    kind: Literal["mode"]
    number: Annotated[f.Integer, f.within(0, 10**6)] = Field(0, description="0 has the highest effective index")
    direction: Annotated[Literal["+y", "-y"], BeforeValidator(_along_y)] = "+y"

    @property
    def way(self) -> int:
        """The direction as a sign."""
        return 1 if self.direction == "+y" else -1


class ModeIncident(_Mode, _PolarizedIncident):
    """Light that arrives in a guided mode of the bare stack."""


class ModeTarget(_Mode):
    """A guided mode of the bare stack."""


class _Target(f.ConfigSection):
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
        if self.weights is None:
            return self
        if len(self.weights) != len(self.points):
            cause = f"the list has {len(self.weights)} values for {len(self.points)} points; give one each"
            raise f.PartError("weights", cause)
        if not any(self.weights):
            raise f.PartError("weights", "all weights are zero; at least one must not be")
        return self

    @property
    def all_weights(self) -> list[float]:
        """The weight of each focus, which is 1 by default."""
        return self.weights or [1.0] * len(self.points)


class PlaneWaveTarget(_Target):
    kind: Literal["plane_wave"]
    angle: f.Angle = Field(description="The direction to steer the beam into")


class FileTarget(_Target):
    kind: Literal["file"]
    path: str = Field(description="A CSV of the field or intensity along the exit plane")


class OrderTarget(f.ConfigSection):
    kind: Literal["order"]
    order: Annotated[f.Integer, f.within(-1e6, 1e6)] = Field(description="m, with k_y = k_y,incident + 2πm / period")
    side: Annotated[Literal["transmitted", "reflected"], f.choice("transmitted", "reflected")] = "transmitted"


INCIDENTS: dict[str, type[f.ConfigSection]] = {
    "plane_wave": PlaneWaveIncident,
    "gaussian": GaussianIncident,
    "dipole": DipoleIncident,
    "mode": ModeIncident,
}
TARGETS: dict[str, type[f.ConfigSection]] = {
    "foci": FociTarget,
    "plane_wave": PlaneWaveTarget,
    "file": FileTarget,
    "order": OrderTarget,
    "mode": ModeTarget,
}
Incident = Annotated[
    PlaneWaveIncident | GaussianIncident | DipoleIncident | ModeIncident,
    Field(discriminator="kind"),
    f.kind_of(*INCIDENTS, default="plane_wave"),
]
AnyTarget = Annotated[
    FociTarget | PlaneWaveTarget | FileTarget | OrderTarget | ModeTarget,
    Field(discriminator="kind"),
    f.kind_of(*TARGETS, default="foci"),
]


class CaseSection(f.ConfigSection):
    name: Annotated[str, BeforeValidator(str), Field(min_length=1, max_length=60)] | None = Field(
        None, description="For tables, pictures and formulas"
    )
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


def inherit(case: Any, top: dict[str, Any], models: Mapping[str, Mapping[str, type[f.ConfigSection]]]) -> Any:
    """A case's raw content, completed from the top level. With another `kind`, only shared keys carry over."""
    if not isinstance(case, dict):
        return case
    case = dict(case)
    for section, kinds in models.items():
        given = case.get(section) or {}
        base = top.get(section)
        if isinstance(given, dict) and isinstance(base, dict):
            model = kinds.get(str(given.get("kind")).lower())
            inherited = {key: value for key, value in base.items() if model is None or key in model.model_fields}
            case[section] = inherited | given
    return case
