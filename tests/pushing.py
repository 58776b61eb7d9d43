"""Pushes a design against the optimiser's limits, with no solve."""

import numpy as np

from metadesign.config.build import build_problem
from metadesign.config.checks.start import check_optimisable
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.hessians import LimitedHessian
from metadesign.optimise.local.subproblem import solve_subproblem

ROOM = 1.3  # nm that a design may keep beyond a limit, for its mask and for the curvature of a step


def pushed(setup, **pushes):
    """The layout in which a descent ends whose cost falls steadily as those variables of the first atom rise."""
    check_optimisable(setup)
    space = Space(build_problem(setup), setup.limits())
    variables = setup.layout.variables
    assert space.allows(variables, 0.1)
    slopes = np.zeros(variables.shape)
    for name, push in pushes.items():
        slopes[0, [column.endswith(name) for column in setup.layout.columns]] = -push
    gradient = space.scaled(slopes)
    gradient /= np.linalg.norm(gradient)
    for radius in [0.4] * 12 + [0.05] * 3:
        limits = space.linearise(variables, radius)
        unit = LimitedHessian.fresh(1.0, space.size)
        step, _ = solve_subproblem(unit, np.zeros(1), gradient[None], limits.rows, limits.slack)
        moved = space.repaired(space.moved(variables, step), radius)
        variables = variables if moved is None else moved
    return setup.layout.moved(variables)
