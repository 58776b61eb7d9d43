"""Groups of pillars, and the grids that they stand on."""

import math
from typing import Annotated, Any, Literal, Self

from propcache.api import cached_property
from pydantic import Field, model_validator

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.atoms import Count, Group
from metadesign.config.shapes import STANDING
from metadesign.geometry import grids
from metadesign.geometry.layout import PARAMETERS, SIDEWALLS, UPRIGHT


class AtomGrid(f.ConfigSection):
    """A square or hexagonal grid of atoms about the origin, which fills a disc or a rectangle."""

    kind: Annotated[Literal["square", "hexagonal"], f.choice("square", "hexagonal")] = "square"
    pitch: f.Size
    diameter: f.Size | None = Field(None, description="It holds the atoms' centres")
    size: Annotated[tuple[Count, Count], f.pair("[along x, along y]")] | None = Field(
        None, description="The counts of a rectangle, in place of `diameter`"
    )

    @model_validator(mode="after")
    def _has_atoms(self) -> Self:
        """The count is checked from the area, before any place is made."""
        if (self.diameter is None) == (self.size is None):
            raise ValueError("give either a `diameter` or a `size`, as in size: [10, 10]")
        key = "size" if self.size else "diameter"
        area = grids.cell_area(self.pitch, self.is_hexagonal)
        count = math.prod(self.size) if self.size else math.pi * (self.diameter or 0) ** 2 / (4 * area)
        if count > caps.ATOMS:
            widest = math.floor(_diameter(caps.ATOMS * area) / 100) / 10  # in um, rounded down to one decimal
            cause = f"this grid has {count:,.0f} atoms; the limit is {caps.ATOMS:,}, a diameter of {widest:g} um"
            raise f.PartError(key, f"{cause}, and `validate` tells how much of that fits in the memory")
        if not len(self.places):
            raise f.PartError(key, f"at {self.diameter:g} nm it holds no atom, since the pitch is {self.pitch:g} nm")
        return self

    @property
    def is_hexagonal(self) -> bool:
        return self.kind == "hexagonal"

    @cached_property
    def places(self) -> Array:
        """The atoms' centres x + jy in nm, in rows of rising y."""
        if self.size:
            return grids.rectangle(self.pitch, *self.size, self.is_hexagonal)
        return grids.disc(self.pitch, self.diameter or 0, self.is_hexagonal)

    @property
    def aperture(self) -> float:
        """Its diameter in nm; for a rectangle, that of the disc with its area."""
        return self.diameter or _diameter(len(self.places) * grids.cell_area(self.pitch, self.is_hexagonal))


def _diameter(area: float) -> float:
    return math.sqrt(4 * area / math.pi)


class SolidGroup(Group):
    """Pillars, fins or holes of one shape and makeup. The shape is their outline at the base, seen from above."""

    thickness: f.Size = Field(description="Along z")
    z: f.Length | None = Field(None, description="Of the base; by default the outermost face")
    sidewall: Annotated[f.Angle, f.within(*SIDEWALLS)] = Field(
        90.0, description="Inside, between the base and the wall"
    )
    grid: AtomGrid | None = Field(None, description="Places the atoms; `x` and `y` then shift them")

    @model_validator(mode="before")
    @classmethod
    def _is_a_pillar(cls, data: Any) -> Any:
        """Refuses the keys that only a group in two dimensions has, each with its own cause."""
        if not isinstance(data, dict):
            return data
        shape = data.get("shape")
        kind = str(shape.get("kind")).lower() if isinstance(shape, dict) else None
        if kind in STANDING:
            cure = "use a circle, ellipse, square, rounded_rectangle, cross, ring, polygon or spline, seen from above"
            raise f.PartError("shape", f"a {kind} is a section in two dimensions; {cure}")
        if data.get("count_range"):
            raise f.PartError("count_range", "in three dimensions the number of atoms is fixed; remove it")
        return data

    @model_validator(mode="after")
    def _placed_once(self) -> Self:
        if self.grid and self.pitch is not None:
            raise f.PartError("pitch", "the `grid` places the atoms, and has a pitch of its own; remove this one")
        if self.grid and self.count not in (1, self.number):
            raise f.PartError("count", f"the `grid` has {self.number:,} atoms; remove `count`")
        return self

    @model_validator(mode="after")
    def _walls_stand(self) -> Self:
        least, most = SIDEWALLS
        if self.bounds.sidewall and not least <= self.bounds.sidewall[0] <= self.bounds.sidewall[1] <= most:
            raise f.PartError("bounds", f"those of the sidewall must lie within {least}° to {most}°")
        return self

    @model_validator(mode="after")
    def _pattern_fills_the_cell(self) -> Self:
        """A freeform pattern has no pose, and no walls to lean or coat."""
        if self.shape.kind != "freeform":
            return self
        for key in ("count", "grid", "pitch", *PARAMETERS):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise f.PartError(key, f"a freeform pattern fills the cell, so it has no `{key}`; remove it")
        if moving := [name for name in self.free if name not in ("outline", "thickness")]:
            raise f.PartError("free", f"a freeform pattern has no {moving[0]} to change; use outline or thickness")
        if self.bounds.outline:
            raise f.PartError("bounds", "each pixel is bounded by empty and solid; remove `outline`")
        if self.sidewall != 90 or self.coating:
            key = "coating" if self.coating else "sidewall"
            raise f.PartError(key, "a freeform pattern has bare, upright walls; remove it, or draw it as polygons")
        return self

    @property
    def dimensions(self) -> tuple[str, ...]:
        return *super().dimensions, *UPRIGHT

    @property
    def takes_slices(self) -> bool:
        return True

    @property
    def number(self) -> int:
        return len(self.grid.places) if self.grid else self.count

    @property
    def places(self) -> Array:
        return self.grid.places if self.grid else super().places
