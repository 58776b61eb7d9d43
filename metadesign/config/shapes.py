"""The config's shapes."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.geometry import forms, profiles, shapes
from metadesign.geometry.fitting import Fit, fit_profile
from metadesign.geometry.layout import ANGLES
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.reliefs import Relief, Sinusoid, through
from metadesign.geometry.seats import TOUCHING

OWN_DIMENSIONS = {
    "ridge": ("linewidth", "thickness", *ANGLES),
    "rounded_rectangle": ("width", "height"),
    "ellipse": ("width", "height"),
    "circle": ("radius",),
    "spline": ("outline",),
    "polygon": (),
    "profile": ("outline",),
    "sinusoid": ("thickness",),
}
_ROUNDED = 1e-6  # of the period: a profile that is this nearly as wide fills it
STANDING = ("ridge", "profile", "sinusoid")  # the kinds that stand on a face
Outline = Annotated[list[f.Point], f.items(3, caps.OUTLINE_POINTS)]
Radius = Annotated[f.Length, f.NOT_NEGATIVE]


def _first(values: float | list[float]) -> float:
    """Where each atom has its own size, the group's form is that of the first."""
    return values[0] if isinstance(values, list) else values


def listed_dimensions(shape: Any) -> dict[str, list[float]]:
    """Those for which each atom has its own value. A ridge's two sidewalls are no such list."""
    names = (name for name in OWN_DIMENSIONS[shape.kind] if name not in ANGLES)
    return {name: values for name in names if isinstance(values := getattr(shape, name, None), list)}


class RoundedRectangle(f.Section):
    kind: Literal["rounded_rectangle"]
    width: f.Sizes = Field(description="Along x")
    height: f.Sizes = Field(description="Along y")
    radius: Radius = Field(description="Of the corners")

    def build(self) -> forms.Form:
        width = _first(self.width)
        height = _first(self.height)
        return forms.Box(
            shapes.rounded_rectangle(width, height, self.radius), ("width", "height"), (width, height), self.radius
        )


class Ellipse(f.Section):
    kind: Literal["ellipse"]
    width: f.Sizes = Field(description="The whole axis along x")
    height: f.Sizes = Field(description="The whole axis along y")

    def build(self) -> forms.Form:
        width = _first(self.width)
        height = _first(self.height)
        return forms.Round(shapes.ellipse(width, height), ("width", "height"), (width, height))


class Circle(f.Section):
    kind: Literal["circle"]
    radius: f.Sizes

    def build(self) -> forms.Form:
        radius = _first(self.radius)
        return forms.Round(shapes.ellipse(2 * radius, 2 * radius), ("radius",), (radius,))


class Polygon(f.Section):
    kind: Literal["polygon"]
    vertices: Outline = Field(description="In order around the outline, either way")
    radius: Radius = Field(0.0, description="Rounds every corner")

    def build(self) -> forms.Form:
        return forms.Form(shapes.polygon(from_xy(self.vertices), self.radius))


class Spline(f.Section):
    kind: Literal["spline"]
    points: Outline = Field(description="On a smooth closed outline, in order")

    def build(self) -> forms.Form:
        points = from_xy(self.points)
        values = to_xy(points - shapes.spline_centroid(points)).ravel().tolist()
        return forms.Freeform(shapes.spline(points), forms.outline_names(len(points)), tuple(values))


class Ridge(f.Section):
    kind: Literal["ridge"]
    linewidth: f.SizesOrNone = Field(description="Along y, at the base; 0 leaves the ridge out")
    thickness: f.SizesOrNone = Field(description="Along x")
    sidewall: f.Angles = Field(90.0, description="Inside, between base and wall; or two, towards -y and +y")
    slant: f.Angle | None = Field(None, description="Leans both walls towards +y")
    radius: Radius = Field(0.0, description="Of the two top corners")

    @model_validator(mode="after")
    def _upright_enough(self) -> Self:
        angles = np.atleast_1d(self.sidewall)
        if len(angles) not in (1, 2) or np.any(np.abs(angles - 90) > 88):
            raise f.PartError("sidewall", "give one angle or two, each from 2° to 178°; 90° is upright")
        if np.any(np.abs(self.walls - 90) > 88):
            raise f.PartError("slant", "it must leave both walls, sidewall ∓ slant, at 2° to 178°; 0° is upright")
        return self

    @property
    def walls(self) -> Array:
        return np.broadcast_to(self.sidewall, 2) + np.array([-1, 1]) * (self.slant or 0)

    def build(self, leaning: bool = False) -> forms.Form:
        """Only if it is `leaning` are its angles dimensions, since then it shares no operators with others."""
        low, high = np.radians(self.walls).tolist()
        linewidth = _first(self.linewidth)
        thickness = _first(self.thickness)
        shape = shapes.ridge(shapes.Ridge(linewidth, thickness, (low, high), self.radius))
        values = linewidth, thickness, (high - low) / 2, (high + low) / 2
        count = 4 if leaning else 2
        return forms.Wall(shape, OWN_DIMENSIONS["ridge"][:count], values[:count])


class Profile(f.Section):
    kind: Literal["profile"]
    points: (
        Annotated[list[Annotated[tuple[f.Length, f.Length], f.pair("[y, height]")]], f.items(2, caps.PROFILE_POINTS)]
        | None
    ) = Field(None, description="[y, height], with y rising")
    file: str | None = Field(None, description="A table of y_nm and height_nm, in place of `points`")
    smooth: f.Flag = Field(False, description="Joins the points by a spline")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise ValueError("give either `points` or a `file`")
        if self.points and (
            fault := profile_fault(from_xy(self.points).imag + 1j * from_xy(self.points).real, self.smooth)
        ):
            raise f.PartError("points", f"point {fault[0]}: {fault[1]}")
        return self


def profile_fault(points: Array, is_smooth: bool) -> tuple[int, str] | None:
    """The first point that is to blame, and the cause."""
    steps = np.diff(points.imag)
    for row in np.flatnonzero(points.real < 0)[:1]:
        return row, f"the profile dips {-points[row].real:.4g} nm below its face; measure heights from its lowest point"
    for row in 1 + np.flatnonzero(steps < 0)[:1]:
        cause = f"the profile turns back, from y = {points[row - 1].imag:.6g} to {points[row].imag:.6g} nm"
        return row, f"{cause}; list the points with y rising, or use a polygon for an overhang"
    for row in (
        1
        + np.flatnonzero(
            (steps[1:] == 0) & (steps[:-1] == 0) & (np.diff(points.real)[1:] * np.diff(points.real)[:-1] < 0)
        )[:1]
    ):
        return row, "the profile turns back along its own wall; remove that point"
    for row in 1 + np.flatnonzero((steps == 0) & is_smooth)[:1]:
        return row, "a smooth profile cannot have an upright step; remove `smooth`, or give each y once"
    return (0, "all points have one y; give the profile a width") if not steps.any() else None


def relief(points: Array, is_smooth: bool, period: float | None) -> tuple[Relief, Fit | None]:
    """A profile's form; and the fit that it is, if it has too many points to be solved as they are."""
    fills = bool(period and abs(np.ptp(points.imag) - period) < _ROUNDED * period)
    if fills:
        points = np.append(points[:-1], points[-1].real + 1j * (points[0].imag + (period or 0)))
    if len(points) > caps.OUTLINE_POINTS:
        fit = fit_profile(points, is_smooth, fills)
        return Relief(fit.shape, points=tuple(fit.points.tolist()), is_smooth=fit.is_smooth, fills_period=fills), fit
    is_closed = fills and abs(points[0].real - points[-1].real) < TOUCHING
    points = np.resize(points.real[: len(points) - is_closed], len(points)) + 1j * points.imag
    heights = tuple(points.real[: len(points) - is_closed].tolist())
    names = forms.outline_names(len(heights))[::2]
    return Relief(through(points, is_smooth, fills), names, heights, tuple(points.tolist()), is_smooth, fills), None


class SinusoidShape(f.Section):
    kind: Literal["sinusoid"]
    thickness: f.SizeOrNone = Field(description="From trough to crest. It fills the period")

    def build(self, period: float) -> forms.Form:
        return Sinusoid(profiles.sinusoid(period, self.thickness), ("linewidth", "thickness"), (period, self.thickness))


def is_absent(shape: Any) -> bool:
    """Whether it has no size, so that it is left out."""
    return 0 in (getattr(shape, "linewidth", None), getattr(shape, "thickness", None))


AnyShape = Annotated[
    RoundedRectangle | Ellipse | Circle | Polygon | Spline | Ridge | Profile | SinusoidShape,
    Field(discriminator="kind"),
    f.kind_of("rounded_rectangle", "ellipse", "circle", "polygon", "spline", "ridge", "profile", "sinusoid"),
]
