"""Cylinder functions of complex arguments, many orders at a time. The order is the last axis."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined

_FEW_DISTANCES = 150  # up to here SciPy is as quick as a fit to it
_LEAST_TERMS = 10
_TERMS_PER_E_FOLD = 4  # with the least number added, the fit errs by 1e-11
_LARGE_ARGUMENT = 60.0
_HANKEL_TERMS = 10  # beyond that argument they give J₀ and J₁ to 1e-15
_NEARLY_REAL = 6.0  # the upward recurrence may magnify an error by up to exp(2 Im z)
_TINY_ARGUMENT = 1e-30  # it counts as zero; one step of the recurrence multiplies by 2n/z, which must not overflow
# The downward recurrence starts from a small number, and is scaled down whenever it has grown large.
_SEED = 1e-150
_LARGE = 1e100
_SCALE_DOWN = 1e-100


@inlined
def _hankels_series(z: complex, order: int) -> complex:
    """Hankel's asymptotic series Jₙ(z) = √(2/πz) (P cos χ - Q sin χ), with χ = z - (n + ½) π/2.

    The even terms go to P and the odd ones to Q, with signs that alternate in each.
    """
    term = 1 + 0j
    even = 1 + 0j
    odd = 0j
    for k in range(1, _HANKEL_TERMS):
        numerator = 4 * order**2 - (2 * k - 1) ** 2
        term *= numerator / (8 * k * z)
        if k % 2:
            odd += term
            term = -term
        else:
            even += term
    phase = z - (order + 0.5) * np.pi / 2
    envelope = np.sqrt(2 / (np.pi * z))
    return envelope * (even * np.cos(phase) - odd * np.sin(phase))


@inlined
def _upwards(z: complex, values: Array) -> None:
    """Fills `values` with Jₙ(z), by the recurrence Jₙ₊₁ = (2n/z) Jₙ - Jₙ₋₁. It is stable only while n < |z|."""
    above = _hankels_series(z, 1)
    value = _hankels_series(z, 0)
    step = 2 / z
    for n in range(len(values)):
        values[n] = value
        value, above = above, (n + 1) * step * above - value


@inlined
def _miller(z: complex, values: Array) -> None:
    """Fills `values`, which must hold zeros, with Jₙ(z) by Miller's downward recurrence.

    It starts from a tiny number at an order where Jₙ is negligible. The result is then scaled by the identity
    exp(±jz) = J₀ + 2 Σ (±j)ⁿ Jₙ, with the sign for which nothing cancels.
    """
    count = len(values)
    turn = 1j if z.imag <= 0 else -1j
    transition = abs(z) ** (1 / 3)  # beyond n = |z|, Jₙ(z) dies over a few times this many orders
    negligible = max(count, abs(z)) + 14 + 8 * transition
    start = 4 * int(negligible / 4)  # a multiple of 4, where (±j)ⁿ = 1
    above = 0j
    value = _SEED + 0j
    total = 0j
    power = 1 + 0j
    step = 2 / z
    for n in range(start, 0, -1):
        if n < count:
            values[n] = value
        total += 2 * power * value
        power *= -turn
        above, value = value, n * step * value - above
        if abs(value.real) + abs(value.imag) > _LARGE:
            above *= _SCALE_DOWN
            value *= _SCALE_DOWN
            total *= _SCALE_DOWN
            for order in range(n, count):
                values[order] *= _SCALE_DOWN
    values[0] = value
    total += value
    size = abs(total)
    factor = np.exp(turn * z) * (np.conj(total) / size) / size  # exp(±jz) / total, with no square that could underflow
    for order in range(count):
        values[order] *= factor


@compiled
def _fill_bessel(arguments: Array, values: Array) -> None:
    """Fills `values`, of shape (arguments, orders), with Jₙ.

    Miller's recurrence takes |z| steps, so an argument far beyond the highest order goes upwards instead.
    """
    count = values.shape[1]
    for row in range(len(arguments)):
        z = arguments[row]
        values[row] = 0
        if abs(z) < _TINY_ARGUMENT:
            values[row, 0] = 1
        elif z.real > _LARGE_ARGUMENT + 2 * count and abs(z.imag) < _NEARLY_REAL:
            _upwards(z, values[row])
        else:
            _miller(z, values[row])


def bessel(arguments: Array, highest: int) -> Array:
    """Jₙ for n from 0 to `highest`, on a new last axis."""
    arguments = np.asarray(arguments, complex)
    values = np.empty((arguments.size, highest + 1), complex)
    _fill_bessel(arguments.ravel(), values)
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
    half = max(np.ptp(logs) / 2, 1e-3)  # the interval must have a length, even if all distances are the same
    nodes = chebyshev.chebpts1(_LEAST_TERMS + int(2 * half * _TERMS_PER_E_FOLD))
    radii = np.exp(middle + half * nodes)
    samples = exact(radii)
    samples[1] *= (radii / (1 + radii))[:, None]  # takes out the pole of H₁
    to_distances = chebyshev.chebvander((logs - middle) / half, len(nodes) - 1)
    series = np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1), samples)
    values = (to_distances @ series.view(float)).view(complex)  # a real product, at half the cost of a complex one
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
