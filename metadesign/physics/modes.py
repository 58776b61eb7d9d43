"""A stack's Green's function as a short sum of modes, for points apart along y. Lengths are in 1/k.

    G = Σ φ(x) φ(x') exp(-Γ|y - y'|),   where   -(p φ')' - p ε φ = -Γ² p φ   and   2Γ ∫ p φ² dx = 1.

A mode's *rate* Γ is jβ. The modes are those of spectral elements across the stack. Each half-space is replaced by a few
layers of complex thickness, integrated by the midpoint rule, which makes them match exactly (Guddati and Lim 2006).
Each such layer is transparent at one γ, and they are added until the reflection is below the error on the whole of
Sommerfeld's path. So the error has no floor, no pole has to be found, and a longer strip costs only the logarithm of
its length.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.contours import path_height
from metadesign.physics.exponentials import decays
from metadesign.physics.stack import DOWN, UP, Stack, decay_rates, wavenumber
from metadesign.physics.surface_waves import pole_bounds
from metadesign.runtime.threads import pulse

OPAQUE = 36.0  # the e-folds of a round trip through a film, after which nothing is left in double precision
_HIGHEST_ORDER = 48  # of one element; beyond it the eigenvectors lose digits
_ORDERS_PER_RADIAN = 0.65  # a long element needs half an order for each radian of a wave across it, and a margin
_SHIFT = 1 + 1j  # of Γ² in the eigenproblem: near the slow modes, but off the real axis, on which they may lie
# These three trade the number of modes against their error, and were chosen by trial.
_FELT_DECAY = 0.7  # the share of a wave's decay over the least distance that is relied on
_PHASE_ERROR_PER_LENGTH = 0.3  # how a guided mode's error grows with the length that it runs
_RESOLVED_MARGIN = 1.6  # modes up to this many times the fastest needed rate are still resolved well enough to keep


@dataclass(frozen=True)
class Strip:
    """Where the modes are valid: both x within [low, high], and |y - y'| from `nearest` to `farthest`."""

    low: float
    high: float
    nearest: float
    farthest: float

    @classmethod
    def around(cls, stack: Stack, low: float, high: float, nearest: float, farthest: float) -> "Strip":
        """Rounds a strip outwards, so that small changes leave it as it is, and its modes serve again.

        An end stops at a face if it would otherwise cross it or fall just short of it, which would leave a sliver.
        """
        width = max(high - low, nearest)
        step = 2.0 ** math.floor(math.log2(width / 8))
        ends = []
        for side, end in ((DOWN, low), (UP, high)):
            outwards = side * end  # on either side, this coordinate rises away from the strip
            rounded = math.ceil(outwards / step) * step
            faces = [side * face for face in stack.faces]
            faces_met = [face for face in faces if outwards - 1e-9 <= face < rounded + step / 4]
            ends.append(side * min(faces_met, default=rounded))
        length = 2.0 ** math.ceil(math.log2(max(farthest, 8)))
        return cls(ends[0], ends[1], nearest, length)


class _Element(NamedTuple):
    """A finite element along x. A matched layer is one of complex length."""

    half_length: complex
    layer: int
    mass: Array  # ∫ of the products of its shape functions, over [-1, 1]
    stiffness: Array  # and of their derivatives


def _visible_layers(stack: Stack, strip: Strip) -> tuple[int, int]:
    """Returns the first and the last layer that the strip can see.

    An opaque film is as good as a half-space, and so is a film of the same material as the half-space beyond it.
    """
    faces = stack.faces
    materials = stack.permittivities
    first = 0
    last = len(faces)
    for layer, (low, high) in enumerate(pairwise(faces), 1):
        round_trip_loss = 2 * abs(stack.k[layer].imag)
        if round_trip_loss * (min(high, strip.low) - low) > OPAQUE:
            first = layer
        if round_trip_loss * (high - max(low, strip.high)) > OPAQUE:
            last = min(last, layer)
    while first < last and faces[first] < strip.low and materials[first] == materials[first + 1]:
        first += 1
    while first < last and faces[last - 1] > strip.high and materials[last] == materials[last - 1]:
        last -= 1
    return first, last


def lobatto_shapes(t: Array, order: int) -> tuple[Array, Array]:
    """Returns Lobatto's shape functions on [-1, 1] and their derivatives, each of shape (t, order + 1).

    The columns are the left vertex's function, the bubbles by their degree, and the right vertex's function.
    """
    legendres = legendre.legvander(t, order)
    n = np.arange(2, order + 1)
    bubbles = (legendres[:, 2:] - legendres[:, :-2]) / np.sqrt(4 * n - 2)
    bubble_slopes = legendres[:, 1:-1] * np.sqrt(n - 0.5)
    half = np.full(len(t), 0.5)
    values = np.column_stack([(1 - t) / 2, bubbles, (1 + t) / 2])
    return values, np.column_stack([-half, bubble_slopes, half])


def matched_rates(
    permittivity: complex, height: float, beyond: float, last: float, importance: Callable[[Array], Array], error: float
) -> Array:
    """Chooses the γ at which each matched layer of a half-space is transparent, from the stack outwards.

    The layers γ_i reflect a wave of rate γ by Π ((γ_i - γ) / (γ_i + γ))². Each new one takes the γ whose reflection,
    times the `importance` of its β, is the largest so far (Leja's points), until none exceeds the `error`. They hold up
    to β = `last` on a path of that `height`. No wave travels along the stack with a β `beyond` that argument.
    """
    k = complex(wavenumber(permittivity))
    # The samples are crowded at zero and at the half-space's branch point, where γ changes fastest.
    offsets = np.geomspace(height / 4, last + abs(k), 300)
    around_branch_point = [k.real + offsets, k.real - offsets[offsets < k.real]]
    real = np.concatenate([np.linspace(0, 2 * beyond, 200), offsets, *around_branch_point])
    on_path = real + 1j * np.minimum(height, real)
    on_axis = real[np.abs(real - k) > height]
    beta = np.concatenate([on_path, on_axis])
    rates = decay_rates(beta, permittivity)
    reflection = importance(beta)
    chosen = []
    while reflection.max() > error:
        worst = rates[np.argmax(reflection)]
        chosen.append(worst)
        reflection = reflection * np.abs((worst - rates) / (worst + rates)) ** 2
    return np.array(sorted(chosen, key=abs, reverse=True), complex)


class Modes:
    """The modes that give a stack's Green's function within a strip, sorted by how far along y they matter.

    Finding them is cubic in the optical thickness of the stack and the strip. `rates` holds each mode's Γ, and `edges`
    the x of the elements' ends. `stack` has only the layers that the strip can see.
    """

    def __init__(self, stack: Stack, strip: Strip, error: float, cutoff: float | None = None) -> None:
        """Modes that decay to `cutoff` over the least distance are left out; by default that is the `error`."""
        self._first_layer, last_layer = _visible_layers(stack, strip)
        self.stack = stack = stack.between(self._first_layer, last_layer)
        self.strip = strip
        self._error = error
        self._cutoff = cutoff or error
        self._beyond = pole_bounds(stack).beyond
        fastest_decay = np.log(1 / self._cutoff) / strip.nearest
        self._fastest = math.hypot(fastest_decay, self._beyond)  # the largest |Γ| that matters
        self._height = path_height(stack, strip.farthest)
        # A guided mode gathers the error of its wavenumber over the whole length.
        may_guide = len(stack.faces) > 1 or min(np.real(stack.permittivities)) < 0
        error_growth = max(1.0, _PHASE_ERROR_PER_LENGTH * strip.farthest) if may_guide else 1
        self._fine_error = error / error_growth
        self.exteriors = {side: self._matched_rates(side) for side in (DOWN, UP)}
        self.edges, self._orders = self._mesh()
        self._first_unknowns = len(self.exteriors[DOWN]) - 1 + np.cumsum([0, *self._orders])  # of each element
        pulse("finding the layers' modes")
        self.rates, self._vectors = self._solve(*self._matrices())
        self._keep_those_that_matter()

    def visible(self, layers: Array) -> Array:
        """Turns numbers of the whole stack's layers into those of `stack`."""
        return np.clip(layers - self._first_layer, 0, len(self.stack.faces))

    def count(self, distance: Array | float) -> Array:
        """Returns how many of the modes matter across that distance along y."""
        return np.maximum(np.searchsorted(-self._reaches, -np.asarray(distance)), 1)

    def profiles(self, x: Array, layers: Array) -> tuple[Array, Array]:
        """Returns φ and φ', each of shape (x, modes). `layers` says on which side of a face a point on it lies."""
        layers = self.visible(layers)
        element_layers = self.stack.layer_of((self.edges[:-1] + self.edges[1:]) / 2)
        first_in_layer = np.searchsorted(element_layers, layers)
        last_in_layer = np.searchsorted(element_layers, layers, "right") - 1
        elements = np.clip(np.searchsorted(self.edges, x) - 1, first_in_layer, last_in_layer)
        elements = np.clip(elements, 0, len(self._orders) - 1)
        values, slopes = np.empty((2, len(x), len(self.rates)), complex)
        for element in np.unique(elements):
            inside = elements == element
            start, end = self.edges[element : element + 2]
            coefficients = self._vectors[self._first_unknowns[element] : self._first_unknowns[element + 1] + 1]
            t = (2 * x[inside] - start - end) / (end - start)
            shapes, shape_slopes = lobatto_shapes(t, self._orders[element])
            values[inside] = shapes @ coefficients
            slopes[inside] = shape_slopes @ coefficients * (2 / (end - start))
        return values, slopes

    def emitters(self, poles: Array, layers: Array, ends: tuple[float, float]) -> tuple[Array, Array]:
        """Returns the amplitudes that poles (see `physics.green`) send into the modes, each of shape (modes, poles).

        The first array is for -y, at y = `ends[0]`; the second is for +y, at y = `ends[1]`.
        """
        places, monopoles, dipoles = poles
        values, slopes = self.profiles(places.real, layers)
        even = values * monopoles[:, None] + slopes * dipoles.real[:, None]
        odd = values * self.rates * dipoles.imag[:, None]
        backward = (even - odd) * decays(places.imag - ends[0], self.rates)
        forward = (even + odd) * decays(ends[1] - places.imag, self.rates)
        return np.ascontiguousarray(backward.T), np.ascontiguousarray(forward.T)

    def exterior_rate(self, side: int, beta: Array) -> tuple[Array, Array]:
        """Returns, for each β, the γ that the matched layers give in place of the half-space's, and its error.

        The error is the layers' reflection times the wave's importance.
        """
        rate = decay_rates(beta, self.stack.permittivities[self.stack.half_space(side)])
        matched = self.exteriors[side]
        value = np.zeros(len(beta), complex)
        slope = np.ones(len(beta), complex)
        for transparent in matched[::-1]:  # inwards from the far end, by the midpoint rule's transfer matrix
            diagonal = 1 + (rate / transparent) ** 2
            length = 2 / transparent
            bending = length * rate**2
            value, slope = diagonal * value + length * slope, diagonal * slope + bending * value
            value = value / np.abs(slope)
            slope = slope / np.abs(slope)
        one_way = np.prod((matched[:, None] - rate) / (matched[:, None] + rate), axis=0)
        return slope / value, np.abs(one_way) ** 2 * self._importance(beta)

    def _importance(self, beta: Array) -> Array:
        """Returns how much of a wave with this β is felt at the least distance.

        That depends on the densest layer, not on the half-space: a wave may die at once in a metal and yet travel for
        ever along the film on top of it.
        """
        return np.exp(-_FELT_DECAY * decay_rates(beta, self._beyond**2).real * self.strip.nearest)

    def _matched_rates(self, side: int) -> Array:
        permittivity = self.stack.permittivities[self.stack.half_space(side)]
        # At this β the importance has fallen to about the square of the error.
        last = 3 * np.log(1 / self._fine_error) / self.strip.nearest + self._beyond
        return matched_rates(permittivity, self._height, self._beyond, last, self._importance, self._fine_error)

    def _mesh(self) -> tuple[Array, list[int]]:
        """Returns the x of the elements' edges, and the polynomial order of each element."""
        strip = self.strip
        precision = np.log(1 / self._fine_error)
        breaks = np.unique([strip.low, strip.high, *self.stack.faces])
        edges: list[float] = []
        orders: list[int] = []
        for start, end in pairwise(breaks):
            k = self.stack.k[self.stack.layer_of((start + end) / 2)]
            distance = max(strip.low - end, start - strip.high)  # negative within the strip
            # Within the strip the fastest mode oscillates. Outside, only what has not decayed on the way is left.
            oscillation = math.hypot(self._fastest, k.real) if distance < 0 else float(k.real)
            fastest_left = min(self._fastest, precision / max(2 * distance, 1e-9))
            decay = math.hypot(fastest_left, k.imag)
            parts = math.ceil(_ORDERS_PER_RADIAN * (end - start) * oscillation / _HIGHEST_ORDER + 1e-9)
            edges += list(np.linspace(start, end, parts + 1)[:-1])
            orders += [_element_order((end - start) / parts, oscillation, decay, precision)] * parts
        return np.array([*edges, breaks[-1]]), orders

    def _elements(self) -> list[_Element]:
        """Returns all elements from the lowest up: matched layers, the stack's own, and matched layers again."""
        stack = self.stack
        midpoint_mass = np.ones((2, 2)) / 2
        midpoint_stiffness = np.array([[1, -1], [-1, 1]]) / 2
        below = [_Element(1 / rate, 0, midpoint_mass, midpoint_stiffness) for rate in self.exteriors[DOWN][::-1]]
        above = [_Element(1 / rate, len(stack.faces), midpoint_mass, midpoint_stiffness) for rate in self.exteriors[UP]]
        within = []
        for (start, end), order in zip(pairwise(self.edges), self._orders, strict=True):
            t, weights = legendre.leggauss(order + 1)
            mass, stiffness = ((shapes.T * weights) @ shapes for shapes in lobatto_shapes(t, order))
            layer = int(stack.layer_of((start + end) / 2))
            within.append(_Element((end - start) / 2, layer, mass, stiffness))
        return below + within + above

    def _matrices(self) -> tuple[Array, Array]:
        """Assembles K and M of (K + Γ² M) φ = 0, with φ = 0 at the far ends of the matched layers."""
        elements = self._elements()
        size = 1 + sum(len(element.mass) - 1 for element in elements)
        stiffness, mass = np.zeros((2, size, size), complex)
        first = 0
        for element in elements:
            rows = slice(first, first + len(element.mass))
            weight = self.stack.weights[element.layer]
            permittivity = self.stack.permittivities[element.layer]
            mass[rows, rows] += weight * element.half_length * element.mass
            stiffness[rows, rows] += weight * element.stiffness / element.half_length
            stiffness[rows, rows] -= weight * permittivity * element.half_length * element.mass
            first += len(element.mass) - 1  # neighbours share a vertex
        return stiffness[1:-1, 1:-1], mass[1:-1, 1:-1]

    def _solve(self, stiffness: Array, mass: Array) -> tuple[Array, Array]:
        """Returns Γ of each resolved mode, and the coefficients of φ as a matrix of shape (unknowns, modes)."""
        scales = 1 / np.sqrt(np.abs(stiffness).sum(axis=1) + np.abs(mass).sum(axis=1))
        stiffness, mass = (scales[:, None] * matrix * scales for matrix in (stiffness, mass))
        # Shifting and inverting makes the slow modes, which travel far, the accurate ones.
        inverted = linalg.solve(stiffness + _SHIFT * mass, mass)
        values, vectors = linalg.eig(inverted, overwrite_a=True, check_finite=False)
        rates = np.sqrt(1 / values - _SHIFT)
        # The modes are the poles below Sommerfeld's path, which rises at 45° to its height.
        rates = np.where(rates.real < np.minimum(self._height, -rates.imag), -rates, rates)
        # Faster modes are not resolved, and beside a metal some of them would not even decay.
        decaying = rates.real > np.abs(rates.imag)
        kept = np.abs(rates) < _RESOLVED_MARGIN * self._fastest + 0.5 * np.abs(self.stack.k).max() * decaying
        rates = rates[kept]
        vectors = vectors[:, kept]
        vectors /= np.sqrt(np.sum(vectors * (mass @ vectors), axis=0))
        # Modes of nearly equal rates come out mixed. Löwdin's method makes them orthogonal again.
        overlaps = vectors.T @ mass @ vectors
        vectors = linalg.solve(linalg.sqrtm((overlaps + overlaps.T) / 2), vectors.T).T
        return rates, scales[:, None] * vectors / np.sqrt(2 * rates)

    def _keep_those_that_matter(self) -> None:
        """Finds the distance over which each mode falls to the error, sorts by it, and drops those that die sooner."""
        x = np.linspace(self.strip.low, self.strip.high, 25)
        layers = self.stack.layer_of(x)
        values, slopes = self.profiles(x, layers + self._first_layer)
        # A mode's size is measured against the direct wave's, and with the derivatives that dipoles take.
        derivative_gain = 1 + np.abs(self.rates)
        sizes = np.abs(values) ** 2 + np.abs(slopes / derivative_gain) ** 2
        sizes = (sizes * np.abs(self.stack.weights[layers, None])).max(axis=0) * derivative_gain
        # A slow mode reaches many atoms, and so must be kept for longer.
        allowed = np.clip(self._cutoff * (self.rates.real / self._beyond) ** 2, self._error, self._cutoff)
        e_folds = np.log(np.maximum(sizes / allowed, 1e-300))
        reaches = e_folds / np.maximum(self.rates.real, 1e-12)
        count = max(np.sum(reaches > self.strip.nearest), 1)
        order = np.argsort(-reaches, kind="stable")[:count]
        self.rates = self.rates[order]
        self._vectors = self._vectors[:, order]
        self._reaches = reaches[order]


def _element_order(length: float, oscillation: float, decay: float, precision: float) -> int:
    """Returns the order that resolves waves of that wavenumber and decay rate to an error of exp(-precision).

    On [-1, 1], Legendre's series of exp(jwt) ends at about w + (precision² w)^⅓, and that of exp(-at) at about
    √(2 precision a). The factors on these asymptotic forms were chosen by trial.
    """
    phase = oscillation * length / 2
    for_waves = phase + 0.75 * precision ** (2 / 3) * np.cbrt(phase)
    for_decay = math.hypot(phase, np.sqrt(0.8 * precision * decay * length))
    return math.ceil(max(for_waves, for_decay) + 2)


modes_of = lru_cache(maxsize=32)(Modes)
