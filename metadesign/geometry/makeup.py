"""What an atom is made of, and the parts that it is painted from."""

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

_CHORD_ERROR = 0.02  # nm


class Film(NamedTuple):
    """A slice or a coat."""

    permittivity: complex
    thickness: float


@dataclass(frozen=True)
class Makeup:
    permittivity: complex  # of all that the slices leave
    below: tuple[Film, ...] = ()  # slices from the base up
    above: tuple[Film, ...] = ()  # and from the top down
    shells: tuple[Film, ...] = ()  # innermost first
    coats: tuple[Film, ...] = ()  # the scene's own, which also lie on the face beside the atom; innermost first

    def scaled(self, per_nm: float, background: complex) -> "Makeup":
        """In another unit of length, with permittivities relative to the background's."""
        films = (
            tuple(Film(complex(film.permittivity) / background, per_nm * film.thickness) for film in kind)
            for kind in (self.below, self.above, self.shells, self.coats)
        )
        return Makeup(complex(self.permittivity) / background, *films)

    @property
    def permittivities(self) -> list[complex]:
        return [self.permittivity, *(film.permittivity for film in self.below + self.above + self.shells + self.coats)]

    @property
    def given_thickness(self) -> float:
        """Of all slices but the one that takes the rest."""
        return sum(film.thickness for film in self.below + self.above)

    @property
    def is_plain(self) -> bool:
        return len(self.permittivities) == 1

    @property
    def cover(self) -> float:
        """The thickness of all its shells and coats."""
        return sum(film.thickness for film in self.shells + self.coats)


@dataclass(frozen=True)
class Atom:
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
        rising, falling = (np.cumsum([film.thickness for film in films]) for films in (makeup.below, makeup.above))
        materials = [film.permittivity for film in makeup.below] + [makeup.permittivity]
        materials += [film.permittivity for film in reversed(makeup.above)]
        fills = tuple(Fill(permittivity, number) for permittivity in materials)
        return [*parts, Part(self.shape.pieces, self.pose, fills, (*rising.tolist(), *(top - falling[::-1]).tolist()))]

    def coat_parts(self) -> list[Part]:
        """From the outside in. Each begins above its own film, since the stack holds all that lies on the face."""
        parts = list[Part]()
        cover = sum(film.thickness for film in self.makeup.shells)
        floor = 0.0
        for permittivity, thickness in self.makeup.coats:
            floor += thickness
            parts.insert(0, self._covered(cover + floor, Fill(permittivity, NO_ATOM), floor))
        return parts

    def _covered(self, cover: float, fill: Fill, floor: float) -> Part:
        pose = self.pose
        pieces = coat_outline(self.shape, pose.scale_x, pose.scale_y, cover)
        frame = Pose(pose.turn, center=pose.center)
        return Part(pieces, frame, (None, fill), (floor,)) if self.shape.has_base else Part(pieces, frame, (fill,))


def painted(atoms: list[tuple[int, Atom]]) -> list[Part]:
    """Of numbered atoms, of which any that lies in another comes after it. The scene's coats lie beneath them all."""
    coats = sorted(
        ((depth, part) for _, atom in atoms for depth, part in enumerate(atom.coat_parts())), key=lambda pair: pair[0]
    )
    return [part for _, part in coats] + [part for number, atom in atoms for part in atom.own_parts(number)]


def envelope(atom: Atom) -> shapely.Geometry:
    """A polygon round the atom with its shells and coats. What lies in the coats' own films is left out."""
    pose = atom.pose
    makeup = atom.makeup
    outer = _solid(stretch(atom.shape.polygon, pose.scale_x, pose.scale_y))
    on_face = sum(film.thickness for film in makeup.coats)
    for cover, floor in ((makeup.cover - on_face, 0.0), (makeup.cover, on_face)):
        if cover:
            grown = _wound(Part(coat_outline(atom.shape, pose.scale_x, pose.scale_y, cover), Pose(), ()))
            outer = shapely.union(outer, _between(grown, floor, np.inf) if atom.shape.has_base else grown)
    return _placed(outer, pose)


def _solid(vertices: Array) -> shapely.Geometry:
    """A profile may come down to its own base."""
    polygon = shapely.polygons(to_xy(vertices))
    return polygon if polygon.is_valid else shapely.buffer(shapely.make_valid(polygon), 0)


def _wound(part: Part) -> shapely.Geometry:
    """What a part covers, in its own frame after the scales."""
    shape = Shape(part.pieces, max((len(piece.breaks) for piece in part.pieces if isinstance(piece, Curve)), default=0))
    vertices = stretch(shape.vertices(min(_CHORD_ERROR, 1e-4 * shape.size)), part.pose.scale_x, part.pose.scale_y)
    ring = np.append(vertices, vertices[0])
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.node(shapely.linestrings(to_xy(ring))))))
    inside = from_xy(shapely.get_coordinates(shapely.point_on_surface(faces)))
    return shapely.union_all(faces[windings([ring], inside) > 0])


def _between(polygon: shapely.Geometry, low: float, high: float) -> shapely.Geometry:
    left, bottom, right, top = polygon.bounds
    parts = shapely.get_parts(
        shapely.intersection(polygon, shapely.box(max(low, left - 1), bottom - 1, min(high, right + 1), top + 1))
    )
    return shapely.union_all(parts[shapely.area(parts) > 0])


def _placed(polygon: shapely.Geometry, pose: Pose) -> shapely.Geometry:
    return shapely.transform(polygon, lambda points: to_xy(pose.center + pose.turn * from_xy(points)))


def polygons_of(part: Part) -> list[tuple[shapely.Geometry, Fill]]:
    """One for each of its slices. Lengths are nm."""
    whole = _wound(part)
    levels = (-np.inf, *part.levels, np.inf)
    slices = zip(part.fills, levels, levels[1:], strict=False)
    return [(_placed(_between(whole, low, high), part.pose), fill) for fill, low, high in slices if fill]
