"""A complex exponential that runs on vector registers, as libm's does not."""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined

_LEAST_EXPONENT = -45.0  # below it the result, 3e-20, is taken for zero
_SQUARINGS = 6
_SHRINK = 1 / 2**_SQUARINGS  # it brings every exponent within 0.71 of zero


@inlined
def decaying_exp(real: float, imag: float) -> tuple[float, float]:
    """Returns the two parts of exp(real + j imag), for `real` up to about 5. The absolute error is 1e-14.

    It sums Taylor's series of a small fraction of the exponent, by Horner's rule, and squares the sum repeatedly.
    """
    cycles = imag * (1 / (2 * np.pi))
    a = max(real, _LEAST_EXPONENT) * _SHRINK
    b = (cycles - np.floor(cycles + 0.5)) * (2 * np.pi * _SHRINK)
    x = 1 + a * (1 / 9)
    y = b * (1 / 9)
    for inverse in (1 / 8, 1 / 7, 1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2, 1.0):
        product_x = x * a - y * b
        product_y = x * b + y * a
        x = 1 + product_x * inverse
        y = product_y * inverse
    # The zero must be exact, since the factor that it meets may be huge.
    x, y = (x, y) if real > _LEAST_EXPONENT else (0.0, 0.0)
    for _ in range(_SQUARINGS):
        x, y = x * x - y * y, 2 * x * y
    return x, y


def decays(distances: Array, rates: Array) -> Array:
    """Returns exp(-rate × distance) for real distances and complex rates; shape (distances, rates)."""
    return _decays(np.ascontiguousarray(distances, float), rates.real.copy(), rates.imag.copy())


@compiled
def _decays(distances: Array, real: Array, imag: Array) -> Array:
    values = np.empty((len(distances), len(real)), np.complex128)
    for i, distance in enumerate(distances):
        row = values[i].view(np.float64)
        for j in range(len(real)):
            row[2 * j], row[2 * j + 1] = decaying_exp(-real[j] * distance, -imag[j] * distance)
    return values
