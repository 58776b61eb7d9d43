"""The fields on the faces of a cell's slabs and films, for each term: a tridiagonal system along z.

A term with the wave vector κ k̂ has two scalar fields u: E along ŝ = ẑ × k̂ for TE, and H along ŝ for TM. In a layer
u'' = γ² u, with γ² = κ² - ε. Across a face u and p u' are continuous, where p is 1 for TE and 1/ε for TM. Arrays here
have the shape (faces, 2, terms), with TE before TM.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import decay_rates
from metadesign.runtime.jit import compiled

_LEAST_RATE = 1e-7  # a wave that grazes in a film gets this γ, which changes γ² only by a rounding error


class Stiffness(NamedTuple):
    """Of a layer with no source in it: the outward p u' on one face is own × u there + other × u on the other face."""

    own: Array  # (2, terms)
    other: Array


def weights_of(permittivity: complex) -> Array:
    """p for TE and for TM; shape (2, 1)."""
    return np.array([[1], [1 / permittivity]])


def admittance(kappa: Array, permittivity: complex) -> Array:
    """p γ of a half-space; shape (2, terms)."""
    return weights_of(permittivity) * decay_rates(kappa, permittivity)


def film_rates(kappa: Array, permittivity: complex) -> Array:
    rates = decay_rates(kappa, permittivity)
    return np.where(np.abs(rates) < _LEAST_RATE, _LEAST_RATE, rates)


def film_stiffness(kappa: Array, permittivity: complex, thickness: float) -> Stiffness:
    """p γ coth γd and -p γ / sinh γd, written so that nothing overflows."""
    rates = film_rates(kappa, permittivity)
    decay = np.exp(-rates * thickness)
    factor = weights_of(permittivity) * rates / -np.expm1(-2 * rates * thickness)
    return Stiffness(factor * (1 + decay**2), -2 * factor * decay)


class FaceSystem:
    """The balance of p u' on every face, factorised by Thomas's algorithm. It is symmetric."""

    def __init__(self, below: Array, layers: Sequence[Stiffness], above: Array) -> None:
        """`below` and `above` are the half-spaces' admittances."""
        pivots = np.zeros((len(layers) + 1, *below.shape), complex)
        pivots[0] = below
        pivots[-1] += above
        self._multipliers = np.zeros((len(layers), *below.shape), complex)
        for face, layer in enumerate(layers):
            pivots[face] += layer.own
            self._multipliers[face] = layer.other / pivots[face]
            pivots[face + 1] += layer.own - layer.other * self._multipliers[face]
        self._inverse_pivots = 1 / pivots

    def solve(self, loads: Array) -> Array:
        """u on the faces, for the jumps of p u' that sources make there. The `loads` are overwritten."""
        _substitute(self._multipliers, self._inverse_pivots, loads)
        return loads


@compiled
def _substitute(multipliers: Array, inverse_pivots: Array, values: Array) -> None:
    faces, kinds, terms = values.shape
    for kind in range(kinds):
        for face in range(1, faces):
            for term in range(terms):
                values[face, kind, term] -= multipliers[face - 1, kind, term] * values[face - 1, kind, term]
        for face in range(faces - 1, -1, -1):
            for term in range(terms):
                values[face, kind, term] *= inverse_pivots[face, kind, term]
                if face < faces - 1:
                    values[face, kind, term] -= multipliers[face, kind, term] * values[face + 1, kind, term]
