"""QR with column pivoting, down to a given size of the diagonal.

LAPACK's does half its work one vector at a time, and cannot be interrupted. So a large matrix is taken in blocks, whose
pivots are chosen on a random sketch of what is left (Martinsson et al. 2017).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.runtime.threads import pulse

_BLOCK = 96
_OVERSAMPLING = 16
_MOST_AT_ONCE = 500  # rows; up to here LAPACK takes well under a second


class Pivoted(NamedTuple):
    """matrix[:, columns] = q r"""

    q: Array
    r: Array
    columns: Array


def pivoted_qr(matrix: Array, least: float) -> Pivoted:
    """The columns that leave no other with a remainder much above `least`."""
    if len(matrix) <= _MOST_AT_ONCE:
        return _at_once(matrix, least)
    random = np.random.default_rng(0)  # a fixed seed, so that results depend on their inputs alone
    sketcher = random.standard_normal((_BLOCK + _OVERSAMPLING, len(matrix))).astype(complex)
    left = np.array(matrix)
    q, columns = matrix[:, :0], np.zeros(0, int)
    while len(columns) < min(matrix.shape):
        pulse(f"choosing an atom's poles ({len(columns):,} so far)")
        candidates = linalg.qr(sketcher @ left, mode="r", pivoting=True, check_finite=False)[1][:_BLOCK]
        block = left[:, candidates]
        found = _at_once(block - q @ (q.conj().T @ block), least)  # a second pass keeps q orthogonal
        if not len(found.columns):
            break
        left -= found.q @ (found.q.conj().T @ left)
        q, columns = np.hstack([q, found.q]), np.append(columns, candidates[found.columns])
    pulse("choosing an atom's poles")
    q, r = linalg.qr(matrix[:, columns], mode="economic", check_finite=False)
    return Pivoted(q, r, columns)


def _at_once(matrix: Array, least: float) -> Pivoted:
    q, r, columns = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
    rank = int(np.sum(np.abs(np.diag(r)) > least))
    return Pivoted(q[:, :rank], r[:rank, :rank], columns[:rank])
