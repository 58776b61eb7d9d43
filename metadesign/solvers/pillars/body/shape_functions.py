"""Hierarchical functions on a triangle and on a quadrilateral, of any degree on each side (after Zaglmayr 2006).

A *jet* is a function's value and its two derivatives, of shape (3, points, functions). A *form* is the two parts of a
vector function and its curl, likewise. Side n runs from vertex n to the next, or back if it is *flipped*; two cells
agree on a side if they give it one direction and one degree. The edge functions are Nédélec's of the first kind.

Functions are counted by vertices (nodal ones only), then by sides, then within the cell.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from metadesign.arrays import Array

TRIANGLE = np.array([[0.0, 0], [1, 0], [0, 1]])
SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


class CellKind(NamedTuple):
    """A triangle has three of each, and a quadrilateral four."""

    degrees: tuple[int, ...]  # of the sides
    flips: tuple[bool, ...]

    @property
    def inner_degrees(self) -> tuple[int, int]:
        """Along its two coordinates."""
        if len(self.degrees) == 3:
            return max(self.degrees), max(self.degrees)
        return max(self.degrees[::2]), max(self.degrees[1::2])

    @property
    def inner_counts(self) -> tuple[int, int]:
        """Of the nodal and of the edge functions that live within it."""
        p, q = self.inner_degrees
        if len(self.degrees) == 3:
            return (p - 1) * (p - 2) // 2, p * (p - 1)
        along_first = p * (q - 1)
        along_second = q * (p - 1)
        return (p - 1) * (q - 1), along_first + along_second


@lru_cache
def rule(kind: CellKind) -> tuple[Array, Array]:
    """Gauss's points, of shape (2, points), and weights. A triangle is a square with one side collapsed."""
    (s, of_s), (t, of_t) = (legendre.leggauss(degree + 1) for degree in kind.inner_degrees)
    x, y = (each.ravel() for each in np.meshgrid((s + 1) / 2, (t + 1) / 2, indexing="ij"))
    weights = np.outer(of_s, of_t).ravel() / 4
    heights = 1 - x if len(kind.degrees) == 3 else 1
    return np.array([x, y * heights]), weights * heights


def vertex_functions(corners: int, points: Array) -> Array:
    """The jets of the linear or bilinear functions that are 1 at one vertex."""
    x, y, not_x, not_y = _coordinates(points)
    if corners == 3:
        return np.concatenate([not_x - y, x, y], axis=2)
    return np.concatenate([_times(not_x, not_y), _times(x, not_y), _times(x, y), _times(not_x, y)], axis=2)


def functions(kind: CellKind, points: Array) -> tuple[Array, Array]:
    """The jets of the nodal functions, and the forms of the edge functions."""
    vertices = vertex_functions(len(kind.degrees), points)
    sides, nodal, edge = (_triangle if len(kind.degrees) == 3 else _square)(kind, points)
    of_sides = []
    on_sides = []
    for (start, end, blend), degree, is_flipped in zip(sides, kind.degrees, kind.flips, strict=True):
        start, end = (end, start) if is_flipped else (start, end)
        bubbles = _bubbles(start, end, degree)
        of_sides.append(_times(blend, bubbles))
        on_sides.append(_scaled(blend, np.concatenate([_whitney(start, end), _gradient(bubbles)], axis=2)))
    return np.concatenate([vertices, *of_sides, nodal], axis=2), np.concatenate([*on_sides, *edge], axis=2)


def _triangle(kind: CellKind, points: Array) -> tuple[list[tuple[Array, Array, Array]], Array, list[Array]]:
    """For each side, the functions of its two ends and one that fades from it; and the functions within."""
    first, second, third = np.split(vertex_functions(3, points), 3, axis=2)
    one = first + second + third
    degree, _ = kind.inner_degrees

    def polynomials(highest: int) -> Array:
        count = max(highest + 1, 0)
        is_low = np.add.outer(np.arange(count), np.arange(count)).ravel() <= highest
        return _all_products(_legendre(second - first, count), _legendre(2 * third - one, count))[..., is_low]

    nodal = _times(_times(_times(first, second), third), polynomials(degree - 3))
    seeds = _scaled(third, _whitney(first, second)), _scaled(first, _whitney(second, third))
    edge = [_scaled(polynomials(degree - 2), seed) for seed in seeds]
    return [(first, second, one), (second, third, one), (third, first, one)], nodal, edge


def _square(kind: CellKind, points: Array) -> tuple[list[tuple[Array, Array, Array]], Array, list[Array]]:
    """As `_triangle`."""
    x, y, not_x, not_y = _coordinates(points)
    p, q = kind.inner_degrees
    in_x = _bubbles(not_x, x, p)
    in_y = _bubbles(not_y, y, q)
    along_x = _scaled(_all_products(_legendre(x - not_x, p), in_y), _gradient(x))
    along_y = _scaled(_all_products(_legendre(y - not_y, q), in_x), _gradient(y))
    sides = [(not_x, x, not_y), (not_y, y, x), (x, not_x, y), (y, not_y, not_x)]
    return sides, _all_products(in_x, in_y), [along_x, along_y]


def _coordinates(points: Array) -> tuple[Array, Array, Array, Array]:
    """The jets of x, y, 1 - x and 1 - y."""
    x, y, one = np.zeros((3, 3, points.shape[1], 1))
    x[0, :, 0], y[0, :, 0] = points
    x[1] = y[2] = one[0] = 1
    return x, y, one - x, one - y


def _times(first: Array, second: Array) -> Array:
    return np.array([first[0] * second[0], *(first[1:] * second[0] + first[0] * second[1:])])


def _all_products(first: Array, second: Array) -> Array:
    return _times(first[..., None], second[:, :, None]).reshape(3, first.shape[1], first.shape[2] * second.shape[2])


@lru_cache
def _series(count: int, order: int) -> Array:
    """The Legendre series of that derivative of the first polynomials that keep one, and of the next; (2, n, count)."""
    identity = np.eye(count + order + 1)[:, order : order + count]
    derivatives = (legendre.legder(identity, each) for each in (order, order + 1))
    return np.array([np.pad(each, ((0, len(identity) - len(each)), (0, 0))) for each in derivatives])


def _legendre(argument: Array, count: int, order: int = 0) -> Array:
    """Legendre's polynomials of a jet, or their first derivatives; `count` of them, from the constant one."""
    values, slopes = legendre.legvander(argument[0, :, 0], count + order) @ _series(count, order)
    return np.array([values, *(argument[1:] * slopes)])


def _bubbles(start: Array, end: Array, degree: int) -> Array:
    """On a side they are Lobatto's, from the degree 2 up."""
    return _times(_times(start, end), _legendre(end - start, degree - 1, 1)) / np.arange(1, degree)


def _gradient(jets: Array) -> Array:
    return np.array([jets[1], jets[2], 0 * jets[0]])


def _scaled(jets: Array, forms: Array) -> Array:
    """curl (f a) = f curl a + ∇f × a."""
    return np.array([*(jets[0] * forms[:2]), jets[0] * forms[2] + jets[1] * forms[1] - jets[2] * forms[0]])


def _whitney(start: Array, end: Array) -> Array:
    return _scaled(start, _gradient(end)) - _scaled(end, _gradient(start))
