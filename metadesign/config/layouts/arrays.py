"""Gathers the pillars of a top view into few groups: with lists for the sizes that differ, and on a grid if they are.

Lengths are nm, and places are complex numbers, x + jy.
"""

import json
import math
from collections.abc import Iterator

import numpy as np
from pydantic import ValidationError

from metadesign.arrays import Array
from metadesign.config.layouts.groups import Content, group_of
from metadesign.config.layouts.pairing import in_rows
from metadesign.config.layouts.shapes import PlacedShape, largest_radius, rounded
from metadesign.config.shapes import OWN_DIMENSIONS
from metadesign.config.solid.atoms import AtomGrid
from metadesign.geometry import grids
from metadesign.geometry.pieces import to_xy

_FEWEST_ON_A_GRID = 4  # fewer atoms are clearer as lists
# In slacks, how much the grid's rounding can spread a size that was drawn the same for all. A turned side's length
# may be a slack off either way. A corner's radius changes by 1 / (√2 − 1) times the move of the arc's middle.
_SIZE_SPREAD = 2
_RADIUS_SPREAD = 2 / (math.sqrt(2) - 1)


def pillar_groups(makeup: Content, atoms: list[PlacedShape], slack: float, noted_grid: Content | None) -> list[Content]:
    """The groups of atoms that are made alike. `noted_grid` is the one that an export says they stood on."""
    by_kind: dict[str, list[PlacedShape]] = {}
    for atom in atoms:
        by_kind.setdefault(atom.shape["kind"], []).append(atom)
    # A square or a circle among its oblong kin belongs to their group.
    for special, general in (("square", "rounded_rectangle"), ("circle", "ellipse")):
        if len(by_kind.get(general, ())) > len(by_kind.get(special, ())) > 0:
            by_kind[general] += [_as_oblong(atom, general) for atom in by_kind.pop(special)]
    groups: dict[str, list[PlacedShape]] = {}
    for kind, members in by_kind.items():
        for atom in _with_common_radii(_with_common_sizes(_facing_alike(members), slack), slack):
            unlisted = {key: value for key, value in atom.shape.items() if key not in OWN_DIMENSIONS[kind]}
            groups.setdefault(json.dumps(unlisted), []).append(atom)
    return [_group(makeup, members, slack, noted_grid) for members in groups.values()]


def _as_oblong(atom: PlacedShape, kind: str) -> PlacedShape:
    shape = atom.shape
    if kind == "ellipse":
        return atom._replace(shape={"kind": kind, "width": 2 * shape["radius"], "height": 2 * shape["radius"]})
    return atom._replace(shape=shape | {"kind": kind, "height": shape["width"]})


def _are_oblique(atoms: list[PlacedShape]) -> bool:
    return any(atom.theta % 90 for atom in atoms)


def _facing_alike(atoms: list[PlacedShape]) -> list[PlacedShape]:
    """If any is oblique, each takes its longer side as its width, so that fins are alike. Else none is turned."""
    are_oblique = _are_oblique(atoms)

    def facing(atom: PlacedShape) -> PlacedShape:
        shape = atom.shape
        if "height" not in shape or not (shape["height"] > shape["width"] if are_oblique else atom.theta):
            return atom
        swapped = shape | {"width": shape["height"], "height": shape["width"]}
        return atom._replace(shape=swapped, theta=rounded(atom.theta + (-90 if atom.theta > 0 else 90)))

    return [facing(atom) for atom in atoms]


def _median(values: list[float]) -> float:
    """The lower of the middle values, so that it is one that an atom has."""
    return sorted(values)[(len(values) - 1) // 2]


def _with_common_sizes(atoms: list[PlacedShape], slack: float) -> list[PlacedShape]:
    """Gives oblique atoms one value of each size that differs between them by no more than the grid's rounding."""
    if not _are_oblique(atoms):
        return atoms
    sizes = {name: [atom.shape[name] for atom in atoms] for name in _sizes_of(atoms[0])}
    common = {name: _median(values) for name, values in sizes.items() if np.ptp(values) < _SIZE_SPREAD * slack}
    return [atom._replace(shape=atom.shape | common) for atom in atoms]


def _with_common_radii(atoms: list[PlacedShape], slack: float) -> list[PlacedShape]:
    """Gives one radius to corners whose radii differ by no more than the grid's rounding, as a group needs."""
    if "width" not in atoms[0].shape:
        return atoms
    runs: list[list[float]] = []
    for radius in sorted(atom.shape["radius"] for atom in atoms if atom.shape.get("radius")):
        if not runs or radius - runs[-1][0] > _RADIUS_SPREAD * slack:
            runs.append([])
        runs[-1].append(radius)
    common: dict[float, float] = {}
    for run in runs:
        common |= dict.fromkeys(run, _median(run))

    def levelled(atom: PlacedShape) -> PlacedShape:
        if radius := atom.shape.get("radius"):
            return atom._replace(shape=atom.shape | {"radius": min(common[radius], largest_radius(atom.shape))})
        return atom

    return [levelled(atom) for atom in atoms]


def _sizes_of(atom: PlacedShape) -> list[str]:
    """The names of those sizes of its shape that a config may list atom by atom."""
    return [name for name in OWN_DIMENSIONS[atom.shape["kind"]] if name in atom.shape]


def _group(makeup: Content, members: list[PlacedShape], slack: float, noted_grid: Content | None) -> Content:
    """One group, whose atoms are numbered as on a grid: along x, in rows of rising y."""
    rows = in_rows(to_xy(np.array([atom.center for atom in members])))
    members = [members[number] for row in rows for number in row]
    sizes = {name: [atom.shape[name] for atom in members] for name in _sizes_of(members[0])}
    shape = members[0].shape | {name: values for name, values in sizes.items() if len(set(values)) > 1}
    group = group_of(makeup, [atom._replace(shape=members[0].shape) for atom in members]) | {"shape": shape}
    places = np.array([atom.center for atom in members])
    if len(places) < _FEWEST_ON_A_GRID:
        return group
    longest_row = max(np.split(places, np.cumsum([len(row) for row in rows])), key=len)
    for grid in _likely_grids(places, longest_row, len(rows), noted_grid):
        if (shift := _shift_from(grid, places, slack)) is not None:
            unplaced = {key: value for key, value in group.items() if key not in ("count", "x", "y")}
            return unplaced | {"grid": grid} | {axis: value for axis, value in zip("xy", shift, strict=True) if value}
    return group


def _likely_grids(places: Array, longest_row: Array, rows: int, noted: Content | None) -> Iterator[Content]:
    """The grids that the places may be, as a config gives them."""
    if noted:
        yield noted
    if len(longest_row) < 2:
        return
    pitch = round(float(np.diff(longest_row.real).mean()), 3)
    to_rim = np.abs(places - places.mean()).max()
    for kind in ({}, {"kind": "hexagonal"}):
        yield kind | {"pitch": pitch, "size": [len(longest_row), rows]}
        # The diameter is the lens's aperture too, so that of the atoms' area comes before the least that holds them.
        area = len(places) * grids.cell_area(pitch, bool(kind))
        yield kind | {"pitch": pitch, "diameter": round(math.sqrt(4 * area / math.pi))}
        yield kind | {"pitch": pitch, "diameter": math.ceil(2 * to_rim + 1)}


def _shift_from(grid: Content, places: Array, slack: float) -> list[float] | None:
    """The [x, y] by which the places are shifted from the grid's; None if they are not that grid."""
    try:
        own = AtomGrid.model_validate(grid).places
    except ValidationError:  # it holds no atom, or too many
        return None
    if len(own) != len(places):
        return None
    shift = complex(np.round(np.mean(places - own), 2))
    return rounded(to_xy(shift)) if np.abs(places - own - shift).max() <= slack else None
