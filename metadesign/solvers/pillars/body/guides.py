"""The *guides* that the edges of a body's mesh follow: its walls, and the bounds of its sector. Lengths are in 1/k.

A wall changes with the height. Its *anchors* are its corners, the middles of its fillets, and where it crosses a
mirror. A point's *parameter* counts the anchors before it, plus its share of the length to the next. So a parameter
names a point at every height, and a corner stays a corner.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.etching import rings_of
from metadesign.geometry.pieces import Segment, cross, dot, to_xy
from metadesign.geometry.solids import Volume
from metadesign.solvers.pillars.body.model import EtchedBody, Mirrors

_CORNER_TURN = 0.2  # rad; a polygon's lesser turns are a curve
_SHARP_TURN = 0.5  # rad, from which the field at a bend is singular enough to need grading
_RIM_POINTS = 2048
_SAME = 1e-5  # of a ring's length: anchors that are nearer are one
_BELOW_APEX = 0.998  # of the thickness, up to which a wall is followed if it ends in a point


class Unmeshable(ComputationError):
    def __init__(self, cause: str) -> None:
        super().__init__(
            f"an atom of this array cannot be meshed, since {cause}. "
            "Steepen its walls, thin its shells or simplify its outline; a cell takes it as it is"
        )


class GuideLoop(NamedTuple):
    """A closed polygon with its area on the left."""

    points: Array  # the first again at the end
    lengths: Array  # up to each point
    anchors: Array  # the length up to each, rising, and the first again after one more lap

    def at(self, parameters: Array) -> Array:
        count = len(self.anchors) - 1
        lengths = np.interp(parameters % count, np.arange(count + 1), self.anchors)
        return self.along(lengths)

    def along(self, lengths: Array) -> Array:
        return np.interp(lengths % self.lengths[-1], self.lengths, self.points)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The parameter of the point that is nearest to each, and the distance to it."""
        lengths = shapely.line_locate_point(shapely.linestrings(to_xy(self.points)), shapely.points(to_xy(points)))
        from_first = self.anchors[0] + (lengths - self.anchors[0]) % self.lengths[-1]
        parameters = np.interp(from_first, self.anchors, np.arange(len(self.anchors)))
        return parameters, np.abs(self.along(lengths) - points)


def _closed(points: Array) -> tuple[Array, Array]:
    points = np.append(points, points[0])
    return points, np.append(0, np.cumsum(np.abs(np.diff(points))))


@dataclass(frozen=True, eq=False)
class Sector:
    """The part of the rim's disc that a body's mirrors leave to be meshed. It lies on their positive sides."""

    radius: float
    mirrors: Mirrors

    @cached_property
    def ring(self) -> GuideLoop:
        start = -np.pi / 2 if self.mirrors == (-1,) else 0.0
        sweep = 2 * np.pi / 2 ** len(self.mirrors)
        arc = self.radius * np.exp(1j * (start + sweep * np.linspace(0, 1, _RIM_POINTS + 1)))
        points, lengths = _closed(np.append(arc, 0) if self.mirrors else arc[:-1])
        corners = [0, _RIM_POINTS, _RIM_POINTS + 1] if self.mirrors else [0, _RIM_POINTS // 2]
        return GuideLoop(points, lengths, lengths[[*corners, -1]])

    def depths(self, points: Array) -> Array:
        """How far each point lies on the positive side of each mirror; shape (mirrors, points)."""
        return np.array([points.imag if way == 1 else points.real for way in self.mirrors]).reshape(-1, len(points))


@dataclass(frozen=True, eq=False)
class WallGuide:
    """One outline of one volume."""

    body: EtchedBody
    volume: Volume
    contour: int  # 0 for the outer one, and then each hole
    mirrors: Mirrors
    reference: float  # the height at which the mesh is laid out
    _rings: dict[tuple[float, float], GuideLoop] = field(default_factory=dict)

    @property
    def ends(self) -> Array:
        return self.body.recipe.k * np.array(self.volume.ends)

    @property
    def ring(self) -> GuideLoop:
        """At the height of its own that is nearest to the reference."""
        return self.ring_at(self.reference)

    def _own_height(self, height: float) -> float:
        """In nm."""
        volume = self.volume
        low, high = volume.ends
        height = min(max(height / self.body.recipe.k, low), high)
        ends_in_point = not volume.cover and height == high and volume.lean > 0 and volume.section(high).is_empty
        return low + _BELOW_APEX * (high - low) if ends_in_point else height

    def _polygon(self, height: float) -> tuple[Array, Array]:
        rings = rings_of(self.volume.section(self._own_height(height)))
        if len(rings) != len(self.body.layout.shape(self.volume.atom).contours):
            raise Unmeshable("its section falls apart or a hole in it closes on the way up")
        return _closed(self.body.recipe.k * rings[self.contour])

    def ring_at(self, height: float) -> GuideLoop:
        key = self.volume.offsets(self._own_height(height))
        if key not in self._rings:
            points, lengths = self._polygon(height)
            anchors = _crossings(points, lengths, *self._anchor_lines)
            steps = np.diff(anchors, append=anchors[0]) % lengths[-1] if len(anchors) > 1 else lengths[-1:]
            if not (steps.min() > 0 and abs(steps.sum() / lengths[-1] - 1) < _SAME):
                raise Unmeshable("a side of its outline shrinks to nothing on the way up")
            self._rings[key] = GuideLoop(points, lengths, anchors[0] + np.append(0, np.cumsum(steps)))
        return self._rings[key]

    def corners(self, size: float) -> Array:
        """The places on `ring` of the anchors at which, at some height, it turns sharply within that length."""
        is_sharp = np.zeros(len(self.ring.anchors) - 1, bool)
        for ring in (self.ring_at(self.body.recipe.k * level) for level in self.volume.levels):
            behind, here, ahead = (ring.along(ring.anchors[:-1] + step * size / 2) for step in (-1, 0, 1))
            is_sharp |= np.abs(np.angle((ahead - here) / (here - behind))) > _SHARP_TURN
        return self.ring.along(self.ring.anchors[:-1][is_sharp])

    @cached_property
    def _anchor_lines(self) -> tuple[Array, Array]:
        """For each anchor in order, a point and the outward direction of the line that it keeps to."""
        points, lengths = self._polygon(self.reference)
        lines: list[tuple[complex, complex]] = []
        for way in self.mirrors:
            for outwards in (1, -1) if way == 1 else (1j, -1j):
                sides = cross(np.asarray(outwards), points)
                for before in np.flatnonzero((sides[:-1] <= 0) & (sides[1:] > 0)):
                    share = sides[before] / (sides[before] - sides[before + 1])
                    place = points[before] + share * (points[before + 1] - points[before])
                    lines.append((complex(dot(place, np.asarray(outwards)) * outwards), outwards))
        lines += self._bends(is_bare=not lines)
        places, ways = np.array(lines, complex).T
        found = _crossings(points, lengths, places, ways) / lengths[-1]
        apart = np.abs((np.subtract.outer(found, found) + 0.5) % 1 - 0.5)
        distinct = np.flatnonzero(~np.tril(apart < _SAME, -1).any(axis=1))
        order = distinct[np.argsort(found[distinct])]
        return places[order], ways[order]

    def _bends(self, is_bare: bool) -> list[tuple[complex, complex]]:
        """The corners and the middles of the fillets of its atom's outline. One that `is_bare` gets at least one."""
        layout = self.body.layout
        atom = self.volume.atom
        pieces = layout.shape(atom).contours[self.contour].pieces
        traced = np.array([piece.trace(np.array([0, 0.5, 1.0]))[:2] for piece in pieces])
        places = layout.place(atom, traced[:, 0])
        tangents = layout.place(atom, traced[:, 1]) - layout.centers[atom]
        normals = (1j if self.contour else -1j) * tangents / np.abs(tangents)
        before = np.roll(normals[:, 2], 1)
        after = normals[:, 0]
        corners = np.flatnonzero(np.abs(np.angle(after / before)) > _CORNER_TURN)
        fillets = [number for number, piece in enumerate(pieces) if len(pieces) > 1 and not isinstance(piece, Segment)]
        fillets = fillets or [0] * (is_bare and not len(corners))
        bisectors = (before + after)[corners]
        ways = np.append(bisectors / np.abs(bisectors), normals[fillets, 1])
        offset = sum(self.volume.offsets(self._own_height(self.reference)))
        on_wall = np.append(places[corners, 0], places[fillets, 1]) + offset * ways
        return list(zip(self.body.recipe.k * on_wall, ways, strict=True))


def _crossings(points: Array, lengths: Array, places: Array, ways: Array) -> Array:
    """The length along a ring up to where each line leaves its area, nearest to the line's own place."""
    sides = cross(ways[:, None], points - places[:, None])
    is_crossed = (sides[:, :-1] <= 0) & (sides[:, 1:] > 0)
    shares = sides[:, :-1] / np.where(is_crossed, sides[:, :-1] - sides[:, 1:], 1)
    distances = np.where(is_crossed, np.abs(points[:-1] + shares * np.diff(points) - places[:, None]), np.inf)
    if not is_crossed.any(axis=1).all():
        raise Unmeshable("a part of its outline vanishes on the way up")
    nearest = distances.argmin(axis=1)
    return lengths[nearest] + shares[np.arange(len(places)), nearest] * np.diff(lengths)[nearest]


def walls_of(body: EtchedBody, mirrors: Mirrors) -> list[WallGuide]:
    """The reference is the level that has the most walls, and of those the one where they enclose the most."""

    def worth(height: float) -> tuple[int, float]:
        present = [volume for volume in body.volumes if volume.ends[0] - 1e-6 <= height <= volume.ends[1] + 1e-6]
        return len(present), round(sum(sum(volume.offsets(height)) for volume in present), 9)

    reference = body.recipe.k * max(sorted({level for volume in body.volumes for level in volume.levels}), key=worth)
    contours = ((volume, len(body.layout.shape(volume.atom).contours)) for volume in body.volumes)
    return [
        WallGuide(body, volume, contour, mirrors, reference) for volume, count in contours for contour in range(count)
    ]
