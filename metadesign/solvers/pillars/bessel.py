"""Cylinder functions of complex arguments, many orders at a time. The order is the last axis."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined

_FEW_DISTANCES = 150  # up to here SciPy is as quick as a fit to it
_TERMS_PER_E_FOLD = 4  # with ten more, the fit errs by 1e-11
_LARGE_ARGUMENT = 60.0
_HANKEL_TERMS = 10  # beyond that argument they give J₀ and J₁ to 1e-15
_NEARLY_REAL = 6.0  # the upward recurrence may magnify an error by up to exp(2 Im z)


@inlined
def _hankels_series(z: complex, order: int) -> complex:
    """Jₙ(z) = √(2/πz) (P cos χ - Q sin χ), with χ = z - (n + ½) π/2. The terms go to P and Q by turns."""
    term = 1 + 0j
    even = 1 + 0j
    odd = 0j
    for k in range(1, _HANKEL_TERMS):
        term *= (4 * order**2 - (2 * k - 1) ** 2) / (8 * k * z)
        if k % 2:
            odd += term
            term = -term
        else:
            even += term
    phase = z - (order + 0.5) * np.pi / 2
    return np.sqrt(2 / (np.pi * z)) * (even * np.cos(phase) - odd * np.sin(phase))


@compiled
def _miller(arguments: Array, values: Array) -> None:
    """Fills `values`, of shape (arguments, orders), with Jₙ by Miller's downward recurrence.

    That takes |z| steps, so far beyond the highest order it goes upwards from J₀ and J₁ instead, which is stable there.

    It starts from a tiny number at an order where Jₙ is negligible. The result is then scaled by the identity
    exp(±jz) = J₀ + 2 Σ (±j)ⁿ Jₙ, with the sign for which nothing cancels.
    """
    count = values.shape[1]
    for row in range(len(arguments)):
        z = arguments[row]
        size = abs(arguments[row])
        values[row] = 0
        if size < 1e-30:
            values[row, 0] = 1
            continue
        if z.real > _LARGE_ARGUMENT + 2 * count and abs(z.imag) < _NEARLY_REAL:
            above = _hankels_series(z, 1)
            value = _hankels_series(z, 0)
            step = 2 / z
            for n in range(count):
                values[row, n] = value
                value, above = above, (n + 1) * step * above - value
            continue
        turn = 1j if z.imag <= 0 else -1j
        negligible = max(count, size) + 14 + 8 * size ** (1 / 3)  # Jₙ(z) dies over some |z|^⅓ orders beyond n = |z|
        start = 4 * int(negligible / 4)  # a multiple of 4, where (±j)ⁿ = 1
        above = 0j
        value = 1e-150 + 0j
        total = 0j
        power = 1 + 0j
        step = 2 / z
        for n in range(start, 0, -1):
            if n < count:
                values[row, n] = value
            total += 2 * power * value
            power *= -turn
            above, value = value, n * step * value - above
            if abs(value.real) + abs(value.imag) > 1e100:  # scaled down before it can overflow
                above = above * 1e-100
                value = value * 1e-100
                total = total * 1e-100
                for order in range(n, count):
                    values[row, order] *= 1e-100
        values[row, 0] = value
        size = abs(total + value)
        factor = np.exp(turn * z) * (np.conj(total + value) / size) / size
        for order in range(count):
            values[row, order] *= factor


def bessel(arguments: Array, highest: int) -> Array:
    """Jₙ for n from 0 to `highest`, on a new last axis."""
    arguments = np.asarray(arguments, complex)
    values = np.empty((arguments.size, highest + 1), complex)
    _miller(arguments.ravel(), values)
    return values.reshape(*arguments.shape, highest + 1)


def scaled_hankel(wavenumbers: Array, distances: Array, highest: int) -> Array:
    """Hₙ(βr) exp(jβr) of the second kind, which neither grows nor decays; shape (distances, wavenumbers, orders)."""
    arguments = np.multiply.outer(distances, wavenumbers)
    values = np.empty((max(highest, 1) + 1, *arguments.shape), complex)
    values[:2] = _first_two(wavenumbers, distances)
    steps = 2 / arguments
    for n in range(1, highest):  # upwards, the recurrence is stable for these
        values[n + 1] = n * steps * values[n] - values[n - 1]
    return np.moveaxis(values[: highest + 1], 0, -1)


def hankel(wavenumbers: Array, distances: Array, highest: int) -> Array:
    """Hₙ(βr) of the second kind; shape (distances, wavenumbers, orders)."""
    decays = np.exp(-1j * np.multiply.outer(distances, wavenumbers))
    return scaled_hankel(wavenumbers, distances, highest) * decays[..., None]


def _first_two(wavenumbers: Array, distances: Array) -> Array:
    """The scaled H₀ and H₁; shape (2, distances, wavenumbers).

    Both are smooth in log r, so for many distances a Chebyshev series is fitted to them.
    """

    def exact(radii: Array) -> Array:
        return special.hankel2e(np.arange(2)[:, None, None], np.multiply.outer(radii, wavenumbers))

    if len(distances) <= _FEW_DISTANCES or not len(wavenumbers):
        return exact(distances)
    logs = np.log(distances)
    middle = (logs.max() + logs.min()) / 2
    half = max(np.ptp(logs) / 2, 1e-3)
    nodes = chebyshev.chebpts1(10 + int(2 * half * _TERMS_PER_E_FOLD))
    radii = np.exp(middle + half * nodes)
    samples = exact(radii)
    samples[1] *= (radii / (1 + radii))[:, None]  # takes out the pole of H₁
    to_distances = chebyshev.chebvander((logs - middle) / half, len(nodes) - 1)
    series = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), samples)
    values = (to_distances @ series.view(float)).view(complex)
    values[1] *= (1 + 1 / distances)[:, None]
    return values


def signed(values: Array) -> Array:
    """The orders from -n to n, given those from 0 to n: Z₋ₙ = (-1)ⁿ Zₙ."""
    signs = (-1) ** np.arange(values.shape[-1] - 1, 0, -1)
    return np.concatenate([values[..., :0:-1] * signs, values], axis=-1)


def turned(values: Array, offsets: Array) -> Array:
    """Zₙ exp(jnφ) from -n to n, where φ is the angle of each offset. `values` has shape (offsets, any, orders)."""
    orders = np.arange(1 - values.shape[-1], values.shape[-1])
    return signed(values) * np.exp(1j * np.multiply.outer(np.angle(offsets), orders))[:, None]


def outgoing(wavenumbers: Array, offsets: Array, highest: int) -> Array:
    """Hₙ(βρ) exp(jnφ); shape (offsets, wavenumbers, 2 highest + 1)."""
    distances, index = np.unique(np.abs(offsets), return_inverse=True)
    return turned(hankel(wavenumbers, distances, highest)[index], offsets)


def regular(wavenumbers: Array, offsets: Array, highest: int) -> Array:
    """Jₙ(βρ) exp(jnφ); shape (offsets, wavenumbers, 2 highest + 1)."""
    return turned(bessel(np.multiply.outer(np.abs(offsets), wavenumbers), highest), offsets)
