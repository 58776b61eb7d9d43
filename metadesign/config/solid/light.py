"""Incident waves, targets and cases in three dimensions."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, create_model, model_validator

from metadesign.config import caps, units
from metadesign.config import fields as f
from metadesign.config.light import (
    FROM,
    OWNERS,
    UNPOLARIZED,
    UNPOLARIZED_SPELLINGS,
    CaseSection,
    FociTarget,
    OrderTarget,
    Tilted,
)
from metadesign.config.text import shortened
from metadesign.physics.solid import JONES

_NAMES = (*JONES, "x", "y", *UNPOLARIZED_SPELLINGS)
Point = Annotated[tuple[f.Length, f.Length, f.Length], f.triple("[x, y, z]")]


def _complex_part(value: Any) -> tuple[float, float]:
    """One component of a Jones vector as (real, imaginary), which JSON can hold."""
    if isinstance(value, list | tuple) and len(value) == 2:
        return units.parse_number(value[0]), units.parse_number(value[1])
    try:
        number = complex(str(value).replace(" ", "").replace("−", "-"))
    except ValueError:
        raise ValueError(f"{shortened(value)} is no number; write 1, 0.5j, 1-1j or [re, im]") from None
    return units.parse_number(number.real), units.parse_number(number.imag)


def _polarization(value: Any) -> Any:
    """Checks a polarisation: one of the names, or a Jones vector [p, s]."""
    if not isinstance(value, list | tuple):
        if str(value).strip().lower() in ("te", "tm", "ez", "hz"):
            raise ValueError(f"{value} is a word of two dimensions; use one of {', '.join(_NAMES)}, or a list [p, s]")
        name = f.pick(value, _NAMES)
        return UNPOLARIZED_SPELLINGS.get(name, name)
    if len(value) != 2:
        raise ValueError(f"a Jones vector has two parts, [p, s], but this has {len(value)}")
    p, s = map(_complex_part, value)
    if not (any(p) or any(s)):
        raise ValueError("this Jones vector is zero; give it a part along p or s")
    return p, s


Polarization = Annotated[
    str | tuple[tuple[float, float], tuple[float, float]],
    BeforeValidator(_polarization),
    WithJsonSchema({"anyOf": [{"enum": [*_NAMES]}, {"type": "array", "minItems": 2, "maxItems": 2}]}),
]


class _SolidIncident(Tilted, create_model("_SolidFrom", __base__=f.ConfigSection, **FROM)):  # type: ignore[misc]
    wavelength: f.Wavelength = Field(description="In vacuum; or a photon's energy or frequency")
    polarization: Polarization = Field(
        "p", description="s, p, left, right, [p, s] or unpolarized; along the axis also x or y"
    )
    angle: f.Angle = Field(0.0, description="Direction of travel, from +z; but see `from`")
    azimuth: f.Angle = Field(0.0, description="Of the direction of travel, from +x towards +y")

    @model_validator(mode="after")
    def _along_the_axis(self) -> Self:
        if self.polarization in ("x", "y") and self.angle % 180:
            raise f.PartError("polarization", f"{self.polarization} needs light along the axis; at an angle use s or p")
        return self

    @property
    def jones_vectors(self) -> list[tuple[complex, complex]]:
        """Those that are solved. Any two orthogonal ones would do for unpolarised light."""
        return [JONES["p"], JONES["s"]] if self.polarization == UNPOLARIZED else [self._jones]

    @property
    def _jones(self) -> tuple[complex, complex]:
        """The Jones vector of polarised light: the amplitudes along p and s, of unit length."""
        if self.polarization in ("x", "y"):
            axis = 0 if self.polarization == "x" else 90
            turn = math.radians(self.azimuth - axis)
            way = round(math.cos(math.radians(self.travel)))  # p is reversed for light that travels towards -z
            return math.cos(turn) * way, -math.sin(turn)
        if isinstance(self.polarization, str):
            return JONES[self.polarization]
        p, s = (complex(*part) for part in self.polarization)
        length = math.hypot(abs(p), abs(s))
        return p / length, s / length

    @property
    def polarization_name(self) -> str:
        """The polarisation as a label shows it, such as `left` or `[1, 0+0.5j]`."""
        if isinstance(self.polarization, str):
            return self.polarization
        p, s = (complex(real, imaginary) if imaginary else real for real, imaginary in self.polarization)
        return f"[{p:g}, {s:g}]"


class SolidPlaneWaveIncident(_SolidIncident):
    kind: Literal["plane_wave"] = "plane_wave"
    aperture: f.Size | None = Field(None, description="The diameter of a stop at the atoms' base, centred on them")

    @classmethod
    def cure_for(cls, key: str) -> str:
        return f"it needs `kind: {OWNERS[key]}`" if key in OWNERS else super().cure_for(key)


class SolidGaussianIncident(_SolidIncident):
    kind: Literal["gaussian"]
    waist: f.Size = Field(description="Where the amplitude has fallen to 1/e")
    center: Point = (0.0, 0.0, 0.0)


FromAfar = SolidPlaneWaveIncident | SolidGaussianIncident


def _direction(value: Any) -> tuple[float, ...]:
    """A direction that is written as an axis's name or as a vector."""
    axis = str(value).strip().lower()
    if axis in ("x", "y", "z"):
        return tuple(float(axis == name) for name in "xyz")
    if not isinstance(value, list | tuple) or len(value) != 3:
        raise ValueError(f"{shortened(value)} is no direction; write x, y, z or a vector [x, y, z]")
    parts = tuple(map(units.parse_number, value))
    if not any(parts):
        raise ValueError("this vector is zero; give it a part along x, y or z")
    return parts


class SolidDipoleIncident(f.ConfigSection):
    kind: Literal["dipole"]
    wavelength: f.Wavelength = Field(description="In vacuum; or a photon's energy or frequency")
    position: Point
    direction: Annotated[
        tuple[float, float, float], BeforeValidator(_direction), WithJsonSchema({"type": ["string", "array"]})
    ] = Field((0.0, 1.0, 0.0), description="Of its moment: x, y, z or a vector")

    @classmethod
    def cure_for(cls, key: str) -> str:
        if key == "polarization":
            return "a dipole has a `direction` instead; for a random one, give x, y and z a case each"
        return super().cure_for(key)

    @property
    def polarization(self) -> str:
        """Its direction, as a label shows it."""
        axes = [name for name, part in zip("xyz", self.direction, strict=True) if part]
        return f"{axes[0]} dipole" if len(axes) == 1 else "[{:g}, {:g}, {:g}] dipole".format(*self.direction)

    polarization_name = polarization


class SolidFociTarget(FociTarget):
    points: Annotated[list[Point], f.items(1, caps.FOCI)]  # type: ignore[assignment]


_Order = Annotated[f.Integer, f.within(-1e6, 1e6)]


class SolidOrderTarget(OrderTarget):
    order: Annotated[tuple[_Order, _Order], f.pair("[m, n]")] = Field(  # type: ignore[assignment]
        description="It adds 2π (m / Px, n / Py) to the wave vector"
    )


INCIDENTS: dict[str, type[f.ConfigSection]] = {
    "plane_wave": SolidPlaneWaveIncident,
    "gaussian": SolidGaussianIncident,
    "dipole": SolidDipoleIncident,
}
TARGETS: dict[str, type[f.ConfigSection]] = {"foci": SolidFociTarget, "order": SolidOrderTarget}


def _only(kinds: dict[str, Any], two_dimensional: tuple[str, ...]) -> BeforeValidator:
    """Refuses the kinds of two dimensions with a message of their own, which offers the `kinds` of three."""

    def check(data: Any) -> Any:
        if isinstance(data, dict) and (kind := str(data.get("kind")).lower()) in two_dimensional:
            raise f.PartError("kind", f"`{kind}` exists only in two dimensions; use {' or '.join(kinds)}")
        return data

    return BeforeValidator(check)


SolidIncident = Annotated[
    FromAfar | SolidDipoleIncident,
    Field(discriminator="kind"),
    f.kind_of(*INCIDENTS, default="plane_wave"),
    _only(INCIDENTS, ("mode",)),
]
SolidTarget = Annotated[
    SolidFociTarget | SolidOrderTarget,
    Field(discriminator="kind"),
    f.kind_of(*TARGETS, default="foci"),
    _only(TARGETS, ("plane_wave", "file", "mode")),
]


class SolidCase(CaseSection):
    incident: SolidIncident  # type: ignore[assignment]
    target: SolidTarget | None = None
