"""The elements along z, which all of a scene shares.

E across the pillars is continuous in z, and E along them is not, so each has its own space of polynomials:
*across* of degree p, and *along* of degree p - 1, which holds the derivatives of the first. Elements shrink towards
the pillars' base and top, where the edges make the field singular. Beyond a buffer, each half-space is replaced by
matched layers, as in `physics.modes`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from metadesign.arrays import Array
from metadesign.physics.modes import lobatto_shapes, matched_rates
from metadesign.physics.solid import BUFFER
from metadesign.physics.stack import DOWN, UP, Stack, decay_rates, travels, wavenumber
from metadesign.physics.surface_waves import pole_bounds
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.accuracy import Accuracy

_GRADING = 0.17  # the ratio of neighbouring elements at an edge; (√2 - 1)² is the best (Gui and Babuška 1986)
_HIGHEST_DEGREE = 32


@dataclass(frozen=True)
class Slab:
    """All that the elements depend on."""

    stack: Stack  # its faces are heights z
    base: float
    top: float
    permittivities: tuple[complex, ...]  # of the pillars
    detail: float  # the least length of the scene, over which the edges' fields fall off
    path_height: float  # of Sommerfeld's path, on which the matched layers must hold
    length: float  # how far guided light may run, and gather the error of its wavenumber
    is_probed: bool = False  # whether the field is wanted at points within it, and not only beyond


class _Element(NamedTuple):
    length: complex
    permittivity: complex
    degree: int
    is_matched: bool = False


class Column:
    def __init__(self, slab: Slab, accuracy: Accuracy) -> None:
        self.slab = slab
        self.accuracy = accuracy
        stack = slab.stack
        self.host = complex(stack.permittivities[stack.layer_of((slab.base + slab.top) / 2)])  # round the pillars
        self.edges, degrees = self._graded()
        self.low, self.high = self.edges[[0, -1]]
        layers = stack.layer_of((self.edges[:-1] + self.edges[1:]) / 2)
        real = list(map(_Element, np.diff(self.edges), np.array(stack.permittivities)[layers], degrees))
        below = self._matched(DOWN)[::-1]
        above = self._matched(UP)
        self._elements = [*below, *real, *above]
        self._first_real = len(below)
        # An element's first unknown along z. Across it is one less, since the outermost vertices are held at zero.
        self._starts = np.cumsum([0, *(element.degree for element in self._elements)])
        first, last = self._starts[len(below) + np.searchsorted(self.edges, [slab.base, slab.top])]
        self.along_pillar = slice(first, last)
        self.across_pillar = slice(first - 1, last)
        self._assemble()

    def end(self, side: int) -> float:
        """The height beyond which the field is a sum of plane waves that leave."""
        return float(self.high if side == UP else self.low)

    def half_space(self, side: int) -> complex:
        """Its permittivity."""
        return self.slab.stack.permittivities[self.slab.stack.half_space(side)]

    def clearance(self, side: int) -> float:
        """From the pillars to that end."""
        return float(self.high - self.slab.top if side == UP else self.slab.base - self.low)

    @cached_property
    def slowest(self) -> float:
        """No wave that travels along the bare stack has a larger wavenumber."""
        return pole_bounds(self.slab.stack).beyond

    @cached_property
    def _edge_exponent(self) -> float:
        """E goes as r^(ν - 1) at a right-angled edge, where cos(νπ/2) = ±(ε₁ - ε₂) / 2(ε₁ + ε₂) (Meixner 1972)."""
        stack = self.slab.stack
        slab = self.slab
        around = np.array(stack.permittivities)[stack.layer_of(np.array([slab.base - 1e-9, slab.top + 1e-9]))]
        outside = np.array([self.host, *around])
        inside = np.array([self.host, *slab.permittivities])[:, None]
        contrasts = (inside - outside) / (2 * (inside + outside) + 1e-12)
        exponents = 2 / np.pi * np.arccos(np.array([contrasts, -contrasts])).real
        return float(np.clip(exponents.min(), 0.3, 0.85))

    def _graded(self) -> tuple[Array, list[int]]:
        """The edges of the real elements, and their degrees."""
        slab = self.slab
        ends = np.array([self.slab.base, self.slab.top])
        smallest = min(slab.detail, (slab.top - slab.base) / 2) * self.accuracy.edge_element(self._edge_exponent)
        edges = [*ends, *slab.stack.faces]
        edges += [min(*edges, slab.base - BUFFER), max(*edges, slab.top + BUFFER)]
        given = np.array(edges)
        distance = smallest
        while distance < BUFFER / 2:
            for edge in np.add.outer(ends, [-distance, distance]).ravel():
                # An element that is short beside its distance from the pillar's edge would buy nothing.
                if np.abs(given - edge).min() > 0.5 * distance and np.abs(ends - edge).max() > 1.5 * distance:
                    edges.append(edge)
            distance /= _GRADING
        edges_in_order = np.unique(edges)
        parts = [self._divided(*pair, smallest) for pair in zip(edges_in_order, edges_in_order[1:], strict=False)]
        starts, degrees = zip(*(element for part in parts for element in part), strict=True)
        return np.array([*starts, edges_in_order[-1]]), list(degrees)

    def _divided(self, start: float, end: float, smallest: float) -> list[tuple[float, int]]:
        """The start and degree of each element between two heights."""
        slab = self.slab
        middle = (start + end) / 2
        here = [slab.stack.permittivities[slab.stack.layer_of(middle)]]
        k = wavenumber(np.array([*here, *slab.permittivities] if slab.base < middle < slab.top else here))
        nearest = min(abs(height - edge) for height in (start, end) for edge in (slab.base, slab.top))
        # The degree rises with the element's rank in the grading, as long as it is long beside its distance.
        rank = math.log(max(min(nearest + end - start, slab.detail) / smallest, 1)) / math.log(1 / _GRADING)
        for_edge = self.accuracy.edge_degree(rank, self._edge_exponent) * min(
            1.0, math.sqrt((end - start) / (nearest + 1e-300))
        )
        phase = k.real[travels(k)].max(initial=0) * (end - start) / 2
        decay = np.abs(k.imag).max() * (end - start)
        count = math.ceil(1.3 * phase / _HIGHEST_DEGREE + 1e-9)
        degree = self.accuracy.degree(for_edge, phase / count, decay / count, self._guiding)
        degree += self.accuracy.probing_degrees * (slab.is_probed and end - start > 2 * smallest)
        return [(height, degree) for height in np.linspace(start, end, count + 1)[:-1]]

    @cached_property
    def _guiding(self) -> float:
        """By how much a guided mode of the bare stack magnifies the elements' error."""
        stack = self.slab.stack
        is_guiding = len(stack.faces) > 1 or min(np.real(stack.permittivities)) < 0
        return max(1.0, 0.3 * self.slab.length) if is_guiding else 1.0

    def _matched(self, side: int) -> list[_Element]:
        """Outwards. A layer of length 2/γ is transparent to the wave that decays at that rate."""
        permittivity = self.half_space(side)
        buffer = self.clearance(side)
        error = self.accuracy.reflection / self._guiding

        def importance(kappa: Array) -> Array:
            return np.exp(-2 * decay_rates(kappa, self.slowest**2).real * buffer)

        last = self.slowest + math.log(1 / error) / buffer
        rates = matched_rates(permittivity, self.slab.path_height, self.slowest, last, importance, error)
        return [_Element(2 / rate, permittivity, 1, is_matched=True) for rate in rates]

    def _assemble(self) -> None:
        """The Gram matrices of both spaces, with and without ε, and the derivative from one to the other."""
        size = self._starts[-1]
        mass, weighted, of_pillar = np.zeros((3, size + 1, size + 1), complex)
        slope = np.zeros((size, size + 1), complex)
        self.lengths, self.permittivities = np.empty(
            (2, size), complex
        )  # of the functions along z, which are Legendre's
        for element, first in zip(self._elements, self._starts, strict=False):
            along = slice(first, first + element.degree)
            across = slice(first, first + element.degree + 1)
            t, weights = legendre.leggauss(1 if element.is_matched else element.degree + 1)
            (shapes, slopes) = lobatto_shapes(t, element.degree)
            legendres = legendre.legvander(t, element.degree - 1)
            norms = weights @ legendres**2
            products = element.length / 2 * (shapes.T * weights) @ shapes
            mass[across, across] += products
            weighted[across, across] += element.permittivity * products
            of_pillar[across, across] += products * (self.along_pillar.start <= first < self.along_pillar.stop)
            slope[along, across] = 2 / element.length * (legendres.T * weights) @ slopes / norms[:, None]
            self.lengths[along] = element.length / 2 * norms
            self.permittivities[along] = element.permittivity
        self.mass = mass[1:-1, 1:-1]
        self.weighted_mass = weighted[1:-1, 1:-1]
        self.slope = slope[:, 1:-1]
        self.pillar_mass = of_pillar[1:-1, 1:-1].real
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
            (start, end) = self.edges[holder : holder + 2]
            first, last = self._starts[self._first_real + holder :][:2]
            t = (2 * z[rows] - start - end) / (end - start)
            across[rows, first : last + 1] = lobatto_shapes(t, last - first)[0]
            along[rows, first:last] = legendre.legvander(t, last - first - 1)
        return across[:, 1:-1], along

    @cached_property
    def pillar_rule(self) -> tuple[Array, Array]:
        """Heights and weights that integrate over the pillar."""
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
        """From values at the heights of `pillar_rule` to the nearest functions across and along; zero elsewhere."""
        (heights, weights) = self.pillar_rule
        chosen = self.across_pillar
        across, along = (functions.T * weights for functions in self.functions(heights))
        across[chosen] = np.linalg.solve(self.pillar_mass[chosen, chosen], across[chosen])
        return across, along / np.abs(self.lengths)[:, None]
