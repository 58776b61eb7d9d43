"""A stack's Green's function as a short sum of modes, for points apart along y:

    G = Σ φ(x) φ(x') exp(-Γ|y - y'|),   where   -(p φ')' - p ε φ = -Γ² p φ   and   2Γ ∫ p φ² dx = 1.

The modes are those of spectral elements across the stack. Each half-space is replaced by a few layers of complex
thickness, integrated by the midpoint rule, which makes them match exactly (Guddati and Lim 2006). Each such layer is
transparent at one γ, and they are added until the reflection is below the error on the whole of Sommerfeld's path.
So the error has no floor, no pole has to be found, and a longer strip costs only the logarithm of its length.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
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

_HIGHEST_ORDER = 48  # of one element; beyond it the eigenvectors lose digits
OPAQUE = 36.0  # the e-folds of a round trip through a film, after which nothing is left in double precision


@dataclass(frozen=True)
class Strip:
    """Where the modes are good: both x within [low, high], and |y - y'| from `nearest` to `farthest`."""

    low: float
    high: float
    nearest: float
    farthest: float

    @classmethod
    def around(cls, stack: Stack, low: float, high: float, nearest: float, farthest: float) -> "Strip":
        """Rounded outwards, so that small changes leave it as it is, but never across a face or just short of one."""
        step = 2.0 ** math.floor(math.log2(max(high - low, nearest) / 8))
        ends = []
        for side, end in ((DOWN, low), (UP, high)):
            rounded = math.ceil(side * end / step) * step
            faces = [side * face for face in stack.faces if side * end - 1e-9 <= side * face < rounded + step / 4]
            ends.append(side * min(faces, default=rounded))
        return cls(ends[0], ends[1], nearest, 2.0 ** math.ceil(math.log2(max(farthest, 8))))


class _Element(NamedTuple):
    half_length: complex
    layer: int
    mass: Array  # ∫ of the products of its shape functions, over [-1, 1]
    stiffness: Array  # and of their derivatives


def _visible_layers(stack: Stack, strip: Strip) -> tuple[int, int]:
    """The first and the last layer that the strip can see. An opaque film is as good as a half-space,
    and so is one of the same material as the half-space beyond it.
    """
    first = 0
    last = len(stack.faces)
    for layer, (low, high) in enumerate(zip(stack.faces, stack.faces[1:], strict=False), 1):
        loss = 2 * abs(stack.k[layer].imag)
        if loss * (min(high, strip.low) - low) > OPAQUE:
            first = layer
        if loss * (high - max(low, strip.high)) > OPAQUE:
            last = min(last, layer)
    while (
        first < last
        and stack.faces[first] < strip.low
        and stack.permittivities[first] == stack.permittivities[first + 1]
    ):
        first += 1
    while (
        first < last
        and stack.faces[last - 1] > strip.high
        and stack.permittivities[last] == stack.permittivities[last - 1]
    ):
        last -= 1
    return first, last


def lobatto_shapes(t: Array, order: int) -> tuple[Array, Array]:
    """Lobatto's functions on [-1, 1] and their derivatives: the left vertex, the bubbles, the right vertex."""
    legendres = legendre.legvander(t, order)
    n = np.arange(2, order + 1)
    bubbles = (legendres[:, 2:] - legendres[:, :-2]) / np.sqrt(4 * n - 2)
    slopes = legendres[:, 1:-1] * np.sqrt(n - 0.5)
    half = np.full(len(t), 0.5)
    return np.column_stack([(1 - t) / 2, bubbles, (1 + t) / 2]), np.column_stack([-half, slopes, half])


def matched_rates(
    permittivity: complex, height: float, beyond: float, last: float, importance: Callable[[Array], Array], error: float
) -> Array:
    """The γ of each matched layer, outwards: always the one that the layers so far reflect most (Leja's points).

    They hold up to β = `last` on a path of that `height`. No wave travels along the stack with a β `beyond` that.
    """
    k = complex(wavenumber(permittivity))
    # Samples of the path, crowded at the half-space's branch point; and of the real axis, away from it.
    offsets = np.geomspace(height / 4, last + abs(k), 300)
    real = np.concatenate(
        [np.linspace(0, 2 * beyond, 200), offsets, k.real + offsets, k.real - offsets[offsets < k.real]]
    )
    beta = np.concatenate([real + 1j * np.minimum(height, real), real[np.abs(real - k) > height]])
    rates = decay_rates(beta, permittivity)
    reflection = importance(beta)
    chosen = []
    while reflection.max() > error:
        chosen.append(rates[np.argmax(reflection)])
        reflection = reflection * np.abs((chosen[-1] - rates) / (chosen[-1] + rates)) ** 2
    return np.array(sorted(chosen, key=abs, reverse=True), complex)


class Modes:
    """Cubic in the optical thickness of the stack and strip. They are sorted by how far they matter.

    `stack` holds only the layers that the strip can see; `visible` turns the whole stack's layers into its own.
    """

    def __init__(self, stack: Stack, strip: Strip, error: float, cutoff: float | None = None) -> None:
        """Modes that decay by `cutoff` over the least distance are left out; by default that is the `error`."""
        self._first_layer, last_layer = _visible_layers(stack, strip)
        self.stack = stack = stack.between(self._first_layer, last_layer)
        self.strip = strip
        self._error = error
        self._cutoff = cutoff or error
        self._beyond = pole_bounds(stack).beyond
        self._fastest = math.hypot(
            np.log(1 / self._cutoff) / strip.nearest, self._beyond
        )  # the largest |Γ| that matters
        self._height = path_height(stack, strip.farthest)
        # A guided mode gathers the error of its wavenumber over the whole length.
        guiding = len(stack.faces) > 1 or min(np.real(stack.permittivities)) < 0
        self._fine_error = error / (max(1.0, 0.3 * strip.farthest) if guiding else 1)
        self.exteriors = {side: self._matched_rates(side) for side in (DOWN, UP)}
        self.edges, self._orders = self._elements()
        self._firsts = len(self.exteriors[DOWN]) - 1 + np.cumsum([0, *self._orders])  # each element's first unknown
        pulse("finding the layers' modes")
        self.rates, self._vectors = self._solve(*self._matrices())
        self._keep_those_that_matter()

    def visible(self, layers: Array) -> Array:
        return np.clip(layers - self._first_layer, 0, len(self.stack.faces))

    def _importance(self, beta: Array) -> Array:
        """How much of a wave with this β is felt at the least distance.

        That depends on the densest layer, not on the half-space: a wave may die at once in a metal and yet travel for
        ever along the film on top of it.
        """
        return np.exp(-0.7 * decay_rates(beta, self._beyond**2).real * self.strip.nearest)

    def _matched_rates(self, side: int) -> Array:
        permittivity = self.stack.permittivities[self.stack.half_space(side)]
        last = 3 * np.log(1 / self._fine_error) / self.strip.nearest + self._beyond
        return matched_rates(permittivity, self._height, self._beyond, last, self._importance, self._fine_error)

    def _elements(self) -> tuple[Array, list[int]]:
        """Their edges along x, and their orders."""
        strip = self.strip
        precision = np.log(1 / self._fine_error)
        breaks = np.unique([strip.low, strip.high, *self.stack.faces])
        edges: list[float] = []
        orders: list[int] = []
        for start, end in zip(breaks[:-1], breaks[1:], strict=True):
            k = self.stack.k[self.stack.layer_of((start + end) / 2)]
            distance = max(strip.low - end, start - strip.high)  # negative within the strip
            # Within the strip the fastest mode oscillates. Outside, only what has not decayed on the way is left.
            oscillation = math.hypot(self._fastest, k.real) if distance < 0 else k.real
            decay = math.hypot(min(self._fastest, precision / max(2 * distance, 1e-9)), k.imag)
            parts = math.ceil(0.65 * (end - start) * oscillation / _HIGHEST_ORDER + 1e-9)
            length = (end - start) / parts
            # Legendre's series of exp(jwt) ends at w + c (precision² w)^⅓, and that of exp(-at) at √(2 precision a).
            phase = oscillation * length / 2
            for_waves = phase + 0.75 * precision ** (2 / 3) * np.cbrt(phase)
            for_decay = math.hypot(phase, np.sqrt(0.8 * precision * decay * length))
            edges += list(np.linspace(start, end, parts + 1)[:-1])
            orders += [math.ceil(max(for_waves, for_decay) + 2)] * parts
        return np.array([*edges, breaks[-1]]), orders

    def _matrices(self) -> tuple[Array, Array]:
        """K and M of (K + Γ² M) φ = 0, with φ = 0 at the far ends of the matched layers."""
        stack = self.stack
        midpoint_rule = np.ones((2, 2)) / 2, np.array([[1, -1], [-1, 1]]) / 2
        elements = [_Element(1 / rate, 0, *midpoint_rule) for rate in self.exteriors[DOWN][::-1]]
        for start, end, order in zip(self.edges[:-1], self.edges[1:], self._orders, strict=True):
            t, weights = legendre.leggauss(order + 1)
            products = [(shapes.T * weights) @ shapes for shapes in lobatto_shapes(t, order)]
            elements.append(_Element((end - start) / 2, int(stack.layer_of((start + end) / 2)), *products))
        elements += [_Element(1 / rate, len(stack.faces), *midpoint_rule) for rate in self.exteriors[UP]]
        size = 1 + sum(len(element.mass) - 1 for element in elements)
        stiffness, mass = np.zeros((2, size, size), complex)
        first = 0
        for element in elements:
            rows = slice(first, first + len(element.mass))
            weight = stack.weights[element.layer]
            permittivity = stack.permittivities[element.layer]
            mass[rows, rows] += weight * element.half_length * element.mass
            stiffness[rows, rows] += weight * element.stiffness / element.half_length
            stiffness[rows, rows] -= weight * permittivity * element.half_length * element.mass
            first += len(element.mass) - 1
        return stiffness[1:-1, 1:-1], mass[1:-1, 1:-1]

    def _solve(self, stiffness: Array, mass: Array) -> tuple[Array, Array]:
        """Γ, and φ as a column for each."""
        scales = 1 / np.sqrt(np.abs(stiffness).sum(axis=1) + np.abs(mass).sum(axis=1))
        stiffness, mass = (scales[:, None] * matrix * scales for matrix in (stiffness, mass))
        # Shifting and inverting makes the slow modes, which travel far, the accurate ones.
        shift = 1 + 1j
        values, vectors = linalg.eig(linalg.solve(stiffness + shift * mass, mass), overwrite_a=True, check_finite=False)
        rates = np.sqrt(1 / values - shift)
        # The modes are the poles below Sommerfeld's path, which rises at 45° to its height.
        rates = np.where(rates.real < np.minimum(self._height, -rates.imag), -rates, rates)
        # Faster modes are not resolved, and beside a metal some of them would not even decay.
        decaying = rates.real > np.abs(rates.imag)
        kept = np.abs(rates) < 1.6 * self._fastest + 0.5 * np.abs(self.stack.k).max() * decaying
        rates = rates[kept]
        vectors = vectors[:, kept]
        vectors /= np.sqrt(np.sum(vectors * (mass @ vectors), axis=0))
        # Modes of nearly equal rates come out mixed; this makes them orthogonal again.
        overlaps = vectors.T @ mass @ vectors
        vectors = linalg.solve(linalg.sqrtm((overlaps + overlaps.T) / 2), vectors.T).T
        return rates, scales[:, None] * vectors / np.sqrt(2 * rates)

    def _keep_those_that_matter(self) -> None:
        x = np.linspace(self.strip.low, self.strip.high, 25)
        layers = self.stack.layer_of(x)
        values, slopes = self.profiles(x, layers + self._first_layer)
        # Against the size of the direct wave, and with the derivatives that dipoles take.
        sizes = np.abs(values) ** 2 + np.abs(slopes / (1 + np.abs(self.rates))) ** 2
        sizes = (sizes * np.abs(self.stack.weights[layers, None])).max(axis=0) * (1 + np.abs(self.rates))
        # A slow mode reaches many atoms, and so must be kept for longer.
        allowed = np.clip(self._cutoff * (self.rates.real / self._beyond) ** 2, self._error, self._cutoff)
        reaches = np.log(np.maximum(sizes / allowed, 1e-300)) / np.maximum(self.rates.real, 1e-12)
        order = np.argsort(-reaches, kind="stable")[: max(np.sum(reaches > self.strip.nearest), 1)]
        self.rates, self._vectors, self._reaches = self.rates[order], self._vectors[:, order], reaches[order]

    def count(self, distance: Array | float) -> Array:
        """How many of the modes matter across that distance."""
        return np.maximum(np.searchsorted(-self._reaches, -np.asarray(distance)), 1)

    def profiles(self, x: Array, layers: Array) -> tuple[Array, Array]:
        """φ and φ'; shape (x, modes). `layers` says on which side of a face a point on it lies."""
        layers = self.visible(layers)
        element_layers = self.stack.layer_of((self.edges[:-1] + self.edges[1:]) / 2)
        first = np.searchsorted(element_layers, layers)
        last = np.searchsorted(element_layers, layers, "right") - 1
        elements = np.clip(np.clip(np.searchsorted(self.edges, x) - 1, first, last), 0, len(self._orders) - 1)
        values, slopes = np.empty((2, len(x), len(self.rates)), complex)
        for element in np.unique(elements):
            inside = elements == element
            start, end = self.edges[element : element + 2]
            coefficients = self._vectors[self._firsts[element] : self._firsts[element + 1] + 1]
            shapes, shape_slopes = lobatto_shapes((2 * x[inside] - start - end) / (end - start), self._orders[element])
            values[inside] = shapes @ coefficients
            slopes[inside] = shape_slopes @ coefficients * (2 / (end - start))
        return values, slopes

    def emitters(self, poles: Array, layers: Array, ends: tuple[float, float]) -> tuple[Array, Array]:
        """The amplitudes that poles send towards -y at the first end, and towards +y at the second; (modes, poles)."""
        places, monopoles, dipoles = poles
        values, slopes = self.profiles(places.real, layers)
        even = values * monopoles[:, None] + slopes * dipoles.real[:, None]
        odd = values * self.rates * dipoles.imag[:, None]
        backward = (even - odd) * decays(places.imag - ends[0], self.rates)
        forward = (even + odd) * decays(ends[1] - places.imag, self.rates)
        return np.ascontiguousarray(backward.T), np.ascontiguousarray(forward.T)

    def exterior_rate(self, side: int, beta: Array) -> tuple[Array, Array]:
        """The γ that the matched layers give in place of the half-space's, and how much their reflection matters."""
        rate = decay_rates(beta, self.stack.permittivities[self.stack.half_space(side)])
        matched = self.exteriors[side]
        value = np.zeros(len(beta), complex)
        slope = np.ones(len(beta), complex)
        for transparent in matched[::-1]:  # inwards, by the midpoint rule's transfer matrix
            cosh = 1 + (rate / transparent) ** 2
            sinh = 2 / transparent
            value, slope = cosh * value + sinh * slope, cosh * slope + sinh * rate**2 * value
            value = value / np.abs(slope)
            slope = slope / np.abs(slope)
        reflection = np.abs(np.prod((matched[:, None] - rate) / (matched[:, None] + rate), axis=0)) ** 2
        return slope / value, reflection * self._importance(beta)

    @cached_property
    def guided(self) -> Array:
        """Which modes carry power along lossless layers for ever, or leak only over 100,000 wavelengths."""
        light_lines = self.stack.k[[0, -1]].real
        wavenumbers = self.rates.imag
        # The matched layers have slow modes of their own, beside the light line of the denser half-space.
        leaky = (wavenumbers > light_lines.min()) & (wavenumbers < 0.98 * light_lines.max())
        return (np.abs(self.rates.real) < 0.01 * self._height) & (leaky | (wavenumbers > light_lines.max()))


modes_of = lru_cache(maxsize=32)(Modes)
