"""What an atom is made of, and the parts that it is painted from (see `strokes`). Lengths are nm unless scaled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.offsets import coat_outline
from metadesign.geometry.pieces import Curve, from_xy, stretch, to_xy
from metadesign.geometry.sections import windings
from metadesign.geometry.shapes import Shape
from metadesign.geometry.strokes import NO_ATOM, Fill, Part, Pose

_CHORD_ERROR = 0.02  # nm: how far a polygon may stray from a coat; a fifth of the exported grid


class Film(NamedTuple):
    """A slice of a ridge, a shell or a coat."""

    permittivity: complex
    thickness: float


@dataclass(frozen=True)
class Makeup:
    """The materials of a group's atoms."""

    permittivity: complex  # of all that the slices leave
    below: tuple[Film, ...] = ()  # slices from the base up
    above: tuple[Film, ...] = ()  # and from the top down
    shells: tuple[Film, ...] = ()  # innermost first
    coats: tuple[Film, ...] = ()  # the scene's own, which also lie on the face beside the atom; innermost first

    def scaled(self, per_nm: float, background: complex) -> "Makeup":
        """The same in another unit of length, with permittivities relative to the background's."""

        def scale(films: tuple[Film, ...]) -> tuple[Film, ...]:
            return tuple(Film(complex(film.permittivity) / background, per_nm * film.thickness) for film in films)

        core = complex(self.permittivity) / background
        return Makeup(core, scale(self.below), scale(self.above), scale(self.shells), scale(self.coats))

    @property
    def permittivities(self) -> list[complex]:
        """Those of the core, and of every slice, shell and coat."""
        return [self.permittivity, *(film.permittivity for film in self.below + self.above + self.shells + self.coats)]

    @property
    def given_thickness(self) -> float:
        """The thickness of all slices but the one that takes the rest."""
        return sum(film.thickness for film in self.below + self.above)

    @property
    def is_plain(self) -> bool:
        """Whether it has one material only."""
        return len(self.permittivities) == 1

    @property
    def cover(self) -> float:
        """The thickness of all its shells and coats."""
        return sum(film.thickness for film in self.shells + self.coats)


@dataclass(frozen=True)
class Atom:
    """One atom in its place, with its materials."""

    shape: Shape
    pose: Pose
    makeup: Makeup

    def shifted(self, by: complex) -> "Atom":
        return replace(self, pose=replace(self.pose, center=self.pose.center + by))

    def own_parts(self, number: int) -> list[Part]:
        """Its shells from the outside in, and then its core. `number` names the atom in their fills."""
        makeup = self.makeup
        parts = list[Part]()
        cover = 0.0
        for permittivity, thickness in makeup.shells:
            cover += thickness
            parts.insert(0, self._covered(cover, Fill(permittivity, number), floor=0.0))
        top = self.pose.scale_x * self.shape.top if makeup.above else 0.0
        heights = np.cumsum([film.thickness for film in makeup.below])
        depths = np.cumsum([film.thickness for film in makeup.above])
        levels = (*heights.tolist(), *(top - depths[::-1]).tolist())
        materials = [film.permittivity for film in makeup.below] + [makeup.permittivity]
        materials += [film.permittivity for film in reversed(makeup.above)]
        fills = tuple(Fill(permittivity, number) for permittivity in materials)
        return [*parts, Part(self.shape.pieces, self.pose, fills, levels)]

    def coat_parts(self) -> list[Part]:
        """Its coats from the outside in. Each begins above its own film, which on the face is a layer of the stack."""
        parts = list[Part]()
        cover = sum(film.thickness for film in self.makeup.shells)
        floor = 0.0
        for permittivity, thickness in self.makeup.coats:
            floor += thickness
            parts.insert(0, self._covered(cover + floor, Fill(permittivity, NO_ATOM), floor))
        return parts

    def _covered(self, cover: float, fill: Fill, floor: float) -> Part:
        """The part within `cover` of the outline. Of a ridge's, nothing below the height `floor` is painted."""
        pose = self.pose
        pieces = coat_outline(self.shape, pose.scale_x, pose.scale_y, cover)
        frame = Pose(pose.turn, center=pose.center)
        return Part(pieces, frame, (None, fill), (floor,)) if self.shape.has_base else Part(pieces, frame, (fill,))


def painted(atoms: list[tuple[int, Atom]]) -> list[Part]:
    """The parts of numbered atoms, in the order of painting: all coats from the outside in, and then the atoms.

    An atom that lies in another must be listed after it.
    """
    coats = [(depth, part) for _, atom in atoms for depth, part in enumerate(atom.coat_parts())]
    coats.sort(key=lambda pair: pair[0])
    return [part for _, part in coats] + [part for number, atom in atoms for part in atom.own_parts(number)]


def envelope(atom: Atom) -> shapely.Geometry:
    """A polygon round the atom with its shells and coats. What lies in the coats' own films is left out."""
    pose = atom.pose
    makeup = atom.makeup
    outer = _valid_polygon(stretch(atom.shape.polygon, pose.scale_x, pose.scale_y))
    on_face = sum(film.thickness for film in makeup.coats)
    for cover, floor in ((makeup.cover - on_face, 0.0), (makeup.cover, on_face)):
        if cover:
            grown = _wound(Part(coat_outline(atom.shape, pose.scale_x, pose.scale_y, cover), Pose(), ()))
            outer = shapely.union(outer, _between(grown, floor, np.inf) if atom.shape.has_base else grown)
    for hole in atom.shape.holes:  # a cover lines its wall too
        opening = _valid_polygon(stretch(hole.polygon, pose.scale_x, pose.scale_y))
        outer = shapely.difference(outer, shapely.buffer(opening, -makeup.cover))
    return _placed(outer, pose)


def _valid_polygon(vertices: Array) -> shapely.Geometry:
    """The area inside an outline. A profile that comes down to its own base falls into several polygons."""
    polygon = shapely.polygons(to_xy(vertices))
    return polygon if polygon.is_valid else shapely.buffer(shapely.make_valid(polygon), 0)


def _wound(part: Part) -> shapely.Geometry:
    """The area that a part's pieces wind round, in its own frame after the scales."""
    detail = max((len(piece.breaks) for piece in part.pieces if isinstance(piece, Curve)), default=0)
    shape = Shape(part.pieces, detail)
    error = min(_CHORD_ERROR, 1e-4 * shape.size)
    vertices = stretch(shape.vertices(error), part.pose.scale_x, part.pose.scale_y)
    ring = np.append(vertices, vertices[0])
    # The ring may cross itself, so it is cut into cells, and one point of each is tested.
    lines = shapely.get_parts(shapely.node(shapely.linestrings(to_xy(ring))))
    cells = shapely.get_parts(shapely.polygonize(lines))
    inside = from_xy(shapely.get_coordinates(shapely.point_on_surface(cells)))
    return shapely.union_all(cells[windings([ring], inside) > 0])


def _between(polygon: shapely.Geometry, low: float, high: float) -> shapely.Geometry:
    """The area of a polygon between two values of x, which may be infinite."""
    left, bottom, right, top = polygon.bounds
    band = shapely.box(max(low, left - 1), bottom - 1, min(high, right + 1), top + 1)
    parts = shapely.get_parts(shapely.intersection(polygon, band))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _placed(polygon: shapely.Geometry, pose: Pose) -> shapely.Geometry:
    """Turns and shifts a polygon that already has the pose's scales."""
    return shapely.transform(polygon, lambda points: to_xy(pose.center + pose.turn * from_xy(points)))


def polygons_of(part: Part) -> list[tuple[shapely.Geometry, Fill]]:
    """A polygon in the scene for each slice of a part, with its fill."""
    whole = _wound(part)
    levels = (-np.inf, *part.levels, np.inf)
    slices = zip(part.fills, levels, levels[1:], strict=False)
    return [(_placed(_between(whole, low, high), part.pose), fill) for fill, low, high in slices if fill]
