"""Bessel functions for inner loops: piecewise polynomials fitted to SciPy's, and recurrences in the order."""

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

_TERMS = 9
_HOST_STEP = 0.25
_HOST_LOG_BELOW = 3.0
_HOST_END = 256.0


def _fit(functions: Callable[[Array], Array], step: float, intervals: int) -> Array:
    """Coefficients [interval, power, function] in a variable that runs from -1 to 1 on each interval."""
    nodes = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
    values = functions(step * (np.arange(intervals)[:, None] + (nodes + 1) / 2))
    return np.ascontiguousarray(np.linalg.solve(np.vander(nodes, increasing=True), values))


def _log_split(k: complex, r: Array) -> Array:
    """L0, A0, L1, A1, smooth in r, with G = L0 log r + A0 and -G'/r = 1/(2πr²) + L1 log r + A1."""
    # In a metal J grows exponentially, and the split would cancel: fade the logarithmic part out first.
    fade = special.erfc(1.2 * (abs(k.imag) * r - 5)) / 2
    z = k * r
    kept = np.where(fade > 1e-40, z, 1.0)
    log0 = -special.jv(0, kept) * fade / (2 * np.pi)
    log1 = -k * special.jv(1, kept) / r * fade / (2 * np.pi)
    rest0 = -0.25j * special.hankel2(0, z) - log0 * np.log(r)
    rest1 = -0.25j * k * special.hankel2(1, z) / r - 1 / (2 * np.pi * r**2) - log1 * np.log(r)
    # Near zero that difference loses digits, so sum the series of Y1 (DLMF 10.8.1).
    small = np.abs(z) < 1
    m = np.arange(14)
    terms = (-(z[small, None] ** 2) / 4) ** m / (special.factorial(m) * special.factorial(m + 1))
    factors = (special.digamma(m + 1) + special.digamma(m + 2) - 2 * np.log(k / 2)) / (8 * np.pi) - 0.125j
    rest1[small] = k**2 * (terms @ factors)
    return np.stack([log0, rest0, log1, rest1], axis=-1)


class MediumTable(NamedTuple):
    """The four functions of `_log_split`, as real and imaginary parts, for one medium."""

    coefficients: Array
    step: float  # the length of an interval
    k_squared: complex


def medium_table(k: complex, reach: float) -> MediumTable:
    return _medium_table(complex(k), 2.0 ** math.ceil(math.log2(reach * 1.01)))


@lru_cache(maxsize=64)
def _medium_table(k: complex, reach: float) -> MediumTable:
    step = 0.25 / max(abs(k), 2 * abs(k.imag), 1.0)
    return MediumTable(_fit(lambda r: _log_split(k, r).view(float), step, int(reach / step) + 1), step, k * k)


@inlined
def split_green(
    coefficients: Array, step: float, r: float, log_weight: float, weight: float
) -> tuple[complex, complex]:
    """G and the regular part of -G'/r, with the given weights on their logarithmic and smooth parts."""
    position = r / step
    i = min(int(position), len(coefficients) - 1)
    p = eight_polynomials(coefficients, 8 * _TERMS * i, 8, _TERMS, 2 * (position - i) - 1)
    return (
        complex(log_weight * p[0] + weight * p[2], log_weight * p[1] + weight * p[3]),
        complex(log_weight * p[4] + weight * p[6], log_weight * p[5] + weight * p[7]),
    )


@cache
def hankel_table() -> Array:
    """J0, J1, Y0, Y1 of a real argument, the last two less their singular parts where the argument is small."""

    def functions(x: Array) -> Array:
        j0 = special.jv(0, x)
        j1 = special.jv(1, x)
        y0 = special.yv(0, x)
        y1 = special.yv(1, x)
        small = x < _HOST_LOG_BELOW
        y0 = y0 - small * 2 / np.pi * np.log(x) * j0
        y1 = y1 - small * 2 / np.pi * (np.log(x) * j1 - 1 / x)
        return np.stack([j0, j1, y0, y1], axis=-1)

    return _fit(functions, _HOST_STEP, int(_HOST_END / _HOST_STEP))


@inlined
def hankel_pair(table: Array, x: float) -> tuple[complex, complex]:
    """H0 and H1 of the second kind."""
    if x < _HOST_END:
        position = x / _HOST_STEP
        i = int(position)
        j0, j1, y0, y1 = four_polynomials(table, 4 * _TERMS * i, 4, _TERMS, 2 * (position - i) - 1)
        if x < _HOST_LOG_BELOW:
            log = np.log(x)
            y0 += 2 / np.pi * log * j0
            y1 += 2 / np.pi * (log * j1 - 1 / x)
        return complex(j0, -y0), complex(j1, -y1)
    # Hankel's expansion (DLMF 10.17.6)
    s = 1 / x
    (cos, sin) = cos_sin(x * (0.5 / np.pi))
    w = s * s
    size = np.sqrt(s / np.pi)
    wave = complex(size * (cos + sin), size * (cos - sin))
    zeroth = complex(1 + w * (-9 / 128 + w * 3675 / 32768), s * (1 / 8 + w * (-75 / 1024 + w * 59535 / 262144)))
    first = complex(s * (3 / 8 + w * (-105 / 1024 + w * 72765 / 262144)), 1 + w * (15 / 128 - w * 4725 / 32768))
    return wave * zeroth, wave * first


@compiled
def hankel_orders(table: Array, x: float, order: int) -> Array:
    """H_0 to H_order, by the upward recurrence, which is stable for them."""
    values = np.empty(order + 2, np.complex128)
    values[0], values[1] = hankel_pair(table, x)
    for n in range(1, order):
        values[n + 1] = 2 * n / x * values[n] - values[n - 1]
    return values[: order + 1]


@inlined
def fill_bessel(r: float, values: Array) -> None:
    """J_0(r), J_1(r) and so on, by Miller's downward recurrence."""
    above = 0.0
    value = 1e-200
    total = 0.0
    step = 2 / r
    for n in range(2 * int((max(len(values), r) + 12 + 8 * r ** (1 / 3)) / 2), 0, -1):
        if n < len(values):
            values[n] = value
        if n % 2 == 0:
            total += 2 * value
        above, value = value, n * step * value - above
        if abs(value) > 1e100:
            above = above * 1e-200
            value = value * 1e-200
            total = total * 1e-200
            for m in range(n, len(values)):
                values[m] *= 1e-200
    values[0] = value
    for n in range(len(values)):
        values[n] /= total + value
