"""Interpolative decomposition: the few poles of a set that can radiate for all of them."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.green import split_interactions
from metadesign.runtime.blocks import ONE, ZERO
from metadesign.runtime.jit import brief, compiled, inlined

_LARGEST_PART = 700
_SINGLE_FROM = 1e-5  # this error on, single precision finds the same skeleton
_NOISE_SINGLE, _NOISE_DOUBLE = 2e-6, 1e-14  # of an inner product, with a wide margin
_EVEN = np.zeros(0)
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
    re, im = split_interactions(poles, observers, np.float32 if error >= _SINGLE_FROM else np.float64)
    kept, transfer = _decompose(re, im, poles, error, _EVEN)
    return Skeleton(kept, transfer, bounding_box(kept))


def select(poles: Array, observers: Array, emphasis: Array, error: float) -> tuple[Array, Array]:
    """A skeleton's poles and transfer, with each observer's error divided by its `emphasis`.

    The kept poles are not scaled, so a skeleton may be selected from again without end. Scales would compound.
    """
    single = error >= _SINGLE_FROM and error >= _SINGLE_FROM * emphasis.max()
    re, im = split_interactions(poles, observers, np.float32 if single else np.float64)
    return _decompose(re, im, poles, error, emphasis)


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
def _decompose(re: Array, im: Array, poles: Array, error: float, emphasis: Array) -> tuple[Array, Array]:
    """Pivoted Cholesky of the rows' inner products. It stops at the rank, and drops each pole once it is explained.

    That is half the work of Gram-Schmidt, but loses twice the digits. Before they run out, the pivots so far are
    projected out of the rows, and it starts again from what is left.
    """
    (count, width), first, rank, floor, allowed = re.shape, ZERO, ZERO, np.inf, error * error
    most, noise = max(ONE, min(count, width)), _NOISE_SINGLE if re.itemsize == 4 else _NOISE_DOUBLE
    shape = most, (count + 31) // 32 * 32
    shares_re, shares_im = np.zeros(shape, re.dtype), np.zeros(shape, re.dtype)
    norms, squares, pivots = np.zeros(count), np.zeros(most), np.empty(most, np.int64)
    _normalise(re, im, emphasis)
    while rank < most:
        pivot, largest = np.uint64(0), 0.0
        for i in range(count):
            if norms[i] > largest:
                pivot, largest = np.uint64(i), norms[i]
        if largest < floor and allowed < floor:
            left = _project_out(re, im, shares_re, shares_im, pivots, first, rank, norms)
            # After the squares fall by f, rounding leaves noise / √f in the rows. It must stay below the error.
            first, floor = rank, left * min(max(10 * noise, noise * noise * left / allowed), 0.5)
            continue
        if rank and largest <= allowed:
            break
        pivots[rank], squares[rank], norms[pivot], inverse = pivot, largest, -1.0, 1 / max(largest, 1e-300)
        for k in range(first, rank):
            _subtract(
                shares_re, shares_im, rank, k, squares[k] * shares_re[k, pivot], -squares[k] * shares_im[k, pivot]
            )
        for i in range(count):
            x = y = 0.0
            if norms[i] > 0.1 * allowed:
                a = b = re.dtype.type(0)
                for j in range(width):
                    p, q, u, v = re[pivot, j], im[pivot, j], re[i, j], im[i, j]
                    a, b = a + p * u + q * v, b + p * v - q * u
                x, y = (a + shares_re[rank, i]) * inverse, (b + shares_im[rank, i]) * inverse
                norms[i] = max(norms[i] - (x * x + y * y) * largest, 0.02 * floor)  # noise must not drop a pole
            shares_re[rank, i], shares_im[rank, i] = x, y
        shares_re[rank, pivot], rank = 1.0, rank + 1
    return _interpolation(shares_re, shares_im, pivots, rank, poles, len(emphasis) == 0)


@inlined
def _normalise(re: Array, im: Array, emphasis: Array) -> None:
    """Gives each column a norm of 1 or of its emphasis."""
    count, width = re.shape
    scales = np.zeros(width)
    for i in range(count):
        for j in range(width):
            x, y = np.float64(re[i, j]), np.float64(im[i, j])
            scales[j] += x * x + y * y
    for j in range(width):
        scales[j] = (emphasis[j] if j < len(emphasis) else 1.0) / np.sqrt(scales[j]) if scales[j] else 0.0
    for i in range(count):
        for j in range(width):
            re[i, j], im[i, j] = re[i, j] * scales[j], im[i, j] * scales[j]


@inlined
def _subtract(re: Array, im: Array, row: int, other: int, real: float, imag: float) -> None:
    """From one row, a complex multiple of another."""
    a, b, target, source = re.dtype.type(real), re.dtype.type(imag), np.uint64(row), np.uint64(other)
    for j in range(re.shape[1]):
        x, y = re[source, j], im[source, j]
        re[target, j], im[target, j] = re[target, j] - a * x + b * y, im[target, j] - a * y - b * x


@inlined
def _project_out(
    re: Array, im: Array, shares_re: Array, shares_im: Array, pivots: Array, first: int, rank: int, norms: Array
) -> float:
    """Takes the pivots from `first` on out of the rows. It renews their squared `norms`, and returns the largest."""
    (count, width), largest = re.shape, 0.0
    for k in range(first, rank):
        for i in range(count):
            x, y = np.float64(shares_re[k, i]), np.float64(shares_im[k, i])
            if (x != 0) | (y != 0) and i != pivots[k]:
                _subtract(re, im, i, pivots[k], x, y)
    for i in range(count):
        if norms[i] >= 0:
            norm = re.dtype.type(0)
            for j in range(width):
                u, v = re[i, j], im[i, j]
                norm += u * u + v * v
            norms[i] = norm
            largest = max(largest, norms[i])
    return largest


@inlined
def _interpolation(re: Array, im: Array, pivots: Array, rank: int, poles: Array, scaled: bool) -> tuple[Array, Array]:
    """Back substitution. A kept pole is `scaled` by the strength that it gathers, so errors stay in proportion."""
    count = poles.shape[1]
    transfer, kept = np.empty((rank, count), np.complex128), np.empty((3, rank), np.complex128)
    for row in range(rank - 1, -1, -1):
        for later in range(row + 1, rank):
            _subtract(re, im, row, later, np.float64(re[row, pivots[later]]), np.float64(im[row, pivots[later]]))
        own, pivot, weight = np.uint64(row), pivots[row], 0.0
        for i in range(count if scaled else 0):
            x, y = re[own, i], im[own, i]
            weight += x * x + y * y
        weight = np.sqrt(weight) if scaled else 1.0
        for i in range(count):
            transfer[own, i] = complex(re[own, i] * (1 / weight), im[own, i] * (1 / weight))
        kept[0, row], kept[1, row], kept[2, row] = poles[0, pivot], weight * poles[1, pivot], weight * poles[2, pivot]
    return kept, transfer
