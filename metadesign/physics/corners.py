"""How singular the TE field is where media meet in a corner: u grows from it as r^λ (Meixner 1972).

In each wedge u = r^λ (A cos λφ + B sin λφ), with u and ∂u/∂φ / ε continuous from one wedge to the next. After a whole
turn the field must come back to itself, so the product of the wedges' transfer matrices has a trace of 2.

Beside a metal λ may be complex, with a small real part: a wave then runs into the corner, and is absorbed over many
decades of r. The energy within r goes as r^(2 Re λ), and so does the error of a mesh that ends there.
"""

import math
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array

Sectors = tuple[tuple[float, complex], ...]  # the angle and the permittivity of each wedge, all the way round

# Newton's method starts from a grid over the strip 0 < Re λ < 1, which holds the singular exponents.
_STARTS = (np.linspace(0.05, 0.95, 7)[:, None] + 1j * np.array([0.01, 0.5, -0.5, 1.5, -1.5])).ravel()
_NEWTON_STEPS = 25
_DIFFERENCE_STEP = 1e-7  # near the root of the rounding error, as a one-sided difference needs


@lru_cache(maxsize=4096)
def corner_exponent(sectors: Sectors) -> complex:
    """Finds the λ with the least real part, with both of its parts made positive. It is 1 if no λ is more singular."""
    roots = _STARTS
    step = roots
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            samples = np.concatenate([roots, roots + _DIFFERENCE_STEP])
            here, ahead = _mismatch(sectors, samples).reshape(2, -1)
            step = _DIFFERENCE_STEP * here / (ahead - here)
            damping = np.maximum(1, 3 * np.abs(step))  # no step is longer than a third of the strip
            roots = roots - step / damping
    found = np.append(roots[np.abs(step) < 1e-6], 1.0)
    least = found[np.argmin(np.abs(found.real))]
    return complex(abs(least.real), abs(least.imag))


def _mismatch(sectors: Sectors, exponents: Array) -> Array:
    """Returns the trace of the transfer matrix round the corner, less 2, for each λ.

    The constant field is a double root at zero, which is divided out.
    """
    a, b, c, d = (np.full(len(exponents), value, complex) for value in (1, 0, 0, 1))  # the matrix so far, by rows
    for angle, permittivity in sectors:
        cos = np.cos(exponents * angle)
        sin = np.sin(exponents * angle)
        upper = sin * permittivity  # the wedge's matrix is [[cos, ε sin], [-sin / ε, cos]]
        a, c = cos * a + upper * c, cos * c - sin * a / permittivity
        b, d = cos * b + upper * d, cos * d - sin * b / permittivity
    return (a + d - 2) / np.sin(exponents * np.pi / 2) ** 2


def depth_needed(exponent: complex, tolerance: float) -> float:
    """Returns how many e-folds of r a mesh must reach into the corner, so that it misses less than the tolerance."""
    return math.log(1 / min(tolerance, 1e-3)) / (2 * max(exponent.real, 1e-12))
