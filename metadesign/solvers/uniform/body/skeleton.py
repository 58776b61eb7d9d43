"""Interpolative decomposition: the few poles of a set that can radiate for all of them (Cheng et al. 2005).

Let A hold the Green's function with a row for each pole (see `physics.green`) and a column for each observer. The
decomposition finds a few rows J, the *skeleton*, and an *interpolation matrix* P with A ≈ Pᵀ A[J]. So P turns the
strengths of all poles into the skeleton's, and Pᵀ turns what the skeleton reads into what all poles read.

The rows are picked by pivoted Cholesky of the Gram matrix A Aᴴ: each step takes the row that the pivots so far explain
least, and finds every other row's *coefficient* on it. That is half the work of Gram-Schmidt, but loses twice the
digits. So before they run out, the pivots so far are projected out of the rows, and it goes on with what is left.

Real and imaginary parts are separate arrays, so that the loops run on vector registers.
"""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.green import split_interactions
from metadesign.runtime.blocks import ONE, ZERO
from metadesign.runtime.jit import brief, compiled, inlined

_LARGEST_PART = 700  # poles; beyond it, the matrix no longer stays in the cache
_SINGLE_FROM = 1e-5  # from this error on, single precision finds the same skeleton
# The relative rounding error of an inner product, with a wide margin.
_NOISE_SINGLE = 2e-6
_NOISE_DOUBLE = 1e-14
_PADDING = 32  # rows of coefficients are a whole number of vector registers long
_EXPLAINED = 0.1  # of the allowed squared residual: a row below it can no longer matter, and takes no more work
_RESIDUAL_FLOOR = 0.02  # of the least trusted one: noise must not drop a row, so it is left for the next measurement
_PIVOT = -1.0  # marks a pivot among the squared residuals
_NO_EMPHASIS = np.zeros(0)
_serials = itertools.count()


@dataclass(frozen=True, eq=False)
class Skeleton:
    """The poles that stand for a larger set."""

    poles: Array  # shape (3, rank)
    interpolation: Array  # P, of shape (rank, original poles)
    box: Array  # left, bottom, right and top of the poles
    serial: int = field(default_factory=lambda: next(_serials))  # stands for it in the keys of caches

    @property
    def rank(self) -> int:
        return len(self.interpolation)


class _SplitMatrix(NamedTuple):
    """A complex matrix, as two real ones."""

    re: Array
    im: Array


@brief
def bounding_box(poles: Array) -> Array:
    """Returns the left, bottom, right and top of the poles' positions."""
    box = np.array([np.inf, np.inf, -np.inf, -np.inf])
    for point in poles[0]:
        box[0] = min(box[0], point.real)
        box[1] = min(box[1], point.imag)
        box[2] = max(box[2], point.real)
        box[3] = max(box[3], point.imag)
    return box


def compress(poles: Array, observers: Array, error: float) -> Skeleton:
    """Finds a skeleton that each observer sees as it saw the poles, to a relative `error`.

    Each kept pole is scaled by the strength that it gathers, so that errors stay in proportion when skeletons are
    compressed again. The cost is poles × observers × rank.
    """
    re, im = split_interactions(poles, observers, np.float32 if error >= _SINGLE_FROM else np.float64)
    kept, interpolation = _decompose(re, im, poles, error, _NO_EMPHASIS)
    return Skeleton(kept, interpolation, bounding_box(kept))


def select(poles: Array, observers: Array, emphasis: Array, error: float) -> tuple[Array, Array]:
    """Returns a skeleton's poles and interpolation matrix, with each observer's error divided by its `emphasis`.

    The kept poles are not scaled, so a skeleton may be selected from again without end. Scales would compound.
    """
    single = error >= _SINGLE_FROM * max(emphasis.max(), 1)
    re, im = split_interactions(poles, observers, np.float32 if single else np.float64)
    return _decompose(re, im, poles, error, emphasis)


def compress_in_parts(poles: Array, observers: Array, error: float) -> Skeleton:
    """Does what `compress` does, for the many poles of a finely sampled outline.

    It first thins slices across the outline's longer side. A slice has a low rank, so that is cheap.
    """
    count = poles.shape[1]
    if count <= _LARGEST_PART:
        return compress(poles, observers, error)
    x = poles[0].real
    y = poles[0].imag
    along_longer_side = np.argsort(x if np.ptp(x) > np.ptp(y) else y, kind="stable")
    parts = np.array_split(along_longer_side, math.ceil(count / _LARGEST_PART))
    thinned = [compress(np.ascontiguousarray(poles[:, part]), observers, error / 2) for part in parts]
    whole = compress(np.hstack([skeleton.poles for skeleton in thinned]), observers, error)
    interpolation = np.empty((whole.rank, count), complex)
    start = 0
    for part, skeleton in zip(parts, thinned, strict=True):
        interpolation[:, part] = whole.interpolation[:, start : start + skeleton.rank] @ skeleton.interpolation
        start += skeleton.rank
    return Skeleton(whole.poles, interpolation, whole.box)


@compiled
def _decompose(re: Array, im: Array, poles: Array, error: float, emphasis: Array) -> tuple[Array, Array]:
    """Returns the kept poles and the interpolation matrix of A = re + j im, which it overwrites.

    It stops when no row's residual, the part that the pivots do not explain, has a norm above the `error`.
    """
    rows = _SplitMatrix(re, im)
    count = len(re)
    most = max(ONE, min(count, re.shape[1]))
    shape = most, (count + _PADDING - 1) // _PADDING * _PADDING
    # Entry (k, i) is row i's coefficient on the residual that pivot k had when it was chosen.
    coefficients = _SplitMatrix(np.zeros(shape, re.dtype), np.zeros(shape, re.dtype))
    pivots = np.empty(most, np.int64)
    pivot_residuals = np.zeros(most)
    residuals = np.zeros(count)  # here and below, these are squared norms
    allowed = error * error
    noise = _NOISE_SINGLE if re.itemsize == 4 else _NOISE_DOUBLE
    rank = ZERO  # the number of pivots so far
    projected = ZERO  # and of those that have been taken out of the rows
    trusted = np.inf  # below this, the residuals are rounding noise; at first they are not even known
    _normalise(rows, emphasis)
    while rank < most:
        pivot, largest = _largest(residuals)
        if largest < trusted and allowed < trusted:
            _project_out(rows, coefficients, pivots, projected, rank)
            projected = rank
            largest = _measure(rows, residuals)
            # After the residuals fall by f, rounding leaves noise / √f in the rows. That must stay below the error.
            safe_fall = max(10 * noise, noise * noise * largest / allowed)
            trusted = largest * min(safe_fall, 0.5)
            continue
        if rank and largest <= allowed:
            break
        pivots[rank] = pivot
        pivot_residuals[rank] = largest
        residuals[pivot] = _PIVOT
        # Cholesky's update: take from each row's product with the new pivot what the earlier pivots explain of it.
        for earlier in range(projected, rank):
            factor_re = pivot_residuals[earlier] * coefficients.re[earlier, pivot]
            factor_im = -pivot_residuals[earlier] * coefficients.im[earlier, pivot]
            _subtract(coefficients, rank, earlier, factor_re, factor_im)
        inverse = 1 / max(largest, 1e-300)
        for i in range(count):
            real = imag = 0.0
            if residuals[i] > _EXPLAINED * allowed:
                product_re, product_im = _inner_product(rows, pivot, i)
                real = (product_re + coefficients.re[rank, i]) * inverse
                imag = (product_im + coefficients.im[rank, i]) * inverse
                left = residuals[i] - (real * real + imag * imag) * largest
                residuals[i] = max(left, _RESIDUAL_FLOOR * trusted)
            coefficients.re[rank, i] = real
            coefficients.im[rank, i] = imag
        coefficients.re[rank, pivot] = 1.0
        rank += 1
    return _back_substitute(coefficients, pivots[:rank], poles, len(emphasis) == 0)


@inlined
def _largest(residuals: Array) -> tuple[np.uint64, float]:
    """Returns the index and value of the largest. Unsigned indices spare numba the test for negative ones."""
    index = np.uint64(0)
    largest = 0.0
    for i in range(len(residuals)):
        if residuals[i] > largest:
            index = np.uint64(i)
            largest = residuals[i]
    return index, largest


@inlined
def _inner_product(rows: _SplitMatrix, first: int | np.uint64, second: int) -> tuple[float, float]:
    """Returns the two parts of the first row's conjugate times the second, summed in the rows' own precision."""
    re, im = rows
    real = imag = re.dtype.type(0)
    for j in range(re.shape[1]):
        real += re[first, j] * re[second, j] + im[first, j] * im[second, j]
        imag += re[first, j] * im[second, j] - im[first, j] * re[second, j]
    return real, imag


@inlined
def _normalise(rows: _SplitMatrix, emphasis: Array) -> None:
    """Gives each column the norm of its emphasis, or 1 if it has none, so that the error is relative for each."""
    re, im = rows
    count, width = re.shape
    scales = np.zeros(width)
    for i in range(count):
        for j in range(width):
            scales[j] += np.float64(re[i, j]) ** 2 + np.float64(im[i, j]) ** 2
    for j in range(width):
        wanted_norm = emphasis[j] if j < len(emphasis) else 1.0
        scales[j] = wanted_norm / np.sqrt(scales[j]) if scales[j] else 0.0
    for i in range(count):
        for j in range(width):
            re[i, j] *= scales[j]
            im[i, j] *= scales[j]


@inlined
def _subtract(matrix: _SplitMatrix, row: int, other: int, real: float, imag: float) -> None:
    """Subtracts (real + j imag) times the `other` row from one row."""
    re, im = matrix
    factor_re = re.dtype.type(real)
    factor_im = re.dtype.type(imag)
    target = np.uint64(row)
    source = np.uint64(other)
    for j in range(re.shape[1]):
        x = re[source, j]
        y = im[source, j]
        re[target, j] -= factor_re * x - factor_im * y
        im[target, j] -= factor_re * y + factor_im * x


@inlined
def _project_out(rows: _SplitMatrix, coefficients: _SplitMatrix, pivots: Array, first: int, last: int) -> None:
    """Takes the pivots from `first` up to `last` out of all other rows, which leaves those rows' residuals."""
    for k in range(first, last):
        for i in range(len(rows.re)):
            real = np.float64(coefficients.re[k, i])
            imag = np.float64(coefficients.im[k, i])
            if (real != 0) | (imag != 0) and i != pivots[k]:
                _subtract(rows, i, pivots[k], real, imag)


@inlined
def _measure(rows: _SplitMatrix, residuals: Array) -> float:
    """Renews the squared norms of all rows but the pivots, and returns the largest."""
    largest = 0.0
    for i in range(len(residuals)):
        if residuals[i] >= 0:
            residuals[i] = _inner_product(rows, i, i)[0]
            largest = max(largest, residuals[i])
    return largest


@inlined
def _back_substitute(coefficients: _SplitMatrix, pivots: Array, poles: Array, scaled: bool) -> tuple[Array, Array]:
    """Turns coefficients on the pivots' residuals into coefficients on the pivots, which are the rows of P.

    If `scaled`, each row of P gets a norm of 1, and its pole takes the factor. It returns the kept poles and P.
    """
    re, im = coefficients
    rank = len(pivots)
    count = poles.shape[1]
    interpolation = np.empty((rank, count), np.complex128)
    kept = np.empty((3, rank), np.complex128)
    for k in range(rank - 1, -1, -1):
        for later in range(k + 1, rank):
            _subtract(coefficients, k, later, np.float64(re[k, pivots[later]]), np.float64(im[k, pivots[later]]))
        row = np.uint64(k)
        scale = np.sqrt(np.float64(_inner_product(coefficients, k, k)[0])) if scaled else 1.0
        for i in range(count):
            interpolation[row, i] = complex(re[row, i] * (1 / scale), im[row, i] * (1 / scale))
        kept[0, k] = poles[0, pivots[k]]
        kept[1, k] = scale * poles[1, pivots[k]]
        kept[2, k] = scale * poles[2, pivots[k]]
    return kept, interpolation
