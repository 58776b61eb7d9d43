"""Gauss-Legendre rules on [0, 1] of every order, and interpolation from their nodes."""

from functools import cache

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.jit import inlined

MOST_NODES = 48  # of one rule
NODE, WEIGHT, BARYCENTRIC = range(3)  # the rows of a rule; the last holds the weights of barycentric interpolation


@cache
def gauss_table() -> Array:
    """All rules in one array, for compiled loops. It is indexed by the order, the row of the rule, and the node."""
    table = np.zeros((MOST_NODES + 1, 3, MOST_NODES))
    for order in range(1, MOST_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        signs = (-1.0) ** np.arange(order)
        table[order, NODE, :order] = (nodes + 1) / 2
        table[order, WEIGHT, :order] = weights / 2
        table[order, BARYCENTRIC, :order] = signs * np.sqrt((1 - nodes**2) * weights)
    return table


@cache
def differentiation(order: int) -> Array:
    """The matrix from a polynomial's values at the nodes to its derivatives there; shape (order, order)."""
    nodes, _, barycentric = gauss_table()[order, :, :order]
    separations = nodes[:, None] - nodes + np.eye(order)
    matrix = barycentric / barycentric[:, None] / separations
    return matrix - np.diag(matrix.sum(axis=1))  # a constant has no derivative, which fixes the diagonal


@inlined
def _fill_basis(rule: Array, order: int, t: float, factor: float, basis: Array) -> None:
    """Fills `basis` with Lagrange's polynomials of a rule at `t`, times `factor`, by the barycentric formula."""
    total = 0.0
    for i in range(order):
        separation = t - rule[NODE, i] if t != rule[NODE, i] else 1e-100
        basis[i] = rule[BARYCENTRIC, i] / separation
        total += basis[i]
    for i in range(order):
        basis[i] *= factor / total


@inlined
def bernstein(place: complex) -> float:
    """ln ρ of Bernstein's ellipse about [0, 1] through a place.

    If the integrand is singular there, a Gauss rule of n nodes errs by about exp(-2 n ln ρ).
    """
    axis = abs(place) + abs(place - 1)
    return np.log(axis + np.sqrt(max(axis * axis - 1, 0.0)))


@inlined
def source_basis(
    rules: Array, first: int, order: int, node: int, t: float, weight: float, basis: Array
) -> tuple[int, int]:
    """Spreads a quadrature point's `weight` over the nodes of its panel, and fills `basis` with their shares.

    The panel has `order` nodes from `first` on. The point lies at the parameter `t`, and on `node` unless that is
    negative. The result is the first node that gets a share, and the number of those that do.
    """
    if node >= 0:
        basis[0] = weight
        return node, 1
    _fill_basis(rules[order], order, t, weight, basis)
    return first, order
