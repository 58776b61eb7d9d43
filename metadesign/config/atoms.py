"""The config's groups of meta-atoms."""

from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.makeups import Coating, Materials
from metadesign.config.shapes import OWN_DIMENSIONS, STANDING, AnyShape, is_absent, listed_dimensions
from metadesign.geometry import forms
from metadesign.geometry.layout import PARAMETERS, THETA, UPRIGHT, X, Y
from metadesign.geometry.pieces import to_xy


class Bounds(f.ConfigSection):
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
Parameter = Annotated[str, f.choice(*_VARIABLES), Field(json_schema_extra={"enum": [*_VARIABLES]})]
Count = Annotated[f.Integer, f.within(1, caps.ATOMS)]


class Group(f.ConfigSection):
    SOLID_KEYS = ("grid", "z")

    shape: AnyShape
    material: Materials = Field(description="For a ridge, or in 3D, also a list of slices from the base up")
    coating: Coating | None = Field(None, description="A shell round each atom; or several, innermost first")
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

    @classmethod
    def cure_for(cls, key: str) -> str:
        if key in UPRIGHT:
            return "put it inside the `shape`; a pillar's own needs `dimensions: 3`"
        return super().cure_for(key)

    @model_validator(mode="after")
    def _lists_fit_the_count(self) -> Self:
        """Each list has a value for each atom, and something sets the atoms apart."""
        poses = {name: values for name in PARAMETERS if isinstance(values := getattr(self, name), list)}
        for name, values in poses.items():
            self._check_length(name, "the list", values)
        for name, values in listed_dimensions(self.shape).items():
            self._check_length("shape", f"the list for {name}", values)
            if 0 in values or self.count_range:
                cause = f"the list for {name} cannot hold a 0, or go with `count_range`"
                raise f.PartError("shape", f"{cause}; give those atoms a group of their own")
        if self.count > 1 and self.pitch is None and not (poses.keys() & {"x", "y"} or self.places.any()):
            cause = f"{self.count} atoms would overlap in one place; give a `pitch`, or lists for x or y"
            raise f.PartError("count", cause)
        return self

    def _check_length(self, key: str, which: str, values: list[float]) -> None:
        if len(values) != self.number:
            cause = f"{which} has {len(values)} values but count is {self.number}; give one value or {self.number}"
            raise f.PartError(key, cause)

    @model_validator(mode="after")
    def _variables_exist(self) -> Self:
        """What is free or bounded is a variable of this shape, and what is shared is free."""
        variables = [*PARAMETERS, *self.dimensions]
        bounded = [name for name in forms.DIMENSIONS if getattr(self.bounds, name)]
        for key, names in (("free", self.free), ("bounds", bounded)):
            if unknown := sorted(set(names).difference(variables)):
                raise f.PartError(key, f"a {self.shape.kind} has no variable {unknown[0]}; use {', '.join(variables)}")
        shared = set(self.shared or ())
        if fixed := sorted(shared.difference(self.free)):
            raise f.PartError("shared", f"{fixed[0]} is not free; add it to `free` too")
        if "y" in shared and self.count > 1 and self.pitch:
            raise f.PartError("shared", "atoms at a pitch cannot have one y; remove it")
        return self

    @model_validator(mode="after")
    def _count_can_change(self) -> Self:
        if self.count_range and not self.count_range[0] <= self.count <= self.count_range[1]:
            raise f.PartError("count_range", f"it must hold the `count` that the search starts from, {self.count}")
        if self.count_range and "y" not in self.free:
            raise f.PartError("count_range", "new atoms need places of their own; add y to `free`")
        if self.count_range and (self.bounds.shift_x or self.bounds.shift_y):
            raise f.PartError("bounds", "a new atom has no place to shift from; use `constraints.region` instead")
        return self

    @model_validator(mode="after")
    def _sliced_well(self) -> Self:
        """Only a shape that stands on a face has slices, and one of them takes what the others leave."""
        if not isinstance(self.material, list):
            return self
        if not self.takes_slices:
            raise f.PartError(
                "material", f"only a ridge has slices, not a {self.shape.kind}; for a shell use `coating`"
            )
        if (open_ended := sum(item.thickness is None for item in self.material)) != 1:
            raise f.PartError(
                "material",
                f"exactly one slice must have no `thickness`, and take the rest; here {open_ended} have none",
            )
        return self

    @property
    def dimensions(self) -> tuple[str, ...]:
        """Its atoms' variables, besides their five parameters."""
        return OWN_DIMENSIONS[self.shape.kind]

    @property
    def takes_slices(self) -> bool:
        return self.shape.kind in STANDING

    @property
    def number(self) -> int:
        """How many atoms the group describes, whether or not they have a size."""
        return self.count

    @property
    def places(self) -> Array:
        """What is added to each atom's x and y, as x + jy in nm; shape (number,)."""
        from_the_middle = np.arange(self.count) - (self.count - 1) / 2
        return 1j * from_the_middle * (self.pitch or 0)

    @property
    def present(self) -> int:
        """How many atoms the group adds to the layout. Those of no size are left out."""
        return 0 if is_absent(self.shape) else self.number

    @property
    def material_name(self) -> str:
        """The material as a legend names it. Slices are listed from the base up."""
        if not isinstance(self.material, list):
            return str(self.material)
        return " under ".join(
            f"{item.thickness:g} nm of {item.material}" if item.thickness else str(item.material)
            for item in self.material
            if item.thickness != 0
        )

    def parameters(self) -> Array:
        """theta in rad, scale_x, scale_y, and x and y in nm of each atom; shape (present, 5)."""
        columns = [np.broadcast_to(getattr(self, name), self.number) for name in PARAMETERS]
        rows = np.column_stack(columns).astype(float)
        rows[:, THETA] = np.radians(rows[:, THETA])
        rows[:, [X, Y]] += to_xy(self.places)
        return rows[: self.present]
