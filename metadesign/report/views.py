"""What an export shows: the atoms' outlines, or the mask that makes a row of ridges. Lengths are nm."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.config.fields import as_list
from metadesign.config.layouts.artwork import LEAST_SLACK, outlines_are_the_mask
from metadesign.config.layouts.notes import LayerNote, PillarNote, RidgeNote
from metadesign.config.makeups import listed
from metadesign.config.materials.section import Material
from metadesign.config.model import ConfigModel
from metadesign.config.shapes import STANDING
from metadesign.errors import InputError
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, X, Y
from metadesign.geometry.least_sizes import without_patterns
from metadesign.geometry.pieces import stretch, to_xy, with_cuts
from metadesign.report.design_rules import CHORD_ERROR, keeping_limits, largest_change
from metadesign.report.pixel_masks import mask_polygons
from metadesign.report.regions import PaintedRegion, is_compound, painted
from metadesign.report.tiling import Tiling

_RELATIVE_CHORD_ERROR = 1e-3  # of an atom's radius, so that even the smallest circle has 72 vertices
_MOST_MASKS = 64  # far more etches than any process has; more mean that each ridge has a thickness of its own
_MOST_LAYERS = 32767  # a GDSII layer's number is a signed 16-bit integer
_FIRST_SLICE = 1  # the datatypes of a group's parts
_FIRST_SHELL = 101


class FileLayer(NamedTuple):
    name: str  # in DXF and SVG
    number: int  # in GDSII
    datatype: int = 0
    note: str = ""  # the text of its `LayerNote`


@dataclass(frozen=True, eq=False)
class View:
    polygons: list[tuple[FileLayer, Array]]  # of one period, each with vertices of shape (points, 2)
    faces: tuple[float, ...] = ()
    legend: tuple[str, ...] = ()  # for a mask of ridges, what each layer makes
    tiling: Tiling = Tiling()

    @property
    def copies(self) -> list[tuple[FileLayer, Array]]:
        """The polygons of all periods."""
        return [(layer, vertices + offset) for offset in self.tiling.offsets() for layer, vertices in self.polygons]

    def repeated(self, period: Repeat, count: int) -> "View":
        return replace(self, tiling=Tiling.of(period, count))


def chosen_view(layout: Layout, config: ConfigModel, wants_mask: bool, length: float | None) -> View:
    """The view that the options `--view` and `--length` ask for."""
    if outlines_are_the_mask(config):
        if length:
            raise InputError(
                "in three dimensions the atoms' outlines are the mask, so there is no --length; leave it out"
            )
    elif wants_mask != bool(length):
        raise InputError("a mask needs the length of its lines, and nothing else does: --view mask --length 100um")
    return mask(layout, config, length) if length else section(layout, config)


def section(layout: Layout, config: ConfigModel) -> View:
    """Each atom's own outline, on its group's layer. Its slices lie over it, and its shells and the coats beneath."""
    others = without_patterns(layout)
    true_outlines = _outlines(others)
    outlines = keeping_limits(true_outlines, others, config)
    slack = round(largest_change(true_outlines, outlines), 2)
    groups = layout.config_groups.tolist()
    layers: dict[int, FileLayer] = {}
    for number in dict.fromkeys(groups):
        group = config.meta_atoms[number]
        note = LayerNote(stands=group.shape.kind in STANDING, material=_named(group.material))
        if outlines_are_the_mask(config):
            note.pillar = _pillar_note(layout, config, number)
        if not layers:
            note.free = layout.scene_values
            note.slack = slack if slack > LEAST_SLACK else None
        layers[number] = FileLayer(f"GROUP_{number}", _layer_number(number), 0, note.text())
    atoms = [(layers[number], outline) for number, outline in zip(others.config_groups.tolist(), outlines, strict=True)]
    for atom, pixels in layout.patterns.items():
        atoms += [(layers[groups[atom]], polygon) for polygon in mask_polygons(pixels)]
    beneath: list[tuple[FileLayer, Array]] = []
    over: list[tuple[FileLayer, Array]] = []
    shows_parts = is_compound(config) and not outlines_are_the_mask(config)  # a top view's notes tell of them
    for region in painted(config, layout) if shows_parts else []:
        if layer := _layer_of_part(config, region):
            is_slice = layer.number and layer.datatype < _FIRST_SHELL
            (over if is_slice else beneath).append((layer, region.vertices))
    return View([*beneath, *atoms, *over], config.coated_faces)


def _pillar_note(layout: Layout, config: ConfigModel, number: int) -> PillarNote:
    """All that a top view does not show of the group with that number. Its heights and walls are the design's."""
    group = config.meta_atoms[number]
    keys = group.model_dump(mode="json", exclude_none=True, include={"z", "grid"})
    atoms = np.flatnonzero(layout.config_groups == number)
    base, top = (float(heights[atoms[0]]) for heights in layout.heights)
    sidewall = round(float(np.degrees(layout.sidewalls[atoms[0]])), 6)
    note = PillarNote(
        thickness=round(top - base, 6),
        z=round(base, 6) if "z" in keys else None,
        sidewall=None if sidewall == 90 else sidewall,
        slices=_films(group.material) if isinstance(group.material, list) else None,
        shells=_films(group.coating),
        grid=keys.get("grid"),
        pixels=getattr(group.shape, "pixels", None),
        period=config.model_dump(mode="json", include={"period"})["period"],
    )
    if note.period and (middle := np.round(layout.centers[atoms].mean())):
        note.middle = float(middle.real), float(middle.imag)
    return note


def _outlines(layout: Layout) -> list[Array]:
    """A polygon of shape (points, 2) for each atom. Those of one shape are placed at once, as they may be many."""
    outlines: dict[int, Array] = {}
    for group in np.unique(layout.groups):
        atoms = np.flatnonzero(layout.groups == group)
        scales = layout.parameters[atoms, SCALE_X : SCALE_Y + 1]
        error = min(CHORD_ERROR, _RELATIVE_CHORD_ERROR * layout.radii[atoms].max())
        unscaled = with_cuts([contour.vertices(error / scales.max()) for contour in layout.shapes[group].contours])
        vertices = layout.centers[atoms, None] + layout.turns[atoms, None] * stretch(unscaled, *scales.T[..., None])
        outlines.update(zip(atoms.tolist(), to_xy(vertices), strict=True))
    return [outlines[atom] for atom in range(len(layout))]


def _layer_number(group: int) -> int:
    return 1 + group % _MOST_LAYERS


def _named(material: Material | list[Any]) -> Any:
    """A material as a note holds it. It is None for slices, and for a material whose file would have to travel too."""
    if isinstance(material, list) or material.file is not None:
        return None
    return material.name or material.model_dump(mode="json", exclude_none=True)


def _layer_of_part(config: ConfigModel, region: PaintedRegion) -> FileLayer | None:
    """The layer of a slice, shell or coat; None for a whole atom. Coats have layer 0, and the others their group's."""
    *place, _ = region.key  # such as ("coating", 1) or ("meta_atoms", 0, "material", 2)
    number = place[-1] if isinstance(place[-1], int) else 0
    material = _named(region.material)
    if place[0] == "coating":
        note = LayerNote(coat=number, thickness=as_list(config.coating)[number].thickness, material=material)
        return FileLayer(f"COAT_{number}", 0, number, note.text())
    if len(place) == 2:
        return None
    index = int(place[1])
    group = config.meta_atoms[index]
    if place[2] == "material":
        note = LayerNote(slice=number, thickness=as_list(group.material)[number].thickness, material=material)
        return FileLayer(f"GROUP_{index}_SLICE_{number}", _layer_number(index), _FIRST_SLICE + number, note.text())
    note = LayerNote(shell=number, thickness=as_list(group.coating)[number].thickness, material=material)
    return FileLayer(f"GROUP_{index}_SHELL_{number}", _layer_number(index), _FIRST_SHELL + number, note.text())


def mask(layout: Layout, config: ConfigModel, length: float) -> View:
    """Each ridge seen from +x: a rectangle of its linewidth along y, and of `length` along the other axis.

    Ridges of one material, thickness and face are etched together, and so share a layer.
    """
    if not config.substrate:
        raise InputError("no mask can make this design: its atoms float; stand ridges on a `substrate`")
    etches: dict[str, list[int]] = {}  # the atoms of each, by its description
    rectangles = []
    for atom, (number, pose) in enumerate(zip(layout.config_groups, layout.parameters, strict=True)):
        group = config.meta_atoms[number]
        ridge = layout.shape(atom).ridge
        if ridge is None:
            raise InputError(
                f"no mask can make this design: atom {atom} (meta_atoms.{number}) is a {group.shape.kind}, "
                "which is no plain line on a face; use `kind: ridge`, or export `--view section`"
            )
        side = "standing on" if layout.turns[atom].real > 0 else "hanging from"
        thickness = round(float(ridge.thickness * pose[SCALE_X]), 3)
        description = f"{group.material_name}, {thickness:.10g} nm thick, {side} x = {pose[X]:.10g} nm"
        etches.setdefault(description, []).append(atom)
        half_sides = np.array([length, ridge.linewidth * pose[SCALE_Y]]) / 2
        rectangles.append(half_sides * [[-1, -1], [1, -1], [1, 1], [-1, 1]] + [0, pose[Y]])
    if len(etches) > _MOST_MASKS:
        raise InputError(
            f"no mask can make this design: its ridges differ in thickness, and would need {len(etches)} masks; "
            "make the thickness `shared`"
        )
    layers: dict[int, FileLayer] = {}
    for number, atoms in enumerate(etches.values(), start=1):
        note = _mask_note(layout, config, atoms)
        if number == 1:
            note.free = layout.scene_values
            note.coats = _films(config.coating)
        layers |= dict.fromkeys(atoms, FileLayer(f"MASK_{number}", number, 0, note.text()))
    lines = keeping_limits(rectangles, layout, config)
    return View([(layers[atom], line) for atom, line in enumerate(lines)], legend=tuple(etches))


def _mask_note(layout: Layout, config: ConfigModel, atoms: list[int]) -> LayerNote:
    """All that the lines of these ridges do not show. Where the ridges differ, each kind lists its lines' y."""
    kinds: dict[str, tuple[RidgeNote, list[float]]] = {}
    for atom in atoms:
        ridge = _ridge_note(layout, config, atom)
        centres = kinds.setdefault(ridge.model_dump_json(), (ridge, []))[1]
        centres.append(round(float(layout.parameters[atom, Y]), 1))
    first = atoms[0]
    pose = layout.parameters[first]
    note = LayerNote(
        mask=round(float(layout.shape(first).top * pose[SCALE_X]), 6),
        x=float(pose[X]),
        theta=180 if layout.turns[first].real < 0 else None,
        material=_named(config.meta_atoms[layout.config_groups[first]].material),
        ridges=[ridge for ridge, _ in kinds.values()],
    )
    if len(kinds) > 1:
        note.period = config.period
        for ridge, centres in kinds.values():
            ridge.y = centres
    return note


def _ridge_note(layout: Layout, config: ConfigModel, atom: int) -> RidgeNote:
    """The walls and makeup of one ridge. Its scales are noted only where they change its angles or corners."""
    number = int(layout.config_groups[atom])
    group = config.meta_atoms[number]
    ridge = layout.shape(atom).ridge
    assert ridge is not None
    low, high = np.round(np.degrees(ridge.sidewalls), 6).tolist()
    is_upright = low == high == 90
    is_scaled = np.any(layout.parameters[atom, SCALE_X : SCALE_Y + 1] != 1)
    scales_matter = is_scaled and (ridge.radius or not is_upright)
    return RidgeNote(
        group=number,
        sidewall=None if is_upright else (low, high),
        radius=ridge.radius or None,
        unscaled=(ridge.linewidth, ridge.thickness) if scales_matter else None,
        slices=_films(group.material) if isinstance(group.material, list) else None,
        shells=_films(group.coating),
    )


def _films(section: Any) -> list[dict[str, Any]] | None:
    """A config's slices, shells or coats as a note lists them; None if there are none."""
    films = []
    for _, film in listed((), section):
        thickness = {"thickness": film.thickness} if film.thickness else {}
        films.append({"material": _named(film.material)} | thickness)
    return films or None
