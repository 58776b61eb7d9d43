"""Keeps `min_gap` and `min_feature` in the polygons of a mask, where the true outlines only just keep them.

Chords make a curved atom narrower, and rounding to the grid may narrow an atom or a gap. So an atom that is close to a
limit is put on the grid here: it is widened if it is narrow, the walls of its own slots are set back, and then it
is trimmed or moved until its gaps hold.
A ring is one polygon, whose hole is joined to its outline by a cut.
Points are complex numbers, x + jy, in steps of the grid unless a docstring says nm.
"""

import itertools
import math
from collections import defaultdict, deque
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.model import ConfigModel
from metadesign.errors import InputError
from metadesign.geometry.gaps import contours
from metadesign.geometry.lattice import Lattice, Repeat
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import dot, from_xy, to_xy, with_cuts
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.storeys import shared_heights
from metadesign.geometry.widths import narrowest_slots, narrowest_widths
from metadesign.report.tiling import GRID

CHORD_ERROR = 0.05  # nm. With the grid's rounding, an exported outline is within 0.15 nm of the true one.

# All these are in steps of the grid.
_CHORD = CHORD_ERROR / GRID
_ROUNDING = math.sqrt(0.5)  # the farthest that it moves a vertex
_OBLIQUE_MARGIN = 0.5  # KLayout measures in whole steps, and was seen to fail an oblique gap with 0.07 to spare
# A check measures a width along each edge's normal. On a circle of radius r, an edge of length l has a normal that is
# off by up to l / 2r + 2 _ROUNDING / l, which shortens that width by r times its square. The loss is least, at
# 4 _ROUNDING, for edges whose chord error is _ROUNDING / 2.
_BEST_CHORD = _ROUNDING / 2
# On each side of a narrow atom: for the chord, the rounding, and half of that loss and of the margin.
_WIDENING = _BEST_CHORD + 3 * _ROUNDING + _OBLIQUE_MARGIN / 2
_WIDTH_AT_RISK = 2 * _WIDENING
_GAP_AT_RISK = 2 * (_WIDENING + _ROUNDING) + 1  # both atoms are widened and rounded, and so is a copy's place
_WIDTH_FOR_TRIMMING = _WIDTH_AT_RISK + 2 * _GAP_AT_RISK  # an atom with this to spare can yield on both sides
_SETBACK = _BEST_CHORD + _ROUNDING  # of each wall of a slot
_MOST_MOVES = 5  # of one atom, by a step each: more would let longer chains pass, but change outlines by over 1 nm


class _Neighbours(NamedTuple):
    first: int
    second: int
    shift: complex  # of the second atom, to the copy that is meant


def keeping_limits(outlines: list[Array], layout: Layout, config: ConfigModel) -> list[Array]:
    """The atoms' polygons, of shape (points, 2) in nm, changed so that on the grid they keep the config's limits.

    A limit that the true outlines break, as atoms that touch do, is not enforced. Raises InputError if no polygons
    near the true outlines can be found.
    """
    if not outlines:
        return outlines
    mask = _Mask(outlines, layout, config)
    pairs = _tight_pairs(outlines, config.min_gap / GRID, config.repeat)
    if layout.extents is not None:  # atoms that share no heights need no gap
        pairs = [pair for pair in pairs if np.diff(shared_heights(layout, pair.first, pair.second))[0] > TOUCHING]
    mask.offset_walls(pairs)
    mask.open_gaps(pairs)
    return [to_xy(mask.placed[atom] * GRID) if atom in mask.placed else own for atom, own in enumerate(outlines)]


def largest_change(outlines: list[Array], changed: list[Array]) -> float:
    """The farthest, in nm, that `keeping_limits` has put an outline from the true one; 0 if it has changed none."""
    distances = [
        CHORD_ERROR + shapely.hausdorff_distance(shapely.linearrings(before), shapely.linearrings(after))
        for before, after in zip(outlines, changed, strict=True)
        if after is not before
    ]
    return float(max(distances, default=0))


def boxes_of(outlines: list[Array]) -> Array:
    """Rows (left, bottom, right, top) for polygons of shape (points, 2)."""
    starts = np.cumsum([0, *map(len, outlines[:-1])])
    points = np.concatenate(outlines)
    return np.hstack([np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)])


def _to_grid(values: Array) -> Array:
    """Rounds real values, and halves away from 0 despite their noise: two that are whole steps apart stay so."""
    return np.sign(values) * np.floor(np.abs(values) + 0.5 + 1e-4)


def _polygon(points: Array) -> shapely.Polygon:
    return shapely.polygons(to_xy(points))


def _mitres(points: Array) -> Array:
    """How each vertex of a counter-clockwise polygon moves when both its edges move outwards by 1."""
    edges = np.roll(points, -1) - points
    after = -1j * edges / np.abs(edges)
    before = np.roll(after, 1)
    return (before + after) / (1 + dot(before, after))


def _on_slots(points: Array, width: float) -> Array:
    """Which vertices of a polygon belong to the walls of a slot that a disc of this diameter cannot enter."""
    polygon = _polygon(points)
    closed = polygon.buffer(width / 2, quad_segs=64).buffer(-width / 2, quad_segs=64)
    hollows = shapely.get_parts(closed.difference(polygon.buffer(1)))
    # Nor can the disc enter a right-angled corner, but no disc of more than 0.086 times its width fits what it leaves.
    slots = shapely.union_all(hollows[~shapely.is_empty(shapely.buffer(hollows, -0.1 * width))])
    edges = shapely.linestrings(np.stack([to_xy(points), to_xy(np.roll(points, -1))], axis=1))
    is_wall = shapely.length(shapely.intersection(edges, slots.buffer(2))) > 4  # more than a touch at the edge's end
    return is_wall | np.roll(is_wall, 1)


def _copy_shifts(repeat: Repeat | None, boxes: Array) -> list[complex]:
    """The whole periods by which one of the boxes may be moved onto another; of each opposite pair, one."""
    width, height = boxes[:, 2:].max(axis=0) - boxes[:, :2].min(axis=0)
    if isinstance(repeat, Lattice):
        sites = repeat.scaled(1 / GRID).within(math.hypot(width, height)).tolist()
        return [site for site in sites if (site.imag, site.real) > (0, 0)]
    if repeat:
        period = repeat / GRID
        return [1j * number * period for number in range(1, 1 + int(height / period))]
    return []


def _tight_pairs(outlines: list[Array], gap: float, repeat: Repeat | None) -> list[_Neighbours]:
    """The atoms, or copies of them, whose polygons (in nm) keep the gap with so little to spare that the grid matters.

    A copy's place is rounded too, so a pair is listed for each way in which its shift may be.
    """
    if gap < _GAP_AT_RISK:
        return []
    at_risk = _GAP_AT_RISK + 2 * _MOST_MOVES
    reach = (gap + at_risk) / 2
    boxes = boxes_of(outlines) / GRID + [-reach, -reach, reach, reach]
    tree = shapely.STRtree(shapely.box(*boxes.T))
    polygons = np.empty(len(outlines), object)
    pairs = []
    for shift in (0j, *_copy_shifts(repeat, boxes)):
        moved = shapely.box(*(boxes + np.tile(to_xy(shift), 2)).T) if shift else tree.geometries
        second, first = tree.query(moved)
        if not shift:
            first, second = first[first < second], second[first < second]
        for atom in np.union1d(first, second):
            polygons[atom] = polygons[atom] or shapely.polygons(outlines[atom] / GRID)
        copies = shapely.transform(polygons[second], partial(np.add, to_xy(shift))) if shift else polygons[second]
        spare = shapely.distance(polygons[first], copies) - gap
        is_tight = (spare > -2 * _CHORD) & (spare < at_risk)  # the chords of a hollow side reach into the gap
        roundings = [{math.floor(part + 1e-6), math.ceil(part - 1e-6)} for part in (shift.real, shift.imag)]
        tight = np.transpose([first, second])[is_tight].tolist()
        for x, y in itertools.product(*roundings):
            pairs += [_Neighbours(one, other, complex(x, y)) for one, other in tight]
    return pairs


class _Mask:
    """The atoms that have been put on the grid, as they are being changed."""

    def __init__(self, outlines: list[Array], layout: Layout, config: ConfigModel) -> None:
        """`outlines` has a polygon of shape (points, 2) in nm for each atom of the layout."""
        self.placed: dict[int, Array] = {}
        self._outlines = outlines
        self._layout = layout
        self._moves = np.zeros(len(layout), int)
        # A check of the mask takes the limits to whole steps too.
        self._gap = float(_to_grid(np.array(config.min_gap / GRID)))
        feature = (config.constraints.min_feature or 0) / GRID
        self._feature = float(_to_grid(np.array(feature)))
        spare_widths = (
            narrowest_widths(layout, config.repeat) / GRID - feature if feature else np.full(len(layout), np.inf)
        )
        keeps_width = spare_widths > -1e-6 * feature
        self._widenings = np.maximum(_WIDENING - spare_widths / 2, 0) * keeps_width
        self._spare_widths = np.where(keeps_width, spare_widths, np.inf)
        self._has_tight_slot = np.zeros(len(layout), bool)
        self._hole_growths = np.full(len(layout), -np.inf)  # the least that each ring's hole must grow by
        if config.constraints.min_gap:
            spare_slots = (narrowest_slots(layout, config.repeat) - config.min_gap) / GRID
            self._has_tight_slot = (spare_slots > -_CHORD) & (spare_slots < 2 * (_SETBACK + self._widenings))
            # A check measures a round hole as it does a round atom, so the hole needs as much room.
            has_hole = np.array([bool(shape.holes) for shape in layout.shapes])[layout.groups]
            self._hole_growths = np.where(has_hole & (spare_slots > -_CHORD), _WIDENING - spare_slots / 2, -np.inf)
        self._may_trim = ~keeps_width | (spare_widths > _WIDTH_FOR_TRIMMING)
        self._stands = np.array([shape.has_base for shape in layout.shapes])[layout.groups]

    def points(self, atom: int) -> Array:
        """The atom's vertices. From then on it is on the grid."""
        if atom not in self.placed:
            self.placed[atom] = from_xy(_to_grid(self._outlines[atom] / GRID))
        return self.placed[atom]

    def offset_walls(self, pairs: list[_Neighbours]) -> None:
        """Places each atom that is narrow or has a tight slot. One whose neighbour cannot yield keeps its box."""
        hemmed_in = {atom for pair in pairs if not self._may_trim[list(pair[:2])].any() for atom in pair[:2]}
        for atom in np.flatnonzero((self._widenings > 0) | self._has_tight_slot | (self._hole_growths > 0)).tolist():
            if self._stands[atom]:  # its widths are along y, which rounding keeps
                self.points(atom)
            elif self._layout.shape(atom).holes:
                self.placed[atom] = self._offset_ring(atom)
            else:
                self.placed[atom] = self._offset(atom, atom in hemmed_in)

    def _offset(self, atom: int, keeps_its_box: bool) -> Array:
        """The atom with its walls moved, and rounded about the middle of its box so that a symmetric atom stays so.

        Cutting it to that box gives it flat sides, with which atoms in a row or a square array can keep both limits
        with nothing to spare.
        """
        points = self._layout.outline(atom, _BEST_CHORD * GRID) / GRID
        box = np.reshape(_polygon(points).bounds, (2, 2))
        low, high = _to_grid(box)
        high = np.maximum(high, low + self._feature)
        middle = (low + high) / 2
        offsets = np.full(len(points), self._widenings[atom])
        if self._has_tight_slot[atom]:
            offsets[_on_slots(points, self._gap + _GAP_AT_RISK)] = -_SETBACK
        vertices = to_xy(points + offsets * _mitres(points))
        widened = shapely.polygons(vertices - box.mean(axis=0) + middle)
        is_rectangle = len(points) == 4 and np.allclose(np.diff(points).real * np.diff(points).imag, 0)
        if keeps_its_box or is_rectangle:  # a rectangle along the axes is its box
            widened = shapely.intersection(widened, shapely.box(*low, *high))
        ring = widened.exterior if widened.exterior.is_ccw else widened.exterior.reverse()
        vertices = shapely.get_coordinates(ring)[:-1]
        from_low_side = low + _to_grid(vertices - low)
        from_high_side = high + _to_grid(vertices - high)
        rounded = from_xy(np.where(vertices < middle, from_low_side, from_high_side))
        return rounded[rounded != np.roll(rounded, 1)]

    def _offset_ring(self, atom: int) -> Array:
        """A ring with both its walls moved. It widens into its hole if that may shrink, and so keeps its gaps."""
        outer, hole = (points / GRID for points in contours(self._layout, atom, _BEST_CHORD * GRID))
        hole_growth = max(self._hole_growths[atom], -2 * self._widenings[atom])
        outer_growth = max(_WIDTH_AT_RISK - self._spare_widths[atom] + hole_growth, 0)
        moved = with_cuts([outer + outer_growth * _mitres(outer), hole + hole_growth * _mitres(hole)])
        return from_xy(_to_grid(to_xy(moved)))

    def open_gaps(self, pairs: list[_Neighbours]) -> None:
        """Lets one atom of a pair yield by a step, until every pair keeps the gap."""
        pairs_of = defaultdict(list)
        for pair in pairs:
            pairs_of[pair.first].append(pair)
            pairs_of[pair.second].append(pair)
        waiting = deque(pairs)
        while waiting:
            pair = waiting.popleft()
            first = _polygon(self.points(pair.first))
            second = _polygon(self.points(pair.second) + pair.shift)
            on_first, on_second = from_xy(shapely.get_coordinates(shapely.shortest_line(first, second)))
            distance = abs(on_second - on_first)
            across = (on_second - on_first) / distance
            is_oblique = abs(across.real * across.imag) > 1e-9
            shortfall = self._gap + _OBLIQUE_MARGIN * is_oblique - distance
            if shortfall < 1e-9:
                continue
            sides = [(pair.first, on_first, -across), (pair.second, on_second - pair.shift, across)]
            # An atom on a face can only yield along it. Gaps across faces lie along x, and rounding keeps those.
            sides = [side for side in sides if not self._stands[side[0]] or abs(across.imag) > 0.1]
            if not sides:
                continue
            atom, nearest, away = min(sides, key=lambda side: self._reluctance(*side[:2]))
            step = 1j * np.sign(away.imag) if self._stands[atom] else np.round(away)
            points = self.placed[atom]
            if self._may_trim[atom]:
                points[np.abs(dot(points - nearest, away)) < shortfall] += step
                waiting.append(pair)
            elif self._moves[atom] < _MOST_MOVES:
                points += step
                self._moves[atom] += 1
                waiting += pairs_of[atom]
            else:
                raise InputError(
                    f"atoms {pair.first} and {pair.second} and their neighbours keep min_gap and min_feature with "
                    "nothing to spare, which no polygons on a grid of 0.1 nm can do; optimise with min_gap 1 nm "
                    "larger, or solve this --design with it 1 nm smaller and export that run"
                )

    def _reluctance(self, atom: int, point: complex) -> tuple[bool, float]:
        """Of two atoms, the one with less yields: one that can be trimmed, and then the one that has yielded less."""
        if not self._may_trim[atom]:
            return True, self._moves[atom]
        outline = shapely.polygons(self._outlines[atom] / GRID)
        place = shapely.Point(point.real, point.imag)
        depth = outline.exterior.distance(place)
        return False, depth if shapely.contains_xy(outline, point.real, point.imag) else -depth
