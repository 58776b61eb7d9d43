"""The functions of one coordinate in which a cell's fields are expanded. Its lengths are nm.

Both kinds of axis give eigenfunctions of their own d/dx. So each has a wavenumber, as a plane wave has, and the Green's
function does not mix them.
"""

from abc import ABC, abstractmethod

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.solvers.periodic.plan import AxisPlan

EVEN = 1
ODD = -1
NO_MIRROR = 0
_PLANE = 0.999  # an eigenfunction whose overlap with a plane wave is this large is taken for that wave
ON_MIRROR = 1e-9  # of the period


class Axis(ABC):
    """The functions φ are numbered from -most to most, and leave out the Bloch phase.

    They are orthonormal in the mean over x, φ(-m) is the conjugate of φ(m), and dφ/dx = -j g φ. Those of low number
    are the plane waves exp(-j g (x - origin)).
    """

    def __init__(self, plan: AxisPlan, most: int, nodes: Array, weights: Array) -> None:
        """The `nodes` are x from the origin, rising within one period. Their `weights` add up to 1."""
        self.plan = plan
        self.most = most
        self.nodes = nodes
        self.weights = weights
        self.numbers = np.arange(-most, most + 1)
        self.plane_wavenumbers = 2 * np.pi * self.numbers / plan.period

    @abstractmethod
    def _eigenpairs(self) -> tuple[Array, Array]:
        """The rising g, and the functions at the nodes as columns, times the roots of the weights and any phase."""

    @abstractmethod
    def _interpolation(self, x: Array) -> Array:
        """The matrix from a function's values at the nodes to those at any x from the origin."""

    def _plane_waves(self, x: Array) -> Array:
        return np.exp(-1j * np.outer(x, self.plane_wavenumbers))

    @cached_property
    def _basis(self) -> tuple[Array, Array, Array]:
        """Each function's g, its values as in `on_nodes`, and whether it is a plane wave."""
        plane_waves = np.sqrt(self.weights)[:, None] * self._plane_waves(self.nodes)
        if not self.plan.walls:
            return self.plane_wavenumbers, plane_waves, np.ones(len(self.numbers), bool)
        wavenumbers, vectors = self._eigenpairs()
        if self.plan.has_mirror:  # then φ(-x) must be the conjugate of φ(x), which leaves only a sign free
            vectors = vectors * np.exp(-0.5j * np.angle(np.sum(vectors * vectors[self._images], axis=0)))
        overlaps = np.sum(plane_waves.conj() * vectors, axis=0)
        turns = np.where(overlaps.real < 0, -1, 1) if self.plan.has_mirror else np.exp(-1j * np.angle(overlaps))
        vectors = vectors * turns
        vectors[:, : self.most] = vectors[:, : self.most : -1].conj()
        # An order that grazes is very sensitive to its wavenumber, so a plane wave gets the exact one.
        is_plane = np.abs(overlaps) > _PLANE
        is_exact = is_plane | (np.abs(self.numbers) <= self.plan.travelling)
        return np.where(is_exact, self.plane_wavenumbers, wavenumbers), vectors, is_plane

    @property
    def _images(self) -> Array:
        """The node that each is mirrored to."""
        has_node_on_origin = self.nodes[0] < ON_MIRROR * self.plan.period
        return np.roll(np.arange(len(self.nodes))[::-1], int(has_node_on_origin))

    @property
    def wavenumbers(self) -> Array:
        """The g of each function, per nm."""
        return self._basis[0]

    @property
    def on_nodes(self) -> Array:
        """φ at the nodes, times the root of each node's weight, so that the columns are orthonormal."""
        return self._basis[1]

    def functions(self, x: Array) -> Array:
        """φ at any x; shape (points, functions)."""
        _, on_nodes, is_plane = self._basis
        x = x - self.plan.origin
        values = self._plane_waves(x)
        if not is_plane.all():
            values[:, ~is_plane] = self._interpolation(x) @ (on_nodes[:, ~is_plane] / np.sqrt(self.weights)[:, None])
        return values

    @property
    def needed(self) -> slice:
        """The nodes that a solve works on: under a mirror, those of the first half."""
        return slice((len(self.nodes) + 1) // 2 if self.plan.has_mirror else None)

    def synthesis(self, parity: int) -> Array:
        """As `on_nodes`. With a parity, for the `needed` nodes and (φ(m) ± φ(-m)) / √2 with m ≥ 0.

        An even function is then real. An odd one is imaginary, and its factor j is left out.
        """
        if parity == NO_MIRROR:
            return self.on_nodes
        half = 2 * self.on_nodes[self.needed, self.most :]
        half[:, 0] /= np.sqrt(2)
        half[self._images[self.needed] == np.arange(len(half))] /= np.sqrt(2)  # a node on the mirror has no twin
        return half.real if parity == EVEN else half.imag
