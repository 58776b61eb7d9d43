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


class Pivoted(NamedTuple):
    """matrix[:, columns] = q r"""

    q: Array
    r: Array
    columns: Array


def pivoted_qr(matrix: Array, least: float) -> Pivoted:
    """The columns that leave no other with a remainder much above `least`."""
    if len(matrix) <= _MOST_FOR_LAPACK:
        q, r, columns = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
    else:
        pulse("choosing an atom's poles")
        random = np.random.default_rng(0)  # a fixed seed, so that results depend on their inputs alone
        sums = random.standard_normal((min(matrix.shape), len(matrix))) @ np.ascontiguousarray(matrix).view(float)
        columns = leading_rows(linalg.lapack.zgetrf(sums.view(complex).T, overwrite_a=True)[1], matrix.shape[1])
        pulse("choosing an atom's poles")
        q, r = linalg.qr(matrix[:, columns], mode="economic", check_finite=False)
    rank = int(np.flatnonzero(np.abs(np.diag(r)) > least).max(initial=-1)) + 1
    return Pivoted(q[:, :rank], r[:rank, :rank], columns[:rank])


def leading_rows(swaps: Array, count: int) -> Array:
    """The pivots of an LU factorisation of that many rows, from LAPACK's list of exchanges."""
    order = list(range(count))
    for row, other in enumerate(swaps.tolist()):
        order[row], order[other] = order[other], order[row]
    return np.array(order[: len(swaps)])
