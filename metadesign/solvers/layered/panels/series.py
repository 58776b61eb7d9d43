"""Matrices as Chebyshev series in one variable from -1 to 1. A member's *terms* are the polynomials' values for it."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.linalg.leja import leja_points

# Where the members of a table are solved.
PLACES = 0.97 * leja_points(17)
Series = list[Array]  # for each of a port's sectors, the coefficients of a matrix


@cache
def fit(count: int) -> Array:
    """From values at the first of `PLACES` to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(PLACES[:count], count - 1))


def fitted(members: Sequence[Sequence[Array]]) -> Series:
    """From each member's matrices."""
    if len(members) == 1:
        return [matrix[None] for matrix in members[0]]
    return [blended(np.array(matrices), fit(len(members))) for matrices in zip(*members, strict=True)]


def blended(series: Array, terms: Array) -> Array:
    """The sums of a complex series for real terms, of shape (terms,) or (members, terms)."""
    sums = terms @ np.ascontiguousarray(series).reshape(len(series), -1).view(float)
    return sums.view(complex).reshape(*terms.shape[:-1], *series.shape[1:])


def applied(series: Array, terms: Array, vectors: Array) -> Array:
    """Each member's matrix of a series, times its vector."""
    return summed(each_term(series, vectors), terms)


def each_term(series: Array, vectors: Array) -> Array:
    """Shape (members, terms, rows)."""
    return (vectors @ series.reshape(-1, series.shape[2]).T).reshape(len(vectors), len(series), -1)


def summed(products: Array, terms: Array) -> Array:
    return (terms[:, None] @ products.view(float))[:, 0].view(complex)
