"""The power that crosses a rectangle of a plane beyond a cell, as a sensor's pixel takes it. Lengths are nm."""

import math

import numpy as np
from numpy.polynomial import legendre

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.solid import SolidWave
from metadesign.physics.traced import Traced
from metadesign.solvers.interface import Solution

# The rule's error lies this many digits below the tolerance. Then a change in its number of nodes does not show in the
# short central difference by which a free height gets its slope.
_SPARE_DIGITS = 3


def power_through(solution: Solution, sides: tuple[float, ...], height: float, tolerance: float) -> Traced:
    """Of the total field towards greater z, through the rectangle with the `sides` x0, x1, y0 and y1."""
    wave = solution.wave
    assert isinstance(wave, SolidWave)
    if wave.clearance(solution.layout, 0j, height) <= 0:  # a free thickness may have grown so far
        raise ComputationError(f"the atoms have come too near to the exit plane at z = {height:g} nm; move it away")
    base, top = wave.slab(solution.layout)
    distance = max(base - height, height - top)
    # A wave that is steeper than this has faded to the tolerance on its way from the atoms.
    steepest = math.hypot(wave.k * wave.stack.densest, math.log(tolerance) / distance)
    digits = _SPARE_DIGITS - math.log10(tolerance)
    x, widths = _gauss_rule(sides[0], sides[1], steepest, digits)
    y, lengths = _gauss_rule(sides[2], sides[3], steepest, digits)
    return solution.flux(np.add.outer(x, 1j * y).ravel(), height, np.outer(widths, lengths).ravel())


def _gauss_rule(low: float, high: float, wavenumber: float, digits: float) -> tuple[Array, Array]:
    """Nodes and weights for the product of two fields whose waves have at most that wavenumber.

    The product's phase gains up to φ over half the interval, so its Legendre series ends at the degree
    φ + 1.8 digits^(2/3) φ^(1/3), by the excess bandwidth formula (Song and Chew 2001). Each node takes two degrees.
    """
    half = (high - low) / 2
    phase = 2 * wavenumber * half
    degree = phase + 1.8 * digits ** (2 / 3) * phase ** (1 / 3)
    nodes, weights = legendre.leggauss(math.ceil(degree / 2) + 1)
    return low + half * (nodes + 1), half * weights
