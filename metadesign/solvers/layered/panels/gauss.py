"""Gauss-Legendre rules on [0, 1] of every order, and interpolation from their nodes."""

from functools import cache

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import inlined

MOST_NODES = 48
NODE, WEIGHT, BARYCENTRIC = range(3)


@cache
def gauss_table() -> Array:
    """Indexed by the order, one of the three constants above, and the node."""
    table = np.zeros((MOST_NODES + 1, 3, MOST_NODES))
    for order in range(1, MOST_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        table[order, :, :order] = (
            (nodes + 1) / 2,
            weights / 2,
            (-1.0) ** np.arange(order) * np.sqrt((1 - nodes**2) * weights),
        )
    return table


@cache
def differentiation(order: int) -> Array:
    nodes, _, barycentric = gauss_table()[order, :, :order]
    matrix = barycentric / barycentric[:, None] / (nodes[:, None] - nodes + np.eye(order))
    return matrix - np.diag(matrix.sum(axis=1))


@inlined
def _fill_basis(rule: Array, order: int, t: float, factor: float, basis: Array) -> None:
    """Lagrange's polynomials of a rule at `t`, times `factor`."""
    total = 0.0
    for i in range(order):
        basis[i] = rule[BARYCENTRIC, i] / (t - rule[NODE, i] if t != rule[NODE, i] else 1e-100)
        total += basis[i]
    for i in range(order):
        basis[i] *= factor / total


@inlined
def bernstein(place: complex) -> float:
    """The logarithm of the ellipse about [0, 1] through a singularity: Gauss's error falls twice as fast per node."""
    axis = abs(place) + abs(place - 1)
    return np.log(axis + np.sqrt(max(axis * axis - 1, 0.0)))


@inlined
def source_basis(
    rules: Array, first: int, order: int, node: int, t: float, weight: float, basis: Array
) -> tuple[int, int]:
    """Fills `basis` with a source's weights on the nodes, and returns the first of those nodes and their number.

    Its panel has `order` nodes from `first` on. `node` is the one that it lies on, or -1.
    """
    if node >= 0:
        basis[0] = weight
        return node, 1
    _fill_basis(rules[order], order, t, weight, basis)
    return first, order
