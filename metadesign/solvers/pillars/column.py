"""The *column*: the finite elements along z, which all pillars of a scene and the space between them share.

E across the pillars (in x and y) is continuous in z, and E along them is not, so each has its own polynomials. On an
element of degree p, the functions *across* are Lobatto's up to degree p, joined continuously. The functions *along*
are Legendre's up to degree p - 1, so they hold the derivatives of the first.

`grading` places the elements. Beyond them, each half-space is replaced by perfectly matched layers of complex
thickness, as in `physics.modes`, and those end on a perfect conductor.
"""

import math
from dataclasses import dataclass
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

_ON_EDGE = 2e-7  # in 1/k


class Element(NamedTuple):
    length: complex
    permittivity: complex  # of the bare stack
    degree: int
    is_matched: bool = False

    def functions(self, count: int) -> tuple[Array, Array, Array, Array, Array]:
        """Gauss's nodes in [-1, 1] and their weights in z; and there the functions across, their slopes, and along.

        A matched layer has the midpoint rule, whatever the `count`.
        """
        t, weights = legendre.leggauss(1 if self.is_matched else count)
        shapes, slopes = lobatto_shapes(t, self.degree)
        return t, weights * self.length / 2, shapes, slopes * 2 / self.length, legendre.legvander(t, self.degree - 1)


@dataclass(frozen=True, eq=False)
class ColumnSpan:
    """The elements of a column between two heights. With φ for the functions across and ψ for those along:

    across, along   pick the functions that live in it
    mass            ∫ φ φ dz over it alone      (across, across)
    lengths         ∫ ψ ψ dz over it alone      (along,)
    rule            Gauss's heights and weights, with spare nodes for waves that are no polynomials
    projectors      the least-squares fits of values at those heights by φ and by ψ; (functions, heights)
    """

    low: float
    high: float
    across: slice
    along: slice
    mass: Array
    lengths: Array
    rule: tuple[Array, Array]
    projectors: tuple[Array, Array]

    def products(self, across: Array, along: Array, other_across: Array, other_along: Array) -> Array:
        """∫ conj(first) second dz of profiles across, and of profiles along; shape (2, first, second)."""
        return np.array([across.conj().T @ (self.mass @ other_across), (along.conj().T * self.lengths) @ other_along])


class Column:
    """The elements and their matrices. With φ for the functions across and ψ for those along:

        mass            ∫ φ φ dz                                    (across, across)
        weighted_mass   ∫ ε φ φ dz, with ε of the bare stack        (across, across)
        slope           the coefficients of dφ/dz on the ψ          (along, across)
        lengths         ∫ ψ ψ dz, since the ψ are orthogonal        (along,)
        permittivities  ε of the bare stack where each ψ lives      (along,)

    `pillars` is the span from the lowest base to the highest top.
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
        real = list(map(Element, np.diff(self.edges), permittivities, degrees))
        self._matched_rates = {side: self._transparent_rates(side) for side in (DOWN, UP)}
        below = self._matched_layers(DOWN)[::-1]
        self.elements = [*below, *real, *self._matched_layers(UP)]
        self.first_real = len(below)

        # An electric wall holds the outermost vertex's function at zero, and a magnetic one leaves it free.
        self._free = slice(1, None if slab.has_magnetic_top else -1)
        # Each element's first function along z. Its first one across has a number one lower, for the vertex left out.
        self.starts = np.cumsum([0, *(element.degree for element in self.elements)])
        self._assemble()
        self._spans: dict[tuple[int, int], ColumnSpan] = {}
        self.pillars = self.span(slab.base, slab.top)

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

    def _matched_layers(self, side: int) -> list[Element]:
        """Outwards. Under the midpoint rule, a linear element of length 2/γ is transparent to a wave with that γ."""
        return [Element(2 / rate, self.half_space(side), 1, is_matched=True) for rate in self._matched_rates[side]]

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
        size = self.starts[-1]
        mass, weighted_mass = np.zeros((2, size + 1, size + 1), complex)
        slope = np.zeros((size, size + 1), complex)
        self.lengths = np.empty(size, complex)
        self.permittivities = np.empty(size, complex)
        for element, first in zip(self.elements, self.starts, strict=False):
            along = slice(first, first + element.degree)
            across = slice(first, first + element.degree + 1)
            _, weights, shapes, slopes, legendres = element.functions(element.degree + 1)
            products = (shapes.T * weights) @ shapes
            mass[across, across] += products
            weighted_mass[across, across] += element.permittivity * products
            self.lengths[along] = weights @ legendres**2
            slope[along, across] = (legendres.T * weights) @ slopes / self.lengths[along, None]
            self.permittivities[along] = element.permittivity
        free = self._free
        self.mass = mass[free, free]
        self.weighted_mass = weighted_mass[free, free]
        self.slope = slope[:, free]

    def functions(self, z: Array) -> tuple[Array, Array]:
        """The values of the functions across and along, at heights from `low` to `high`; shape (z, functions).

        A height on an edge belongs to the element above it.
        """
        size = self.starts[-1]
        across = np.zeros((len(z), size + 1))
        along = np.zeros((len(z), size))
        holders = np.clip(np.searchsorted(self.edges, z, "right") - 1, 0, len(self.edges) - 2)
        for holder in np.unique(holders):
            rows = holders == holder
            start, end = self.edges[holder : holder + 2]
            first, last = self.starts[self.first_real + holder :][:2]
            t = (2 * z[rows] - start - end) / (end - start)
            across[rows, first : last + 1] = lobatto_shapes(t, last - first)[0]
            along[rows, first:last] = legendre.legvander(t, last - first - 1)
        return across[:, self._free], along

    def span(self, low: float, high: float) -> ColumnSpan:
        """The fewest elements that hold those heights."""
        first = int(np.searchsorted(self.edges, low + _ON_EDGE, "right")) - 1
        last = int(np.searchsorted(self.edges, high - _ON_EDGE))
        key = first, max(last, first + 1)
        if key not in self._spans:
            self._spans[key] = self._new_span(*key)
        return self._spans[key]

    def _new_span(self, first: int, last: int) -> ColumnSpan:
        """From the real element number `first` up to `last`."""
        rules = []
        for start, element in zip(self.edges[first:last], self.elements[self.first_real + first :], strict=False):
            t, weights, *_ = element.functions(element.degree + 3)
            rules.append([start + element.length * (t + 1) / 2, weights])
        heights, weights = np.hstack(rules).real
        start, stop = self.starts[self.first_real + np.array([first, last])]
        chosen = slice(start - 1, stop)
        shapes, legendres = self.functions(heights)
        across = shapes.T * weights
        mass = across @ shapes
        across[chosen] = np.linalg.solve(mass[chosen, chosen], across[chosen])
        projectors = across, legendres.T * weights / np.abs(self.lengths)[:, None]
        low, high = self.edges[[first, last]]
        return ColumnSpan(
            low, high, chosen, slice(start, stop), mass, weights @ legendres**2, (heights, weights), projectors
        )
