"""The groups of meta-atoms that a drawing holds, as a config would list them."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.layouts.files import Drawing
from metadesign.config.layouts.shapes import Placed, corners_of, recognised, rounded
from metadesign.config.model import Config
from metadesign.errors import InputError
from metadesign.geometry.pieces import from_xy

_LEAST_SLACK = 0.15  # nm: an export's chords and its grid stray by nearly this much
_COMPANIONS = ("slice", "shell", "coat")  # layers that `export` adds to those of the atoms
Content = dict[str, Any]


@dataclass(frozen=True)
class Hints:
    """What a file does not tell."""

    material: Any = None
    thickness: float | None = None  # of a mask's lines
    like: Config | None = None


def slack_of(drawing: Drawing) -> float:
    """How far an outline in it may be from the one that was meant."""
    return max(_LEAST_SLACK, 0.75 * drawing.grid)


def solid(points: Array) -> shapely.Geometry:
    """A polygon with holes is stored with cuts that lead to them."""
    if len(points) < 3:
        return shapely.Polygon()
    polygon = shapely.polygons(np.round(points, 6))
    return polygon if polygon.is_valid else shapely.buffer(shapely.make_valid(polygon), 0)


def atom_layers(drawing: Drawing) -> list[str]:
    return [layer for layer in drawing.polygons if not drawing.facts.get(layer, {}).keys() & set(_COMPANIONS)]


def one_period(polygons: list[shapely.Geometry], period: float | None, slack: float) -> list[shapely.Geometry]:
    """Without those that repeat another. Of each, the one nearest to y = 0 stays."""
    if not period:
        return polygons
    boxes = shapely.bounds(polygons)
    kept: list[int] = []
    for number in np.argsort(np.abs(boxes[:, 1] + boxes[:, 3]), kind="stable").tolist():
        cells = np.round((boxes[number, 1] - boxes[kept, 1]) / period)
        apart = np.abs(boxes[number] - boxes[kept] - np.outer(cells * period, [0, 1, 0, 1])).max(axis=1)
        if not np.any((cells != 0) & (apart <= slack * (1 + np.abs(cells)))):  # an array's step is on the grid too
            kept.append(number)
    return [polygons[number] for number in sorted(kept)]


def _merged(drawing: Drawing, layer: str, period: float | None) -> list[shapely.Geometry]:
    """Layout tools cut polygons into pieces, and let them overlap. An export's are the atoms themselves."""
    polygons = [polygon for points in drawing.polygons[layer] if (polygon := solid(points)).area]
    polygons = one_period(polygons, period, slack_of(drawing)) if polygons else []
    whole = polygons if layer in drawing.facts else [shapely.union_all(polygons)]
    return sorted(shapely.get_parts(whole), key=lambda polygon: polygon.bounds[1::-1])


def _companions(drawing: Drawing, kind: str, layer: str | None) -> list[Content]:
    """The slices or shells of a layer's atoms, or the scene's coats."""

    def belongs(name: str) -> bool:
        return (
            layer is None
            or name.startswith(f"{layer}_")
            or "/" in name
            and name.partition("/")[0] == layer.partition("/")[0]
        )

    found = sorted((int(facts[kind]), name) for name, facts in drawing.facts.items() if kind in facts and belongs(name))
    return [
        {"material": None} | {key: value for key, value in drawing.facts[name].items() if key != kind}
        for _, name in found
    ]


def _makeup(drawing: Drawing, layer: str, number: int, hints: Hints) -> Content:
    groups = hints.like.resolved()["meta_atoms"] if hints.like else []
    alike = groups[min(number, len(groups) - 1)] if groups else {}
    noted = _companions(drawing, "slice", layer) or drawing.facts.get(layer, {}).get("material")
    is_whole = not (isinstance(noted, list) and any(item["material"] is None for item in noted))
    material = hints.material or (noted if noted and (is_whole or not alike) else alike.get("material"))
    shells = _companions(drawing, "shell", layer) or alike.get("coating")
    return {"material": material} | ({"coating": shells} if shells else {})


def _grouped(atoms: list[Placed], makeup: Content) -> list[Content]:
    """Atoms of one shape make one group, and so do upright ridges that differ only in their width."""
    by_shape: dict[str, list[Placed]] = {}
    for atom in atoms:
        is_upright = atom.shape["kind"] == "ridge" and atom.shape.keys() == {"kind", "linewidth", "thickness"}
        by_shape.setdefault(json.dumps(atom.shape | ({"linewidth": 0} if is_upright else {})), []).append(atom)
    groups = []
    for members in by_shape.values():
        shape = members[0].shape
        columns = {
            "theta": [atom.theta for atom in members],
            "scale_y": [atom.shape.get("linewidth", 1) / shape.get("linewidth", 1) for atom in members],
            "x": rounded([atom.center.real for atom in members]),
            "y": rounded([atom.center.imag for atom in members]),
        }
        group = {"shape": shape, **makeup} | ({"count": len(members)} if members[1:] else {})
        for name, values in columns.items():
            if len(set(values)) > 1 or name in "xy" or values[0] != (name == "scale_y"):
                group[name] = values if len(set(values)) > 1 else values[0]
        groups.append(group)
    return groups


def section_groups(drawing: Drawing, hints: Hints) -> Content:
    """`meta_atoms`, and the `coating` that an export has."""
    like = hints.like
    slack = slack_of(drawing)
    groups = list[Content]()
    layers = {layer: _merged(drawing, layer, like.period if like else None) for layer in atom_layers(drawing)}
    lowest = min((polygon.bounds[0] for polygons in layers.values() for polygon in polygons), default=0.0)
    faces = list(like.faces) if like else drawing.faces or [0.0] + [lowest] * (lowest > 0)
    for number, (layer, polygons) in enumerate(layers.items()):
        stands = drawing.facts.get(layer, {}).get("stands")
        atoms = []
        holes = []
        for polygon in polygons:
            own_faces = faces + list(polygon.bounds[::2]) * (not like and not drawing.faces) if stands else faces
            try:
                atoms.append(_placed(polygon.exterior, [] if stands is False else own_faces, faces, slack))
                holes += [recognised(ring, [], slack) for ring in polygon.interiors]
            except ValueError as error:
                x, y = polygon.bounds[:2]
                raise InputError(
                    f"{drawing.name}: the polygon on layer {layer} at ({x:g}, {y:g}) nm: {error}"
                ) from None
        groups += _grouped(atoms, _makeup(drawing, layer, number, hints))
        if holes:
            background = like.resolved()["background"] if like else {"n": 1.0}
            groups += _grouped(holes, {"material": background.get("material", background)})
            drawing.notes.append(f"the holes on layer {layer} are atoms of the background's material")
    coats = _companions(drawing, "coat", None)
    return {"meta_atoms": groups} | ({"coating": coats} if coats and not (like and like.coating) else {})


def _placed(ring: shapely.Geometry, candidates: list[float], known: list[float], slack: float) -> Placed:
    """A known face comes first, since a hanging ridge has a flat side at each end."""
    placed = recognised(ring, known if candidates else [], slack)
    return (
        placed
        if placed.shape["kind"] in ("ridge", "profile") or candidates == known
        else recognised(ring, candidates, slack)
    )


def mask_lines(drawing: Drawing, period: float | None) -> dict[str, Array]:
    """By layer: the low and the high y of each line."""
    layers = {layer: _merged(drawing, layer, period) for layer in atom_layers(drawing)}
    everything = [polygon for polygons in layers.values() for polygon in polygons]
    for polygon in everything:
        corners = corners_of(polygon.exterior)
        if (
            len(corners) != 4
            or polygon.interiors
            or np.abs(np.ptp(corners.real) * np.ptp(corners.imag) / polygon.area - 1) > 1e-9
        ):
            x, y = polygon.bounds[:2]
            raise InputError(
                f"{drawing.name}: the polygon at ({x:g}, {y:g}) nm is no rectangle along the axes, so it is no line "
                "of a mask; choose a --layer that holds lines alone, or use --view section"
            )
    lows, highs = (from_xy(ends) for ends in np.split(shapely.bounds(everything), 2, axis=1))
    along_x = lows.real.max() < highs.real.min()
    along_y = lows.imag.max() < highs.imag.min()
    if not (along_x or along_y):
        raise InputError(f"{drawing.name}: no cut crosses all its rectangles, so they are not the lines of one grating")
    is_turned = (
        along_y and not drawing.facts and (not along_x or np.sum((highs - lows).imag) > np.sum((highs - lows).real))
    )
    if is_turned:
        drawing.notes.append(f"the lines of {drawing.name} run along its y, so its x is taken as y")
    return {layer: shapely.bounds(polygons)[:, 1 - is_turned :: 2] for layer, polygons in layers.items() if polygons}


def mask_groups(drawing: Drawing, hints: Hints) -> Content:
    like = hints.like
    groups = list[Content]()
    alike = like.resolved()["meta_atoms"] if like else []
    for number, (layer, lines) in enumerate(mask_lines(drawing, like.period if like else None).items()):
        facts = drawing.facts.get(layer, {})
        model = alike[min(number, len(alike) - 1)] if alike else {}
        shape = model.get("shape", {}) if model.get("shape", {}).get("kind") == "ridge" else {}
        thickness = hints.thickness or facts.get("mask") or shape.get("thickness")
        walls = {
            key: shape[key]
            for key in ("sidewall", "slant", "radius")
            if shape.get(key) not in (None, 0, 90 * (key == "sidewall"))
        }
        x = float(facts.get("x", np.ravel(model.get("x", like.faces[-1] if like and like.faces else 0))[0]))
        theta = float(facts.get("theta", np.ravel(model.get("theta", 0))[0]))
        ridges = [
            Placed(
                {
                    "kind": "ridge",
                    "linewidth": rounded(high - low),
                    "thickness": thickness and float(thickness),
                    **walls,
                },
                complex(x, (low + high) / 2),
                theta,
            )
            for low, high in lines[np.argsort(lines[:, 0])].tolist()
        ]
        groups += _grouped(ridges, _makeup(drawing, layer, number, hints))
    if "x" not in set().union(*drawing.facts.values()) and not like:  # then they stand on the outermost face
        groups = [{key: value for key, value in group.items() if key != "x"} for group in groups]
    return {"meta_atoms": groups}
