"""The *column*: the finite elements along z, which all pillars of a scene and the space between them share.

E across the pillars (in x and y) is continuous in z, and E along them is not, so each has its own polynomials. On an
element of degree p, the functions *across* are Lobatto's up to degree p, joined continuously. The functions *along*
are Legendre's up to degree p - 1, so they hold the derivatives of the first.

`grading` places the elements. Beyond them, each half-space is replaced by perfectly matched layers of complex
thickness, as in `physics.modes`, and those end on a perfect conductor.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.modes import lobatto_shapes, matched_rates
from metadesign.physics.stack import DOWN, UP, decay_rates
from metadesign.physics.surface_waves import pole_bounds
from metadesign.solvers.pillars.accuracy import PillarAccuracy
from metadesign.solvers.pillars.grading import Slab, graded_elements


class _Element(NamedTuple):
    length: complex
    permittivity: complex  # of the bare stack
    degree: int
    is_matched: bool = False


class Column:
    """The elements and their matrices. With φ for the functions across and ψ for those along:

        mass            ∫ φ φ dz                                    (across, across)
        weighted_mass   ∫ ε φ φ dz, with ε of the bare stack        (across, across)
        pillar_mass     ∫ φ φ dz over the pillars' height alone     (across, across)
        slope           the coefficients of dφ/dz on the ψ          (along, across)
        lengths         ∫ ψ ψ dz, since the ψ are orthogonal        (along,)
        pillar_lengths  the same over the pillars' height alone     (along,)
        permittivities  ε of the bare stack where each ψ lives      (along,)

    The slices `across_pillar` and `along_pillar` pick the functions that live within the pillars' height.
    """

    def __init__(self, slab: Slab, accuracy: PillarAccuracy) -> None:
        """Lays out the elements from the bottom up: matched layers, real elements, and matched layers again."""
        self.slab = slab
        self.accuracy = accuracy
        self.host = slab.host
        self.edges, degrees = graded_elements(slab, accuracy)
        self.low, self.high = self.edges[[0, -1]]
        layers = slab.stack.layer_of((self.edges[:-1] + self.edges[1:]) / 2)
        permittivities = np.array(slab.stack.permittivities)[layers]
        real = list(map(_Element, np.diff(self.edges), permittivities, degrees))
        self._matched_rates = {side: self._transparent_rates(side) for side in (DOWN, UP)}
        below = self._matched_layers(DOWN)[::-1]
        self._elements = [*below, *real, *self._matched_layers(UP)]
        self._first_real = len(below)

        # An electric wall holds the outermost vertex's function at zero, and a magnetic one leaves it free.
        self._free = slice(1, None if slab.has_magnetic_top else -1)
        # Each element's first function along z. Its first one across has a number one lower, for the vertex left out.
        self._starts = np.cumsum([0, *(element.degree for element in self._elements)])
        first, last = self._starts[len(below) + np.searchsorted(self.edges, [slab.base, slab.top])]
        self.along_pillar = slice(first, last)
        self.across_pillar = slice(first - 1, last)
        self._assemble()

    def end(self, side: int) -> float:
        """The height at which the real elements end on that side. Beyond it the field is a sum of plane waves."""
        return float(self.high if side == UP else self.low)

    def half_space(self, side: int) -> complex:
        """The permittivity of the half-space on that side."""
        return self.slab.stack.permittivities[self.slab.stack.half_space(side)]

    def clearance(self, side: int) -> float:
        """The distance from the pillars to the column's end on that side."""
        return float(self.high - self.slab.top if side == UP else self.slab.base - self.low)

    @cached_property
    def slowest(self) -> float:
        """No wave that travels along the bare stack has a larger wavenumber."""
        return pole_bounds(self.slab.stack).beyond

    def _transparent_rates(self, side: int) -> Array:
        """For each matched layer on that side, outwards, the decay rate γ of the wave that it does not reflect."""
        buffer = self.clearance(side)
        error = self.accuracy.reflection / self.slab.guiding

        def round_trip(kappa: Array) -> Array:
            """What is left of a wave that has crossed the buffer both ways."""
            return np.exp(-2 * decay_rates(kappa, self.slowest**2).real * buffer)

        last = self.slowest + math.log(1 / error) / buffer
        return matched_rates(self.half_space(side), self.slab.path_height, self.slowest, last, round_trip, error)

    def _matched_layers(self, side: int) -> list[_Element]:
        """Outwards. Under the midpoint rule, a linear element of length 2/γ is transparent to a wave with that γ."""
        return [_Element(2 / rate, self.half_space(side), 1, is_matched=True) for rate in self._matched_rates[side]]

    def truncated_rates(self, side: int, kappa: Array) -> Array:
        """The decay rate that the matched layers show to a plane wave in place of the half-space's own γ.

        It is -u′/u outwards at the column's end, where u is E for TE and H for TM; shape (2, κ), TE first. The two
        rates differ only where the matched layers reflect, which is close to the half-space's light line.
        """
        squares = kappa**2 - self.half_space(side)
        is_magnetic = side == UP and self.slab.has_magnetic_top
        # An electric wall has u = 0 for TE and u′ = 0 for TM. A magnetic wall has them the other way round.
        values = np.outer([is_magnetic, not is_magnetic], np.ones(len(kappa), complex))
        falls = 1 - values
        for rate in self._matched_rates[side][::-1]:  # inwards, by the midpoint rule's transfer matrix
            diagonal = 1 + squares / rate**2
            length = 2 / rate
            values, falls = diagonal * values + length * falls, diagonal * falls + length * squares * values
        return falls / values

    def _assemble(self) -> None:
        """Makes the matrices that the class describes, element by element."""
        size = self._starts[-1]
        mass, weighted_mass, pillar_mass = np.zeros((3, size + 1, size + 1), complex)
        slope = np.zeros((size, size + 1), complex)
        self.lengths = np.empty(size, complex)
        self.permittivities = np.empty(size, complex)
        for element, first in zip(self._elements, self._starts, strict=False):
            along = slice(first, first + element.degree)
            across = slice(first, first + element.degree + 1)
            t, weights = legendre.leggauss(1 if element.is_matched else element.degree + 1)
            shapes, slopes = lobatto_shapes(t, element.degree)
            legendres = legendre.legvander(t, element.degree - 1)
            norms = weights @ legendres**2
            products = element.length / 2 * (shapes.T * weights) @ shapes
            mass[across, across] += products
            weighted_mass[across, across] += element.permittivity * products
            if self.along_pillar.start <= first < self.along_pillar.stop:
                pillar_mass[across, across] += products
            slope[along, across] = 2 / element.length * (legendres.T * weights) @ slopes / norms[:, None]
            self.lengths[along] = element.length / 2 * norms
            self.permittivities[along] = element.permittivity
        free = self._free
        self.mass = mass[free, free]
        self.weighted_mass = weighted_mass[free, free]
        self.pillar_mass = pillar_mass[free, free].real
        self.slope = slope[:, free]
        self.pillar_lengths = np.zeros(size)
        self.pillar_lengths[self.along_pillar] = self.lengths[self.along_pillar].real

    def functions(self, z: Array) -> tuple[Array, Array]:
        """The values of the functions across and along, at heights from `low` to `high`; shape (z, functions).

        A height on an edge belongs to the element above it.
        """
        size = self._starts[-1]
        across = np.zeros((len(z), size + 1))
        along = np.zeros((len(z), size))
        holders = np.clip(np.searchsorted(self.edges, z, "right") - 1, 0, len(self.edges) - 2)
        for holder in np.unique(holders):
            rows = holders == holder
            start, end = self.edges[holder : holder + 2]
            first, last = self._starts[self._first_real + holder :][:2]
            t = (2 * z[rows] - start - end) / (end - start)
            across[rows, first : last + 1] = lobatto_shapes(t, last - first)[0]
            along[rows, first:last] = legendre.legvander(t, last - first - 1)
        return across[:, self._free], along

    @cached_property
    def pillar_rule(self) -> tuple[Array, Array]:
        """Gauss's heights and weights over the pillars' height, with spare nodes for waves that are no polynomials."""
        heights = []
        weights = []
        for start, end, element in zip(self.edges, self.edges[1:], self._elements[self._first_real :], strict=False):
            if self.slab.base <= start < self.slab.top:
                t, shares = legendre.leggauss(element.degree + 3)
                heights.append(start + (end - start) * (t + 1) / 2)
                weights.append(shares * (end - start) / 2)
        return np.concatenate(heights), np.concatenate(weights)

    @cached_property
    def projectors(self) -> tuple[Array, Array]:
        """The least-squares fits of values at the heights of `pillar_rule`, by the functions across and along.

        Each has shape (functions, heights). Functions that live outside the pillars' height get zero.
        """
        heights, weights = self.pillar_rule
        chosen = self.across_pillar
        across, along = (functions.T * weights for functions in self.functions(heights))
        across[chosen] = np.linalg.solve(self.pillar_mass[chosen, chosen], across[chosen])
        return across, along / np.abs(self.lengths)[:, None]
