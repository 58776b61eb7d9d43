"""What an atom is made of, and the parts that it is painted from."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from metadesign.geometry.offsets import coat_outline
from metadesign.geometry.pieces import from_xy, stretch, to_xy
from metadesign.geometry.shapes import Shape
from metadesign.geometry.strokes import NO_ATOM, Fill, Part, Pose

_LONGEST_MITRE = 60.0  # in thicknesses, as at a corner of 2°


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
        makeup, parts, cover = self.makeup, list[Part](), 0.0
        for permittivity, thickness in makeup.shells:
            cover += thickness
            parts.insert(0, self._covered(cover, Fill(permittivity, number), floor=0.0))
        top = self.pose.scale_x * self.shape.polygon.real.max()
        rising, falling = (np.cumsum([film.thickness for film in films]) for films in (makeup.below, makeup.above))
        materials = [film.permittivity for film in makeup.below] + [makeup.permittivity]
        materials += [film.permittivity for film in reversed(makeup.above)]
        fills = tuple(Fill(permittivity, number) for permittivity in materials)
        return [*parts, Part(self.shape.pieces, self.pose, fills, (*rising.tolist(), *(top - falling[::-1]).tolist()))]

    def coat_parts(self) -> list[Part]:
        """From the outside in. Each begins above its own film, since the stack holds all that lies on the face."""
        parts, cover, floor = list[Part](), sum(film.thickness for film in self.makeup.shells), 0.0
        for permittivity, thickness in self.makeup.coats:
            floor += thickness
            parts.insert(0, self._covered(cover + floor, Fill(permittivity, NO_ATOM), floor))
        return parts

    def _covered(self, cover: float, fill: Fill, floor: float) -> Part:
        pose = self.pose
        pieces, frame = coat_outline(self.shape, pose.scale_x, pose.scale_y, cover), Pose(pose.turn, center=pose.center)
        return Part(pieces, frame, (None, fill), (floor,)) if self.shape.has_base else Part(pieces, frame, (fill,))


def painted(atoms: list[tuple[int, Atom]]) -> list[Part]:
    """Of numbered atoms, of which any that lies in another comes after it. The scene's coats lie beneath them all."""
    coats = sorted(
        ((depth, part) for _, atom in atoms for depth, part in enumerate(atom.coat_parts())), key=lambda pair: pair[0]
    )
    return [part for _, part in coats] + [part for number, atom in atoms for part in atom.own_parts(number)]


def envelope(atom: Atom) -> shapely.Geometry:
    """A polygon round the atom with its shells and coats. What lies in the coats' own films is left out."""
    pose, makeup = atom.pose, atom.makeup
    outer = core = shapely.polygons(to_xy(stretch(atom.shape.polygon, pose.scale_x, pose.scale_y)))
    on_face = sum(film.thickness for film in makeup.coats)
    for cover, floor in ((makeup.cover - on_face, 0.0), (makeup.cover, on_face)):
        grown = shapely.buffer(core, cover, join_style="mitre", mitre_limit=_LONGEST_MITRE)
        grown = shapely.clip_by_rect(grown, floor, -1e30, 1e30, 1e30) if atom.shape.has_base else grown
        outer = shapely.union(shapely.make_valid(outer), grown)
    return shapely.transform(outer, lambda points: to_xy(pose.center + pose.turn * from_xy(points)))
