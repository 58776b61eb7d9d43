"""Sizes are rounded to a ladder, so that small changes to a design leave its bases and tables as they are."""

import math

import numpy as np

from metadesign.arrays import Array

FEW = 4  # up to this many sizes of one kind are solved as they are, with no table
RUNG = math.log(2) / 4  # the step of the ladder, in the logarithm of a size
_ANCHOR = 0.0371  # shifts the ladder, so that no round number of nm is likely to lie on a rung


def rung_below(sizes: Array | float, step: float) -> Array:
    """Each size, rounded down to the ladder whose rungs differ by the factor exp(step)."""
    return np.exp(_ANCHOR + step * np.floor((np.log(sizes) - _ANCHOR) / step))


def rung_above(sizes: Array | float, step: float) -> Array:
    """Each size, rounded up to the ladder whose rungs differ by the factor exp(step)."""
    return np.exp(_ANCHOR + step * np.ceil((np.log(sizes) - _ANCHOR) / step))
