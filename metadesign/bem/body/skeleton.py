"""Interpolative decomposition: the few poles of a set that can radiate for all of them."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.media.green import split_interactions
from metadesign.jit import brief, compiled, inlined

_LARGEST_PART = 700
_SINGLE_FROM = 1e-5  # this error on, single precision finds the same skeleton
_TRUSTED = 3e-5, 1e-13  # a squared norm that has fallen this far is still good to a percent, in either precision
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
    (count, width), first, rank, floor = re.shape, 0, 0, np.inf
    most = max(1, min(count, width))
    shares, pivots = np.zeros((2, most, (count + 31) // 32 * 32), re.dtype), np.empty(most, np.uint64)
    norms, squares, (by_re, by_im) = np.zeros(count), np.empty(most), (shares[0], shares[1])
    _normalise(re, im, emphasis)
    while rank < most:
        pivot, largest = np.uint64(0), 0.0
        for i in range(count):
            if norms[i] > largest:
                pivot, largest = np.uint64(i), norms[i]
        if max(largest, error**2) < floor:
            floor = _TRUSTED[re.itemsize // 8] * _project_out(re, im, by_re, by_im, pivots, first, rank, norms)
            first = rank
            continue
        if rank and largest <= error**2:
            break
        pivots[rank], squares[rank], norms[pivot], inverse = pivot, largest, -1.0, 1 / max(largest, 1e-300)
        for k in range(first, rank):
            _subtract(by_re, by_im, rank, k, squares[k] * by_re[k, pivot], -squares[k] * by_im[k, pivot])
        for i in range(count):
            x = y = 0.0
            if norms[i] > 0.1 * error**2:
                a = b = re.dtype.type(0)
                for j in range(width):
                    a += re[pivot, j] * re[i, j] + im[pivot, j] * im[i, j]
                    b += re[pivot, j] * im[i, j] - im[pivot, j] * re[i, j]
                x, y = (a + by_re[rank, i]) * inverse, (b + by_im[rank, i]) * inverse
                norms[i] = max(norms[i] - (x * x + y * y) * largest, 0.02 * floor)
            by_re[rank, i], by_im[rank, i] = x, y
        by_re[rank, pivot], rank = 1, rank + 1
    return _interpolation(by_re, by_im, pivots[:rank], poles, len(emphasis) == 0)


@inlined
def _normalise(re: Array, im: Array, emphasis: Array) -> None:
    """Gives each column a norm of 1 or of its emphasis."""
    count, width = re.shape
    sums, scales = np.zeros(width), np.empty(width, re.dtype)
    for i in range(count):
        for j in range(width):
            sums[j] += np.float64(re[i, j]) ** 2 + np.float64(im[i, j]) ** 2
    for j in range(width):
        scales[j] = (emphasis[j] if j < len(emphasis) else 1.0) / np.sqrt(sums[j]) if sums[j] else 0.0
    for i in range(count):
        for j in range(width):
            re[i, j], im[i, j] = re[i, j] * scales[j], im[i, j] * scales[j]


@inlined
def _subtract(re: Array, im: Array, row: int, other: int, real: float, imag: float) -> None:
    a, b, target, source = re.dtype.type(real), re.dtype.type(imag), np.uint64(row), np.uint64(other)
    for j in range(re.shape[1]):
        x, y = re[source, j], im[source, j]
        re[target, j], im[target, j] = re[target, j] - (a * x - b * y), im[target, j] - (a * y + b * x)


@inlined
def _project_out(
    re: Array, im: Array, by_re: Array, by_im: Array, pivots: Array, first: int, rank: int, norms: Array
) -> float:
    """Takes the pivots from `first` on out of the rows. It renews their squared `norms`, and returns the largest."""
    largest = 0.0
    for k in range(first, rank):
        for i in range(len(re)):
            if (by_re[k, i] or by_im[k, i]) and i != np.int64(pivots[k]):
                _subtract(re, im, i, np.int64(pivots[k]), np.float64(by_re[k, i]), np.float64(by_im[k, i]))
    for i in range(len(re)):
        if norms[i] >= 0:
            norm = re.dtype.type(0)
            for j in range(re.shape[1]):
                norm += re[i, j] * re[i, j] + im[i, j] * im[i, j]
            norms[i], largest = norm, max(largest, norm)
    return largest


@inlined
def _interpolation(re: Array, im: Array, pivots: Array, poles: Array, scaled: bool) -> tuple[Array, Array]:
    """Back substitution. A kept pole is `scaled` by the strength that it gathers, so errors stay in proportion."""
    rank, count = len(pivots), poles.shape[1]
    transfer, kept = np.empty((rank, count), np.complex128), np.empty((3, rank), np.complex128)
    for step in range(rank):
        row = np.uint64(rank - 1 - step)
        for done in range(step):
            later = rank - step + done
            _subtract(re, im, np.int64(row), later, np.float64(re[row, pivots[later]]), np.float64(im[row, pivots[later]]))
        weight = 0.0
        for i in range(count):
            weight += re[row, i] ** 2 + im[row, i] ** 2
        weight = np.sqrt(weight) if scaled else 1.0
        for i in range(count):
            transfer[row, i] = complex(re[row, i] * (1 / weight), im[row, i] * (1 / weight))
        pivot = pivots[row]
        kept[0, row], kept[1, row], kept[2, row] = poles[0, pivot], weight * poles[1, pivot], weight * poles[2, pivot]
    return kept, transfer
