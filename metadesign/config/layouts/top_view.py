"""The groups of pillars that a top view holds, as a config in three dimensions would list them. Lengths are nm."""

import json
import math
from functools import partial

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.layouts import groups
from metadesign.config.layouts.arrays import pillar_groups
from metadesign.config.layouts.artwork import Artwork, place_of
from metadesign.config.layouts.folding import cell_shapes, home_of
from metadesign.config.layouts.groups import Content, Hints
from metadesign.config.layouts.masks import layer_polygons
from metadesign.config.layouts.notes import Period, PillarNote
from metadesign.config.layouts.pairing import group_of_layer
from metadesign.config.layouts.rasters import pixels_on
from metadesign.config.layouts.shapes import PlacedShape, rounded
from metadesign.config.layouts.templates import Template
from metadesign.errors import InputError
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.pieces import from_xy
from metadesign.geometry.pixels import Pixels
from metadesign.geometry.seats import TOUCHING


def top_view_groups(artwork: Artwork, hints: Hints, period: Period | None) -> Content:
    """`meta_atoms` for a file that shows them from above: those of one cell if there is a period, and else all."""
    patterns = _take_patterns(artwork, hints, period)
    by_layer = _shapes_by_layer(artwork, period)
    drawn = [(layer, polygon) for layer, polygons in by_layer.items() for polygon in polygons]
    if patterns and not drawn:
        return {"dimensions": 3, "period": period, "meta_atoms": patterns}
    groups.check_count(artwork, len(drawn))
    _check_stacking(artwork, hints, drawn)
    recognise = _Recogniser(artwork)
    atoms: list[tuple[str, shapely.Geometry, PlacedShape]] = []
    holes: list[tuple[int, shapely.Geometry, PlacedShape]] = []  # each with the number of the atom that it is in
    for layer, polygon in drawn:
        outer, *inner = (recognise(layer, ring) for ring in shapely.get_rings(polygon))
        if ring := _ring_of(outer, inner, artwork.slack):
            atoms.append((layer, polygon, ring))
            continue
        holes += [(len(atoms), own, hole) for own, hole in zip(polygon.interiors, inner, strict=True)]
        atoms.append((layer, polygon, outer))

    # The config of --like has an atom for each hole too, so holes take part in the pairing.
    layers = [layer for layer, _, _ in atoms] + [atoms[owner][0] for owner, _, _ in holes]
    boxes = shapely.bounds([outline for _, outline, _ in (*atoms, *holes)]).reshape(-1, 4)
    templates = groups.templates_for(artwork, hints, layers, boxes, _groups_of_layers(artwork, hints, layers))
    makeups = [_makeup(artwork, hints, *pair) for pair in zip(layers[: len(atoms)], templates, strict=False)]
    for owner, outline, _ in holes:
        makeups.append(_void(artwork, hints, makeups[owner], outline))
    for layer in dict.fromkeys(layers[len(atoms) :]):
        artwork.readings.append(f"the holes on layer {layer} are atoms of the material round them")

    alike: dict[tuple[str, str], list[PlacedShape]] = {}
    for layer, makeup, (_, _, placed) in zip(layers, makeups, (*atoms, *holes), strict=True):
        alike.setdefault((layer, json.dumps(makeup)), []).append(placed)
    found = []
    for (layer, text), members in alike.items():
        found += pillar_groups(json.loads(text), members, artwork.slack, _pillar_note(artwork, layer).grid)
    if not period and not hints.like and not artwork.notes:
        _explain_array(artwork, found)
    return {"dimensions": 3} | ({"period": period} if period else {}) | {"meta_atoms": patterns + found}


def _take_patterns(artwork: Artwork, hints: Hints, period: Period | None) -> list[Content]:
    """The groups of the freeform patterns that an export has noted. Their layers leave the artwork.

    Each shape holds its `densities`, which the caller writes to the shape's `file`.
    """
    patterns = []
    for layer in artwork.atom_layers:
        counts = _pillar_note(artwork, layer).pixels
        if not counts or math.prod(counts) > caps.PIXELS or not isinstance(period, list) or period != artwork.period:
            continue
        densities = pixels_on(artwork, [layer], Pixels(np.zeros(counts), (period[0], period[1])))
        boxes = shapely.total_bounds(artwork.polygons[layer])[None]
        (template,) = groups.templates_for(artwork, hints, [layer], boxes, _groups_of_layers(artwork, hints, [layer]))
        shape = {"kind": "freeform", "pixels": list(counts), "densities": densities}
        patterns.append((layer, {"shape": shape} | _makeup(artwork, hints, layer, template)))
    for layer, _ in patterns:
        del artwork.polygons[layer]
    return [group for _, group in patterns]


def take_boundary(artwork: Artwork, layers: list[str]) -> Period:
    """The period that a rectangle on these layers outlines. It leaves the artwork, whose origin becomes its middle."""
    rectangles = [polygon for layer in layers for polygon in artwork.polygons.pop(layer)]
    boxes = shapely.bounds(rectangles)
    sides = boxes[:, 2:] - boxes[:, :2]
    fills_its_box = shapely.area(rectangles) > sides.prod(axis=1) * (1 - 1e-9)
    is_like_the_first = np.all(np.abs(sides - sides[0]) < artwork.slack, axis=1)
    for odd in np.flatnonzero(~(fills_its_box & is_like_the_first)):
        raise InputError(
            f"{artwork.name}: --boundary needs a rectangle along the axes, or copies of one, but layer {layers[0]} "
            f"has another shape at {place_of(rectangles[odd])}; give --period instead"
        )
    _move_origin(artwork, (boxes[0, :2] + boxes[0, 2:]) / 2)
    return rounded(sides[0])


def centre(artwork: Artwork) -> None:
    """Moves the drawing so that the middle of the box round it is the origin."""
    _move_origin(artwork, _box_of(artwork).mean(axis=0))


def _box_of(artwork: Artwork) -> Array:
    """The lower left and the upper right corner of the box round all its polygons, as rows (x, y)."""
    return shapely.total_bounds([polygon for own in artwork.polygons.values() for polygon in own]).reshape(2, 2)


def _move_origin(artwork: Artwork, origin: Array) -> None:
    for layer, polygons in artwork.polygons.items():
        artwork.polygons[layer] = list(shapely.transform(polygons, partial(np.add, -origin)))


def _shapes_by_layer(artwork: Artwork, period: Period | None) -> dict[str, list[shapely.Polygon]]:
    """The whole shapes of one cell, or all if there is no period. An export's polygons are atoms as they are."""
    lattice = None
    if period:
        lattice = Lattice.hexagonal(period["hexagonal"]) if isinstance(period, dict) else Lattice.rectangular(*period)
    shapes = {}
    for layer in artwork.atom_layers:
        is_exported_cell = layer in artwork.notes and artwork.period == period
        if lattice and not is_exported_cell:
            shapes[layer] = cell_shapes(artwork, layer, lattice, home_of(artwork, lattice))
        else:
            near = from_xy(_pillar_note(artwork, layer).middle or (0, 0))
            shapes[layer] = layer_polygons(artwork, layer, lattice, near)
    return shapes


def _check_stacking(artwork: Artwork, hints: Hints, drawn: list[tuple[str, shapely.Polygon]]) -> None:
    """Refuses layers that overlap, if nothing tells whether one lies on the other or in it."""
    has_heights = any(hints.on(layer).z is not None for layer in artwork.atom_layers) or artwork.notes
    if has_heights or len(artwork.atom_layers) < 2 or (hints.like and len(hints.like.config.meta_atoms) > 1):
        return
    layers = np.array([layer for layer, _ in drawn])
    polygons = np.array([polygon for _, polygon in drawn])
    pairs = shapely.STRtree(polygons).query(polygons, predicate="intersects")
    for first, second in pairs.T[layers[pairs[0]] < layers[pairs[1]]]:
        overlap = shapely.intersection(polygons[first], polygons[second])
        if overlap.area > artwork.slack * overlap.length:
            raise InputError(
                f"{artwork.name}: layers {layers[first]} and {layers[second]} overlap at {place_of(overlap)}, and a "
                f"top view does not show which lies on which; give each base, as in --z {layers[second]}=300nm. "
                "If one only outlines the cell, name it with --boundary"
            )


class _Recogniser:
    """Finds the shape of an outline. An array's copies are many, so each distinct outline is fitted once."""

    def __init__(self, artwork: Artwork) -> None:
        self._artwork = artwork
        self._known: dict[bytes, PlacedShape] = {}

    def __call__(self, layer: str, ring: shapely.LinearRing) -> PlacedShape:
        points = from_xy(shapely.get_coordinates(shapely.normalize(ring)))
        key = (np.round(points - points[0], 3) + 0.0).tobytes()
        if key not in self._known:
            placed = groups.shape_of(self._artwork, layer, ring, [])
            self._known[key] = placed._replace(center=placed.center - points[0])
        known = self._known[key]
        return known._replace(center=complex(known.center + points[0]))


def _ring_of(outer: PlacedShape, holes: list[PlacedShape], slack: float) -> PlacedShape | None:
    """The ring that an outline and its holes are, if they are two circles about one centre."""
    if [own.shape["kind"] for own in (outer, *holes)] != ["circle", "circle"]:
        return None
    if abs(outer.center - holes[0].center) > slack:
        return None
    radius = outer.shape["radius"]
    linewidth = rounded(radius - holes[0].shape["radius"])
    return outer._replace(shape={"kind": "ring", "radius": radius, "linewidth": linewidth})


def _groups_of_layers(artwork: Artwork, hints: Hints, layers: list[str]) -> list[int | None]:
    """The group of --like that each outline's layer stands for, where an export or the layers' numbers tell it."""
    numbers = {layer: group_of_layer(layer) for layer in artwork.atom_layers}
    count = len(hints.like.config.meta_atoms) if hints.like else 0
    has_a_layer_each = set(numbers.values()) == set(range(count))
    return [numbers[layer] if has_a_layer_each or layer in artwork.notes else None for layer in layers]


def _pillar_note(artwork: Artwork, layer: str) -> PillarNote:
    return artwork.note(layer).pillar or PillarNote()


def _makeup(artwork: Artwork, hints: Hints, layer: str, template: Template) -> Content:
    """All of a group but its outlines: from the options, or else an export's notes, or else the config of --like."""
    hints = hints.on(layer)
    noted = _pillar_note(artwork, layer)
    makeup = {"thickness": hints.thickness or noted.thickness or template.thickness}
    # An export that notes no base or wall had the default ones.
    z, sidewall = (noted.z, noted.sidewall) if artwork.note(layer).pillar else (template.z, template.wall)
    optional = {"z": z if hints.z is None else hints.z, "sidewall": sidewall}
    makeup |= {key: value for key, value in optional.items() if value is not None}
    return makeup | groups.makeup_of(hints, noted.slices or artwork.note(layer).material, noted.shells, template)


def _void(artwork: Artwork, hints: Hints, makeup: Content, outline: shapely.Geometry) -> Content:
    """The makeup of a hole through an atom: its heights, and the material that lies round the atom there."""
    void: Content = {key: makeup[key] for key in ("thickness", "z") if key in makeup}
    if "sidewall" in makeup:  # the hole widens as the atom narrows
        void["sidewall"] = 180 - makeup["sidewall"]
    if hints.like is None:
        return void | {"material": {"n": 1.0}}
    scene = hints.like.config.resolved()
    substrate = scene.get("substrate")
    materials = [scene["background"].get("material", scene["background"])]
    if not substrate or "z" not in makeup:
        return void | {"material": materials[0]}
    materials[:0] = [substrate["material"], *(film["material"] for film in substrate["films"] if film["thickness"])]
    ends = makeup["z"] + TOUCHING, makeup["z"] + (makeup["thickness"] or 2 * TOUCHING) - TOUCHING
    low, high = np.searchsorted(hints.like.config.levels, ends)
    if low != high:
        raise InputError(
            f"{artwork.name}: the hole at {place_of(outline)} reaches through a face of the stack, so no one material "
            "fills it; draw it on a layer of its own, and give that layer its --material"
        )
    return void | {"material": materials[low]}


def _explain_array(artwork: Artwork, found: list[Content]) -> None:
    """Tells a user who may have meant a cell, or an array about the axis, how to get it."""
    option = "--period"
    if grid := next((group["grid"] for group in found if "grid" in group), None):
        option += f" hexagonal:{grid['pitch']:g}" if "kind" in grid else f" {grid['pitch']:g}"
    artwork.readings.append(f"it is read as a finite array; for a periodic cell, add {option}")
    low, high = _box_of(artwork)
    if np.any(np.abs(low + high) > (high - low) / 2):  # the axis misses the middle half
        x, y = (low + high) / 2
        artwork.readings.append(f"its middle is at ({x:g}, {y:g}) nm; --center moves it to the axis")
