"""Leja's points: interpolation nodes on [-1, 1] that can be added one at a time."""

from functools import cache

import numpy as np

from metadesign.arrays import Array

# From 1 down to -1, and crowded towards both ends as the points themselves are. They are at most 0.003 apart.
_CANDIDATES = np.sin(np.linspace(np.pi / 2, -np.pi / 2, 1001))
_TIE = 1e-9  # relative: candidates that differ by rounding alone are equally good, so all machines pick the same one


@cache
def leja_points(count: int) -> Array:
    """The first `count` of the points 0, 1, -1, 0.58, -0.66, ...; the array is shared, and cannot be written.

    Each point maximises the product of its distances from all before it. So any number of the first ones interpolate
    nearly as well as Chebyshev's nodes, and a table that grows keeps the samples that it has.
    """
    if count == 1:
        points = np.zeros(1)
    else:
        before = leja_points(count - 1)
        products = np.abs(_CANDIDATES[:, None] - before).prod(axis=1)
        first_best = np.argmax(products >= (1 - _TIE) * products.max())
        points = np.append(before, _CANDIDATES[first_best])
    points.flags.writeable = False
    return points
