"""The poles of a cell whose solver's error falls slowly, from one rung of its resolution to the next.

On one rung the response is smooth, so a fit places its poles very well. Their true error is that of the rung, and it
shows in how far they move on the next.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from metadesign.design.resonances import Pole

# As in `verify`: a rung leaves up to 0.57 of an edge's error, which is 1.33 times its step, and two rungs may agree by
# chance, so the step before them counts too.
_ERROR_OVER_STEP = 1.5
_LEFT_OF_STEP = 0.3
_UNKNOWN = complex(math.inf, math.inf)


def _parts(change: complex) -> np.ndarray:
    return np.abs([change.real, change.imag])


def _partners(coarse: list[Pole], fine: list[Pole]) -> dict[int, int]:
    """The coarser pole of each finer one. Least squares keep the order of close lines that move together."""
    steps = np.subtract.outer([pole.frequency for pole in fine], [pole.frequency for pole in coarse])
    return dict(zip(*linear_sum_assignment(np.abs(steps) ** 2), strict=True))


def settled_poles(rungs: Iterable[list[Pole]], tolerance: float) -> list[Pole]:
    """Takes the poles of ever finer rungs until they are within the tolerance, or the rungs end; gives the last.

    The error of a line that only the last rung has is infinite.
    """
    coarse: list[Pole] = []
    steps: list[np.ndarray] = []  # by which each of those moved, in its real and imaginary part
    poles: list[Pole] = []
    for number, fine in enumerate(rungs):
        partners = _partners(coarse, fine)
        poles = [Pole(pole.frequency, _UNKNOWN) for pole in fine]
        new_steps = [np.zeros(2)] * len(fine)
        for own, other in partners.items():
            frequency = fine[own].frequency
            new_steps[own] = _parts(frequency - coarse[other].frequency)
            error = _ERROR_OVER_STEP * np.maximum(new_steps[own], _LEFT_OF_STEP * steps[other])
            poles[own] = Pole(frequency, complex(*(error + _parts(fine[own].change))))
        has_two_steps = number >= 2
        if has_two_steps and len(fine) == len(coarse) and all(pole.is_within(tolerance) for pole in poles):
            break
        coarse = fine
        steps = new_steps
    return poles
