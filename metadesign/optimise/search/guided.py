"""Edits of a long design where the forward and adjoint fields say that they pay: the topological derivative.

With u and w those fields, a thin slab of area A whose ε changes to ε' changes the cost by about

    TM:  2k² A Re (ε' - ε) u w        TE:  2k² A Re (ε' - ε) (∂u/∂x ∂w/∂x / ε' + ∂u/∂y ∂w/∂y / ε) / ε
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.hessians import LimitedHessian
from metadesign.optimise.local.point import Point
from metadesign.optimise.local.subproblem import solve_subproblem
from metadesign.optimise.search.moves import feasible
from metadesign.optimise.search.rows import Row

_LEVELS = np.array([0.15, 0.5, 0.85])  # along x, where a slab's fields are sampled
_SLIGHT = 1.8  # an atom may go, or a gap close, if it is within this factor of its limit
_APART = (4.0, 16.0)  # in `Space.length`: the range of the distance that a trial keeps between its edits
_WORTHWHILE = (0.15, 0.7)  # of the best gain: the range of the least that a trial still takes
_STEP = 0.3  # in `Space.length`: a typical one of descent
_LUCK = 0.5  # the spread of the logarithm of the random factor on each gain


@dataclass(frozen=True, eq=False)
class _Edit:
    group: int
    low: float  # the slab that changes
    high: float
    like: tuple[Array, Array]  # the variables and box of an atom there
    painted: tuple[float, float] | None  # the new atom; None where the slab is erased

    @property
    def y(self) -> float:
        return (self.low + self.high) / 2


def _centres(low: float, high: float, width: float) -> Array:
    """Of slabs that fit between two ends, about a width apart."""
    count = int((high - low) / width) if high > low else 0
    return (low + high) / 2 + width * (np.arange(count) - (count - 1) / 2)


def _edits(space: Space, group: int) -> Iterator[_Edit]:
    """All that keep the limits, or nearly: remove or split an atom; close a gap, or put a new atom in it."""
    row = Row(space, group)
    order = np.argsort(row.lows)
    thin = row.narrowest
    gap = row.gap
    lows = row.lows[order]
    highs = row.highs[order]
    likes = [row.atom(index) for index in order]
    for low, high, like in zip(lows, highs, likes, strict=True):
        if high - low < _SLIGHT * thin:
            yield _Edit(group, low, high, like, None)
        for y in _centres(low + thin, high - thin, gap):
            yield _Edit(group, y - gap / 2, y + gap / 2, like, None)
    for index, (low, high) in enumerate(zip([row.ends[0] - gap, *highs], [*lows, row.ends[1] + gap], strict=True)):
        like = likes[max(index - 1, 0)]
        if 0 < index < len(lows) and 0 < high - low < _SLIGHT * gap and highs[index] - lows[index - 1] < row.widest:
            yield _Edit(group, low, high, like, (lows[index - 1], highs[index]))
        for y in _centres(low + 0.8 * gap, high - 0.8 * gap, thin):
            yield _Edit(group, y - thin / 2, y + thin / 2, like, (y - thin / 2, y + thin / 2))


def slab_changes(evaluation: Evaluation, boxes: Array, groups: Array, solid: Array) -> Array:
    """Each case's cost changes by about this if a box, thin along y, becomes `solid` or clear; shape (cases, boxes)."""
    x = np.round(boxes[:, :1] + (boxes[:, 2:3] - boxes[:, :1]) * _LEVELS, 6)
    points = (x + 0.5j * (boxes[:, 1:2] + boxes[:, 3:])).ravel()
    changes = []
    for case in evaluation.cases:
        assert case.adjoint is not None
        wave = case.forward.wave
        (forward, before) = case.forward.jets(points)
        (adjoint, _) = case.adjoint.jets(points)
        inside = np.repeat([wave.medium(group).permittivity for group in groups], len(_LEVELS))
        around = np.array(wave.stack.permittivities)[wave.stack.layer_of(wave.k * points.real)]
        after = np.where(np.repeat(solid, len(_LEVELS)), inside, around)
        products = forward * adjoint
        bracket = (
            products[:, 0] if wave.polarization == "TM" else (products[:, 1] / after + products[:, 2] / before) / before
        )
        changes.append(2 * wave.k**2 * ((after - before) * bracket).real.reshape(x.shape).mean(axis=1))
    return np.array(changes) * np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)


def _shares(point: Point, space: Space) -> Array:
    """How much each contender counts in the next step."""
    gradients = space.scaled(point.gradients)
    limits = space.linearise(point.parameters, _STEP)
    model = LimitedHessian.fresh(float(np.abs(gradients).max()) / _STEP + 1e-300, space.size)
    return solve_subproblem(model, point.values, gradients, limits.rows, np.maximum(limits.slack, 1e-9))[1]


def guided(point: Point, evaluation: Evaluation, space: Space, random: np.random.Generator) -> Array | None:
    """Adds, removes, splits and merges atoms at the most promising places that lie well apart."""
    problem = evaluation.problem
    edits = [edit for group in space.limits.counts for edit in _edits(space, group)]
    if space.limits.mirror:
        edits = [each for each in edits if abs(each.y) < 1e-6 or each.low > space.min_gap / 2]
    if not edits or problem.cost is None:
        return None
    boxes = np.array([[each.like[1][0], each.low, each.like[1][2], each.high] for each in edits])
    solid = np.array([each.painted is not None for each in edits])
    groups = np.array([each.group for each in edits])
    weights = -problem.cost.sign * _shares(point, space) @ problem.contenders()
    gains = weights @ slab_changes(evaluation, boxes, groups, solid) * random.lognormal(0, _LUCK, len(edits))
    apart = space.length * random.uniform(*_APART)
    least = random.uniform(*_WORTHWHILE) * gains.max()
    chosen: list[_Edit] = []
    for index in np.argsort(-gains):
        if gains[index] > least and all(abs(edits[index].y - other.y) > apart for other in chosen):
            chosen.append(edits[index])
    for group in sorted({each.group for each in chosen}):
        row = Row(space, group)
        for edit in (each for each in chosen if each.group == group):
            if edit.painted:
                row.paint(*edit.painted, edit.like)
            else:
                row.erase(edit.low, edit.high, edit.like[1])
        if (variables := feasible(row.variables(), space)) is not None:
            space = space.around(variables)
    return None if np.array_equal(space.layout.variables, point.parameters) else space.layout.variables
