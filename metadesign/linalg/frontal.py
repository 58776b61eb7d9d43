"""A direct solver for symmetric systems that are sums of small dense matrices, by nested dissection (George 1973).

Each *element* is a matrix on a few of the unknowns. A tree joins the elements into ever larger *fronts*. As soon as a
front holds every element that has an unknown, that unknown is eliminated, and only the Schur complement goes on.
Several systems with one structure are solved at once; the first axis of every array counts them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import pulse

Tree = int | list["Tree"]  # an element's number, or the parts of a front


class _Front(NamedTuple):
    parts: list[tuple[int | None, Array]]  # an element, or None for a front made before; and its unknowns' places
    inner: Array  # the unknowns that it eliminates, which have the first places
    outer: Array


class Dissection:
    """The order of elimination. It depends only on which unknowns each element has."""

    def __init__(self, unknowns: Sequence[Array], tree: Tree) -> None:
        self._unknowns = unknowns
        self._owners = np.bincount(np.concatenate(unknowns))
        self._fronts: list[_Front] = []
        self._visit(tree)

    def _visit(self, tree: Tree) -> tuple[Array, Array]:
        """Lists the fronts of a tree, parts first. Gives the unknowns that are left, and how many elements each has."""
        if isinstance(tree, int):
            return self._unknowns[tree], np.ones(len(self._unknowns[tree]))
        held, counts = zip(*map(self._visit, tree), strict=True)
        distinct, index = np.unique(np.concatenate(held), return_inverse=True)
        totals = np.bincount(index, np.concatenate(counts))
        is_outer = totals < self._owners[distinct]
        places = np.argsort(np.argsort(is_outer, kind="stable"))[index]
        by_part = np.split(places, np.cumsum([len(each) for each in held[:-1]]))
        elements = [part if isinstance(part, int) else None for part in tree]
        self._fronts.append(_Front(list(zip(elements, by_part, strict=True)), distinct[~is_outer], distinct[is_outer]))
        return distinct[is_outer], totals[is_outer]

    def solve(self, matrices: Sequence[Array], is_fixed: Array, right: Array) -> Array:
        """Overwrites the complex `right`, of shape (systems, unknowns, columns), with the solution.

        Unknowns that are `is_fixed` are held at zero. Fronts stay real for as long as their elements are.
        """
        waiting: list[Array] = []
        couplings = []
        for front in self._fronts:
            pulse("solving an atom")
            last_first = reversed(front.parts)
            parts = [(waiting.pop() if part is None else matrices[part], places) for part, places in last_first]
            size = len(front.inner) + len(front.outer)
            matrix = np.zeros((len(right), size, size), np.result_type(*(part for part, _ in parts)))
            for part, places in parts:
                _add_block(matrix, places, part)
            complement, coupling = _eliminate(front, matrix, is_fixed, right)
            waiting.append(complement)
            couplings.append(coupling)
        for front in reversed(self._fronts):
            right[:, front.inner] -= times(couplings.pop(), right[:, front.outer])
        return right


def _eliminate(front: _Front, matrix: Array, is_fixed: Array, right: Array) -> tuple[Array, Array]:
    """For the matrix [[A, B], [Bᵀ, C]], gives C - Bᵀ A⁻¹ B and A⁻¹ B. It takes `right` one step on too."""
    count = len(front.inner)
    own_right = np.ascontiguousarray(right[:, front.inner])
    systems, fixed = np.nonzero(is_fixed[:, front.inner])
    matrix[systems, fixed] = 0
    matrix[systems, :, fixed] = 0
    matrix[systems, fixed, fixed] = 1
    own_right[systems, fixed] = 0

    joined = np.concatenate([matrix[:, :count, count:], own_right.view(matrix.dtype)], axis=2)
    coupling, solved = np.split(np.linalg.solve(matrix[:, :count, :count], joined), [len(front.outer)], axis=2)
    coupling = np.ascontiguousarray(coupling)
    right[:, front.inner] = np.ascontiguousarray(solved).view(complex)
    right[:, front.outer] -= times(coupling.swapaxes(1, 2), own_right)
    complement = matrix[:, count:, :count] @ coupling
    return np.subtract(matrix[:, count:, count:], complement, out=complement), coupling


def times(matrices: Array, values: Array) -> Array:
    """Matrices times complex ones. If the first are real, it takes half the time of a complex product."""
    if np.iscomplexobj(matrices):
        return matrices.astype(values.dtype, copy=False) @ values
    real = values.real.dtype
    return (matrices.astype(real, copy=False) @ np.ascontiguousarray(values).view(real)).view(values.dtype)


@compiled
def _add_block(matrix: Array, places: Array, block: Array) -> None:
    for system in range(len(matrix)):
        for row in range(len(places)):
            target = matrix[system, places[row]]
            source = block[system, row]
            for column in range(len(places)):
                target[places[column]] += source[column]
