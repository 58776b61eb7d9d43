"""A layout's atoms as they are made: with their slices, shells and coats. Lengths are nm."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.forms import dimension_of
from metadesign.geometry.gaps import distance_to_outlines, exact_gap, pairs_closer_than, polygons
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, X
from metadesign.geometry.makeup import Atom, Film, Makeup, envelope, painted, polygons_of
from metadesign.geometry.pieces import Segment, from_xy
from metadesign.geometry.seats import TOUCHING, on_face
from metadesign.geometry.shapes import Shape
from metadesign.geometry.strokes import Fill, Pose


class Contact(Enum):
    APART = auto()
    TOUCHING = auto()
    NESTED = auto()
    CLASHING = auto()  # they overlap in part, or curves touch


@dataclass(frozen=True, eq=False)
class Outlines:
    layout: Layout
    makeups: list[Makeup]  # of each atom

    def atom(self, number: int) -> Atom:
        layout = self.layout
        scale_x, scale_y = layout.parameters[number, [SCALE_X, SCALE_Y]].tolist()
        pose = Pose(complex(layout.turns[number]), scale_x, scale_y, complex(layout.centers[number]))
        return Atom(layout.shape(number), pose, self.makeups[number])

    @cached_property
    def covers(self) -> Array:
        """The thickness of each atom's shells and coats together."""
        return np.array([makeup.cover if makeup.shells or makeup.coats else 0.0 for makeup in self.makeups])

    @cached_property
    def envelopes(self) -> Array:
        """A polygon round each atom, with all that covers it."""
        found = polygons(self.layout, np.arange(len(self.layout)))
        for number in np.flatnonzero(self.covers).tolist():
            found[number] = envelope(self.atom(number))
        return found

    def repeated(self, period: Repeat, reach: float) -> "Outlines":
        """As `Layout.repeated`."""
        layout = self.layout.repeated(
            period, reach + 6 * self.covers.max(initial=0)
        )  # with room for sharp corners' mitres
        return Outlines(layout, self.makeups * (len(layout) // max(len(self.layout), 1)))

    @cached_property
    def outer(self) -> Layout:
        """A layout of the `envelopes`, for all that must keep clear of the atoms."""
        layout = self.layout
        covered = np.flatnonzero(self.covers)
        if not covered.size:
            return layout
        shapes = list(layout.shapes)
        groups = layout.groups.copy()
        parameters = layout.parameters.copy()
        for number in covered.tolist():
            outline = max(shapely.get_parts(self.envelopes[number]), key=shapely.area).exterior
            corners = (
                from_xy(shapely.get_coordinates(outline))[:: 1 if outline.is_ccw else -1] - layout.centers[number]
            ).tolist()
            shapes.append(Shape(tuple(map(Segment, corners, corners[1:]))))
            groups[number] = len(shapes) - 1
            parameters[number, :X] = (0, 1, 1)
        origins = [*map(layout.origin, range(len(layout.shapes))), *layout.config_groups[covered]]
        return Layout(tuple(shapes), groups, parameters, np.array(origins))

    def solid(self, number: int) -> shapely.Geometry:
        """An atom with its own shells."""
        atom = self.atom(number)
        return envelope(replace(atom, makeup=replace(atom.makeup, coats=())))

    def contact(self, first: int, second: int) -> Contact:
        """Ridges and polygons may share a wall, and an atom may hold another. The scene's coats do not count."""
        pair = [first, second]
        small, large = sorted(map(self.solid, pair), key=shapely.area)
        have_walls = all(shape.has_base or shape.is_polygon for shape in map(self.layout.shape, pair))
        errors = self.layout.polygon_errors[pair].sum()
        if not shapely.dwithin(small, large, TOUCHING if have_walls else errors):
            return Contact.APART
        if shapely.area(shapely.intersection(small, large)) < TOUCHING * small.length:
            if have_walls:
                return Contact.TOUCHING
            is_clear = not self.covers[pair].any() and exact_gap(self.layout, first, second) > 1e-2 * errors
            return Contact.APART if is_clear else Contact.CLASHING
        room = shapely.buffer(large, TOUCHING if have_walls else -errors, join_style="mitre")
        is_nested = shapely.covers(room, small) and small.area < large.area - TOUCHING * large.length
        return Contact.NESTED if is_nested else Contact.CLASHING

    def contacts(self) -> Iterator[tuple[int, int, Contact]]:
        """Of all pairs that are not apart, one by one."""
        shelled = (
            Outlines(self.layout, [replace(makeup, coats=()) for makeup in self.makeups]) if self.covers.any() else self
        )
        for first, second in pairs_closer_than(shelled.outer, TOUCHING):
            if (contact := self.contact(first, second)) != Contact.APART:
                yield first, second, contact

    def distance_to_edges(self, point: complex) -> float:
        """To any outline, slice or shell. Infinite if the point is near no atom."""
        near = np.flatnonzero(np.abs(self.layout.centers - point) < 1.1 * self.outer.radii).tolist()
        compound = [(number, self.atom(number)) for number in near if not self.makeups[number].is_plain]
        edges = [polygon.boundary for part in painted(compound) for polygon, _ in polygons_of(part)]
        return min(
            [distance_to_outlines(self.layout, point), *shapely.distance(edges, shapely.Point(point.real, point.imag))]
        )

    def painted(self) -> list[tuple[shapely.Geometry, Fill]]:
        """Polygons, each of which covers those before it. The coats' films are not among them."""
        order = np.argsort(-shapely.area(polygons(self.layout, np.arange(len(self.layout)))), kind="stable").tolist()
        return [
            piece for part in painted([(number, self.atom(number)) for number in order]) for piece in polygons_of(part)
        ]


def made_of(layout: Layout, makeups: Sequence[Makeup], coats: tuple[Film, ...], faces: tuple[float, ...]) -> Outlines:
    """`makeups` are those of the config's groups. The `coats` cover the ridges on the last of the faces."""
    of_atoms = [makeups[group] for group in layout.config_groups.tolist()]
    for atom in on_face(layout, faces[-1]).tolist() if coats else ():
        of_atoms[atom] = replace(of_atoms[atom], coats=coats)
    return Outlines(layout, of_atoms)


def parting_variables(layout: Layout, contacts: Iterable[tuple[int, int, Contact]]) -> Array:
    """Those that would move a wall that an atom shares; shape (atoms, columns). The contacts may be with copies."""
    parting = np.zeros(layout.variables.shape, bool)
    kinds = list(map(dimension_of, layout.columns))
    for first, second, contact in contacts:
        pair = [first % len(layout), second % len(layout)]
        if contact == Contact.TOUCHING:
            is_upright = all(
                shape.has_base and not (shape.ridge and shape.ridge.insets.any()) for shape in map(layout.shape, pair)
            )
            harmless = ["scale_x", "thickness", "outline"] * is_upright + ["y"] * (pair[0] == pair[1])
            parting[pair] |= ~np.isin(kinds, harmless)
    parting[:, layout.scene_columns] = False
    return parting
