"""Bessel functions for inner loops: piecewise polynomials fitted to SciPy's, and recurrences in the order.

H stands for the Hankel function of the second kind, and G = -(j/4) H0(kr) for a medium's Green's function.
"""

import math
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from metadesign.arrays import Array
from metadesign.physics.planewaves import cos_sin
from metadesign.runtime.jit import compiled, inlined
from metadesign.runtime.lanes import eight_polynomials, four_polynomials

# Nine terms on a quarter of a radian interpolate a wave to 2 (0.25 / 4)⁹ / 9! = 1e-16.
_TERMS = 9
_STEP = 0.25
_LOGARITHM_BELOW = 3.0  # closer to zero, a polynomial could not follow the singularity of Y, so that is split off
_TABLE_END = 256.0  # from here on, six terms of Hankel's expansion are exact to 2e-15
_SERIES_TERMS = 14  # of Y1's power series; for |z| < 1 the last is far below rounding
# In a metal J grows as exp(|Im k| r), and the logarithmic part would cancel against the rest. So that part fades out
# smoothly around this many e-folds, where it has cost two digits.
_FADE_E_FOLDS = 5
_FADE_STEEPNESS = 1.2  # at r = 0 the fade is then 1 to rounding, since erfc(6) = 2e-17


def _fit(functions: Callable[[Array], Array], step: float, intervals: int) -> Array:
    """Interpolates functions on equal intervals from zero; shape (intervals, powers, functions).

    The polynomials' variable runs from -1 to 1 on each interval.
    """
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    values = functions(step * (np.arange(intervals)[:, None] + (nodes + 1) / 2))
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values))


def _log_split(k: complex, r: Array) -> Array:
    """Returns the smooth functions L0, A0, L1 and A1 of r along a new last axis, where

    G = L0 log r + A0    and    -G'/r = 1/(2πr²) + L1 log r + A1.
    """
    fade = special.erfc(_FADE_STEEPNESS * (abs(k.imag) * r - _FADE_E_FOLDS)) / 2
    z = k * r
    safe_z = np.where(fade > 1e-40, z, 1.0)  # J would overflow where it is no longer wanted
    log0 = -special.jv(0, safe_z) * fade / (2 * np.pi)
    log1 = -k * special.jv(1, safe_z) / r * fade / (2 * np.pi)
    green = -0.25j * special.hankel2(0, z)
    slope = -0.25j * k * special.hankel2(1, z) / r
    rest0 = green - log0 * np.log(r)
    static_slope = 1 / (2 * np.pi * r**2)
    rest1 = slope - static_slope - log1 * np.log(r)
    small = np.abs(z) < 1  # there that difference loses digits
    rest1[small] = _rest1_by_series(k, z[small])
    return np.stack([log0, rest0, log1, rest1], axis=-1)


def _rest1_by_series(k: complex, z: Array) -> Array:
    """Returns A1 of `_log_split` at z = kr, from the power series of J1 and Y1 (DLMF 10.8.1)."""
    m = np.arange(_SERIES_TERMS)
    powers = (-(z[:, None] ** 2) / 4) ** m
    terms = powers / (special.factorial(m) * special.factorial(m + 1))
    digammas = special.digamma(m + 1) + special.digamma(m + 2)
    factors = (digammas - 2 * np.log(k / 2)) / (8 * np.pi) - 0.125j
    return k**2 * (terms @ factors)


class MediumTable(NamedTuple):
    """The polynomials from which `split_green` takes one medium's Green's function."""

    coefficients: Array  # shape (intervals, powers, 8): the real and imaginary parts of L0, A0, L1 and A1
    step: float  # the length of an interval
    k_squared: complex


def medium_table(k: complex, reach: float) -> MediumTable:
    """Returns a table for distances up to `reach`. That is rounded up to a power of two, so that tables serve again."""
    return _medium_table(complex(k), 2.0 ** math.ceil(math.log2(reach * 1.01)))


@lru_cache(maxsize=64)
def _medium_table(k: complex, reach: float) -> MediumTable:
    step = _STEP / max(abs(k), 2 * abs(k.imag), 1.0)  # the fade changes faster than the wave that it multiplies
    coefficients = _fit(lambda r: _log_split(k, r).view(float), step, int(reach / step) + 1)
    return MediumTable(coefficients, step, k * k)


@inlined
def split_green(
    coefficients: Array, step: float, r: float, log_weight: float, weight: float
) -> tuple[complex, complex]:
    """Returns log_weight L + weight A, first for G and then for -G'/r - 1/(2πr²); see `_log_split`.

    The weights log r and 1 give those two functions themselves. A quadrature rule for the logarithm passes its own.
    """
    position = r / step
    interval = min(int(position), len(coefficients) - 1)
    p = eight_polynomials(coefficients, 8 * _TERMS * interval, 8, _TERMS, 2 * (position - interval) - 1)
    return (
        complex(log_weight * p[0] + weight * p[2], log_weight * p[1] + weight * p[3]),
        complex(log_weight * p[4] + weight * p[6], log_weight * p[5] + weight * p[7]),
    )


@cache
def hankel_table() -> Array:
    """Returns the polynomials of J0, J1, Y0 and Y1 for `hankel_pair`. Near zero, the Y lack their singular parts."""

    def functions(x: Array) -> Array:
        j0 = special.jv(0, x)
        j1 = special.jv(1, x)
        small = x < _LOGARITHM_BELOW
        singular0 = small * 2 / np.pi * np.log(x) * j0
        singular1 = small * 2 / np.pi * (np.log(x) * j1 - 1 / x)
        return np.stack([j0, j1, special.yv(0, x) - singular0, special.yv(1, x) - singular1], axis=-1)

    return _fit(functions, _STEP, int(_TABLE_END / _STEP))


@inlined
def hankel_pair(table: Array, x: float) -> tuple[complex, complex]:
    """Returns H0(x) and H1(x) for a positive x."""
    if x < _TABLE_END:
        position = x / _STEP
        interval = int(position)
        j0, j1, y0, y1 = four_polynomials(table, 4 * _TERMS * interval, 4, _TERMS, 2 * (position - interval) - 1)
        if x < _LOGARITHM_BELOW:
            log = np.log(x)
            y0 += 2 / np.pi * log * j0
            y1 += 2 / np.pi * (log * j1 - 1 / x)
        return complex(j0, -y0), complex(j1, -y1)
    # Hankel's expansion (DLMF 10.17.6): √(2/πx) exp(-j(x - π/4)) times a series in s = 1/x.
    s = 1 / x
    cos, sin = cos_sin(x * (0.5 / np.pi))
    s2 = s * s
    size = np.sqrt(s / np.pi)
    wave = complex(size * (cos + sin), size * (cos - sin))
    even0 = -9 / 128 + s2 * 3675 / 32768
    odd0 = -75 / 1024 + s2 * 59535 / 262144
    even1 = 15 / 128 - s2 * 4725 / 32768
    odd1 = -105 / 1024 + s2 * 72765 / 262144
    series0 = complex(1 + s2 * even0, s * (1 / 8 + s2 * odd0))
    series1 = complex(s * (3 / 8 + s2 * odd1), 1 + s2 * even1)
    return wave * series0, wave * series1


@compiled
def hankel_orders(table: Array, x: float, order: int) -> Array:
    """Returns H_0(x) to H_order(x), by the upward recurrence, which is stable for them."""
    values = np.empty(order + 2, np.complex128)
    values[0], values[1] = hankel_pair(table, x)
    for n in range(1, order):
        values[n + 1] = 2 * n / x * values[n] - values[n - 1]
    return values[: order + 1]


@inlined
def fill_bessel(r: float, values: Array) -> None:
    """Fills `values` with J_0(r), J_1(r) and so on, by Miller's downward recurrence.

    It starts from an arbitrary value, at an even order so high that the start is forgotten, and is scaled at the end by
    J_0 + 2 (J_2 + J_4 + ...) = 1.
    """
    # Past n = r, J_n(r) dies away over a range of orders that grows as the cube root of r.
    start = max(len(values), r) + 12 + 8 * r ** (1 / 3)
    above = 0.0
    value = 1e-200
    total = 0.0
    step = 2 / r
    for n in range(2 * int(start / 2), 0, -1):
        if n < len(values):
            values[n] = value
        if n % 2 == 0:
            total += 2 * value
        above, value = value, n * step * value - above
        if abs(value) > 1e100:  # scale everything down before it overflows
            above = above * 1e-200
            value = value * 1e-200
            total = total * 1e-200
            for m in range(n, len(values)):
                values[m] *= 1e-200
    values[0] = value
    for n in range(len(values)):
        values[n] /= total + value
