"""A layout's atoms as they are made: with their slices, shells and coats. Lengths are nm."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.gaps import distance_to_outlines, exact_gap, pairs_closer_than, polygons
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import SCALES, Layout, X
from metadesign.geometry.makeup import Atom, Film, Makeup, envelope, painted, polygons_of
from metadesign.geometry.offsets import shape_of
from metadesign.geometry.seats import TOUCHING, on_face
from metadesign.geometry.storeys import storeys
from metadesign.geometry.strokes import Fill, Pose

_MITRE_REACH = 3  # in coat thicknesses: how far the mitre reaches at a corner of 39°


class Contact(Enum):
    """How two atoms meet."""

    APART = auto()
    TOUCHING = auto()  # they share a straight wall or a corner; in three dimensions, curves may touch too
    NESTED = auto()  # one lies wholly inside the other
    CLASHING = auto()  # they overlap in part, or curves touch in two dimensions


@dataclass(frozen=True, eq=False)
class Outlines:
    """A layout together with the materials of its atoms."""

    layout: Layout
    makeups: list[Makeup]  # of each atom

    def atom(self, number: int) -> Atom:
        layout = self.layout
        scale_x, scale_y = layout.parameters[number, SCALES].tolist()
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
        """As `Layout.repeated`, where `reach` counts from the outermost shells and coats."""
        layout = self.layout.repeated(period, reach + 2 * _MITRE_REACH * self.covers.max(initial=0))
        cells = len(layout) // max(len(self.layout), 1)
        return Outlines(layout, self.makeups * cells)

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
            has_holes = bool(layout.shape(number).holes)  # a void that only a coat encloses is no hole
            shapes.append(shape_of(self.envelopes[number], layout.centers[number], has_holes))
            groups[number] = len(shapes) - 1
            parameters[number, :X] = (0, 1, 1)  # the envelope is already turned and scaled
        origins = [*map(layout.origin, range(len(layout.shapes))), *layout.config_groups[covered]]
        return Layout(tuple(shapes), groups, parameters, np.array(origins), layout.extents)

    def solid(self, number: int) -> shapely.Geometry:
        """The polygon of an atom with its own shells, but without the scene's coats."""
        atom = self.atom(number)
        return envelope(replace(atom, makeup=replace(atom.makeup, coats=())))

    def contact(self, first: int, second: int) -> Contact:
        """How two atoms meet with their shells. The scene's coats do not count, since they merge."""
        pair = [first, second]
        small, large = sorted(map(self.solid, pair), key=shapely.area)
        have_walls = all(shape.has_base or shape.is_polygon for shape in map(self.layout.shape, pair))
        errors = self.layout.polygon_errors[pair].sum()
        if not shapely.dwithin(small, large, TOUCHING if have_walls else errors):
            return Contact.APART
        only_graze = shapely.area(shapely.intersection(small, large)) < TOUCHING * small.length
        if only_graze:
            if have_walls:
                return Contact.TOUCHING
            # The polygons of two curves cannot tell touching from a tiny gap.
            is_clear = not self.covers[pair].any() and exact_gap(self.layout, first, second) > 1e-2 * errors
            if is_clear:
                return Contact.APART
            return Contact.CLASHING if self.layout.extents is None else Contact.TOUCHING
        room = shapely.buffer(large, TOUCHING if have_walls else -errors, join_style="mitre")
        is_nested = shapely.covers(room, small) and small.area < large.area - TOUCHING * large.length
        return Contact.NESTED if is_nested else Contact.CLASHING

    def contacts(self) -> Iterator[tuple[int, int, Contact]]:
        """The pairs of atoms that are not apart, one by one, each with how they meet.

        In three dimensions only atoms that share heights meet, and shells merge. A pair is given once for each way.
        """
        if self.layout.extents is None:
            return self._contacts_in_plan()
        found = []
        for storey in storeys(self.layout):
            cores = Outlines(storey.plan, [Makeup(1)] * len(storey.plan))
            atoms = storey.atoms.tolist()
            found += [(atoms[first], atoms[second], contact) for first, second, contact in cores._contacts_in_plan()]
        return iter(dict.fromkeys(found))

    def _contacts_in_plan(self) -> Iterator[tuple[int, int, Contact]]:
        uncoated = self
        if self.covers.any():
            uncoated = Outlines(self.layout, [replace(makeup, coats=()) for makeup in self.makeups])
        for first, second in pairs_closer_than(uncoated.outer, TOUCHING):
            if (contact := self.contact(first, second)) != Contact.APART:
                yield first, second, contact

    def distance_to_edges(self, point: complex) -> float:
        """A point's distance from any outline, slice or shell; infinite if it is near no atom."""
        near = np.flatnonzero(np.abs(self.layout.centers - point) < 1.1 * self.outer.radii).tolist()
        compound = [(number, self.atom(number)) for number in near if not self.makeups[number].is_plain]
        edges = [polygon.boundary for part in painted(compound) for polygon, _ in polygons_of(part)]
        to_edges = shapely.distance(edges, shapely.Point(point.real, point.imag))
        return min([distance_to_outlines(self.layout, point), *to_edges])

    def painted(self) -> list[tuple[shapely.Geometry, Fill]]:
        """Polygons, each of which covers those before it. The coats' films are not among them."""
        areas = shapely.area(polygons(self.layout, np.arange(len(self.layout))))
        largest_first = np.argsort(-areas, kind="stable").tolist()
        parts = painted([(number, self.atom(number)) for number in largest_first])
        return [filled for part in parts for filled in polygons_of(part)]


def made_of(layout: Layout, makeups: Sequence[Makeup], coats: tuple[Film, ...], faces: tuple[float, ...]) -> Outlines:
    """Gives each atom the makeup of its group in the config. The `coats` cover the ridges on the last face."""
    of_atoms = [makeups[group] for group in layout.config_groups.tolist()]
    for atom in on_face(layout, faces[-1]).tolist() if coats else ():
        of_atoms[atom] = replace(of_atoms[atom], coats=coats)
    return Outlines(layout, of_atoms)
