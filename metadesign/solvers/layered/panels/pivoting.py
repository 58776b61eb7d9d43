"""QR with column pivoting, down to a given size of the diagonal.

LAPACK's does half its work one vector at a time. So a large matrix takes its pivots from Gaussian elimination on random
sums of its rows, which picks nearly as well (Dong and Martinsson 2023).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse

_MOST_FOR_LAPACK = 500  # rows; up to here the matrix stays in the cache, and LAPACK is as quick


class PivotedQR(NamedTuple):
    """The factors of some of a matrix's columns: matrix[:, columns] = q r."""

    q: Array  # (rows, rank)
    r: Array  # (rank, rank)
    columns: Array  # (rank,)


def pivoted_qr(matrix: Array, least: float) -> PivotedQR:
    """Picks columns of a complex matrix, until no other has a part outside their span that is much above `least`."""
    if len(matrix) <= _MOST_FOR_LAPACK:
        q, r, columns = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
    else:
        pulse("choosing an atom's poles")
        columns = _sketched_pivots(matrix)
        pulse("choosing an atom's poles")
        q, r = linalg.qr(matrix[:, columns], mode="economic", check_finite=False)
    significant = np.flatnonzero(np.abs(np.diag(r)) > least)
    rank = int(significant.max(initial=-1)) + 1
    return PivotedQR(q[:, :rank], r[:rank, :rank], columns[:rank])


def _sketched_pivots(matrix: Array) -> Array:
    """The matrix's most independent columns, as elimination on random sums of its rows picks them."""
    random = np.random.default_rng(0)  # a fixed seed, so that results depend on their inputs alone
    weights = random.standard_normal((min(matrix.shape), len(matrix)))
    sketch = (weights @ np.ascontiguousarray(matrix).view(float)).view(complex)
    _, swaps, _ = linalg.lapack.zgetrf(sketch.T, overwrite_a=True)
    return pivot_rows(swaps, matrix.shape[1])


def pivot_rows(swaps: Array, count: int) -> Array:
    """The rows, of `count` in all, that an LU factorisation took as its pivots; from LAPACK's list of exchanges."""
    order = list(range(count))
    for row, other in enumerate(swaps.tolist()):
        pivot = order[other]
        order[other] = order[row]
        order[row] = pivot
    return np.array(order[: len(swaps)])
