"""A stack's Green's function between nearby points: a direct wave, images in the nearest faces, and a remainder.

It is scaled by p of the source's layer, so that the direct wave is -(j/4) H0(kr). An image has the strength that the
face gives a static source. What is left then has at most a logarithm in its second derivatives, even on the face.

With r a face's reflection, r∞ its static limit and d the distance across by way of that face, its remainder is

    ∫ (r(β) - r∞) exp(-γ d) / (2γ) · exp(-jβ(y - y')) dβ / 2π.

Between two faces, the round trips add a geometric series in r_up r_down exp(-2γ thickness).
"""

import math
import threading
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import MediumTable, medium_table, split_green
from metadesign.physics.contours import near_rule
from metadesign.physics.remainders import Axis, Table, add_crossing
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian
from metadesign.physics.surface_waves import pole_bounds
from metadesign.runtime.jit import compiled

_IMAGE_REACH = 3.0  # an image in a farther face is smooth, and stays in the remainder
_PAIRS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Image:
    face: float
    strength: complex
    side: int


def mirrored(points: Array, face: float) -> Array:
    return 2 * face - points.conj()


@dataclass(frozen=True)
class Region:
    """Where a kernel is good: both x within [low, high], and |y - y'| up to `span`."""

    low: float
    high: float
    span: float

    @classmethod
    def around(cls, low: float, high: float, span: float) -> "Region":
        """Rounded outwards, so that many atoms share one."""
        step = 2.0 ** math.ceil(math.log2(max(high - low, 2) / 4))
        return cls(
            math.floor(low / step) * step, math.ceil(high / step) * step, 2.0 ** math.ceil(math.log2(max(span, 4)))
        )


class Kernel:
    """For sources in one layer."""

    def __init__(self, stack: Stack, layer: int, region: Region, error: float) -> None:
        self.stack = stack
        self.layer = layer
        self.region = region
        self._error = error
        self.k = complex(stack.k[layer])
        self.weight = complex(stack.weights[layer])
        self._faces = {side: face for side in (DOWN, UP) if (face := stack.face_of(layer, side)) is not None}
        self._low = max(region.low, self._faces.get(DOWN, -np.inf))
        self._high = min(region.high, self._faces.get(UP, np.inf))
        self._gaps = {
            side: max(side * (face - (self._high if side == UP else self._low)), 0)
            for side, face in self._faces.items()
        }
        self._static = {
            side: stack.static_reflection(layer, side) for side, gap in self._gaps.items() if gap < _IMAGE_REACH
        }
        self.images = [Image(self._faces[side], strength, side) for side, strength in self._static.items() if strength]
        self._lock = threading.Lock()
        self._tables: dict[int, Table] | None = None

    @cached_property
    def _nearest(self) -> float:
        """The least distance to an image that the tables resolve."""
        return max(min(self._gaps.values()), 0.3 * self._error)

    @cached_property
    def _rule(self) -> tuple[Array, Array, Array]:
        ends = np.array([self.region.low, self.region.high])
        return near_rule(self.stack, ends, self.region.span, self._nearest, self._error)

    def _make_tables(self) -> dict[int, Table]:
        """By the side of the face that reflects; and under 0, what passes between both."""
        stack = self.stack
        layer = self.layer
        (beta, weights, _) = self._rule
        rates = stack.rates(beta)
        rate = rates[layer]
        factor = weights / (2 * rates[layer])
        height = self._high - self._low
        k = max(abs(self.k), pole_bounds(stack).beyond)
        terms = math.ceil(0.85 * -np.log10(self._error) + 0.8)
        along = Axis(0, self.region.span, self._nearest, k)
        whole = {side: stack.reflection(rates, layer, side) for side in self._faces}
        echo = np.zeros(len(beta), complex)
        tables = {}
        if len(self._faces) == 2:
            thickness = self._faces[UP] - self._faces[DOWN]
            both = whole[UP] * whole[DOWN]
            trip = both * np.exp(-2 * rate * thickness)
            echo = trip / (1 - trip)
            depth = Axis(2 * thickness - height, 2 * thickness + height, 0, k)
            tables[0] = Table.of(beta, rate, factor * both * (1 + echo), depth, along, terms)
        for side, gap in self._gaps.items():
            once = stack.excess_reflection(rates, layer, side) if side in self._static else whole[side]
            depth = Axis(2 * gap, 2 * (gap + height), self._nearest, k)
            tables[side] = Table.of(beta, rate, factor * (once + whole[side] * echo), depth, along, terms)
        return tables

    def remainder(self, targets: Array, sources: Array, dipoles: Array) -> Array:
        """The pairs' fields, for targets in the sources' layer."""
        fields = np.zeros((len(targets), 2, 3), complex)
        if not self._faces:
            return fields
        with self._lock:
            tables = self._tables = self._tables or self._make_tables()
        along = targets.imag - sources.imag
        rise = targets.real - sources.real
        for side, face in self._faces.items():
            tables[side].add(fields, side * (2 * face - targets.real - sources.real), along, dipoles, -side, -side)
        if 0 in tables:
            for sign in (1, -1):
                tables[0].add(
                    fields, 2 * (self._faces[UP] - self._faces[DOWN]) + sign * rise, along, dipoles, sign, -sign
                )
        return fields

    def transmission(self, layer: int) -> complex:
        """The strength of the direct wave as a target in that layer sees it."""
        if layer == self.layer:
            return 1.0
        return 1 + self._static[layer - self.layer] if layer - self.layer in self._static else 0.0

    def crossing(self, layer: int, targets: Array, sources: Array, dipoles: Array) -> Array:
        """The remainder for targets in another layer."""
        stack = self.stack
        side = UP if layer > self.layer else DOWN
        (beta, weights, reaches) = self._rule
        distances = np.abs(targets - sources)
        used = reaches > distances.min(initial=np.inf) / 2
        beta = beta[used]
        weights = weights[used]
        reaches = reaches[used]
        rates = stack.rates(beta)
        face = self._faces[side]
        x, rows = np.unique(targets.real, return_inverse=True)
        ahead = Outgoing(stack, beta, side)
        behind = Outgoing(stack, beta, -side)
        rate = rates[self.layer]
        factor = side * self.weight * weights * behind.state(face)[0] / wronskian(behind, ahead, face)
        echo = np.zeros(len(beta), complex)
        if -side in self._faces:
            once = np.exp(-rate * abs(face - self._faces[-side]))
            echo = stack.reflection(rates, self.layer, -side) * once
            factor /= 1 + echo * once
        spectra = np.array(ahead.profile(x, face, np.full(len(x), layer))) * factor
        direct = self.transmission(layer) * weights / (2 * rate) * np.exp(-rate * np.abs(x - face)[:, None])
        terms = [(spectra - [direct, -side * rate * direct], side)] + [(spectra * echo, -side)] * (-side in self._faces)
        fields = np.zeros((len(targets), 2, 3), complex)
        nodes = np.array([rate.real, rate.imag, -beta.imag, beta.real])
        for spectrum, towards in terms:
            factors = np.stack([part for row in spectrum for part in (row.real, row.imag)], axis=1)
            depths = towards * (self._faces[towards] - sources.real)
            along = targets.imag - sources.imag
            add_crossing(fields, factors, rows, nodes, -reaches, distances, depths, along, dipoles, -towards)
        return fields

    def jets(self, points: Array, layer: int, poles: Array) -> Array:
        """Of each pole at each point, all of which lie in `layer`; shape (points, poles, 3)."""
        rows = max(1, _PAIRS_AT_ONCE // poles.shape[1])
        if len(points) > rows:
            return np.concatenate([self.jets(points[i : i + rows], layer, poles) for i in range(0, len(points), rows)])
        jets = radial_jets(self.k, points, poles) * self.transmission(layer)
        if layer == self.layer:
            for image in self.images:
                jets += radial_jets(self.k, mirrored(points, image.face), poles) * np.multiply(
                    image.strength, [1, -1, 1]
                )
        if self._faces:
            pairs = np.repeat(points, poles.shape[1]), np.tile(poles[0], len(points)), np.tile(poles[2], len(points))
            fields = self.remainder(*pairs) if layer == self.layer else self.crossing(layer, *pairs)
            fields = fields.reshape(len(points), -1, 2, 3)
            jets += fields[:, :, 0] * poles[1, :, None] + fields[:, :, 1]
        return jets

    def coupling(self, receivers: Array, layer: int, senders: Array) -> Array:
        """The true, symmetric Green's function between poles."""
        return measured(receivers, self.jets(receivers[0], layer, senders)) / self.weight


kernel_of = lru_cache(maxsize=48)(Kernel)


def measured(poles: Array, jets: Array) -> Array:
    """What each pole reads from jets at its place; `jets` has shape (poles, fields, 3)."""
    return (jets @ np.column_stack([poles[1], poles[2].real, poles[2].imag])[:, :, None])[..., 0]


def radial_jets(k: complex, points: Array, poles: Array) -> Array:
    """In a uniform medium; shape (points, poles, 3)."""
    reach = np.abs(points - poles[0, 0]).max() + np.abs(poles[0] - poles[0, 0]).max()
    table = medium_table(k, max(reach, 1.0))
    return _radial_jets(table, np.ascontiguousarray(points), np.ascontiguousarray(poles))


@compiled
def _radial_jets(medium: MediumTable, points: Array, poles: Array) -> Array:
    jets = np.empty((len(points), poles.shape[1], 3), np.complex128)
    for i, point in enumerate(points):
        for j in range(poles.shape[1]):
            d = point - poles[0, j]
            monopole = poles[1, j]
            dipole = poles[2, j]
            inverse = 1 / (d.real**2 + d.imag**2)
            r = np.sqrt(d.real**2 + d.imag**2)
            green, slope = split_green(medium.coefficients, medium.step, r, np.log(r), 1.0)
            slope += inverse / (2 * np.pi)  # ∇G = -slope d
            along = d.real * dipole.real + d.imag * dipole.imag
            radial = (medium.k_squared * green - 2 * slope) * (along * inverse) - slope * monopole
            jets[i, j, 0] = green * monopole + slope * along
            jets[i, j, 1] = radial * d.real + slope * dipole.real
            jets[i, j, 2] = radial * d.imag + slope * dipole.imag
    return jets
