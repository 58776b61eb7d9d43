"""Complex matrices as Chebyshev series in one real variable from -1 to 1, which stands for a body's width.

A series is an array of coefficients, of shape (terms, rows, columns). The *terms* of a member of a family are the
values of Chebyshev's polynomials at its width. Products with them are taken on real views, which halves the work.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.linalg.leja import leja_points

MOST_TERMS = 17  # a family that needs more has its members solved one by one
# Where a table's members are solved, in this order. Drawing Leja's points in a little lowers the bound on the error by
# 8% to 20% for up to eight terms, which serve the usual tolerances. For most longer series it raises the bound.
SAMPLE_PLACES = 0.97 * leja_points(MOST_TERMS)

SectorSeries = list[Array]  # a series for each of a port's sectors


@cache
def to_coefficients(count: int) -> Array:
    """The matrix from values at the first `count` of the `SAMPLE_PLACES` to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(SAMPLE_PLACES[:count], count - 1))


def fitted(samples: Sequence[Sequence[Array]]) -> SectorSeries:
    """The series through samples at the first of the `SAMPLE_PLACES`. Each sample has a matrix for each sector."""
    if len(samples) == 1:
        return [matrix[None] for matrix in samples[0]]
    by_sector = zip(*samples, strict=True)
    return [evaluated(np.array(matrices), to_coefficients(len(samples))) for matrices in by_sector]


def evaluated(series: Array, terms: Array) -> Array:
    """The series' matrix for terms of shape (terms,); or one for each member, for terms of shape (members, terms)."""
    real_view = np.ascontiguousarray(series).reshape(len(series), -1).view(float)
    sums = (terms @ real_view).view(complex)
    return sums.reshape(*terms.shape[:-1], *series.shape[1:])


def applied(series: Array, terms: Array, vectors: Array) -> Array:
    """Each member's matrix times its own vector; from shape (members, columns) to (members, rows)."""
    return summed(products_by_term(series, vectors), terms)


def products_by_term(series: Array, vectors: Array) -> Array:
    """Each coefficient times each member's vector; shape (members, terms, rows)."""
    products = vectors @ series.reshape(-1, series.shape[2]).T
    return products.reshape(len(vectors), len(series), -1)


def summed(products: Array, terms: Array) -> Array:
    """Adds up `products_by_term` with each member's terms; shape (members, rows)."""
    return (terms[:, None] @ products.view(float))[:, 0].view(complex)
