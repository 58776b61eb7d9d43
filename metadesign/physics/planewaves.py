"""The phases of many plane waves at many points. Points and directions are complex numbers x + jy."""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined


@inlined
def cos_sin(cycles: float) -> tuple[float, float]:
    """Returns the cosine and sine of 2π `cycles`, in a way that runs on vector registers, as libm's does not.

    It sums Taylor's series at a quarter of the reduced angle, by Horner's rule, and then doubles the angle twice.
    """
    t = (cycles - np.floor(cycles + 0.5)) * (np.pi / 2)
    s = t * t
    sin = 1 - s / 110 * (1 - s / 156)
    sin = 1 - s / 42 * (1 - s / 72 * sin)
    sin = t * (1 - s / 6 * (1 - s / 20 * sin))
    cos = 1 - s / 132 * (1 - s / 182)
    cos = 1 - s / 56 * (1 - s / 90 * cos)
    cos = 1 - s / 12 * (1 - s / 30 * cos)
    cos = 1 - s / 2 * cos
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


def phase_matrix(points: Array, directions: Array) -> Array:
    """Returns exp(j direction·point); shape (points, directions)."""
    matrix = np.empty((len(points), len(directions)), complex)
    _fill_phases(points, directions.real / (2 * np.pi), directions.imag / (2 * np.pi), matrix)
    return matrix


@compiled
def _fill_phases(points: Array, cycles_per_x: Array, cycles_per_y: Array, matrix: Array) -> None:
    for i in range(len(points)):
        x = points[i].real
        y = points[i].imag
        for j in range(len(cycles_per_x)):
            cos, sin = cos_sin(x * cycles_per_x[j] + y * cycles_per_y[j])
            matrix[i, j] = complex(cos, sin)


def harmonic_patterns(directions: Array, order: int) -> Array:
    """Returns the far-field pattern jⁿ exp(-jnα) of each outgoing harmonic n; shape (2 order + 1, directions)."""
    n = np.arange(-order, order + 1)
    return np.exp(1j * np.outer(n, np.pi / 2 - np.angle(directions)))
