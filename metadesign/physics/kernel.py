"""A stack's Green's function between nearby points: a direct wave, images in the nearest faces, and a remainder.

It is scaled by p of the source's layer, so that the direct wave is -(j/4) H0(kr). An image has the strength that the
face gives a static source. What is left then has at most a logarithm in its second derivatives, even on the face.

With r a face's reflection, r∞ its static limit and d the distance across by way of that face, its remainder is

    ∫ (r(β) - r∞) exp(-γ d) / (2γ) · exp(-jβ(y - y')) dβ / 2π.

Between two faces, the round trips add a geometric series in r_up r_down exp(-2γ thickness).

Points and vectors are complex numbers x + jy, in 1/k. `physics.green` says what poles and jets are.
"""

import math
import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.bessel import MediumTable, medium_table, split_green
from metadesign.physics.contours import near_rule
from metadesign.physics.remainders import GradedAxis, RemainderTable, add_crossing
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, wronskian
from metadesign.physics.surface_waves import pole_bounds
from metadesign.runtime.jit import compiled

_IMAGE_REACH = 3.0  # an image in a face more than half a wavelength away is smooth, and stays in the remainder
_PAIRS_AT_ONCE = 2**16  # their fields take 6 MB
# The remainder is bounded, so what lies within a distance of about the error adds about the error to an integral.
_RESOLVED_DISTANCE = 0.3  # times the error
_TERMS_PER_DIGIT = 0.85  # of a table's polynomials, on the cells that `remainders` makes; chosen by trial
_BOTH_FACES = 0  # the key of the table of the waves that have met both faces; the others' keys are DOWN and UP


@dataclass(frozen=True)
class Image:
    """The mirror image of a source in the face on one `side` of its layer."""

    face: float
    strength: complex
    side: int


def mirrored(points: Array, face: float) -> Array:
    """Reflects points in the line x = `face`."""
    return 2 * face - points.conj()


@dataclass(frozen=True)
class Region:
    """Where a kernel is valid: both x within [low, high], and |y - y'| up to `span`."""

    low: float
    high: float
    span: float

    @classmethod
    def around(cls, low: float, high: float, span: float) -> "Region":
        """Rounds the bounds outwards, so that many atoms share one kernel."""
        width = max(high - low, 2)
        step = 2.0 ** math.ceil(math.log2(width / 4))
        rounded_span = 2.0 ** math.ceil(math.log2(max(span, 4)))
        return cls(math.floor(low / step) * step, math.ceil(high / step) * step, rounded_span)


class Kernel:
    """The Green's function of sources in one layer, whose wavenumber is `k` and whose p is `weight`.

    `remainder` and `crossing` take pairs of points: equally long arrays of targets, sources and the sources' dipole
    vectors. They return the jets at each target of a unit monopole and of the dipole; shape (pairs, 2, 3).
    """

    def __init__(self, stack: Stack, layer: int, region: Region, error: float) -> None:
        """Chooses the `images`. The remainder's tables are made when they are first needed."""
        self.stack = stack
        self.layer = layer
        self.region = region
        self._error = error
        self.k = complex(stack.k[layer])
        self.weight = complex(stack.weights[layer])
        self._faces = {side: face for side in (DOWN, UP) if (face := stack.face_of(layer, side)) is not None}
        low = max(region.low, self._faces.get(DOWN, -np.inf))
        high = min(region.high, self._faces.get(UP, np.inf))
        self._height = high - low  # of the part of the region that lies in the layer
        ends = {DOWN: low, UP: high}
        self._gaps = {side: max(side * (face - ends[side]), 0) for side, face in self._faces.items()}
        near_sides = [side for side, gap in self._gaps.items() if gap < _IMAGE_REACH]
        self._static = {side: stack.static_reflection(layer, side) for side in near_sides}
        self.images = [Image(self._faces[side], strength, side) for side, strength in self._static.items() if strength]
        self._lock = threading.Lock()
        self._tables: dict[int, RemainderTable] | None = None

    def remainder(self, targets: Array, sources: Array, dipoles: Array) -> Array:
        """Returns what the direct wave and the images leave out, for targets in the sources' layer."""
        fields = np.zeros((len(targets), 2, 3), complex)
        if not self._faces:
            return fields
        with self._lock:  # one thread makes the tables, and the others wait for them
            tables = self._tables = self._tables or self._make_tables()
        along = targets.imag - sources.imag
        for side, face in self._faces.items():
            by_way_of_face = side * (2 * face - targets.real - sources.real)
            tables[side].add(fields, by_way_of_face, along, dipoles, target_sign=-side, source_sign=-side)
        if _BOTH_FACES in tables:
            round_trip = 2 * (self._faces[UP] - self._faces[DOWN])
            rise = targets.real - sources.real
            for sign in (1, -1):  # the wave may set out upwards or downwards
                by_way_of_both = round_trip + sign * rise
                tables[_BOTH_FACES].add(fields, by_way_of_both, along, dipoles, target_sign=sign, source_sign=-sign)
        return fields

    def transmission(self, layer: int) -> complex:
        """Returns the strength of the direct wave as a target in that layer sees it."""
        if layer == self.layer:
            return 1.0
        side = layer - self.layer
        return 1 + self._static[side] if side in self._static else 0.0

    def crossing(self, layer: int, targets: Array, sources: Array, dipoles: Array) -> Array:
        """Returns what the direct wave leaves out, for targets in another layer. It sums Sommerfeld's integral itself.

        Each plane wave leaves through the face towards the targets, either at once or after a reflection behind.
        """
        stack = self.stack
        side = UP if layer > self.layer else DOWN
        face = self._faces[side]
        distances = np.abs(targets - sources)
        beta, weights, reaches = self._rule_beyond(distances.min(initial=np.inf) / 2)
        rates = stack.rates(beta)
        rate = rates[self.layer]
        ahead = Outgoing(stack, beta, side)
        behind = Outgoing(stack, beta, -side)
        factor = side * self.weight * weights * behind.state(face)[0] / wronskian(behind, ahead, face)
        has_face_behind = -side in self._faces
        if has_face_behind:
            across_layer = np.exp(-rate * abs(face - self._faces[-side]))
            echo = stack.reflection(rates, self.layer, -side) * across_layer
            factor /= 1 + echo * across_layer

        x, rows = np.unique(targets.real, return_inverse=True)
        spectra = np.array(ahead.profile(x, face, np.full(len(x), layer))) * factor  # u and u'; (2, x, betas)
        beyond_face = np.exp(-rate * np.abs(x - face)[:, None])
        direct = self.transmission(layer) * weights / (2 * rate) * beyond_face
        by_first_face = {side: spectra - [direct, -side * rate * direct]}
        if has_face_behind:
            by_first_face[-side] = spectra * echo

        fields = np.zeros((len(targets), 2, 3), complex)
        exponents = np.array([rate.real, rate.imag, -beta.imag, beta.real])
        along = targets.imag - sources.imag
        for towards, (values, slopes) in by_first_face.items():
            parts = np.stack([values.real, values.imag, slopes.real, slopes.imag], axis=1)
            depths = towards * (self._faces[towards] - sources.real)
            add_crossing(fields, parts, rows, exponents, -reaches, distances, depths, along, dipoles, -towards)
        return fields

    def jets(self, points: Array, layer: int, poles: Array) -> Array:
        """Returns the whole field of each pole at each point, all of which lie in `layer`; shape (points, poles, 3)."""
        count = poles.shape[1]
        rows = max(1, _PAIRS_AT_ONCE // count)
        if len(points) > rows:
            blocks = [self.jets(points[first : first + rows], layer, poles) for first in range(0, len(points), rows)]
            return np.concatenate(blocks)
        jets = radial_jets(self.k, points, poles) * self.transmission(layer)
        if layer == self.layer:
            for image in self.images:
                factors = np.multiply(image.strength, [1, -1, 1])  # the mirror turns ∂/∂x round
                jets += radial_jets(self.k, mirrored(points, image.face), poles) * factors
        if self._faces:
            places, monopoles, dipoles = poles
            pairs = np.repeat(points, count), np.tile(places, len(points)), np.tile(dipoles, len(points))
            fields = self.remainder(*pairs) if layer == self.layer else self.crossing(layer, *pairs)
            fields = fields.reshape(len(points), count, 2, 3)
            jets += fields[:, :, 0] * monopoles[:, None] + fields[:, :, 1]
        return jets

    def coupling(self, receivers: Array, layer: int, senders: Array) -> Array:
        """Returns the unscaled, symmetric Green's function between poles; shape (receivers, senders)."""
        return measured(receivers, self.jets(receivers[0], layer, senders)) / self.weight

    @cached_property
    def _nearest(self) -> float:
        """The least distance to an image that the tables resolve."""
        return max(min(self._gaps.values()), _RESOLVED_DISTANCE * self._error)

    @cached_property
    def _rule(self) -> tuple[Array, Array, Array]:
        ends = np.array([self.region.low, self.region.high])
        return near_rule(self.stack, ends, self.region.span, self._nearest, self._error)

    def _rule_beyond(self, distance: float) -> tuple[Array, Array, Array]:
        """Returns the nodes β, weights and reaches of the rule, without the nodes that die within that distance."""
        beta, weights, reaches = self._rule
        used = reaches > distance
        return beta[used], weights[used], reaches[used]

    def _make_tables(self) -> dict[int, RemainderTable]:
        """Tabulates for each face the waves that meet it first and last, and then those that make whole round trips."""
        stack = self.stack
        beta, weights, _ = self._rule
        rates = stack.rates(beta)
        rate = rates[self.layer]
        factor = weights / (2 * rate)
        k = max(abs(self.k), pole_bounds(stack).beyond)
        terms = math.ceil(_TERMS_PER_DIGIT * -np.log10(self._error) + 0.8)
        along = GradedAxis(0, self.region.span, self._nearest, k)
        reflections = {side: stack.reflection(rates, self.layer, side) for side in self._faces}
        round_trips = np.zeros(len(beta), complex)  # the sum over one or more of them
        tables = {}
        if len(self._faces) == 2:
            thickness = self._faces[UP] - self._faces[DOWN]
            both = reflections[UP] * reflections[DOWN]
            one_trip = both * np.exp(-2 * rate * thickness)
            round_trips = one_trip / (1 - one_trip)
            depth = GradedAxis(2 * thickness - self._height, 2 * thickness + self._height, 0, k)
            tables[_BOTH_FACES] = RemainderTable.of(beta, rate, factor * both * (1 + round_trips), depth, along, terms)
        for side, gap in self._gaps.items():
            has_image = side in self._static
            first = stack.excess_reflection(rates, self.layer, side) if has_image else reflections[side]
            spectrum = factor * (first + reflections[side] * round_trips)
            depth = GradedAxis(2 * gap, 2 * (gap + self._height), self._nearest, k)
            tables[side] = RemainderTable.of(beta, rate, spectrum, depth, along, terms)
        return tables


kernel_of = lru_cache(maxsize=48)(Kernel)


def measured(poles: Array, jets: Array) -> Array:
    """Returns what each pole reads from `jets` of shape (poles, fields, 3) at its place; shape (poles, fields)."""
    _, monopoles, dipoles = poles
    weights = np.column_stack([monopoles, dipoles.real, dipoles.imag])
    return (jets @ weights[:, :, None])[..., 0]


def radial_jets(k: complex, points: Array, poles: Array) -> Array:
    """Returns the field of each pole at each point in a uniform medium of wavenumber `k`; shape (points, poles, 3)."""
    first = poles[0, 0]
    reach = np.abs(points - first).max() + np.abs(poles[0] - first).max()  # no pair is farther apart
    table = medium_table(k, max(reach, 1.0))
    return _radial_jets(table, np.ascontiguousarray(points), np.ascontiguousarray(poles))


@compiled
def _radial_jets(medium: MediumTable, points: Array, poles: Array) -> Array:
    """Fills in c G - m·∇G and its gradient, for a monopole c and a dipole m at the offset d from the point.

    With s = -G'/r, the gradient of G is -s d, and that of s is (k² G - 2s) d / r².
    """
    jets = np.empty((len(points), poles.shape[1], 3), np.complex128)
    for i, point in enumerate(points):
        for j in range(poles.shape[1]):
            d = point - poles[0, j]
            monopole = poles[1, j]
            dipole = poles[2, j]
            inverse_square = 1 / (d.real**2 + d.imag**2)
            r = np.sqrt(d.real**2 + d.imag**2)
            green, slope = split_green(medium.coefficients, medium.step, r, np.log(r), 1.0)
            slope += inverse_square / (2 * np.pi)
            along = d.real * dipole.real + d.imag * dipole.imag
            radial = (medium.k_squared * green - 2 * slope) * (along * inverse_square) - slope * monopole
            jets[i, j, 0] = green * monopole + slope * along
            jets[i, j, 1] = radial * d.real + slope * dipole.real
            jets[i, j, 2] = radial * d.imag + slope * dipole.imag
    return jets
