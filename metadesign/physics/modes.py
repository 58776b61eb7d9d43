"""A stack's Green's function as a short sum of modes, G = Σ φ(x) φ(x') exp(-Γ|y - y'|), for points apart along y.

The modes are those of spectral elements across the stack. Each half-space is replaced by a few layers of complex
thickness, integrated by the midpoint rule, which makes them match exactly (Guddati and Lim 2006). Each such layer is
transparent at one γ, and they are added until the reflection is below the error on the whole of Sommerfeld's path.
So the error has no floor, no pole has to be found, and a longer strip costs only the logarithm of its length.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from metadesign.arrays import Array
from metadesign.physics.contours import path_height
from metadesign.physics.exponentials import decays
from metadesign.physics.stack import DOWN, UP, Stack, decay_rates
from metadesign.physics.surface_waves import pole_bounds

_HIGHEST_ORDER = 48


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


def _exterior_rates(permittivity: complex, height: float, strip: Strip, error: float) -> Array:
    """The γ of each matched layer: always the one that the layers so far reflect most (Leja's points)."""
    k, last = np.sqrt(complex(permittivity)), 3 * np.log(1 / error) / strip.nearest
    offsets = np.geomspace(height / 4, last + abs(k), 300)
    real = np.concatenate([np.linspace(0, 2 * abs(k), 200), k.real + offsets, k.real - offsets[offsets < k.real]])
    beta = np.concatenate([real + 1j * np.minimum(height, real), real[np.abs(real - k) > height]])
    rates = decay_rates(beta, permittivity)
    left, chosen = np.exp(-0.7 * rates.real * strip.nearest), []
    while left.max() > error:
        chosen.append(rates[np.argmax(left)])
        left = left * np.abs((chosen[-1] - rates) / (chosen[-1] + rates)) ** 2
    return np.array(sorted(chosen or [1.0], key=abs, reverse=True), complex)


def _shapes(t: Array, order: int) -> tuple[Array, Array]:
    """Lobatto's functions on [-1, 1] and their derivatives: the left vertex, the bubbles, the right vertex."""
    values, n = legendre.legvander(t, order), np.arange(2, order + 1)
    bubbles, slopes = (values[:, 2:] - values[:, :-2]) / np.sqrt(4 * n - 2), values[:, 1:-1] * np.sqrt(n - 0.5)
    half = np.full(len(t), 0.5)
    return np.column_stack([(1 - t) / 2, bubbles, (1 + t) / 2]), np.column_stack([-half, slopes, half])


class Modes:
    """Cubic in the optical thickness of the stack and strip. They are sorted by how far they matter."""

    def __init__(self, stack: Stack, strip: Strip, error: float) -> None:
        self.stack, self.strip, self._error = stack, strip, error
        self._beyond = pole_bounds(stack).beyond
        self._fastest = math.hypot(np.log(1 / error) / strip.nearest, self._beyond)
        self._height = path_height(stack, strip.farthest)
        # A guided mode gathers the error of its wavenumber over the whole length.
        guiding = len(stack.faces) > 1 or min(np.real(stack.permittivities)) < 0
        self._fine_error = error / (max(1.0, 0.3 * strip.farthest) if guiding else 1)
        self.exteriors = {
            side: _exterior_rates(stack.permittivities[stack.half_space(side)], self._height, strip, self._fine_error)
            for side in (DOWN, UP)
        }
        self.edges, self._orders = self._elements()
        self._firsts = len(self.exteriors[DOWN]) - 1 + np.cumsum([0, *self._orders])
        self.rates, self._vectors = self._solve(*self._matrices())
        self._keep_those_that_matter()

    def _elements(self) -> tuple[Array, list[int]]:
        strip, digits = self.strip, np.log(1 / self._fine_error)
        breaks, edges, orders = np.unique([strip.low, strip.high, *self.stack.faces]), [], []
        for start, end in zip(breaks[:-1], breaks[1:], strict=True):
            k, length = self.stack.k[self.stack.layer_of((start + end) / 2)], end - start
            distance = max(strip.low - end, start - strip.high)
            decay = math.hypot(min(self._fastest, digits / max(2 * distance, 1e-9)), k.imag)
            waves = length / 2 * (math.hypot(self._fastest, k.real) if distance < 0 else k.real)
            parts = math.ceil(1.3 * waves / _HIGHEST_ORDER + 1e-9)
            waves, length = waves / parts, length / parts
            order = waves + 0.75 * digits ** (2 / 3) * np.cbrt(waves) + 2
            order = math.ceil(max(order, math.hypot(waves, np.sqrt(0.8 * digits * decay * length)) + 2))
            edges += list(np.linspace(start, end, parts + 1)[:-1])
            orders += [order] * parts
        return np.array([*edges, breaks[-1]]), orders

    def _matrices(self) -> tuple[Array, Array]:
        stack, midpoint = self.stack, (np.ones((2, 2)) / 2, np.array([[1, -1], [-1, 1]]) / 2)
        elements: list[tuple] = [(1 / rate, 0, *midpoint) for rate in self.exteriors[DOWN][::-1]]
        for start, end, order in zip(self.edges[:-1], self.edges[1:], self._orders, strict=True):
            t, weights = legendre.leggauss(order + 1)
            products = [(part.T * weights) @ part for part in _shapes(t, order)]
            elements.append(((end - start) / 2, int(stack.layer_of((start + end) / 2)), *products))
        elements += [(1 / rate, len(stack.faces), *midpoint) for rate in self.exteriors[UP]]
        size, first = 1 + sum(len(element[2]) - 1 for element in elements), 0
        stiffness, mass = np.zeros((2, size, size), complex)
        for half, layer, values, slopes in elements:
            own = slice(first, first + len(values))
            mass[own, own] += stack.weights[layer] * half * values
            stiffness[own, own] += stack.weights[layer] * (slopes / half - stack.permittivities[layer] * half * values)
            first += len(values) - 1
        return stiffness[1:-1, 1:-1], mass[1:-1, 1:-1]

    def _solve(self, stiffness: Array, mass: Array) -> tuple[Array, Array]:
        # Shifting and inverting makes the slow modes, which travel far, the accurate ones.
        shift = 1 + 1j
        scales = 1 / np.sqrt(np.abs(stiffness).sum(axis=1) + np.abs(mass).sum(axis=1))
        stiffness, mass = (scales[:, None] * matrix * scales for matrix in (stiffness, mass))
        values, vectors = linalg.eig(linalg.solve(stiffness + shift * mass, mass), overwrite_a=True, check_finite=False)
        rates = np.sqrt(1 / values - shift)
        # The modes are the poles below Sommerfeld's path, which rises at 45° to its height.
        rates = np.where(rates.real < np.minimum(self._height, -rates.imag), -rates, rates)
        # Faster modes are not resolved, and beside a metal some of them would not even decay.
        kept = np.abs(rates) < 1.6 * self._fastest + 0.5 * np.abs(self.stack.k).max() * (
            rates.real > np.abs(rates.imag)
        )
        rates, vectors = rates[kept], vectors[:, kept]
        vectors /= np.sqrt(np.sum(vectors * (mass @ vectors), axis=0))
        # Modes of nearly equal rates come out mixed; this makes them orthogonal again.
        overlaps = vectors.T @ mass @ vectors
        vectors = linalg.solve(linalg.sqrtm((overlaps + overlaps.T) / 2), vectors.T).T
        return rates, scales[:, None] * vectors / np.sqrt(2 * rates)

    def _keep_those_that_matter(self) -> None:
        x = np.linspace(self.strip.low, self.strip.high, 25)
        layers = self.stack.layer_of(x)
        values, slopes = self.profiles(x, layers)
        # Against the size of the direct wave, and with the derivatives that dipoles take.
        sizes = np.abs(values) ** 2 + np.abs(slopes / (1 + np.abs(self.rates))) ** 2
        sizes = (sizes * np.abs(self.stack.weights[layers, None])).max(axis=0) * (1 + np.abs(self.rates))
        reaches = np.log(np.maximum(sizes / self._error, 1e-300)) / np.maximum(self.rates.real, 1e-12)
        order = np.argsort(-reaches, kind="stable")[: np.sum(reaches > self.strip.nearest)]
        self.rates, self._vectors, self._reaches = self.rates[order], self._vectors[:, order], reaches[order]

    def count(self, distance: Array | float) -> Array:
        """How many of the modes matter across that distance."""
        return np.maximum(np.searchsorted(-self._reaches, -np.asarray(distance)), 1)

    def profiles(self, x: Array, layers: Array) -> tuple[Array, Array]:
        """φ and φ'; shape (x, modes). `layers` says on which side of a face a point on it lies."""
        element_layers = self.stack.layer_of((self.edges[:-1] + self.edges[1:]) / 2)
        first, last = np.searchsorted(element_layers, layers), np.searchsorted(element_layers, layers, "right") - 1
        elements = np.clip(np.clip(np.searchsorted(self.edges, x) - 1, first, last), 0, len(self._orders) - 1)
        values, slopes = np.empty((2, len(x), len(self.rates)), complex)
        for element in np.unique(elements):
            chosen, (start, end) = elements == element, self.edges[element : element + 2]
            own = self._vectors[self._firsts[element] : self._firsts[element + 1] + 1]
            shapes = _shapes((2 * x[chosen] - start - end) / (end - start), self._orders[element])
            values[chosen], slopes[chosen] = shapes[0] @ own, shapes[1] @ own * (2 / (end - start))
        return values, slopes

    def emitters(self, poles: Array, layers: Array, ends: tuple[float, float]) -> tuple[Array, Array]:
        """The amplitudes that poles send towards -y at the first end, and towards +y at the second; (modes, poles)."""
        values, slopes = self.profiles(poles[0].real, layers)
        even = values * poles[1, :, None] + slopes * poles[2].real[:, None]
        odd, y = values * self.rates * poles[2].imag[:, None], poles[0].imag
        backward, forward = (
            (even - odd) * decays(y - ends[0], self.rates),
            (even + odd) * decays(ends[1] - y, self.rates),
        )
        return np.ascontiguousarray(backward.T), np.ascontiguousarray(forward.T)

    def exterior_rate(self, side: int, beta: Array) -> tuple[Array, Array]:
        """The γ that the matched layers give in place of the half-space's, and the size of their reflection."""
        rate, layers = decay_rates(beta, self.stack.permittivities[self.stack.half_space(side)]), self.exteriors[side]
        value, slope = np.zeros(len(beta), complex), np.ones(len(beta), complex)
        for own in layers[::-1]:
            cosh, sinh = 1 + (rate / own) ** 2, 2 / own
            value, slope = cosh * value + sinh * slope, cosh * slope + sinh * rate**2 * value
            value, slope = value / np.abs(slope), slope / np.abs(slope)
        reflection = np.abs(np.prod((layers[:, None] - rate) / (layers[:, None] + rate), axis=0)) ** 2
        return slope / value, reflection * np.exp(-0.7 * rate.real * self.strip.nearest)

    @cached_property
    def guided(self) -> Array:
        """Which modes carry power along lossless layers for ever, or leak only over 100,000 wavelengths."""
        light_lines, wavenumbers = self.stack.k[[0, -1]].real, self.rates.imag
        # The matched layers have slow modes of their own, beside the light line of the denser half-space.
        leaky = (wavenumbers > light_lines.min()) & (wavenumbers < 0.98 * light_lines.max())
        return (np.abs(self.rates.real) < 0.01 * self._height) & (leaky | (wavenumbers > light_lines.max()))


modes_of = lru_cache(maxsize=32)(Modes)
