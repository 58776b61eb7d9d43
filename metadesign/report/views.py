"""What an export shows: the atoms' cross-section, or the mask that makes them. Lengths are nm."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import yaml

from metadesign.arrays import Array
from metadesign.config.fields import as_list
from metadesign.config.materials.section import Material
from metadesign.config.model import Config
from metadesign.config.shapes import STANDING
from metadesign.errors import InputError
from metadesign.geometry.lattice import Lattice, Repeat
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, X, Y
from metadesign.geometry.pieces import stretch, to_xy
from metadesign.report.regions import Painted, is_compound, painted

_CHORD_ERROR = 0.05
_MOST_MASKS = 64
_MOST_LAYERS = 32767
_FIRST_SHELL = 101  # its datatype; slices count from 1


class Layer(NamedTuple):
    name: str  # in DXF and SVG
    number: int  # in GDSII
    datatype: int = 0
    note: str = ""  # what `import` needs to know of it, as YAML


@dataclass(frozen=True, eq=False)
class View:
    polygons: list[tuple[Layer, Array]]
    faces: tuple[float, ...] = ()
    shifts: Array = field(default_factory=lambda: np.zeros(1))  # of each copy along y, at equal steps
    columns: Array = field(default_factory=lambda: np.zeros(1))  # and in three dimensions, their shifts along x
    legend: list[str] = field(default_factory=list)  # of each layer

    @property
    def copies(self) -> list[tuple[Layer, Array]]:
        shifts = [[x, y] for y in self.shifts for x in self.columns]
        return [(layer, vertices + shift) for shift in shifts for layer, vertices in self.polygons]

    def repeated(self, period: Repeat, count: int) -> "View":
        """That many times along each direction in which it repeats. A hexagonal lattice repeats two rows at a time."""
        steps = np.arange(count) - (count - 1) // 2
        if not isinstance(period, Lattice):
            return replace(self, shifts=steps * period)
        rows = np.arange(2 if period.second.real and count > 1 else 1)
        polygons = [(layer, vertices + to_xy(row * period.second)) for row in rows for layer, vertices in self.polygons]
        return replace(
            self, polygons=polygons, shifts=steps * len(rows) * period.second.imag, columns=steps * period.first.real
        )


def _note(material: Material | None, **facts: Any) -> str:
    """A material's file does not travel with the export."""
    if material and material.file is None:
        facts["material"] = material.name or material.model_dump(mode="json", exclude_none=True)
    return yaml.safe_dump(facts, default_flow_style=True, width=10**6, sort_keys=False).strip()


def _layer_of(config: Config, region: Painted) -> Layer | None:
    """Of a slice or a coat. They have the layer of their group, and the scene's coats have layer 0."""
    *place, _ = region.key
    number = place[-1] if isinstance(place[-1], int) else 0
    if place[0] == "coating":
        thickness = as_list(config.coating)[number].thickness
        return Layer(f"COAT_{number}", 0, number, _note(region.material, coat=number, thickness=thickness))
    if len(place) == 2:
        return None
    group = int(place[1])
    kind, datatype = ("slice", 1 + number) if place[2] == "material" else ("shell", _FIRST_SHELL + number)
    thickness = as_list(getattr(config.meta_atoms[group], str(place[2])))[number].thickness
    note = _note(region.material, **{kind: number}, **{"thickness": thickness} if thickness else {})
    return Layer(f"GROUP_{group}_{kind.upper()}_{number}", 1 + group % _MOST_LAYERS, datatype, note)


def section(layout: Layout, config: Config) -> View:
    """Each atom's own outline. Its slices lie over it, and its shells and the scene's coats beneath it."""
    errors = np.minimum(_CHORD_ERROR, 1e-3 * layout.radii)
    polygons = []
    layers = []
    for number, group in enumerate(config.meta_atoms):
        note = _note(None if isinstance(group.material, list) else group.material, stands=group.shape.kind in STANDING)
        layers.append(Layer(f"GROUP_{number}", 1 + number % _MOST_LAYERS, 0, note))
    for atom, number in enumerate(layout.config_groups.tolist()):
        polygons.append((layers[number], to_xy(layout.outline(atom, errors[atom]))))
    regions = painted(config, layout) if is_compound(config) else []
    further = [(layer, region.vertices) for region in regions if (layer := _layer_of(config, region))]
    beneath = [polygon for polygon in further if "SLICE" not in polygon[0].name]
    return View(
        [*beneath, *polygons, *(polygon for polygon in further if "SLICE" in polygon[0].name)], config.coated_faces
    )


def pillars(layout: Layout, config: Config) -> View:
    """In three dimensions, the section is the mask. Atoms of one shape are placed at once, as they may be many."""
    layers = [
        Layer(f"GROUP_{number}", 1 + number % _MOST_LAYERS, 0, _note(as_list(group.material)[0]))
        for number, group in enumerate(config.meta_atoms)
    ]
    outlines: dict[int, Array] = {}
    for group in np.unique(layout.groups):
        atoms = np.flatnonzero(layout.groups == group)
        scales = layout.parameters[atoms, SCALE_X : SCALE_Y + 1]
        error = min(_CHORD_ERROR, 1e-3 * layout.radii[atoms].max()) / scales.max()
        vertices = stretch(layout.shapes[group].vertices(error), *scales.T[..., None])
        outlines |= zip(
            atoms.tolist(), to_xy(layout.centers[atoms, None] + layout.turns[atoms, None] * vertices), strict=True
        )
    return View([(layers[number], outlines[atom]) for atom, number in enumerate(layout.config_groups.tolist())])


def mask(layout: Layout, config: Config, length: float) -> View:
    """y stays y, and the lines run along the other axis."""
    if not config.substrate:
        raise InputError("no mask can make this design: its atoms float; stand ridges on a `substrate`")
    layers: dict[str, Layer] = {}
    polygons = []
    for atom, (group, row) in enumerate(zip(layout.config_groups, layout.parameters, strict=True)):
        section = config.meta_atoms[group]
        ridge = layout.shape(atom).ridge
        if ridge is None:
            raise InputError(
                f"no mask can make this design: atom {atom} (meta_atoms.{group}) is a {section.shape.kind}, "
                "which is no plain line on a face; use `kind: ridge`, or export `--view section`"
            )
        pose = "standing on" if layout.turns[atom].real > 0 else "hanging from"
        thickness = float(ridge.thickness * row[SCALE_X])
        name = f"{section.material_name}, {round(thickness, 3):.10g} nm thick, {pose} x = {row[X]:.10g} nm"
        corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [length, ridge.linewidth * row[SCALE_Y]] / 2
        if name not in layers:
            facts = {"mask": round(thickness, 6), "x": float(row[X])}
            facts |= {"theta": 180} if layout.turns[atom].real < 0 else {}
            note = _note(None if isinstance(section.material, list) else section.material, **facts)
            layers[name] = Layer(f"MASK_{len(layers) + 1}", len(layers) + 1, 0, note)
        polygons.append((layers[name], corners + [0, row[Y]]))
    if len(layers) > _MOST_MASKS:
        raise InputError(
            f"no mask can make this design: its ridges differ in thickness, and would need {len(layers)} masks; "
            "make the thickness `shared`"
        )
    return View(polygons, legend=list(layers))
