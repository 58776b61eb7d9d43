"""Rounds lengths and places outwards, so that similar scenes share their modes and their plane waves."""

import math

_CLEAR = 0.01  # of a step: a place that lies on a step, or nearly so, is still moved off it


def half_octave_below(length: float) -> float:
    """The next power of √2 downwards."""
    return 2 ** (math.floor(2 * math.log2(length)) / 2)


def half_octave_above(length: float) -> float:
    """The next power of √2 upwards."""
    return 2 ** (math.ceil(2 * math.log2(length)) / 2)


def eighth_below(x: float) -> float:
    """The next multiple of 1/8 that is clearly below x."""
    return math.floor(8 * x - _CLEAR) / 8


def eighth_above(x: float) -> float:
    """The next multiple of 1/8 that is clearly above x."""
    return math.ceil(8 * x + _CLEAR) / 8
