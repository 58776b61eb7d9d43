"""Restarted GMRES (Saad and Schultz 1986), for large complex systems in single or double precision.

SciPy's orthogonalises against one basis vector at a time, which on long vectors would cost half of the solve. Here that
is two matrix products, which threads share.
"""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.runtime.threads import Workers, slices

_CYCLE = 300  # iterations between restarts by default, each of which keeps one vector
_MOST_ITERATIONS = 3600  # after which it gives up
_STRETCH = 2**15  # entries of a vector in one job
_STALLED = 0.9  # a cycle that leaves more of the residual than this will not get there
_SLOW = 0.4  # and after one that leaves more than this, the next is longer if it may be
_SLACK = 1.5  # rounding sets the true residual a little apart from a cycle's own estimate of it


class NotConverged(ComputationError):
    """The iterations stalled, ran out, or gave numbers that are not finite."""


def gmres(
    apply: Callable[[Array], Array],
    right: Array,
    allowed: float,
    workers: Workers,
    key: str | None = None,
    restart: tuple[int, int] = (_CYCLE, _CYCLE),
    rounding: float = 0.0,
) -> tuple[Array, int]:
    """The vector v with apply(v) = right, once the true residual's norm is `allowed`; and the count of iterations.

    With a `key`, each cycle's result goes on the workers' shelf. That is all its state, so a solve that finds one there
    ends as an unbroken one would. `restart` gives the first and the greatest length of a cycle. With a key, these must
    be equal. If the iterations stall, a residual up to `rounding` is accepted too.
    """
    shelf = workers.shelf
    solution = shelf.recall(key) if shelf and key else None
    if solution is None or solution.shape != right.shape or not np.isfinite(solution).all():
        solution = np.zeros_like(right)
    iterations = 0
    left_before = np.inf
    was_longest = True
    length, longest = restart
    while True:
        residual = right - apply(solution) if solution.any() else right
        left = float(np.linalg.norm(residual))
        if left <= _SLACK * allowed:
            return solution, iterations
        if left <= rounding and not left < _STALLED * left_before:
            return solution, iterations
        if iterations >= _MOST_ITERATIONS or (was_longest and not left < _STALLED * left_before):
            break
        if not left < _SLOW * left_before:
            length = min(2 * length, longest)
        was_longest = length == longest
        step, count = _cycle(apply, residual, allowed, length, workers)
        solution = solution + step
        iterations += count
        left_before = left
        if shelf and key:
            shelf.keep(key, solution)
    first = np.linalg.norm(right)
    raise NotConverged(
        f"did not converge: after {iterations} iterations {left / first:.1e} of the residual is left, "
        f"where {allowed / first:.1e} is needed"
    )


def _cycle(
    apply: Callable[[Array], Array], right: Array, allowed: float, most: int, workers: Workers
) -> tuple[Array, int]:
    """The best solution in the Krylov space of at most `most` of Arnoldi's steps from zero, and the count of steps."""
    basis = np.empty((most + 1, len(right)), right.dtype)  # its pages are taken only as they are written
    hessenberg = np.zeros((most + 1, most), complex)
    norm = float(np.linalg.norm(right))
    basis[0] = right / norm
    # The left null vector of the Hessenberg matrix gives the residual with no least squares.
    null = np.ones(most + 1, complex)
    for count in range(1, most + 1):
        basis[count] = apply(basis[count - 1])
        new = basis[count]
        overlaps = _orthogonalise(new, basis[:count], workers)
        length = float(np.linalg.norm(new))
        hessenberg[:count, count - 1] = overlaps
        hessenberg[count, count - 1] = length
        null[count] = -(null[:count] @ overlaps) / max(length, 1e-100)
        residual = norm / np.linalg.norm(null[: count + 1])
        workers.beat(f"iteration {count}, {residual / allowed:.1f} times the residual that is allowed")
        if not residual > allowed:
            break
        new /= length
    if not np.isfinite(residual):
        raise NotConverged("gave numbers that are not finite")
    weights = np.linalg.lstsq(hessenberg[: count + 1, :count], norm * np.eye(count + 1)[0], rcond=None)[0]
    return weights.astype(right.dtype) @ basis[:count], count


def _orthogonalise(new: Array, known: Array, workers: Workers) -> Array:
    """Takes out of `new`, in place, its parts along the orthonormal rows of `known`; and gives their sizes."""
    if len(new) <= _STRETCH:  # handing out one job would take longer than doing it
        overlaps = (known @ new.conj()).conj()
        new -= overlaps @ known
        return overlaps
    stretches = slices(len(new), _STRETCH)
    partial_sums = workers.map(lambda part: known[:, part] @ new[part].conj(), stretches)
    overlaps = np.sum(partial_sums, axis=0).conj()

    def subtract(part: slice) -> None:
        new[part] -= overlaps @ known[:, part]

    workers.map(subtract, stretches)
    return overlaps
