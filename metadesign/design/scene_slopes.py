"""Derivatives by the free numbers of the scene, such as a period or a film's thickness, by central differences.

They change the Green's function, which the adjoint method holds fixed. Each costs two more solves.
"""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError

# The step is this times tolerance^(1/3) of the number's scale. The solver's error changes little over so short a step,
# so it can be well below the usual optimum, which leaves room for sharp resonances.
_STEP = 0.03


def scene_slopes(problem: Problem, here: Array, readings: Callable[[Array], Array]) -> Array:
    """The derivative of each reading by each free number of the scene; shape (readings, numbers).

    `readings` takes a design's variables. For the problem's own it gives `here`.
    """
    layout = problem.layout
    slopes = []
    for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
        size = _STEP * problem.tolerance ** (1 / 3) * number.scale(layout.variables[0, column])
        step = np.zeros(layout.variables.shape)
        step[:, column] = size
        slopes.append(_change_over_two_steps(readings, layout.variables, here, step) / (2 * size))
    return np.array(slopes).T


def _change_over_two_steps(readings: Callable[[Array], Array], variables: Array, here: Array, step: Array) -> Array:
    """2h f′, by the central difference f(h) - f(-h).

    A number may be at the end of what makes sense, as an extinction coefficient of 0 is. Then one side has no valid
    scene, and the one-sided difference 4 f(h) - 3 f(0) - f(2h) is taken on the other. It is of second order too.
    """
    beside = {}
    for side in (1, -1):
        try:
            beside[side] = readings(variables + side * step)
        except ComputationError:
            if side == -1 and not beside:
                raise
    if len(beside) == 2:
        return beside[1] - beside[-1]
    side, near = beside.popitem()
    far = readings(variables + 2 * side * step)
    return side * (4 * near - 3 * here - far)
