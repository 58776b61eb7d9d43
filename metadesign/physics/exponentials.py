"""A complex exponential that runs on vector registers, as libm's does not."""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined


@inlined
def decaying_exp(real: float, imag: float) -> tuple[float, float]:
    """Of an argument whose real part is at most about 5. The absolute error is 1e-14."""
    cycles = imag * (1 / (2 * np.pi))
    a = max(real, -45.0) * (1 / 64)
    b = (cycles - np.floor(cycles + 0.5)) * (2 * np.pi / 64)
    x = 1 + a * (1 / 9)
    y = b * (1 / 9)
    for n in (1 / 8, 1 / 7, 1 / 6, 1 / 5, 1 / 4, 1 / 3, 1 / 2, 1.0):
        x, y = 1 + (x * a - y * b) * n, (x * b + y * a) * n
    x, y = (x, y) if real > -45.0 else (0.0, 0.0)  # exactly, since the factor that it meets may be huge
    for _ in range(6):
        x, y = x * x - y * y, 2 * x * y
    return x, y


def decays(distances: Array, rates: Array) -> Array:
    """exp(-rate × distance); shape (distances, rates)."""
    return _decays(np.ascontiguousarray(distances, float), rates.real.copy(), rates.imag.copy())


@compiled
def _decays(distances: Array, real: Array, imag: Array) -> Array:
    values = np.empty((len(distances), len(real)), np.complex128)
    for i, distance in enumerate(distances):
        row = values[i].view(np.float64)
        for j in range(len(real)):
            row[2 * j], row[2 * j + 1] = decaying_exp(-real[j] * distance, -imag[j] * distance)
    return values
