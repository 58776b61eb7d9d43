"""Sums of many plane waves at many points."""

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled, inlined


@inlined
def cos_sin(cycles: float) -> tuple[float, float]:
    """A series that runs on vector registers, as libm does not."""
    t = (cycles - np.floor(cycles + 0.5)) * (np.pi / 2)  # a quarter of the angle
    s = t * t
    sin = t * (1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110 * (1 - s / 156))))))
    cos = 1 - s / 2 * (1 - s / 12 * (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132 * (1 - s / 182))))))
    cos, sin = cos * cos - sin * sin, 2 * cos * sin
    return cos * cos - sin * sin, 2 * cos * sin


def phase_matrix(points: Array, directions: Array) -> Array:
    """exp(j direction·point); shape (points, directions)."""
    matrix = np.empty((len(points), len(directions)), complex)
    _fill_phases(points, directions.real / (2 * np.pi), directions.imag / (2 * np.pi), matrix)
    return matrix


@compiled
def _fill_phases(points: Array, along_x: Array, along_y: Array, matrix: Array) -> None:
    for i in range(len(points)):
        x = points[i].real
        y = points[i].imag
        for j in range(len(along_x)):
            cos, sin = cos_sin(x * along_x[j] + y * along_y[j])
            matrix[i, j] = complex(cos, sin)


def harmonic_patterns(directions: Array, order: int) -> Array:
    """jⁿ exp(-jnα): the far-field signature of each outgoing harmonic; shape (2 order + 1, directions)."""
    return np.exp(1j * np.outer(np.arange(-order, order + 1), np.pi / 2 - np.angle(directions)))
