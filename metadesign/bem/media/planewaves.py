"""Sums of many plane waves at many points."""

import numpy as np

from metadesign.arrays import Array
from metadesign.jit import compiled


@compiled
def phase_matrix(points: Array, directions: Array) -> Array:
    """exp(j direction·point); shape (points, directions). The series runs on vector registers, as libm does not."""
    matrix = np.empty((len(points), len(directions)), np.complex128)
    along_x, along_y = np.empty(len(directions)), np.empty(len(directions))
    for j in range(len(directions)):
        along_x[j], along_y[j] = directions[j].real / (2 * np.pi), directions[j].imag / (2 * np.pi)
    for i in range(len(points)):
        x, y, row = points[i].real, points[i].imag, matrix[i].view(np.float64)
        for j in range(len(directions)):
            cycles = x * along_x[j] + y * along_y[j]
            t = (cycles - np.floor(cycles + 0.5)) * (np.pi / 2)  # a quarter of the angle
            s = t * t
            sin = t * (1 - s / 6 * (1 - s / 20 * (1 - s / 42 * (1 - s / 72 * (1 - s / 110 * (1 - s / 156))))))
            cos = 1 - s / 2 * (1 - s / 12 * (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132 * (1 - s / 182))))))
            cos, sin = cos * cos - sin * sin, 2 * cos * sin
            row[2 * j], row[2 * j + 1] = cos * cos - sin * sin, 2 * cos * sin
    return matrix


def harmonic_patterns(directions: Array, order: int) -> Array:
    """jⁿ exp(-jnα): the far-field signature of each outgoing harmonic; shape (2 order + 1, directions)."""
    return np.exp(1j * np.outer(np.arange(-order, order + 1), np.pi / 2 - np.angle(directions)))
