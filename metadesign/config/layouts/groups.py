"""The groups of meta-atoms that a file holds, as a config would list them."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.layouts.artwork import Artwork, place_of
from metadesign.config.layouts.masks import MaskLine, layer_polygons, mask_lines
from metadesign.config.layouts.notes import LayerNote, RidgeNote
from metadesign.config.layouts.pairing import group_of_layer
from metadesign.config.layouts.shapes import PlacedShape, recognised, rounded
from metadesign.config.layouts.templates import Template, atom_templates, chosen_templates
from metadesign.config.setup import Setup
from metadesign.errors import InputError
from metadesign.geometry.lattice import Repeat

Content = dict[str, Any]  # a part of a config, as YAML holds it
_DEFAULTS = {"theta": 0, "scale_x": 1, "scale_y": 1}


@dataclass(frozen=True)
class Hints:
    """What the user adds to a file."""

    material: Any = None  # of all atoms
    thickness: float | None = None  # of pillars, or of a mask's ridges
    z: float | None = None  # of the pillars' base
    like: Setup | None = None
    by_layer: dict[str, Content] = field(default_factory=dict)  # other values of the first three, for single layers

    def on(self, layer: str) -> "Hints":
        """The hints that hold on one layer."""
        return replace(self, **self.by_layer[layer]) if layer in self.by_layer else self

    @property
    def repeat(self) -> Repeat | None:
        return self.like.config.repeat if self.like else None

    @property
    def centres(self) -> Array:
        """Of the atoms of `like`, as complex numbers."""
        return self.like.layout.centers if self.like else np.zeros(0, complex)


def section_groups(artwork: Artwork, hints: Hints) -> Content:
    """`meta_atoms` for a file that shows their cross-section, and the `coating` that an export has."""
    by_layer = {layer: layer_polygons(artwork, layer, hints.repeat, hints.centres) for layer in artwork.atom_layers}
    layers = [layer for layer, own in by_layer.items() for _ in own]
    polygons = [polygon for own in by_layer.values() for polygon in own]
    check_count(artwork, len(polygons))
    if not polygons:
        return {"meta_atoms": []}

    # The config of --like has an atom for each hole too, so holes take part in the pairing.
    holes = [(layer, ring) for layer, polygon in zip(layers, polygons, strict=True) for ring in polygon.interiors]
    all_layers = layers + [layer for layer, _ in holes]
    boxes = shapely.bounds(polygons + [ring for _, ring in holes])
    noted_groups = [group_of_layer(layer) if layer in artwork.notes else None for layer in all_layers]
    templates = templates_for(artwork, hints, all_layers, boxes, noted_groups)

    known_faces = list(hints.like.config.faces) if hints.like else artwork.faces
    has_guessed_faces = not hints.like and not artwork.faces
    if has_guessed_faces:  # a stack's first face is x = 0 by default, and the lowest atoms stand on its last
        lowest = float(boxes[:, 0].min())
        known_faces = [0.0, lowest] if lowest > 0 else [0.0]
    parts = {
        layer: (_part_layers(artwork, "slice", layer), _part_layers(artwork, "shell", layer)) for layer in by_layer
    }
    atoms = []
    for layer, polygon, template in zip(layers, polygons, templates, strict=False):
        note = artwork.note(layer)
        slices, shells = parts[layer]
        faces = [] if note.stands is False else known_faces
        placed = shape_of(artwork, layer, polygon.exterior, faces)
        if note.stands and has_guessed_faces and not placed.stands:
            # It stands on a face that the file does not draw. The known ones came first, as a ridge has two flat ends.
            placed = shape_of(artwork, layer, polygon.exterior, list(polygon.bounds[::2]))
        atoms.append((layer, makeup_of(hints.on(layer), slices or note.material, shells, template), placed))

    background = hints.like.config.resolved()["background"] if hints.like else {"n": 1.0}
    void = {"material": background.get("material", background)}
    atoms += [(layer, void, shape_of(artwork, layer, ring, [])) for layer, ring in holes]
    for layer in dict.fromkeys(layer for layer, _ in holes):
        artwork.readings.append(f"the holes on layer {layer} are atoms of the background's material")
    return {"meta_atoms": _grouped(atoms)} | _coating(hints, _part_layers(artwork, "coat", None))


def mask_groups(artwork: Artwork, hints: Hints) -> Content:
    """`meta_atoms` for a file that shows ridges from above, and the `coating` that an export has."""
    lines = mask_lines(artwork, hints.repeat, hints.centres)
    check_count(artwork, len(lines))
    edges = np.array([[line.y - line.width / 2, line.y + line.width / 2] for line in lines]).reshape(-1, 2)
    noted_groups = [line.ridge.group if line.ridge else None for line in lines]
    templates = templates_for(artwork, hints, [line.layer for line in lines], edges, noted_groups)
    atoms = []
    for line, template in zip(lines, templates, strict=True):
        note = artwork.note(line.layer)
        ridge = line.ridge or _unnoted_ridge(artwork, line, hints)
        makeup = makeup_of(hints.on(line.layer), ridge.slices or note.material, ridge.shells, template)
        atoms.append((line.layer, makeup, _ridge_of(line, note, template, hints.on(line.layer))))
    groups = _grouped(atoms)
    if not any(note.x is not None for note in artwork.notes.values()) and not hints.like:
        for group in groups:  # with no x, a ridge stands on the outermost face
            del group["x"]
    coats = next((note.coats for note in artwork.notes.values() if note.coats), [])
    return {"meta_atoms": groups} | _coating(hints, coats)


def check_count(artwork: Artwork, count: int) -> None:
    if count > caps.ATOMS:
        raise InputError(f"{artwork.name} holds {count:,} atoms; the limit is {caps.ATOMS:,}")


def templates_for(
    artwork: Artwork, hints: Hints, layers: list[str], boxes: Array, noted_groups: list[int | None]
) -> list[Template]:
    """See `chosen_templates`. What the user gives for all atoms cannot make their choice unclear."""
    if hints.like is None:
        return [Template()] * len(layers)
    templates = atom_templates(hints.like, of_ridges=boxes.shape[1] == 2)
    given: Content = {
        name: None
        for name in ("material", "thickness", "z")
        if all(getattr(hints.on(layer), name) is not None for layer in set(layers))
    }
    templates = [replace(template, **given) for template in templates]
    return chosen_templates(artwork, hints.like, templates, layers, boxes, noted_groups)


def shape_of(artwork: Artwork, layer: str, ring: shapely.LinearRing, faces: list[float]) -> PlacedShape:
    try:
        return recognised(ring, faces, artwork.slack, artwork.grid)
    except ValueError as error:
        raise InputError(f"{artwork.name}: the polygon on layer {layer} at {place_of(ring)}: {error}") from None


def _unnoted_ridge(artwork: Artwork, line: MaskLine, hints: Hints) -> RidgeNote:
    """A plain ridge, for a line with no note. That will not do on a layer whose other lines have walls or shells."""
    others = artwork.note(line.layer).ridges or []
    if not hints.like and any(ridge.sidewall or ridge.radius or ridge.slices or ridge.shells for ridge in others):
        raise InputError(
            f"{artwork.name}: the line at y = {line.y:g} nm was moved or added after the export, and the ridges of "
            f"layer {line.layer} differ in their walls or materials; say what it is with --like"
        )
    return RidgeNote(group=0)


def _ridge_of(line: MaskLine, note: LayerNote, template: Template, hints: Hints) -> PlacedShape:
    """The ridge under a line. Its walls are those that the config of --like fixes, or else those that were noted."""
    thickness = hints.thickness or note.mask or template.thickness
    shape = {"kind": "ridge", "linewidth": rounded(line.width), "thickness": thickness}
    sidewall = template.sidewall
    radius = template.radius
    scales = (1.0, 1.0)
    if noted := line.ridge:
        sidewall = noted.sidewall if template.has_free_walls else sidewall or noted.sidewall
        radius = radius or noted.radius
        if noted.unscaled and thickness:
            shape["linewidth"], shape["thickness"] = noted.unscaled
            scales = (thickness / noted.unscaled[1], line.width / noted.unscaled[0])
    if sidewall:
        shape["sidewall"] = sidewall[0] if sidewall[0] == sidewall[1] else list(sidewall)
    if radius:
        shape["radius"] = radius
    if note.x is not None:
        return PlacedShape(shape, complex(note.x, line.y), note.theta or 0.0, scales)
    outermost_face = (hints.like.config.faces or (0.0,))[-1] if hints.like else 0.0
    x = outermost_face if template.x is None else template.x
    return PlacedShape(shape, complex(x, line.y), template.theta or 0.0, scales)


def _part_layers(artwork: Artwork, kind: str, layer: str | None) -> list[Content]:
    """From an exported section: the slices or shells of a layer's atoms, or with no layer the scene's coats."""
    parts = {}
    for name, note in artwork.notes.items():
        number = getattr(note, kind)
        if number is not None and (layer is None or _is_part_of(name, layer)):
            thickness = {"thickness": note.thickness} if note.thickness else {}
            parts[number] = {"material": note.material} | thickness
    return [parts[number] for number in sorted(parts)]


def _is_part_of(name: str, layer: str) -> bool:
    """In GDSII a group's parts have its layer and other datatypes; in DXF their names start with its name."""
    if "/" in name:
        return name.partition("/")[0] == layer.partition("/")[0]
    return name.startswith(f"{layer}_")


def makeup_of(hints: Hints, material: Any, shells: list[Content] | None, template: Template) -> Content:
    """A group's `material` and `coating`. The file's notes come before the config of --like, where they are whole."""
    makeup = {"material": hints.material or _preferred(material, template.material)}
    if coating := _preferred(shells, template.shells):
        makeup["coating"] = coating
    return makeup


def _preferred(noted: Any, fallback: Any) -> Any:
    """A noted material or list of films, unless it lacks a material that came from a file and there is a fallback."""
    has_gap = isinstance(noted, list) and any(film.get("material") is None for film in noted)
    return fallback if not noted or (has_gap and fallback) else noted


def _coating(hints: Hints, coats: list[Content]) -> Content:
    is_given = hints.like and hints.like.config.coating
    return {"coating": coats} if coats and not is_given else {}


def _grouped(atoms: list[tuple[str, Content, PlacedShape]]) -> list[Content]:
    """Groups for atoms given by layer, makeup and shape. Upright ridges may differ in their width within a group."""
    alike: dict[str, tuple[Content, list[PlacedShape]]] = {}
    for layer, makeup, atom in atoms:
        is_upright_ridge = atom.shape.keys() == {"kind", "linewidth", "thickness"}
        shape = atom.shape | {"linewidth": None} if is_upright_ridge else atom.shape
        alike.setdefault(json.dumps([layer, makeup, shape]), (makeup, []))[1].append(atom)
    return [group_of(makeup, members) for makeup, members in alike.values()]


def group_of(makeup: Content, members: list[PlacedShape]) -> Content:
    """One group with its first atom's shape. A parameter is left out if it has its default, and listed if it varies."""
    shape = members[0].shape
    widenings = [atom.shape.get("linewidth", 1) / shape.get("linewidth", 1) for atom in members]
    parameters = {
        "theta": [atom.theta for atom in members],
        "scale_x": [atom.scales[0] for atom in members],
        "scale_y": [atom.scales[1] * widening for atom, widening in zip(members, widenings, strict=True)],
        "x": rounded([atom.center.real for atom in members]),
        "y": rounded([atom.center.imag for atom in members]),
    }
    group = {"shape": shape, **makeup}
    if len(members) > 1:
        group["count"] = len(members)
    for name, values in parameters.items():
        if len(set(values)) > 1:
            group[name] = values
        elif values[0] != _DEFAULTS.get(name):
            group[name] = values[0]
    return group
