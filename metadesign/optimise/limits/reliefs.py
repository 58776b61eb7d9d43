"""The margins of a profile's fins and trenches, as `geometry.fins` measures them. Lengths are nm.

Two edges keep a limit if they are far enough apart, or if they meet at no acute angle, or if one is only a low wall.
The margin of the pair is the largest of those three, which is continuous where the width itself jumps.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry import fins
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.forms import are_outline
from metadesign.geometry.layout import PARAMETERS, SCALE_X, SCALE_Y, SCALES, Layout
from metadesign.geometry.pieces import stretch
from metadesign.geometry.profiles import height_spline
from metadesign.geometry.reliefs import Relief
from metadesign.optimise.limits.bounds import ROUNDING
from metadesign.optimise.limits.margins import Margins, Threshold, step_room

_ANGLE_AIM = np.radians(90.1)  # an edge of 100 nm stays obtuse on the exported grid of 0.1 nm
_WALL_AIM = 0.6 * fins.ROUGHNESS  # above the 0.33 nm by which steps keep a height off the face
_NO_WALL = 1e9  # stands for an infinite height, whose differences would be NaN
_NUDGE = 1e-6  # of a variable, for a forward difference
_PAIRS = 256  # about as many as get rows; the edges of a coarse polyline each keep several partners


class _Top(NamedTuple):
    """A profile's top in its own frame, after the scales."""

    points: Array
    slopes: Array  # (points, columns): their derivatives by the atom's variables
    is_free_spline: bool


@lru_cache(maxsize=16)
def _height_basis(form: Relief) -> tuple[Array, Array]:
    """The y of each point of a free top, and the matrix that gives their heights from the form's own."""
    knots = np.imag(form.points)
    count = len(form.names)
    # A profile that goes on into the next period has no variable for its last height, which is its first.
    at_knots = np.eye(count)[np.arange(len(knots)) % count]
    if not form.is_smooth:
        return knots, at_knots
    y = fins.subdivided(knots, len(knots) - 1)
    splines = [height_spline(heights + 1j * knots, count < len(knots)) for heights in at_knots.T]
    return y, np.column_stack([spline(y) for spline in splines])


def _top(layout: Layout, atom: int, free: Array) -> _Top:
    """A free top is made from the form's heights, since its shape drops the points that lie on the face."""
    group = layout.config_groups[atom]
    form = layout.drawing.forms[group] if isinstance(layout, Drawn) else None
    scale_x, scale_y = layout.parameters[atom, SCALES]
    if isinstance(form, Relief) and free[are_outline(layout.columns)].any():
        columns = [layout.columns.index(name) for name in form.names]
        y, basis = _height_basis(form)
        points = basis @ layout.actual[atom, columns] + 1j * y
        is_free_spline = form.is_smooth
    else:
        columns = []
        points = fins.top_of(layout.shape(atom))
        basis = np.zeros((len(points), 0))
        is_free_spline = False
    by_parameters = np.zeros((len(points), len(PARAMETERS)), complex)
    by_parameters[:, SCALE_X] = points.real
    by_parameters[:, SCALE_Y] = 1j * points.imag
    slopes = layout.by_variables(np.full(len(points), atom), by_parameters)
    slopes[:, columns] = scale_x * basis
    return _Top(stretch(points, scale_x, scale_y), slopes, is_free_spline)


def _pair_slacks(pairs: fins.EdgePairs, wanted: float) -> Array:
    """The slack of each of the three ways in which a pair can keep the limit, along a new first axis."""
    by_distance = pairs.distances - wanted - step_room(wanted)
    by_angle = wanted * (pairs.angles - _ANGLE_AIM)
    by_height = _WALL_AIM - np.minimum(pairs.walls, _NO_WALL)
    return np.array([by_distance, by_angle, by_height])


def _rolling_slack(top: Array, side: int, diameter: float) -> Array:
    """It is negative where a top bends too sharply for a disc of that diameter to roll along it."""
    return diameter * (1 - diameter * fins.curvatures(top, side) / 2)


def lets_disc_roll(layout: Layout, atom: int, free: Array, side: int, diameter: float) -> bool:
    """Whether a profile is round enough on one side for a disc. Only a free smooth top has to be."""
    top = _top(layout, atom, free)
    return not top.is_free_spline or _rolling_slack(top.points, side, diameter).min() >= -ROUNDING * diameter


def _with_gradients(function: Callable[[Array], Array], top: _Top, free: Array) -> tuple[Array, Array]:
    """A function of the top's points, and its forward differences by the free variables along a new last axis."""
    values = function(top.points)
    gradients = np.zeros((*values.shape, len(free)))
    for column in np.flatnonzero(free & top.slopes.any(axis=0)):
        gradients[..., column] = (function(top.points + _NUDGE * top.slopes[:, column]) - values) / _NUDGE
    return values, gradients


def _of_one_atom(atom: int, gradients: Array, slack: Array, reach: float, is_offender: bool) -> Margins:
    close = slack < reach
    return Margins(
        np.full((1, close.sum()), atom), gradients[None, close], slack[close], np.full(int(is_offender), atom)
    )


def relief_margins(
    layout: Layout, atom: int, free: Array, period: float | None, side: int, threshold: Threshold, reach: float
) -> Iterator[Margins]:
    """The margins below `reach` of one profile's fins (`INSIDE`) or trenches (`OUTSIDE`)."""
    top = _top(layout, atom, free)
    if top.is_free_spline:
        diameter = threshold.limit
        slack, gradients = _with_gradients(lambda points: _rolling_slack(points, side, diameter), top, free)
        is_too_sharp = slack.min() < -ROUNDING * diameter
        yield _of_one_atom(atom, gradients, slack - 3 * step_room(diameter), reach, is_too_sharp)

    # Of all pairs of edges, each edge keeps the later ones that come nearest to breaking the limit.
    repeats = fins.fills_period(top.points, period)
    line = fins.surface(top.points, repeats)
    earlier = np.arange(len(top.points))[:, None]
    later = np.arange(len(line) - 1)
    table = fins.edge_pairs(line, earlier, later, side)
    are_broken = (later > earlier) & table.face_each_other & (table.distances < threshold.least * (1 - ROUNDING))
    table_slack = np.where(later > earlier, _pair_slacks(table, threshold.wanted).max(axis=0), np.inf)
    partners = np.argsort(table_slack, axis=1, kind="stable")[:, : max(1, _PAIRS // len(earlier))]
    first, ranks = np.nonzero(table_slack[earlier, partners] < reach)
    second = partners[first, ranks]

    def slacks_of(points: Array) -> Array:
        return _pair_slacks(fins.edge_pairs(fins.surface(points, repeats), first, second, side), threshold.wanted)

    slacks, all_gradients = _with_gradients(slacks_of, top, free)
    # A pair that breaks the limit takes the way that the shortest step restores. Any other takes its safest.
    is_broken = are_broken[first, second]
    steepness = np.linalg.norm(all_gradients / layout.motions[atom], axis=-1)
    ways = np.argmax(np.where(is_broken, slacks / (steepness + 1e-12), slacks), axis=0)
    rows = np.arange(len(first))
    # A flat top between two walls cannot be obtuse to both, so only the pairs that break the limit are pushed back.
    slack = np.maximum(slacks[ways, rows], np.where(is_broken, -np.inf, 0))
    yield _of_one_atom(atom, all_gradients[ways, rows], slack, reach, bool(are_broken.any()))
