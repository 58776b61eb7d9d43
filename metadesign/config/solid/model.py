"""The whole config in three dimensions. It keeps the sections that mean the same, and replaces the others."""

from typing import Annotated, ClassVar, Literal, get_args

import numpy as np
from propcache.api import cached_property
from pydantic import Discriminator, Field, Tag, model_validator

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config import fields as f
from metadesign.config.layers import Layers
from metadesign.config.makeups import MANY, ONE
from metadesign.config.model import ConfigModel, MapSection, Output, SolverSection, default_of
from metadesign.config.solid import light
from metadesign.config.solid.atoms import SolidGroup
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.stacking import hanging


class SolidSubstrate(Layers):
    z: f.Length = Field(0.0, description="Its face; it fills all smaller z")

    @classmethod
    def cure_for(cls, key: str) -> str:
        return "in three dimensions the optical axis is z, so write `z`" if key == "x" else super().cure_for(key)

    @property
    def face(self) -> float:
        return self.z


class Hexagonal(f.ConfigSection):
    hexagonal: f.Size = Field(description="The pitch; one row lies along x")


Period = Annotated[
    Annotated[Hexagonal, Tag(ONE)] | Annotated[tuple[f.Size, f.Size], f.pair("[Px, Py]"), Tag(MANY)],
    Discriminator(lambda value: ONE if isinstance(value, dict | Hexagonal) else MANY),
]
Symmetry = Literal["mirror", "quadrants", "diagonal", "none"]


class ExitDisc(f.ConfigSection):
    z: f.Length | None = Field(None, description="By default a wavelength beyond the atoms; a cell must give it")
    diameter: f.Size | None = Field(None, description="By default the grid's")

    @classmethod
    def cure_for(cls, key: str) -> str:
        if key in ("x", "y"):
            return "in three dimensions it is a disc, with `z` and `diameter`"
        return super().cure_for(key)


class SolidSolverSection(SolverSection):
    tolerance: Annotated[f.Number, f.within(1e-5, 1e-2)] = Field(1e-3, description="The relative error of fields")


class SolidMapSection(MapSection):
    z: f.LengthRange | None = None

    @model_validator(mode="after")
    def _electric_alone(self) -> "SolidMapSection":
        if set(self.show or ()) - {"E"}:
            raise f.PartError("show", "in three dimensions only E is mapped; remove it")
        return self


class SolidOutput(Output):
    probes: Annotated[list[light.Point], f.items(0, caps.VALUES)] = Field(  # type: ignore[assignment]
        default_factory=list, description="Points anywhere, inside atoms too"
    )
    map: SolidMapSection = default_of(SolidMapSection)


class SolidConfig(ConfigModel):
    """A metadesign config in three dimensions: (x, y) is the wafer and z the optical axis."""

    KINDS: ClassVar = {"incident": light.INCIDENTS, "target": light.TARGETS}

    incident: light.SolidIncident  # type: ignore[assignment]
    substrate: SolidSubstrate | None = None  # type: ignore[assignment]
    period: Period | None = Field(None, description="[Px, Py], or {hexagonal: pitch}")  # type: ignore[assignment]
    meta_atoms: Annotated[list[SolidGroup], f.items(0, caps.ATOMS)] = Field(  # type: ignore[assignment]
        default_factory=list, description="None leaves the bare stack"
    )
    exit_plane: ExitDisc | None = None  # type: ignore[assignment]
    target: light.SolidTarget | None = None
    cases: Annotated[list[light.SolidCase], f.items(1, caps.CASES)] | None = None  # type: ignore[assignment]
    symmetry: Annotated[Symmetry, f.choice(*get_args(Symmetry))] | None = Field(  # type: ignore[assignment]
        None, description="`mirror` in y = 0; `quadrants` in x = 0 as well; `diagonal` in x = y"
    )
    solver: SolidSolverSection = default_of(SolidSolverSection)
    output: SolidOutput = default_of(SolidOutput)

    @model_validator(mode="after")
    def _fits_together(self) -> "SolidConfig":
        """Refuses the keys that need a `period`, those that need none, and the numbers that cannot be free."""
        if self.period and self.exit_plane and (self.exit_plane.z is None or self.exit_plane.diameter):
            cause = "with a `period` it is the whole plane on which a formula takes flux(...); give its `z` alone"
            raise f.PartError("exit_plane", cause)
        is_square = isinstance(self.period, tuple) and self.period[0] == self.period[1]
        if self.symmetry == "diagonal" and self.period and not is_square:
            raise f.PartError("symmetry", "the mirror in x = y needs a square cell; give a `period` with Px = Py")
        for name in self.free or ():
            if name.startswith("period") or name.endswith("pitch"):
                raise f.PartError("free", f"in three dimensions {name} cannot be free; `sweep` it instead")
        return self

    @model_validator(mode="after")
    def _patterns_fit(self) -> "SolidConfig":
        """Freeform patterns need a rectangular cell with no coat, and one grid of pixels that has its mirror."""
        counts = sorted({group.shape.pixels for group in self.meta_atoms if group.shape.kind == "freeform"})
        if counts and not isinstance(self.period, tuple):
            raise f.PartError("period", "a freeform pattern fills a rectangular cell; give `period: [Px, Py]`")
        if counts and self.coating:
            raise f.PartError(
                "coating", "a freeform pattern has bare walls; remove it, or draw the pattern as polygons"
            )
        if len(counts) > 1:
            cause = f"freeform patterns have {list(counts[0])} and {list(counts[1])} `pixels`; give all the same"
            raise f.PartError("meta_atoms", cause)
        if self.symmetry == "diagonal" and counts and counts[0][0] != counts[0][1]:
            raise f.PartError("symmetry", "the mirror in x = y needs as many `pixels` along x as along y")
        return self

    @cached_property
    def all_cases(self) -> list[light.SolidCase]:  # type: ignore[override]
        return self.cases or [light.SolidCase.model_construct(incident=self.incident, target=self.target, weight=1.0)]

    @property
    def faces(self) -> tuple[float, ...]:
        """The faces that cut the outlines' plane. Here all are parallel to it, so there are none; see `levels`."""
        return ()

    @property
    def repeat(self) -> Lattice | None:
        if isinstance(self.period, Hexagonal):
            return Lattice.hexagonal(self.period.hexagonal)
        return Lattice.rectangular(*self.period) if self.period else None

    @property
    def probes(self) -> Array:
        return np.array(self.output.probes, float).reshape(-1, 3)

    def reach_from(self, middle: complex) -> float:
        """How far from the place x + jy the field is asked for, at heights that may lie among the films and atoms.

        The map's edges always count, and so do the probes within a wavelength of those heights.
        """
        ranges = self.output.map
        to_map_edges = [abs(x - middle.real) for x in ranges.x or ()]
        to_map_edges += [abs(y - middle.imag) for y in ranges.y or ()]
        heights = [*self.levels, *self.extents[:, :2].flat] or [0.0]
        margin = max(case.incident.wavelength for case in self.all_cases)
        x, y, z = self.probes.T
        is_near = (min(heights) - margin <= z) & (z <= max(heights) + margin)
        to_probes = np.abs(x + 1j * y - middle)[is_near]
        return float(max([0, *to_map_edges, *to_probes]))

    def base_of(self, group: SolidGroup) -> float:
        """The z of a group's base. By default its pillars stand on the outermost face."""
        if group.z is not None:
            return group.z
        return self.levels[-1] if self.levels else 0.0

    @property
    def extents(self) -> Array:
        bases = np.array([self.base_of(group) for group in self.meta_atoms])
        thicknesses = np.array([group.thickness for group in self.meta_atoms])
        sidewalls = np.radians([group.sidewall for group in self.meta_atoms])
        return np.column_stack([bases, bases + thicknesses, sidewalls])

    @property
    def hangs(self) -> Array:
        return hanging(self.extents, np.array(self.levels))


def solid_config(config: ConfigModel) -> SolidConfig:
    """The same config, with the type that it has in three dimensions."""
    assert isinstance(config, SolidConfig)
    return config
