"""The config's shapes. Each builds a `Form`: its outline as a function of its own variables."""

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
from metadesign.geometry.pixels import Pixels, pixel_names
from metadesign.geometry.reliefs import Relief, Sinusoid, through
from metadesign.geometry.seats import TOUCHING

# The shape variables of each kind.
OWN_DIMENSIONS = {
    "rounded_rectangle": ("width", "height"),
    "square": ("width",),
    "cross": ("width", "height", "linewidth"),
    "ring": ("radius", "linewidth"),
    "ellipse": ("width", "height"),
    "circle": ("radius",),
    "spline": ("outline",),
    "polygon": (),
    "freeform": ("outline",),
    "ridge": ("linewidth", "thickness", *ANGLES),
    "profile": ("outline",),
    "sinusoid": ("thickness",),
}
FILLS_PERIOD = 1e-6  # a profile fills the period if their widths differ by less than this share, as rounding leaves
STANDING = ("ridge", "profile", "sinusoid")  # the kinds that stand on a face
_MOST_LEAN = 88  # degrees from upright, of a ridge's wall
Outline = Annotated[list[f.Point], f.items(3, caps.OUTLINE_POINTS)]
Radius = Annotated[f.Length, f.NOT_NEGATIVE]


def _first(values: float | list[float]) -> float:
    """Where each atom has its own size, the group's form is that of the first."""
    return values[0] if isinstance(values, list) else values


def listed_dimensions(shape: Any) -> dict[str, list[float]]:
    """The shape variables that the config lists atom by atom. A ridge's two sidewalls are no such list."""
    names = (name for name in OWN_DIMENSIONS[shape.kind] if name not in ANGLES)
    return {name: values for name in names if isinstance(values := getattr(shape, name, None), list)}


class RoundedRectangle(f.ConfigSection):
    kind: Literal["rounded_rectangle"]
    width: f.Sizes = Field(description="Along x")
    height: f.Sizes = Field(description="Along y")
    radius: Radius = Field(0.0, description="Of the corners")

    def build(self) -> forms.Form:
        width = _first(self.width)
        height = _first(self.height)
        shape = shapes.rounded_rectangle(width, height, self.radius)
        return forms.Box(shape, ("width", "height"), (width, height), self.radius)


class Square(f.ConfigSection):
    kind: Literal["square"]
    width: f.Sizes = Field(description="Along x and along y")
    radius: Radius = Field(0.0, description="Of the corners")

    def build(self) -> forms.Form:
        width = _first(self.width)
        return forms.Box(shapes.rounded_rectangle(width, width, self.radius), ("width",), (width,), self.radius)


class CrossShape(f.ConfigSection):
    kind: Literal["cross"]
    width: f.Sizes = Field(description="From end to end along x")
    height: f.Sizes = Field(description="From end to end along y")
    linewidth: f.Sizes = Field(description="Of all four arms")
    radius: Radius = Field(0.0, description="Of all corners, the hollow ones too")

    def build(self) -> forms.Form:
        sizes = _first(self.width), _first(self.height), _first(self.linewidth)
        return forms.Cross(shapes.greek_cross(*sizes, self.radius), OWN_DIMENSIONS["cross"], sizes, self.radius)


class Ring(f.ConfigSection):
    kind: Literal["ring"]
    radius: f.Sizes = Field(description="The outer one")
    linewidth: f.Sizes = Field(description="Of the wall: the outer radius less the hole's")

    def build(self) -> forms.Form:
        sizes = _first(self.radius), _first(self.linewidth)
        return forms.Annulus(shapes.ring(*sizes), OWN_DIMENSIONS["ring"], sizes)


class Ellipse(f.ConfigSection):
    kind: Literal["ellipse"]
    width: f.Sizes = Field(description="The whole axis along x")
    height: f.Sizes = Field(description="The whole axis along y")

    def build(self) -> forms.Form:
        width = _first(self.width)
        height = _first(self.height)
        return forms.Round(shapes.ellipse(width, height), ("width", "height"), (width, height))


class Circle(f.ConfigSection):
    kind: Literal["circle"]
    radius: f.Sizes

    def build(self) -> forms.Form:
        radius = _first(self.radius)
        return forms.Round(shapes.ellipse(2 * radius, 2 * radius), ("radius",), (radius,))


class Polygon(f.ConfigSection):
    kind: Literal["polygon"]
    vertices: Outline = Field(description="In order around the outline, either way")
    radius: Radius = Field(0.0, description="Rounds every corner")

    def build(self) -> forms.Form:
        return forms.Form(shapes.polygon(from_xy(self.vertices), self.radius))


class Spline(f.ConfigSection):
    kind: Literal["spline"]
    points: Outline = Field(description="On a smooth closed outline, in order")

    def build(self) -> forms.Form:
        points = from_xy(self.points)
        values = to_xy(points - shapes.spline_centroid(points)).ravel().tolist()
        return forms.Freeform(shapes.spline(points), forms.outline_names(len(points)), tuple(values))


_PixelCount = Annotated[f.Integer, f.within(1, 2000)]


class FreeformShape(f.ConfigSection):
    kind: Literal["freeform"]
    pixels: Annotated[tuple[_PixelCount, _PixelCount], f.pair("[along x, along y]")] = Field(description="In the cell")
    file: str | None = Field(None, description="A table of 0 and 1 whose rows are rising x, or a picture")

    @model_validator(mode="after")
    def _affordable(self) -> Self:
        if self.pixels[0] * self.pixels[1] > caps.PIXELS:
            raise f.PartError("pixels", f"the pattern would have more than the limit of {caps.PIXELS:,} pixels")
        return self

    def build(self, periods: tuple[float, float], densities: Array) -> forms.Form:
        cell = shapes.rounded_rectangle(*periods, 0.0)
        shape = shapes.Shape(cell.pieces, pixels=Pixels(densities, periods))
        return forms.Mosaic(shape, pixel_names(densities.size), tuple(densities.ravel().tolist()))


class RidgeShape(f.ConfigSection):
    kind: Literal["ridge"]
    linewidth: f.SizesOrNone = Field(description="Along y, at the base; 0 leaves the ridge out")
    thickness: f.SizesOrNone = Field(description="Along x")
    sidewall: f.Angles = Field(90.0, description="Inside, between base and wall; or two, towards -y and +y")
    slant: f.Angle | None = Field(None, description="Leans both walls towards +y")
    radius: Radius = Field(0.0, description="Of the two top corners")

    @model_validator(mode="after")
    def _upright_enough(self) -> Self:
        angles = np.atleast_1d(self.sidewall)
        if len(angles) not in (1, 2) or np.any(np.abs(angles - 90) > _MOST_LEAN):
            raise f.PartError("sidewall", "give one angle or two, each from 2° to 178°; 90° is upright")
        if np.any(np.abs(self.walls - 90) > _MOST_LEAN):
            raise f.PartError("slant", "it must leave both walls, sidewall ∓ slant, at 2° to 178°; 0° is upright")
        return self

    @property
    def walls(self) -> Array:
        """The angles in degrees between the base and the walls towards -y and +y; shape (2,)."""
        return np.broadcast_to(self.sidewall, 2) + np.array([-1, 1]) * (self.slant or 0)

    def build(self, leaning: bool = False) -> forms.Form:
        """Its angles are variables only if it is `leaning`, since it then shares no operators with other ridges."""
        low, high = np.radians(self.walls).tolist()
        linewidth = _first(self.linewidth)
        thickness = _first(self.thickness)
        shape = shapes.ridge(shapes.Ridge(linewidth, thickness, (low, high), self.radius))
        if not leaning:
            return forms.Wall(shape, ("linewidth", "thickness"), (linewidth, thickness))
        slant = (high - low) / 2
        sidewall = (high + low) / 2
        return forms.Wall(shape, OWN_DIMENSIONS["ridge"], (linewidth, thickness, slant, sidewall))


_ProfilePoint = Annotated[tuple[f.Length, f.Length], f.pair("[y, height]")]
_ProfilePoints = Annotated[list[_ProfilePoint], f.items(2, caps.PROFILE_POINTS)]


class Profile(f.ConfigSection):
    kind: Literal["profile"]
    points: _ProfilePoints | None = Field(None, description="[y, height], with y rising")
    file: str | None = Field(None, description="A table of y_nm and height_nm, in place of `points`")
    smooth: f.Flag = Field(False, description="Joins the points by a spline")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.points is None) == (self.file is None):
            raise ValueError("give either `points` or a `file`")
        if self.points:
            y, heights = np.transpose(self.points)
            if fault := profile_fault(heights + 1j * y, self.smooth):
                point, cause = fault
                raise f.PartError("points", f"point {point}: {cause}")
        return self


def profile_fault(points: Array, is_smooth: bool) -> tuple[int, str] | None:
    """The first point, of those given as height + jy, that keeps them from being a profile, and the cause; or None."""
    advances = np.diff(points.imag)
    rises = np.diff(points.real)
    is_wall = advances == 0
    if (below := np.flatnonzero(points.real < 0)).size:
        depth = -points[below[0]].real
        return below[0], f"the profile dips {depth:.4g} nm below its face; measure heights from its lowest point"
    if (backwards := np.flatnonzero(advances < 0)).size:
        before, after = points.imag[backwards[0] : backwards[0] + 2]
        cause = f"the profile turns back, from y = {before:.6g} to {after:.6g} nm"
        return backwards[0] + 1, f"{cause}; list the points with y rising, or use a polygon for an overhang"
    if (reversals := np.flatnonzero(is_wall[1:] & is_wall[:-1] & (rises[1:] * rises[:-1] < 0))).size:
        return reversals[0] + 1, "the profile turns back along its own wall; remove that point"
    if is_smooth and is_wall.any():
        cause = "a smooth profile cannot have an upright step; remove `smooth`, or give each y once"
        return int(is_wall.argmax()) + 1, cause
    if is_wall.all():
        return 0, "all points have one y; give the profile a width"
    return None


def relief(points: Array, is_smooth: bool, period: float | None) -> tuple[Relief, Fit | None]:
    """The form of a profile through points given as height + jy; and the fit that it is, if they are too many."""
    points = np.array(points)
    fills = False
    if period and abs(np.ptp(points.imag) - period) < FILLS_PERIOD * period:
        fills = True
        points.imag[-1] = points.imag[0] + period
    if len(points) > caps.OUTLINE_POINTS:
        fit = fit_profile(points, is_smooth, fills, caps.OUTLINE_POINTS)
        return Relief(fit.shape, points=tuple(fit.points.tolist()), is_smooth=fit.is_smooth, fills_period=fills), fit
    heights = points.real.tolist()
    if fills and abs(heights[0] - heights[-1]) < TOUCHING:  # the last point is the next period's first
        points.real[-1] = heights[0]
        heights.pop()
    height_names = forms.outline_names(len(heights))[::2]
    shape = through(points, is_smooth, fills)
    return Relief(shape, height_names, tuple(heights), tuple(points.tolist()), is_smooth, fills), None


class SinusoidShape(f.ConfigSection):
    kind: Literal["sinusoid"]
    thickness: f.SizeOrNone = Field(description="From trough to crest. It fills the period")

    def build(self, period: float) -> forms.Form:
        return Sinusoid(profiles.sinusoid(period, self.thickness), ("linewidth", "thickness"), (period, self.thickness))


def is_absent(shape: Any) -> bool:
    """Whether a shape has no linewidth or thickness, so that its group is left out."""
    return 0 in (getattr(shape, "linewidth", None), getattr(shape, "thickness", None))


_Sized = RoundedRectangle | Square | CrossShape | Ring | Ellipse | Circle
_Standing = RidgeShape | Profile | SinusoidShape
AnyShape = Annotated[
    _Sized | Polygon | Spline | FreeformShape | _Standing,
    Field(discriminator="kind"),
    f.kind_of(*OWN_DIMENSIONS),
]
