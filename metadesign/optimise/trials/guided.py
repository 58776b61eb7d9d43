"""Edits of a long row where the forward and adjoint fields say that they pay: the topological derivative.

With u and w those fields, a slab of area A that is thin along y and whose ε changes to ε' changes the cost by about

    TM:  2k² A Re (ε' - ε) u w        TE:  2k² A Re (ε' - ε) (∂u/∂x ∂w/∂x / ε' + ∂u/∂y ∂w/∂y / ε) / ε

The numbers that say which edits are taken were chosen by trial.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.hessians import LimitedHessian
from metadesign.optimise.local.point import Point
from metadesign.optimise.local.subproblem import LEAST_SLACK, solve_subproblem
from metadesign.optimise.rows import ON_AXIS, EditableRow, RowAtom
from metadesign.optimise.trials.moves import feasible
from metadesign.solvers.interface import ScalarSolution

_LEVELS = np.array([0.15, 0.5, 0.85])  # the shares of a slab's height at which its fields are sampled
_SLIGHT = 1.8  # an atom may go, or a gap close, if it is within this factor of its limit
_SQUEEZE = 0.8  # of the least gap, which a new atom must leave; painting it trims its neighbours for the rest
_APART = 4.0, 16.0  # in `Space.length`: the range of the distance that a trial keeps between its edits
_WORTHWHILE = 0.15, 0.7  # of the best gain: the range of the least that a trial still takes
_STEP = 0.3  # in `Space.length`: a typical one of descent
_LUCK = 0.5  # the spread of the logarithm of the random factor on each gain


@dataclass(frozen=True, eq=False)
class _Edit:
    """A slab from `low` to `high` along y is filled, or cleared. Along x it is as high as the atom `model`."""

    group: int
    low: float
    high: float
    model: RowAtom
    new_atom: tuple[float, float] | None = None  # the span of the atom that holds the slab once it is filled

    @property
    def y(self) -> float:
        return (self.low + self.high) / 2

    @property
    def box(self) -> list[float]:
        return [self.model.box[0], self.low, self.model.box[2], self.high]

    def apply(self, row: EditableRow) -> None:
        if self.new_atom:
            row.paint(*self.new_atom, self.model)
        else:
            row.erase(self.low, self.high, self.model)


def guided_edits(point: Point, fields: Evaluation, space: Space, random: np.random.Generator) -> Array | None:
    """Adds, removes, splits and merges atoms at the most promising places. `space` must be that of the `point`."""
    edits = [edit for group in space.limits.counts for edit in _possible_edits(space, group)]
    if space.limits.mirror:  # the lower half follows the upper
        edits = [edit for edit in edits if abs(edit.y) < ON_AXIS or edit.low > space.min_gap / 2]
    if not edits:
        return None
    gains = _promised_gains(edits, point, fields, space) * random.lognormal(0, _LUCK, len(edits))
    chosen = _best_apart(edits, gains, space.length, random)
    for group in sorted({edit.group for edit in chosen}):
        row = EditableRow(space, group)
        for edit in chosen:
            if edit.group == group:
                edit.apply(row)
        if (variables := feasible(row.design(), space)) is not None:
            space = space.around(variables)
    return None if np.array_equal(space.layout.variables, point.parameters) else space.layout.variables


def slab_changes(fields: Evaluation, boxes: Array, groups: Array, filled: Array) -> Array:
    """Each cost's change if a box is `filled` with its group's material, or cleared; shape (cases, boxes)."""
    heights = boxes[:, 2:3] - boxes[:, :1]
    x = np.round(boxes[:, :1] + heights * _LEVELS, 6)  # so that level atoms share their lines of points
    y = 0.5 * (boxes[:, 1:2] + boxes[:, 3:])
    points = (x + 1j * y).ravel()
    densities = []
    for result in fields.cases:
        assert result.adjoint is not None
        wave = result.forward.wave
        forward, before = cast(ScalarSolution, result.forward).jets(points)
        adjoint, _ = cast(ScalarSolution, result.adjoint).jets(points)
        material = np.repeat([wave.medium(group).permittivity for group in groups], len(_LEVELS))
        host = np.array(wave.stack.permittivities)[wave.stack.layer_of(wave.k * points.real)]
        after = np.where(np.repeat(filled, len(_LEVELS)), material, host)
        of_values, of_x_slopes, of_y_slopes = (forward * adjoint).T
        product = of_values if wave.polarization == "TM" else (of_x_slopes / after + of_y_slopes / before) / before
        at_levels = ((after - before) * product).real.reshape(x.shape)
        densities.append(2 * wave.k**2 * at_levels.mean(axis=1))
    areas = np.prod(boxes[:, 2:] - boxes[:, :2], axis=1)
    return np.array(densities) * areas


def _possible_edits(space: Space, group: int) -> Iterator[_Edit]:
    """All that keep the limits, or nearly: remove or split an atom; close a gap, or put a new atom in it."""
    row = EditableRow(space, group)
    atoms = [row.atom(index) for index in np.argsort(row.lows)]
    narrowest = row.narrowest
    gap = row.gap
    for atom in atoms:
        if atom.high - atom.low < _SLIGHT * narrowest:
            yield _Edit(group, atom.low, atom.high, atom)
        for low, high in _slabs(atom.low + narrowest, atom.high - narrowest, gap):
            yield _Edit(group, low, high, atom)
    for below, above in zip([None, *atoms], [*atoms, None], strict=True):
        start = below.high if below else row.ends[0] - gap
        end = above.low if above else row.ends[1] + gap
        model = below or atoms[0]
        if below and above and 0 < end - start < _SLIGHT * gap and above.high - below.low < row.widest:
            yield _Edit(group, start, end, model, (below.low, above.high))
        for low, high in _slabs(start + _SQUEEZE * gap, end - _SQUEEZE * gap, narrowest):
            yield _Edit(group, low, high, model, (low, high))


def _slabs(start: float, end: float, width: float) -> list[tuple[float, float]]:
    """The spans of as many slabs of that width as fit side by side, about the middle of the interval."""
    count = int((end - start) / width) if end > start else 0
    offsets = np.arange(count) - (count - 1) / 2
    middles = (start + end) / 2 + width * offsets
    return [(y - width / 2, y + width / 2) for y in middles]


def _promised_gains(edits: list[_Edit], point: Point, fields: Evaluation, space: Space) -> Array:
    """How much each edit would improve the cost, to first order."""
    problem = fields.problem
    assert problem.cost is not None
    boxes = np.array([edit.box for edit in edits])
    groups = np.array([edit.group for edit in edits])
    filled = np.array([edit.new_atom is not None for edit in edits])
    case_weights = -problem.cost.sign * _multipliers(point, space) @ problem.case_weights()
    return case_weights @ slab_changes(fields, boxes, groups, filled)


def _multipliers(point: Point, space: Space) -> Array:
    """How much each of the point's values would count in a typical step of descent. They add up to 1."""
    gradients = space.scaled(point.gradients)
    limits = space.linearise(point.parameters, _STEP)
    steepest = float(np.abs(gradients).max())
    hessian = LimitedHessian.fresh(steepest / _STEP + 1e-300, space.size)
    slack = np.maximum(limits.slack, LEAST_SLACK)
    _, multipliers = solve_subproblem(hessian, point.values, gradients, limits.rows, slack)
    return multipliers


def _best_apart(edits: list[_Edit], gains: Array, length: float, random: np.random.Generator) -> list[_Edit]:
    """Takes the best edits in turn, as long as each is worth it and lies well apart from those before."""
    distance = length * random.uniform(*_APART)
    least_gain = random.uniform(*_WORTHWHILE) * gains.max()
    chosen: list[_Edit] = []
    for index in np.argsort(-gains):
        edit = edits[index]
        if gains[index] > least_gain and all(abs(edit.y - other.y) > distance for other in chosen):
            chosen.append(edit)
    return chosen
