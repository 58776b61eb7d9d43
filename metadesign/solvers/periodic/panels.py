"""A *panel* is an interval between two walls or faces, with Gauss's nodes in it. They crowd at its ends, for the edges.

A field is held by its values at the nodes. A potential is a polynomial of one degree more, and is continuous from panel
to panel. That is Gauss's collocation: it conserves energy exactly, and what leaves converges at twice the degree.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from propcache.api import cached_property

from metadesign.arrays import Array


class PanelModes(NamedTuple):
    """The sines that vanish at both ends, as far as the nodes resolve them. Values are times the weights' roots.

    The last column of `sines` completes the basis, and belongs to no such mode. The last of `cosines` is the constant.
    """

    sines: Array  # orthonormal columns
    cosines: Array  # their slopes, likewise
    frequencies: Array  # slope = frequency × cosine; one fewer than the nodes
    ramps: Array  # the functions 1 - z and z, in the basis of the sines; shape (2, nodes)


class Panel:
    """From 0 to 1. Its polynomials are those of t from -1 to 1, and at the ends dz/dt is `crowding` times its mean."""

    def __init__(self, count: int, crowding: float) -> None:
        self._crowding = crowding
        t, weights = legendre.leggauss(count)
        self.nodes, slopes = self._trace(t)
        self.weights = weights * slopes
        self._to_series = np.linalg.inv(legendre.legvander(t, count - 1))
        # The matrices that give, at the nodes, a function's slope and its integral from 0.
        self.derivative = legendre.legval(t, legendre.legder(self._to_series)).T / slopes[:, None]
        self.integral = legendre.legval(t, legendre.legint(self._to_series, lbnd=-1)).T * slopes

    def _trace(self, t: Array) -> tuple[Array, Array]:
        """z and dz/dt."""
        bend = (1 - self._crowding) / 2
        z = (1 + t + bend * (t - t**3)) / 2
        return z, (1 + bend * (1 - 3 * t**2)) / 2

    def interpolation(self, z: Array) -> Array:
        """The matrix from values at the nodes to those at any z."""
        t = np.linspace(-1, 1, 257)  # near enough for three of Newton's steps
        t = np.interp(z, self._trace(t)[0], t)
        for _ in range(3):
            reached, slopes = self._trace(t)
            t -= (reached - z) / slopes
        return legendre.legvander(t, len(self.nodes) - 1) @ self._to_series

    @cached_property
    def polynomials(self) -> Array:
        """Orthonormal columns of rising degree in z, times the weights' roots."""
        values = legendre.legvander(2 * self.nodes - 1, len(self.nodes) - 1)
        return np.linalg.qr(np.sqrt(self.weights)[:, None] * values)[0]

    @cached_property
    def modes(self) -> PanelModes:
        """The slopes of functions that vanish at both ends have no mean. The modes are integration's singular vectors
        among those.
        """
        roots = np.sqrt(self.weights)
        without_mean = self.polynomials[:, 1:]
        sines, sizes, mixtures = np.linalg.svd((roots[:, None] * self.integral / roots) @ without_mean)
        cosines = np.column_stack([without_mean @ mixtures.T, roots])
        ramps = np.array([1 - self.nodes, self.nodes]) * roots @ sines
        return PanelModes(sines, cosines, 1 / sizes, ramps)


panel = lru_cache(maxsize=128)(Panel)
