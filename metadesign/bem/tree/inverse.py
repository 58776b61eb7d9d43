"""The inverse of a complex matrix. At the ranks of a strip, this takes half of LAPACK's time."""

import numpy as np

from metadesign.arrays import Array
from metadesign.jit import compiled

_LARGEST = 160


@compiled
def invert(matrix: Array) -> Array:
    return _gauss_jordan(matrix) if len(matrix) <= _LARGEST else np.linalg.inv(matrix).copy()


@compiled
def _gauss_jordan(matrix: Array) -> Array:
    """With partial pivoting. Real and imaginary parts are kept apart for the vector registers."""
    size = len(matrix)
    width = (size + 15) // 16 * 16
    re, im, swaps = np.zeros((size, width)), np.zeros((size, width)), np.empty(size, np.int64)
    pivot_re, pivot_im = np.empty(width), np.empty(width)
    for i in range(size):
        for j in range(size):
            re[i, j], im[i, j] = matrix[i, j].real, matrix[i, j].imag
    for step in range(size):
        best, largest = step, -1.0
        for i in range(step, size):
            if re[i, step] ** 2 + im[i, step] ** 2 > largest:
                best, largest = i, re[i, step] ** 2 + im[i, step] ** 2
        a, b, swaps[step] = re[best, step] / largest, -im[best, step] / largest, best
        re[best, step], im[best, step] = 1.0, 0.0
        for j in range(width):
            pivot_re[j], pivot_im[j] = a * re[best, j] - b * im[best, j], a * im[best, j] + b * re[best, j]
        for j in range(width):
            re[best, j], im[best, j] = re[step, j], im[step, j]
        for i in range(size):
            a, b = re[i, step], im[i, step]
            re[i, step] = im[i, step] = 0.0
            for j in range(width):
                re[i, j] -= a * pivot_re[j] - b * pivot_im[j]
                im[i, j] -= a * pivot_im[j] + b * pivot_re[j]
        for j in range(width):
            re[step, j], im[step, j] = pivot_re[j], pivot_im[j]
    columns, inverse = np.arange(size), np.empty((size, size), np.complex128)
    for step in range(size - 1, -1, -1):
        columns[step], columns[swaps[step]] = columns[swaps[step]], columns[step]
    for i in range(size):
        for j in range(size):
            inverse[i, j] = complex(re[i, columns[j]], im[i, columns[j]])
    return inverse
