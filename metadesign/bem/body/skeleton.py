"""Interpolative decomposition: the few poles of a set that can radiate for all of them."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.media.green import split_interactions
from metadesign.jit import brief, compiled, inlined

_LARGEST_PART = 700
_SINGLE_FROM = 1e-5  # this error on, single precision finds the same skeleton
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
    """Gram-Schmidt with pivoting. Unlike LAPACK's it stops at the rank, and drops each pole once it is explained."""
    (count, width), norms = re.shape, _normalise(re, im, emphasis)
    most = max(1, min(count, width))
    shares, pivots, rank = np.zeros((2, most, (count + 31) // 32 * 32), re.dtype), np.empty(most, np.uint64), 0
    while rank < most:
        pivot, largest = 0, -1.0
        for i in range(count):
            if norms[i] > largest:
                pivot, largest = i, norms[i]
        if rank and largest <= error**2:
            break
        inverse = 1 / max(largest, 1e-300)
        norms[pivot], pivots[rank], shares[0, rank, pivot] = -1.0, pivot, 1
        for i in range(count):
            if norms[i] > 0.1 * error**2:
                shares[0, rank, i], shares[1, rank, i], norms[i] = _project_out(re, im, i, pivots[rank], inverse)
        rank += 1
    return _interpolation(shares[0], shares[1], pivots[:rank], poles, len(emphasis) == 0)


@inlined
def _normalise(re: Array, im: Array, emphasis: Array) -> Array:
    """Gives each column a norm of 1 or of its emphasis, and returns the rows' squared norms."""
    count, width = re.shape
    sums, scales, norms = np.zeros(width), np.empty(width, re.dtype), np.empty(count)
    for i in range(count):
        for j in range(width):
            sums[j] += np.float64(re[i, j]) ** 2 + np.float64(im[i, j]) ** 2
    for j in range(width):
        scales[j] = (emphasis[j] if j < len(emphasis) else 1.0) / np.sqrt(sums[j]) if sums[j] else 0.0
    for i in range(count):
        norm = re.dtype.type(0)
        for j in range(width):
            x, y = re[i, j] * scales[j], im[i, j] * scales[j]
            re[i, j], im[i, j], norm = x, y, norm + x * x + y * y
        norms[i] = norm
    return norms


@inlined
def _project_out(re: Array, im: Array, row: int, pivot: int, inverse: float) -> tuple[float, float, float]:
    a = b = norm = re.dtype.type(0)
    for j in range(re.shape[1]):
        a += re[pivot, j] * re[row, j] + im[pivot, j] * im[row, j]
        b += re[pivot, j] * im[row, j] - im[pivot, j] * re[row, j]
    a, b = re.dtype.type(a * inverse), re.dtype.type(b * inverse)
    for j in range(re.shape[1]):
        x = re[row, j] - (a * re[pivot, j] - b * im[pivot, j])
        y = im[row, j] - (a * im[pivot, j] + b * re[pivot, j])
        re[row, j], im[row, j] = x, y
        norm += x * x + y * y
    return a, b, norm


@inlined
def _interpolation(re: Array, im: Array, pivots: Array, poles: Array, scaled: bool) -> tuple[Array, Array]:
    """Back substitution. A kept pole is `scaled` by the strength that it gathers, so errors stay in proportion."""
    rank, count = len(pivots), poles.shape[1]
    transfer, kept = np.empty((rank, count), np.complex128), np.empty((3, rank), np.complex128)
    for step in range(rank):
        row = np.uint64(rank - 1 - step)
        for done in range(step):
            later = np.uint64(rank - step + done)
            a, b = re[row, pivots[later]], im[row, pivots[later]]
            for i in range(re.shape[1]):
                x, y = re[later, i], im[later, i]
                re[row, i], im[row, i] = re[row, i] - (a * x - b * y), im[row, i] - (a * y + b * x)
        weight = 0.0
        for i in range(count):
            weight += re[row, i] ** 2 + im[row, i] ** 2
        weight = np.sqrt(weight) if scaled else 1.0
        for i in range(count):
            transfer[row, i] = complex(re[row, i] * (1 / weight), im[row, i] * (1 / weight))
        pivot = pivots[row]
        kept[0, row], kept[1, row], kept[2, row] = poles[0, pivot], weight * poles[1, pivot], weight * poles[2, pivot]
    return kept, transfer
