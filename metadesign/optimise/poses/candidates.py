"""When a search is one over poses, and the poses that it tries. A pose is a row of an atom's five parameters."""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, X
from metadesign.geometry.widths import narrowest_widths
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.strategy import SearchTask
from metadesign.solvers.choice import choose

ANGLE_AND_SCALES = slice(0, X)  # the columns that a new pose sets; places move by descent alone
SCORING_TOLERANCE = 1e-2  # a pose is only chosen at this tolerance, and descent does the rest
_SCALE_RANGE = 4.0  # sampled scales lie within this factor of the start, since their bounds may be infinite


def searches_poses(task: SearchTask) -> bool:
    """Whether each atom's pose can be chosen on its own, and scored by the solver's harmonics."""
    problem = task.problem
    limits = task.limits
    if not task.is_global or isinstance(problem.layout, Drawn):  # which has more variables than poses
        return False
    is_tied = bool(limits.mirrors) or (limits.shared is not None and limits.shared.any())
    has_harmonics = all(choose(problem.layout, case.wave).has_harmonics for case in problem.cases)
    return has_harmonics and problem.has_one_adjoint_per_case and not is_tied


def sample_poses(problem: Problem, limits: Limits, atom: int, count: int, random: np.random.Generator) -> Array:
    """A Latin hypercube of this atom's free angle and scales within their bounds; shape (at most `count`, 5).

    Poses that would be narrower than the least feature are left out.
    """
    layout = problem.layout
    start = layout.parameters[atom]
    low = limits.lower[atom].copy()
    high = limits.upper[atom].copy()
    period = np.pi if layout.shape(atom).half_turn_symmetric else 2 * np.pi
    if high[THETA] - low[THETA] > period:
        low[THETA] = np.clip(start[THETA] - period / 2, low[THETA], high[THETA] - period)
        high[THETA] = low[THETA] + period
    for column in (SCALE_X, SCALE_Y):
        low[column] = max(low[column], start[column] / _SCALE_RANGE)
        high[column] = min(high[column], start[column] * _SCALE_RANGE)
    poses = np.tile(start, (count, 1))
    for column in (THETA, SCALE_X, SCALE_Y):
        if limits.free[atom, column]:
            shares = (random.permutation(count) + random.random(count)) / count
            poses[:, column] = low[column] + shares * (high[column] - low[column])
    widths = narrowest_widths(layout.subset(np.full(count, atom)).moved(poses))
    return poses[widths >= limits.min_feature]


def posable_groups(problem: Problem, limits: Limits) -> list[Array]:
    """For each group, those of its atoms that can change their angle or a scale. One sample of poses serves them."""
    groups = problem.layout.groups
    is_posable = limits.free[:, ANGLE_AND_SCALES].any(axis=1)
    return [np.flatnonzero(is_posable & (groups == group)) for group in np.unique(groups[is_posable])]


def take_poses(parameters: Array, atoms: Array, poses: Array, limits: Limits) -> None:
    """Gives each of the atoms the angle and scales of its row of `poses`, as far as they are free."""
    is_free = limits.free[atoms, ANGLE_AND_SCALES]
    present = parameters[atoms, ANGLE_AND_SCALES]
    parameters[atoms, ANGLE_AND_SCALES] = np.where(is_free, poses[:, ANGLE_AND_SCALES], present)
