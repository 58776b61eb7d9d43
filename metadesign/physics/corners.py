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


@lru_cache(maxsize=4096)
def corner_exponent(sectors: Sectors) -> complex:
    """The λ with the least real part, or 1 if that is less. Newton's method finds it from a grid of starts."""

    def mismatch(exponents: Array) -> Array:
        a, b, c, d = (np.full(len(exponents), value, complex) for value in (1, 0, 0, 1))  # the matrix so far
        for angle, permittivity in sectors:
            cos = np.cos(exponents * angle)
            sin = np.sin(exponents * angle)
            a, c = cos * a + sin * permittivity * c, cos * c - sin * a / permittivity
            b, d = cos * b + sin * permittivity * d, cos * d - sin * b / permittivity
        return (a + d - 2) / np.sin(exponents * np.pi / 2) ** 2  # the constant field is a double root at zero

    roots = (np.linspace(0.05, 0.95, 7)[:, None] + 1j * np.array([0.01, 0.5, -0.5, 1.5, -1.5])).ravel()
    step = roots
    with np.errstate(all="ignore"):
        for _ in range(25):
            here, ahead = mismatch(np.concatenate([roots, roots + 1e-7])).reshape(2, -1)
            step = 1e-7 * here / (ahead - here)
            roots = roots - step / np.maximum(1, 3 * np.abs(step))
    found = np.append(roots[np.abs(step) < 1e-6], 1.0)
    least = found[np.argmin(np.abs(found.real))]
    return complex(abs(least.real), abs(least.imag))


def depth_needed(exponent: complex, tolerance: float) -> float:
    """How many e-folds of r a mesh must reach into the corner, for what it misses to stay below the tolerance."""
    return math.log(1 / min(tolerance, 1e-3)) / (2 * max(exponent.real, 1e-12))
