"""The fins and trenches of a profile. A point is height + j y, in nm.

The surface of a profile is a line that runs towards +y. Two of its edges enclose a fin if the surface turns down by
more than a right angle from the first to the second, and a trench if it turns up by that much. Their distance is then
the width of that fin or trench. This is a design-rule check with the Euclidean metric and an angle limit of 90°.
The base does not count, since a film sets the thickness.
"""

import math
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import Curve, dot
from metadesign.geometry.shapes import Shape

ROUGHNESS = 1.0  # nm: a lower wall is the side of no fin or trench
_ACUTE = np.radians(89.99)  # a flat top must stay square to its walls in spite of an optimiser's rounding
# A curved top is cut into at least this many edges. The width of a fin then errs low, by up to two of them.
_LEAST_EDGES = 256
_LEAST_EDGES_PER_SPAN = 4  # a cubic bends both ways within one span
_EDGES_AT_ONCE = 256  # bounds the memory of a table of pairs


class EdgePairs(NamedTuple):
    """How pairs of a surface's edges stand to each other. All three arrays have one shape."""

    distances: Array
    angles: Array  # rad between the two edges, across the fin or the trench; π where they lie in line
    walls: Array  # the height of the lower of the two, if either is upright; else infinite

    @property
    def face_each_other(self) -> Array:
        """Which pairs enclose a fin or a trench."""
        return (self.angles < _ACUTE) & (self.walls > ROUGHNESS)


def subdivided(knots: Array, spans: int) -> Array:
    """The knots of a curve with even steps between them, for a top that has this many spans in all."""
    steps = max(math.ceil(_LEAST_EDGES / spans), _LEAST_EDGES_PER_SPAN)
    places = np.arange(steps * (len(knots) - 1) + 1) / steps
    return np.interp(places, np.arange(len(knots)), knots)


def top_of(shape: Shape) -> Array:
    """Points along the top of a profile, without its base and its end walls."""
    curves = [piece for piece in shape.pieces if isinstance(piece, Curve)]
    if curves:
        spans = sum(len(curve.breaks) - 1 for curve in curves)
        parts = [curve.trace(subdivided(curve.breaks, spans))[0] for curve in curves]
        return np.concatenate([parts[0][:1], *(part[1:] for part in parts)])
    line = np.roll(shape.polygon, -1)  # the polygon starts with the base
    first = int(line[0].imag == line[1].imag)
    last = len(line) - int(line[-1].imag == line[-2].imag)
    return line[first:last]


def fills_period(points: Array, period: float | None) -> bool:
    """Whether the profile through these points goes on into the next period."""
    return period is not None and math.isclose(np.ptp(points.imag), period, rel_tol=1e-6)


def surface(top: Array, repeats: bool) -> Array:
    """A top between its two end walls; or, if it `repeats`, followed by its copy in the next period.

    The first len(top) edges are all those that a fin or a trench can start with.
    """
    if repeats:
        return np.concatenate([top, top.real + 1j * (top.imag - top[0].imag + top[-1].imag)])
    return np.concatenate([[1j * top[0].imag], top, [1j * top[-1].imag]])


def edge_pairs(line: Array, first: Array, second: Array, side: int) -> EdgePairs:
    """Compares edges of a `surface`, given by two arrays of their numbers that broadcast against each other.

    `side` is `INSIDE` for fins and `OUTSIDE` for trenches.
    """
    steps = np.diff(line)
    slopes = np.arctan2(steps.real, np.abs(steps.imag))
    walls = np.where(np.abs(steps.imag) < 1e-9, np.abs(steps.real), np.inf)

    def to_edges(points: Array, edges: Array) -> Array:
        offsets = points - line[edges]
        shares = dot(offsets, steps[edges]) / np.maximum(np.abs(steps[edges]) ** 2, 1e-300)
        return np.abs(offsets - np.clip(shares, 0, 1) * steps[edges])

    from_first = np.minimum(to_edges(line[first], second), to_edges(line[first + 1], second))
    from_second = np.minimum(to_edges(line[second], first), to_edges(line[second + 1], first))
    angles = np.pi - side * (slopes[first] - slopes[second])
    return EdgePairs(np.minimum(from_first, from_second), angles, np.minimum(walls[first], walls[second]))


def narrowest_on_top(top: Array, period: float | None, side: int) -> float:
    """The width of the narrowest fin (`INSIDE`) or trench (`OUTSIDE`); infinite if there is none."""
    line = surface(top, fills_period(top, period))
    steps = np.diff(line)
    is_rising = side * steps.real > 0
    rising = np.flatnonzero(is_rising[: len(top)])
    falling = np.flatnonzero(~is_rising)
    least = np.inf
    for start in range(0, len(rising), _EDGES_AT_ONCE):
        first = rising[start : start + _EDGES_AT_ONCE, None]
        pairs = edge_pairs(line, first, falling, side)
        least = pairs.distances[(falling > first) & pairs.face_each_other].min(initial=least)
    return float(least)


def curvatures(top: Array, side: int) -> Array:
    """How sharply a smooth top bends towards one side at each of its inner points, in 1/nm."""
    steps = np.diff(top)
    lengths = np.abs(steps)
    return side * np.angle(steps[1:] / steps[:-1]) / ((lengths[1:] + lengths[:-1]) / 2)
