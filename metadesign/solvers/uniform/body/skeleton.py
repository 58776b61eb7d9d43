"""Interpolative decomposition: the few poles of a set that can radiate for all of them (Cheng et al. 2005).

With a row of A for each pole and a column for each observer, it finds the rows J and a *transfer* P with A ≈ Pᵀ A[J].
The rows are picked by pivoted Cholesky of the Gram matrix A Aᴴ: each step takes the row that the pivots so far explain
least, and finds every other row's *share* of it. That is half the work of Gram-Schmidt, but loses twice the digits.
So before they run out, the pivots so far are projected out of the rows, and it goes on with what is left.

Real and imaginary parts are separate arrays, so that the loops run on vector registers.
"""

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.green import split_interactions
from metadesign.runtime.blocks import ONE, ZERO
from metadesign.runtime.jit import brief, compiled, inlined

_LARGEST_PART = 700  # poles; beyond it, the matrix no longer stays in the cache
_SINGLE_FROM = 1e-5  # this error on, single precision finds the same skeleton
# of an inner product, with a wide margin
_NOISE_SINGLE = 2e-6
_NOISE_DOUBLE = 1e-14
_PADDING = 32  # rows of shares are whole vector registers long
_EVEN = np.zeros(0)  # no emphasis
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Skeleton:
    poles: Array
    transfer: Array  # strengths of the original poles to those of `poles`; its transpose carries incoming values back
    box: Array
    serial: int = field(default_factory=lambda: next(_serials))  # stands for it in the keys of caches


class _Split(NamedTuple):
    """A complex matrix."""

    re: Array
    im: Array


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
    single = error >= _SINGLE_FROM * max(emphasis.max(), 1)
    re, im = split_interactions(poles, observers, np.float32 if single else np.float64)
    return _decompose(re, im, poles, error, emphasis)


def compress_in_parts(poles: Array, observers: Array, error: float) -> Skeleton:
    """For the many poles of a finely sampled outline. A small part has a low rank, so thinning it first is cheap."""
    count = poles.shape[1]
    if count <= _LARGEST_PART:
        return compress(poles, observers, error)
    x = poles[0].real
    y = poles[0].imag
    parts = np.array_split(np.argsort(x if np.ptp(x) > np.ptp(y) else y, kind="stable"), -(-count // _LARGEST_PART))
    thinned = [compress(np.ascontiguousarray(poles[:, part]), observers, error / 2) for part in parts]
    whole = compress(np.hstack([skeleton.poles for skeleton in thinned]), observers, error)
    transfer = np.empty((len(whole.transfer), count), complex)
    start = 0
    for part, skeleton in zip(parts, thinned, strict=True):
        transfer[:, part] = whole.transfer[:, start : start + len(skeleton.transfer)] @ skeleton.transfer
        start += len(skeleton.transfer)
    return Skeleton(whole.poles, transfer, whole.box)


@compiled
def _decompose(re: Array, im: Array, poles: Array, error: float, emphasis: Array) -> tuple[Array, Array]:
    """The kept poles and the transfer. It overwrites the matrix."""
    rows = _Split(re, im)
    count = len(re)
    most = max(ONE, min(count, re.shape[1]))
    shape = most, (count + _PADDING - 1) // _PADDING * _PADDING
    shares = _Split(np.zeros(shape, re.dtype), np.zeros(shape, re.dtype))  # of each pivot, in each row
    pivots = np.empty(most, np.int64)
    pivot_squares = np.zeros(most)
    squares = np.zeros(count)  # of what is left of each row; -1 for a pivot
    allowed = error * error
    noise = _NOISE_SINGLE if re.itemsize == 4 else _NOISE_DOUBLE
    rank = projected = ZERO  # the pivots so far, and those of them that have been taken out of the rows
    trusted = np.inf  # below this, `squares` are rounding; at first they are not even known
    _normalise(rows, emphasis)
    while rank < most:
        pivot, largest = _largest(squares)
        if largest < trusted and allowed < trusted:
            _project_out(rows, shares, pivots, projected, rank)
            projected = rank
            largest = _measure(rows, squares)
            # After the squares fall by f, rounding leaves noise / √f in the rows. It must stay below the error.
            trusted = largest * min(max(10 * noise, noise * noise * largest / allowed), 0.5)
            continue
        if rank and largest <= allowed:
            break
        pivots[rank] = pivot
        pivot_squares[rank] = largest
        squares[pivot] = -1.0
        for earlier in range(projected, rank):  # what they already explain of each row's product with this one
            weight = pivot_squares[earlier]
            _subtract(shares, rank, earlier, weight * shares.re[earlier, pivot], -weight * shares.im[earlier, pivot])
        inverse = 1 / max(largest, 1e-300)
        for i in range(count):
            real = imag = 0.0
            if squares[i] > 0.1 * allowed:  # else the row is explained, and takes no more work
                product_re, product_im = _inner_product(rows, pivot, i)
                real = (product_re + shares.re[rank, i]) * inverse
                imag = (product_im + shares.im[rank, i]) * inverse
                left = squares[i] - (real * real + imag * imag) * largest
                squares[i] = max(left, 0.02 * trusted)  # noise must not drop a pole
            shares.re[rank, i] = real
            shares.im[rank, i] = imag
        shares.re[rank, pivot] = 1.0
        rank += 1
    return _interpolation(shares, pivots[:rank], poles, len(emphasis) == 0)


@inlined
def _largest(squares: Array) -> tuple[np.uint64, float]:
    """Its index and value. An unsigned index spares numba the test for a negative one, here and below."""
    index = np.uint64(0)
    largest = 0.0
    for i in range(len(squares)):
        if squares[i] > largest:
            index = np.uint64(i)
            largest = squares[i]
    return index, largest


@inlined
def _inner_product(rows: _Split, first: int | np.uint64, second: int) -> tuple[float, float]:
    """Of the conjugate of one row with another, summed in the rows' own precision."""
    re, im = rows
    real = imag = re.dtype.type(0)
    for j in range(re.shape[1]):
        real += re[first, j] * re[second, j] + im[first, j] * im[second, j]
        imag += re[first, j] * im[second, j] - im[first, j] * re[second, j]
    return real, imag


@inlined
def _normalise(rows: _Split, emphasis: Array) -> None:
    """Gives each column a norm of 1 or of its emphasis."""
    re, im = rows
    count, width = re.shape
    scales = np.zeros(width)
    for i in range(count):
        for j in range(width):
            scales[j] += np.float64(re[i, j]) ** 2 + np.float64(im[i, j]) ** 2
    for j in range(width):
        scales[j] = (emphasis[j] if j < len(emphasis) else 1.0) / np.sqrt(scales[j]) if scales[j] else 0.0
    for i in range(count):
        for j in range(width):
            re[i, j] *= scales[j]
            im[i, j] *= scales[j]


@inlined
def _subtract(matrix: _Split, row: int, other: int, real: float, imag: float) -> None:
    """From one row, a complex multiple of another."""
    re, im = matrix
    a = re.dtype.type(real)
    b = re.dtype.type(imag)
    target = np.uint64(row)
    source = np.uint64(other)
    for j in range(re.shape[1]):
        x = re[source, j]
        y = im[source, j]
        re[target, j] -= a * x - b * y
        im[target, j] -= a * y + b * x


@inlined
def _project_out(rows: _Split, shares: _Split, pivots: Array, first: int, last: int) -> None:
    """Takes their shares of a range of pivots out of the rows."""
    for k in range(first, last):
        for i in range(len(rows.re)):
            real = np.float64(shares.re[k, i])
            imag = np.float64(shares.im[k, i])
            if (real != 0) | (imag != 0) and i != pivots[k]:
                _subtract(rows, i, pivots[k], real, imag)


@inlined
def _measure(rows: _Split, squares: Array) -> float:
    """Renews the squared norms of all rows but the pivots, and returns the largest."""
    largest = 0.0
    for i in range(len(squares)):
        if squares[i] >= 0:
            squares[i] = _inner_product(rows, i, i)[0]
            largest = max(largest, squares[i])
    return largest


@inlined
def _interpolation(shares: _Split, pivots: Array, poles: Array, scaled: bool) -> tuple[Array, Array]:
    """Back substitution. A kept pole is `scaled` by the strength that it gathers, so errors stay in proportion."""
    re, im = shares
    rank = len(pivots)
    count = poles.shape[1]
    transfer = np.empty((rank, count), np.complex128)
    kept = np.empty((3, rank), np.complex128)
    for k in range(rank - 1, -1, -1):
        for later in range(k + 1, rank):
            _subtract(shares, k, later, np.float64(re[k, pivots[later]]), np.float64(im[k, pivots[later]]))
        row = np.uint64(k)
        weight = np.sqrt(np.float64(_inner_product(shares, k, k)[0])) if scaled else 1.0
        for i in range(count):
            transfer[row, i] = complex(re[row, i] * (1 / weight), im[row, i] * (1 / weight))
        kept[0, k] = poles[0, pivots[k]]
        kept[1, k] = weight * poles[1, pivots[k]]
        kept[2, k] = weight * poles[2, pivots[k]]
    return kept, transfer
