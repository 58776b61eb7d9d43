"""The distances between sides of one outline that face each other, across an arm or across a slot. Lengths are nm.

This is a mask's design-rule check of width and space. Two kinds of chord count:

- A ray along the normal of one edge, to a side that faces it. Curved sides face each other while they are within 25°
  of parallel. Straight sides do so at any acute angle, so a sharp acute corner has the width zero.
- The line between two corners that point at each other, as at the mouth of a keyhole.

A ring's wall counts as an arm, and its hole as a slot.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Segment, cross, dot, stretch, to_xy
from metadesign.geometry.shapes import Shape

# The sides of an outline, as the sign that turns its inward normal into one that points to that side.
INSIDE = 1
OUTSIDE = -1
ACUTE = np.radians(89.9)  # a right angle whose vertices were typed to 0.1 nm is not yet acute
# Curves face each other at every rounded tip, so only nearly parallel ones count. The angle was chosen by trial.
_NEARLY_PARALLEL = np.radians(25)
_ROUNDING = 1e-9  # of the outline's size
_SHARE_STEPS = 20  # chords whose `Chords.x_shares` agree to 1/20 change alike, so only the shortest is kept
_EDGES_AT_ONCE = 256  # bounds the memory of a table of pairs


class Chords(NamedTuple):
    """Chords of an outline, and how the atom's scales change them. Both arrays have the shape (chords,)."""

    lengths: Array
    x_shares: Array  # ∂ln(length)/∂ln(scale_x); the same for scale_y is 1 minus this


_NO_CHORDS = Chords(np.zeros(0), np.zeros(0))


def facing_chords(shape: Shape, scale_x: float, scale_y: float, side: int, with_wedges: bool = True) -> Chords:
    """The shortest chords between facing sides of the scaled shape, on its `INSIDE` or its `OUTSIDE`.

    Without `with_wedges`, straight sides count only while they are nearly parallel, as curves do.
    """
    lengths, x_shares = _chords_by_aspect(shape, scale_x / scale_y, side, with_wedges)
    return Chords(scale_y * lengths, x_shares)


@lru_cache(maxsize=1024)
def may_have_chords(shape: Shape, side: int) -> bool:
    """Whether any scales can give the shape a chord on that side that its caliper width does not account for."""
    if shape.has_base:
        return False
    if shape.holes:
        return True
    edges = np.roll(shape.polygon, -1) - shape.polygon
    is_convex = np.all(cross(edges, np.roll(edges, -1)) >= -1e-12 * shape.size**2)
    if not is_convex:
        return True
    straight = edges[_are_straight(shape)]
    off_axis = np.minimum(np.abs(straight.real), np.abs(straight.imag))
    return side == INSIDE and bool(np.any(off_axis > _ROUNDING * shape.size))


def corner_angles(shape: Shape, scale_x: float, scale_y: float) -> tuple[Array, Array]:
    """The angle inside each corner of a scaled polygon, in rad, and its derivative by ln(scale_x / scale_y)."""
    corners = stretch(shape.polygon, scale_x, scale_y)
    leaving = np.roll(corners, -1) - corners
    angles = np.pi - np.angle(leaving / np.roll(leaving, 1))
    rotations = -leaving.real * leaving.imag / np.abs(leaving) ** 2  # of each edge
    return angles, np.roll(rotations, 1) - rotations


def _are_straight(shape: Shape) -> Array:
    """Which edges of the shape's polygon are straight sides, and not chords of a curve."""
    return np.isin(shape.polygon, [piece.start for piece in shape.pieces if isinstance(piece, Segment)])


@lru_cache(maxsize=4096)
def _chords_by_aspect(shape: Shape, aspect: float, side: int, with_wedges: bool) -> Chords:
    """As `facing_chords`, for the scales (aspect, 1)."""
    if not may_have_chords(shape, side):
        return _NO_CHORDS
    if shape.holes:
        return _of_ring(shape, aspect, side)
    vertices = stretch(shape.polygon, aspect, 1.0)
    edges = np.roll(vertices, -1) - vertices
    is_straight = _are_straight(shape)
    may_form_wedge = is_straight & with_wedges
    juts = _juts(edges, side)
    # A fillet that curves round the chord's side is the end of an arm or a slot. Rays from it would measure its radius.
    casts_rays = is_straight | juts & np.roll(juts, -1) | bool(shape.detail)
    found = []
    for block in np.split(np.arange(len(edges)), range(_EDGES_AT_ONCE, len(edges), _EDGES_AT_ONCE)):
        found.append(_shortest(_along_normals(vertices, edges, may_form_wedge, block[casts_rays[block]], side)))
        found.append(_shortest(_between_corners(vertices, edges, block, side)))
    return _shortest(Chords(*map(np.concatenate, zip(*found, strict=True))))


def _of_ring(shape: Shape, aspect: float, side: int) -> Chords:
    """The chords of a ring's wall or its hole along x and y. At any scales, one of these is the shortest."""
    outer, hole = (np.ptp(to_xy(contour.polygon), axis=0) for contour in shape.contours)
    lengths = (outer - hole) / 2 if side == INSIDE else hole
    return Chords(lengths * [aspect, 1], np.array([1.0, 0.0]))


def _juts(edges: Array, side: int) -> Array:
    """Whether the vertex at the start of each edge juts out towards that side."""
    return side * cross(np.roll(edges, 1), edges) < 0


def _shortest(chords: Chords) -> Chords:
    """The shortest of each set of chords that the scales change alike."""
    order = np.argsort(chords.lengths, kind="stable")
    _, firsts = np.unique(np.round(_SHARE_STEPS * chords.x_shares[order]), return_index=True)
    return Chords(chords.lengths[order[firsts]], chords.x_shares[order[firsts]])


def _along_normals(vertices: Array, edges: Array, may_form_wedge: Array, block: Array, side: int) -> Chords:
    """The shortest ray along the normal of each edge in `block` to each edge that faces it."""
    lengths = np.abs(edges)
    tangents = edges / lengths
    widest = np.where(may_form_wedge[block, None] & may_form_wedge, np.cos(ACUTE), np.cos(_NEARLY_PARALLEL))
    rows, far = np.nonzero(-dot(tangents[block, None], tangents) > widest)
    near = block[rows]

    # In the frame in which the near edge runs from 0 along the real axis, the far edge runs backwards.
    start = (vertices[far] - vertices[near]) * tangents[near].conj()
    step = edges[far] * tangents[near].conj()
    low = np.maximum(start.real + step.real, 0)
    high = np.minimum(start.real, lengths[near])
    heights = side * (start.imag + (np.array([low, high]) - start.real) * step.imag / step.real)
    rounding = _ROUNDING * np.abs(vertices).max()
    is_hit = (high - low > rounding) & (heights.max(axis=0) > rounding)

    # A ray with the direction n that ends on a side with the normal m has the x share 2 m_x n_x / (m·n) − n_x².
    ray = 1j * tangents[near[is_hit]]
    normal = 1j * tangents[far[is_hit]]
    x_shares = 2 * normal.real * ray.real / dot(normal, ray) - ray.real**2
    shortest = heights.min(axis=0)[is_hit]
    return Chords(np.where(shortest > rounding, shortest, 0.0), x_shares)


def _between_corners(vertices: Array, edges: Array, block: Array, side: int) -> Chords:
    """The chords from the vertices in `block` to others, where moving either end along the outline lengthens them."""
    leaving = edges / np.abs(edges)
    arriving = np.roll(leaving, 1)
    juts = _juts(edges, side)
    rounding = _ROUNDING * np.abs(vertices).max()

    def points_along(corners: Array, chords: Array) -> Array:
        is_nearest = (dot(chords, arriving[corners]) > -rounding) & (dot(chords, leaving[corners]) < rounding)
        return is_nearest & (side * cross(arriving[corners] + leaving[corners], chords) > rounding)

    starts = block[juts[block], None]
    ends = np.flatnonzero(juts)
    chords = vertices[ends] - vertices[starts]
    chords = chords[points_along(starts, chords) & points_along(ends, -chords)]
    return Chords(np.abs(chords), (chords.real / np.abs(chords)) ** 2)
