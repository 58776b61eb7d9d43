"""The config's groups of meta-atoms."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.materials.section import AnyMaterial
from metadesign.geometry import forms, shapes
from metadesign.geometry.layout import ANGLES, PARAMETERS, THETA, Y
from metadesign.geometry.pieces import from_xy, to_xy

Outline = Annotated[list[f.Point], f.items(3, caps.OUTLINE_POINTS)]
Radius = Annotated[f.Length, f.NOT_NEGATIVE]


class RoundedRectangle(f.Section):
    kind: Literal["rounded_rectangle"]
    width: f.Size = Field(description="Along x")
    height: f.Size = Field(description="Along y")
    radius: Radius = Field(description="Of the corners")

    def build(self) -> forms.Form:
        return forms.Box(
            shapes.rounded_rectangle(self.width, self.height, self.radius),
            ("width", "height"),
            (self.width, self.height),
            self.radius,
        )


class Ellipse(f.Section):
    kind: Literal["ellipse"]
    width: f.Size = Field(description="The whole axis along x")
    height: f.Size = Field(description="The whole axis along y")

    def build(self) -> forms.Form:
        return forms.Round(shapes.ellipse(self.width, self.height), ("width", "height"), (self.width, self.height))


class Circle(f.Section):
    kind: Literal["circle"]
    radius: f.Size

    def build(self) -> forms.Form:
        return forms.Round(shapes.ellipse(2 * self.radius, 2 * self.radius), ("radius",), (self.radius,))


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
    linewidth: f.Size = Field(description="Along y, at the base")
    thickness: f.Size = Field(description="Along x")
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
        shape = shapes.ridge(shapes.Ridge(self.linewidth, self.thickness, (low, high), self.radius))
        values = self.linewidth, self.thickness, (high - low) / 2, (high + low) / 2
        count = 4 if leaning else 2
        return forms.Wall(shape, _OWN_DIMENSIONS["ridge"][:count], values[:count])


AnyShape = Annotated[
    RoundedRectangle | Ellipse | Circle | Polygon | Spline | Ridge,
    Field(discriminator="kind"),
    f.kind_of("rounded_rectangle", "ellipse", "circle", "polygon", "spline", "ridge"),
]


class Bounds(f.Section):
    theta: f.AngleRange | None = None
    scale_x: f.ScaleRange | None = None
    scale_y: f.ScaleRange | None = None
    shift_x: f.LengthRange | None = Field(None, description="From each atom's place in the config")
    shift_y: f.LengthRange | None = Field(None, description="From each atom's place in the config")
    linewidth: f.SizeRange | None = None
    thickness: f.SizeRange | None = None
    width: f.SizeRange | None = None
    height: f.SizeRange | None = None
    radius: f.SizeRange | None = None
    slant: f.AngleRange | None = None
    sidewall: f.AngleRange | None = None
    outline: f.LengthRange | None = Field(None, description="How far each point may shift, along either axis")

    @classmethod
    def cure_for(cls, key: str) -> str:
        return super().cure_for(f"shift_{key}" if key in ("x", "y") else key)


_VARIABLES = (*PARAMETERS, *forms.DIMENSIONS)
_OWN_DIMENSIONS = {
    "ridge": ("linewidth", "thickness", *ANGLES),
    "rounded_rectangle": ("width", "height"),
    "ellipse": ("width", "height"),
    "circle": ("radius",),
    "spline": ("outline",),
    "polygon": (),
}
Parameter = Annotated[str, f.choice(*_VARIABLES), Field(json_schema_extra={"enum": [*_VARIABLES]})]
Count = Annotated[f.Integer, f.within(1, caps.ATOMS)]


class Group(f.Section):
    shape: AnyShape
    material: AnyMaterial
    count: Count = 1
    count_range: Annotated[tuple[Count, Count], f.pair("[least, most]")] | None = Field(
        None, description="Lets `global` add, remove, split and merge atoms"
    )
    pitch: f.Length | None = Field(None, description="Atom i sits at y + (i - (count - 1) / 2) * pitch")
    theta: f.Angles = Field(0.0, description="Clockwise; one value or `count` values, like the next four")
    scale_x: f.Scales = 1.0
    scale_y: f.Scales = 1.0
    x: f.Lengths = Field(0.0, description="For a ridge, the face that it stands on; by default the outermost")
    y: f.Lengths = 0.0
    free: Annotated[list[Parameter], BeforeValidator(f.as_list)] = Field(
        default_factory=list, description="What the optimiser may change"
    )
    shared: Annotated[list[Parameter], BeforeValidator(f.as_list)] | None = Field(
        None, description="Those of `free` that have one value for the whole group"
    )
    bounds: Bounds = Field(default_factory=lambda: Bounds.model_validate({}))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in PARAMETERS:
            values = getattr(self, name)
            if isinstance(values, list) and len(values) != self.count:
                raise f.PartError(
                    name, f"the list has {len(values)} values but count is {self.count}; give one value or {self.count}"
                )
        if self.count > 1 and self.pitch is None and not (isinstance(self.x, list) or isinstance(self.y, list)):
            raise f.PartError(
                "count", f"{self.count} atoms would overlap in one place; give a `pitch`, or lists for x or y"
            )
        return self

    @model_validator(mode="after")
    def _variables_exist(self) -> Self:
        dimensions = _OWN_DIMENSIONS[self.shape.kind]
        bounded = [name for name in forms.DIMENSIONS if getattr(self.bounds, name)]
        for key, names in (("free", self.free), ("bounds", bounded)):
            for name in sorted(set(names) - {*PARAMETERS, *dimensions}):
                raise f.PartError(
                    key, f"a {self.shape.kind} has no variable {name}; use {', '.join([*PARAMETERS, *dimensions])}"
                )
        for name in sorted(set(self.shared or ()) - set(self.free)):
            raise f.PartError("shared", f"{name} is not free; add it to `free` too")
        if "y" in (self.shared or ()) and self.count > 1 and self.pitch:
            raise f.PartError("shared", "atoms at a pitch cannot have one y; remove it")
        if self.count_range and not self.count_range[0] <= self.count <= self.count_range[1]:
            raise f.PartError("count_range", f"it must hold the `count` that the search starts from, {self.count}")
        if self.count_range and "y" not in self.free:
            raise f.PartError("count_range", "new atoms need places of their own; add y to `free`")
        if self.count_range and (self.bounds.shift_x or self.bounds.shift_y):
            raise f.PartError("bounds", "a new atom has no place to shift from; use `constraints.region` instead")
        return self

    def parameters(self) -> Array:
        rows = np.column_stack([np.broadcast_to(getattr(self, name), self.count) for name in PARAMETERS]).astype(float)
        rows[:, THETA] = np.radians(rows[:, THETA])
        rows[:, Y] += (np.arange(self.count) - (self.count - 1) / 2) * (self.pitch or 0)
        return rows
