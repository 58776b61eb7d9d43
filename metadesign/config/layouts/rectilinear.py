"""The sizes of a rectangle or a cross at any turn, from a polygon whose vertices a grid has rounded. Lengths are nm.

Points are complex numbers, x + jy. Each size is a mean over several edges or vertices, so that the rounding averages
out. Whether the polygon is such a shape at all is for the caller to check.
"""

from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy


class Rectilinear(NamedTuple):
    """A shape whose sides lie along two axes."""

    axis: complex  # a unit vector within 45° of x, along which the width is measured
    width: float
    height: float
    linewidth: float | None  # of a cross
    radius: float  # of the corners


def measured(points: Array, slack: float, is_cross: bool) -> Rectilinear:
    """The rectangle or cross with these vertices, which are measured from its centre and may be `slack` off."""
    edges = np.roll(points, -1) - points
    # Four times an edge's angle is the same for all sides. The error of that angle falls with the edge's length.
    fourfold = np.sum(edges**4 / np.abs(edges) ** 2)
    axis = np.exp(0.25j * np.angle(fourfold))
    aligned = to_xy(points / axis)
    following = np.roll(aligned, -1, axis=0)
    steps = np.abs(following - aligned)
    middles = np.abs(following + aligned) / 2
    # Column 0 weighs the edges that have one x, and column 1 those that have one y.
    is_side = (steps < 2 * slack) & (steps < steps[:, ::-1])
    weights = is_side * steps[:, ::-1] ** 2
    extents = np.abs(aligned).max(axis=0)
    half_x, half_y = (_side(middles[:, n], weights[:, n], extents[n], slack) for n in (0, 1))
    if not is_cross:
        radius = _corner_radius(aligned, np.array([[half_x, half_y]]), slack)
        return Rectilinear(axis, 2 * half_x, 2 * half_y, None, radius)
    arm_weights = weights * (middles < extents - 2 * slack)
    half_line = _side(middles, arm_weights, middles.flat[np.argmax(arm_weights)], slack)
    corners = np.array([[half_x, half_line], [half_line, half_line], [half_line, half_y]])
    return Rectilinear(axis, 2 * half_x, 2 * half_y, 2 * half_line, _corner_radius(aligned, corners, slack))


def _side(places: Array, weights: Array, guess: float, slack: float) -> float:
    """The mean place of the edges that lie near the guess; the guess itself where a round end has no such edge."""
    near = weights * (np.abs(places - guess) < 2 * slack)
    return float(np.average(places, weights=near) if near.any() else guess)


def _corner_radius(vertices: Array, corners: Array, slack: float) -> float:
    """The radius of the fillets at `corners`, which are those of the first quadrant. Both arrays have rows (x, y).

    A point of a fillet that lies a and b from the two sides gives the radius a + b + √(2ab), best in mid-arc.
    """
    offsets = np.abs(np.abs(vertices)[:, None] - corners)
    nearest = np.argmin(offsets.sum(axis=2), axis=1)
    a, b = offsets[np.arange(len(vertices)), nearest].T
    weights = a * b * (np.minimum(a, b) > slack)
    radii = a + b + np.sqrt(2 * a * b)
    return float(np.average(radii, weights=weights)) if weights.any() else 0.0
