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
    """Of the `readings` of a design's variables, which are `here` for the problem's own; shape (readings, numbers)."""
    layout = problem.layout
    slopes = []
    for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
        step = np.zeros(layout.variables.shape)
        step[:, column] = size = _STEP * problem.tolerance ** (1 / 3) * number.scale(layout.variables[0, column])
        beside = {}
        for side in (1, -1):
            try:
                beside[side] = readings(layout.variables + side * step)
            except ComputationError:  # the number is at the end of what makes sense, as a k of 0 is
                if side == -1 and not beside:
                    raise
        if len(beside) == 2:
            slopes.append((beside[1] - beside[-1]) / (2 * size))
        else:
            ((side, near),) = beside.items()
            slopes.append(side * (4 * near - 3 * here - readings(layout.variables + 2 * side * step)) / (2 * size))
    return np.array(slopes).T
