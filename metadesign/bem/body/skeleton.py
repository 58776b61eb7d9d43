"""Interpolative decomposition: the few poles of a set that can radiate for all of them."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.media.bessel import hankel_table
from metadesign.bem.media.green import pole_matrix
from metadesign.jit import brief, compiled, inlined

_LARGEST_PART = 700
_SINGLE_FROM = 1e-5  # this error on, single precision finds the same skeleton
_LANES = 16  # rows are padded to a multiple of it, so that vector loops have no slow remainder
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Skeleton:
    poles: Array
    transfer: Array  # strengths of the original poles to those of `poles`; its transpose carries incoming values back
    box: Array
    serial: int = field(default_factory=lambda: next(_serials))


@brief
def bounding_box(poles: Array) -> Array:
    box = np.array([np.inf, np.inf, -np.inf, -np.inf])
    for point in poles[0]:
        box[0], box[1] = min(box[0], point.real), min(box[1], point.imag)
        box[2], box[3] = max(box[2], point.real), max(box[3], point.imag)
    return box


def compress(poles: Array, observers: Array, error: float) -> Skeleton:
    """Each observer sees the skeleton as it saw the poles, to a relative `error`. Cost: poles × observers × rank."""
    observers, kind = np.ascontiguousarray(observers), np.float32 if error >= _SINGLE_FROM else np.float64
    re, im = np.empty((2, poles.shape[1], -(-observers.shape[1] // _LANES) * _LANES), kind)
    kept, transfer = _decompose(pole_matrix(hankel_table(), poles, observers), re, im, poles, error)
    return Skeleton(kept, transfer, bounding_box(kept))


def compress_in_parts(poles: Array, observers: Array, error: float) -> Skeleton:
    """For the many poles of a finely sampled outline. A small part has a low rank, so thinning it first is cheap."""
    count = poles.shape[1]
    if count <= _LARGEST_PART:
        return compress(poles, observers, error)
    x, y = poles[0].real, poles[0].imag
    parts = np.array_split(np.argsort(x if np.ptp(x) > np.ptp(y) else y, kind="stable"), -(-count // _LARGEST_PART))
    thinned = [compress(np.ascontiguousarray(poles[:, part]), observers, error / 2) for part in parts]
    whole = compress(np.hstack([part.poles for part in thinned]), observers, error)
    transfer, start = np.empty((len(whole.transfer), count), complex), 0
    for part, own in zip(parts, thinned, strict=True):
        transfer[:, part] = whole.transfer[:, start : start + len(own.transfer)] @ own.transfer
        start += len(own.transfer)
    return Skeleton(whole.poles, transfer, whole.box)


@compiled
def _decompose(matrix: Array, re: Array, im: Array, poles: Array, error: float) -> tuple[Array, Array]:
    """Gram-Schmidt with pivoting. Unlike LAPACK's it stops at the rank, and drops each pole once it is explained."""
    count, width = matrix.shape
    scales, norms = np.zeros(width), np.zeros(count)
    for i in range(count):
        for j in range(width):
            scales[j] += matrix[i, j].real ** 2 + matrix[i, j].imag ** 2
    for j in range(width):
        scales[j] = 1 / np.sqrt(scales[j] + 1e-300)
    for i in range(count):
        for j in range(width):
            re[i, j], im[i, j] = matrix[i, j].real * scales[j], matrix[i, j].imag * scales[j]
            norms[i] += re[i, j] * re[i, j] + im[i, j] * im[i, j]
        for j in range(width, re.shape[1]):
            re[i, j] = im[i, j] = 0
    most = max(1, min(count, width))
    shares, pivots, rank = np.zeros((most, count), np.complex128), np.empty(most, np.int64), 0
    while rank < most:
        pivot = 0
        for i in range(count):
            pivot = i if norms[i] > norms[pivot] else pivot
        if rank and norms[pivot] <= error**2:
            break
        inverse = 1 / max(norms[pivot], 1e-300)
        norms[pivot], pivots[rank], shares[rank, pivot] = -1.0, pivot, 1
        for i in range(count):
            if norms[i] > 0.1 * error**2:
                shares[rank, i], norms[i] = _project_out(re[i], im[i], re[pivot], im[pivot], inverse)
        rank += 1
    return _interpolation(shares, pivots, rank, poles)


@inlined
def _project_out(re: Array, im: Array, pivot_re: Array, pivot_im: Array, inverse: float) -> tuple[complex, float]:
    a = b = norm = re.dtype.type(0)
    for j in range(len(re)):
        a += pivot_re[j] * re[j] + pivot_im[j] * im[j]
        b += pivot_re[j] * im[j] - pivot_im[j] * re[j]
    a, b = re.dtype.type(a * inverse), re.dtype.type(b * inverse)
    for j in range(len(re)):
        x = re[j] - (a * pivot_re[j] - b * pivot_im[j])
        y = im[j] - (a * pivot_im[j] + b * pivot_re[j])
        re[j], im[j] = x, y
        norm += x * x + y * y
    return complex(a, b), norm


@inlined
def _interpolation(shares: Array, pivots: Array, rank: int, poles: Array) -> tuple[Array, Array]:
    """Back substitution. Each kept pole is scaled by the strength that it gathers, so errors stay in proportion."""
    count = shares.shape[1]
    transfer, kept = np.empty((rank, count), np.complex128), np.empty((3, rank), np.complex128)
    for row in range(rank - 1, -1, -1):
        target = shares[row]
        for later in range(row + 1, rank):
            factor, source = target[pivots[later]], shares[later]
            for i in range(count):
                target[i] -= factor * source[i]
        weight = 0.0
        for i in range(count):
            weight += target[i].real ** 2 + target[i].imag ** 2
        weight = np.sqrt(weight)
        for i in range(count):
            transfer[row, i] = target[i] * (1 / weight)
        pivot = pivots[row]
        kept[0, row], kept[1, row], kept[2, row] = poles[0, pivot], weight * poles[1, pivot], weight * poles[2, pivot]
    return kept, transfer
