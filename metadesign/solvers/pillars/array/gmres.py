"""GMRES (Saad and Schultz 1986). SciPy's takes its basis one vector at a time, which here would cost half the solve."""

from collections.abc import Callable

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.runtime.threads import Workers, slices

_CYCLE = 300  # iterations between restarts
_CYCLES = 12
_STRETCH = 2**15  # entries of a vector in one job
_STALLED = 0.9  # a cycle that leaves more of the residual than this will not get there


def gmres(
    apply: Callable[[Array], Array], right: Array, allowed: float, workers: Workers, key: str | None = None
) -> tuple[Array, int]:
    """The solution, once the true residual's norm is below what is `allowed`; and the count of iterations.

    With a `key`, each cycle's result goes on the workers' shelf. That is all its state, so a solve that finds one there
    ends as an unbroken one would.
    """
    shelf = workers.shelf
    iterations = 0
    before = np.inf
    solution = shelf.recall(key) if shelf and key else None
    if solution is None or solution.shape != right.shape or not np.isfinite(solution).all():
        solution = np.zeros_like(right)
    for cycle in range(_CYCLES + 1):
        residual = right - apply(solution) if solution.any() else right
        left = float(np.linalg.norm(residual))
        if left <= 1.5 * allowed:  # rounding sets it a little apart from the cycle's own estimate
            return solution, iterations
        if cycle == _CYCLES or not left < _STALLED * before:
            break
        step, count = _cycle(apply, residual, allowed, _CYCLE, workers)
        solution = solution + step
        iterations = iterations + count
        before = left
        if shelf and key:
            shelf.keep(key, solution)
    first = np.linalg.norm(right)
    raise ComputationError(
        f"the coupled pillars did not converge: after {iterations} iterations {left / first:.1e} of the residual is "
        f"left, where {allowed / first:.1e} is needed. The array may hold a sharp resonance; loosen solver.tolerance"
    )


def _cycle(
    apply: Callable[[Array], Array], right: Array, allowed: float, most: int, workers: Workers
) -> tuple[Array, int]:
    basis = np.empty((most + 1, len(right)), right.dtype)  # its pages are taken only as they are written
    hessenberg = np.zeros((most + 1, most), complex)
    norm = float(np.linalg.norm(right))
    basis[0] = right / norm
    stretches = slices(len(right), _STRETCH)
    # The left null vector of the Hessenberg matrix gives the residual with no least squares.
    null = np.ones(most + 1, complex)
    for count in range(1, most + 1):
        basis[count] = apply(basis[count - 1])
        known = basis[:count]
        new = basis[count]
        overlaps = np.sum(workers.map(lambda part: known[:, part] @ new[part].conj(), stretches), axis=0).conj()  # noqa: B023

        def subtract(part: slice) -> None:
            new[part] -= overlaps @ known[:, part]  # noqa: B023

        workers.map(subtract, stretches)
        hessenberg[:count, count - 1] = overlaps
        hessenberg[count, count - 1] = (length := float(np.linalg.norm(new)))
        null[count] = -(null[:count] @ overlaps) / max(length, 1e-100)
        residual = norm / np.linalg.norm(null[: count + 1])
        workers.beat(f"iteration {count}, {residual / allowed:.1f} times the residual that is allowed")
        if not residual > allowed:
            break
        new /= length
    if not np.isfinite(residual):
        raise ComputationError("the coupled pillars gave numbers that are not finite")
    weights = np.linalg.lstsq(hessenberg[: count + 1, :count], norm * np.eye(count + 1)[0], rcond=None)[0]
    return weights.astype(right.dtype) @ basis[:count], count
