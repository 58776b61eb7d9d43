"""A stack of layers along x, and its waves u(x) exp(-jβy). Lengths are in 1/k of the background.

In a layer, u'' = γ² u with γ² = β² - ε. Across a face u and p u' are continuous, where p is 1/ε for TE and 1 for TM.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metadesign.arrays import Array

# towards +x and -x
UP = 1
DOWN = -1
_DAMPED = 0.6  # with Im k / Re k beyond this, a wave falls to 2% within one of its own wavelengths


def travels(wavenumbers: Array) -> Array:
    """Which waves go on for more than a wavelength. The others, as in a metal, only shape a skin."""
    return np.abs(wavenumbers.imag) < _DAMPED * wavenumbers.real


def decay_rates(beta: Array, permittivity: complex | Array) -> Array:
    """γ of the wave that leaves: it decays, or travels away."""
    square = np.asarray(beta**2 - permittivity, complex)
    root = np.sqrt(square)
    on_cut = (square.real < 0) & (np.abs(square.imag) <= 1e-14 * np.abs(square.real))
    return np.where(on_cut, 1j * np.abs(root), root)


def wavenumber(permittivity: complex | Array) -> Array:
    root = np.sqrt(np.asarray(permittivity, complex))
    return root.real - 1j * np.abs(root.imag)


@dataclass(frozen=True)
class Stack:
    """Layer 0 lies below the first face, and the last layer is the background. A uniform host has no face."""

    faces: tuple[float, ...]
    permittivities: tuple[complex, ...]
    polarization: str

    @cached_property
    def k(self) -> Array:
        return wavenumber(np.array(self.permittivities))

    @cached_property
    def densest(self) -> float:
        """The largest wavenumber of a layer in which light travels."""
        return float(self.k.real[travels(self.k)].max(initial=1.0))

    @cached_property
    def weights(self) -> Array:
        """p of each layer."""
        return np.array([self.weight(permittivity) for permittivity in self.permittivities], complex)

    def weight(self, permittivity: complex) -> complex:
        return 1 / permittivity if self.polarization == "TE" else 1.0

    @cached_property
    def thicknesses(self) -> Array:
        """Of the films."""
        return np.diff(self.faces)

    @cached_property
    def lossless(self) -> bool:
        return not np.any(np.imag(self.permittivities))

    def transparent(self, side: int) -> bool:
        """Whether light travels on for ever in the half-space on that side."""
        permittivity = self.permittivities[self.half_space(side)]
        return permittivity.imag == 0 and permittivity.real > 0

    def half_space(self, side: int) -> int:
        return len(self.faces) if side == UP else 0

    def layer_of(self, x: Array | float) -> Array:
        """A point on a face belongs to the layer above it."""
        return np.asarray(np.searchsorted(self.faces, x, side="right"))

    def face_of(self, layer: int, side: int) -> float | None:
        index = layer - (side == DOWN)
        return self.faces[index] if 0 <= index < len(self.faces) else None

    def between(self, first: int, last: int) -> "Stack":
        """These layers and those between them, with the two taken as half-spaces."""
        return Stack(self.faces[first:last], self.permittivities[first : last + 1], self.polarization)

    def rates(self, beta: Array) -> Array:
        """γ; shape (layers, betas)."""
        return decay_rates(beta, np.array(self.permittivities)[:, None])

    def static_reflection(self, layer: int, side: int) -> complex:
        """The limit of a face's reflection for large β: the strength of an image."""
        here = self.weights[layer]
        other = self.weights[layer + side]
        return complex((here - other) / (here + other))

    def excess_reflection(self, rates: Array, layer: int, side: int) -> Array:
        """The reflection of all that lies on that side of a layer, less the static one, without cancellation."""
        outer = self.half_space(side)
        total = excess = np.zeros(rates.shape[1], complex)
        for here in range(outer - side, layer - side, -side):
            other = here + side
            p = self.weights
            contrast = (self.permittivities[other] - self.permittivities[here]) / (rates[here] + rates[other])
            excess = 2 * p[here] * p[other] * contrast / (p[here] * rates[here] + p[other] * rates[other])
            excess /= p[here] + p[other]
            if other != outer:
                single = self.static_reflection(here, side) + excess
                echo = total * np.exp(-2 * rates[other] * self.thicknesses[other - 1])
                excess = excess + echo * (1 - single**2) / (1 + single * echo)
            total = self.static_reflection(here, side) + excess
        return excess

    def reflection(self, rates: Array, layer: int, side: int) -> Array:
        if layer == self.half_space(side):
            return np.zeros(rates.shape[1], complex)
        return self.static_reflection(layer, side) + self.excess_reflection(rates, layer, side)


class Outgoing:
    """The solution that only leaves on one side. Sizes are kept as logarithms, so that thick metals do not overflow.

    It is carried from face to face by cosh and sinh, which stay regular where a wave grazes.
    """

    def __init__(self, stack: Stack, beta: Array, side: int, end: tuple[float, Array] | None = None) -> None:
        """`end` replaces the half-space beyond some x by another γ, which there gives u' = ∓γ u."""
        self._stack = stack
        self._side = side
        self._rates = stack.rates(beta)
        self._outer = stack.half_space(side)
        self._open = end is None
        faces = stack.faces or (0.0,)
        place, rate = end or (faces[-1 if side == UP else 0], self._rates[self._outer])
        state = np.array([np.ones(len(beta)), -side * stack.weights[self._outer] * rate, np.zeros(len(beta))])
        self._starts = {self._outer: (place, state)}
        for layer in range(self._outer, stack.half_space(-side), -side):
            face = stack.faces[layer - (side == UP)]
            value, flux, log = (part[0] for part in self._carry(layer, np.array([face])))
            size = np.abs(value) + np.abs(flux)
            self._starts[layer - side] = face, np.array([value / size, flux / size, log + np.log(size)])

    def _carry(self, layer: int, x: Array) -> tuple[Array, Array, Array]:
        (start, (value, flux, log)) = self._starts[layer]
        rate = self._rates[layer]
        weight = self._stack.weights[layer]
        depth = self._side * (start - x)[:, None]
        if layer == self._outer and self._open:
            return value + 0 * depth, flux + 0 * depth, log + rate * depth
        drop = np.expm1(-2 * rate * depth)
        cosh = 1 + drop / 2
        sinh = -drop / 2
        over_rate = np.where(rate == 0, depth, sinh / np.where(rate == 0, 1, rate))
        return (
            cosh * value - self._side * over_rate * flux / weight,
            cosh * flux - self._side * sinh * rate * weight * value,
            log + rate * depth,
        )

    def _scaled(self, x: Array, layers: Array) -> Array:
        parts = np.empty((3, len(x), self._rates.shape[1]), complex)
        for layer in np.unique(layers):
            parts[:, layers == layer] = self._carry(int(layer), x[layers == layer])
        return parts

    def state(self, x: float) -> Array:
        """u, p u' and the logarithm of the factor that both have been divided by."""
        return self._scaled(np.array([x]), self._stack.layer_of(np.array([x])))[:, 0]

    def profile(self, x: Array, reference: float, layers: Array | None = None) -> tuple[Array, Array]:
        """u and u', scaled as `state(reference)` is; shape (x, betas)."""
        layers = self._stack.layer_of(x) if layers is None else layers
        value, flux, log = self._scaled(x, layers)
        size = np.exp(log - self.state(reference)[2])
        return value * size, flux * size / self._stack.weights[layers, None]


def wronskian(down: Outgoing, up: Outgoing, x: float) -> Array:
    """The stack's Green's function is down(x<) up(x>) over this, if both profiles have `x` as their reference."""
    (low, low_flux, _) = down.state(x)
    (high, high_flux, _) = up.state(x)
    return low_flux * high - low * high_flux


class Arriving:
    """The bare stack's field for plane waves that travel to `side`. Each has u = 1 at the origin, were it alone."""

    def __init__(self, stack: Stack, beta: Array, side: int) -> None:
        self._stack = stack
        self._side = side
        self._through = Outgoing(stack, beta, side)
        source = stack.half_space(-side)
        self._face = (stack.faces or (0.0,))[0 if side == UP else -1]  # the first that the light meets
        self._rates = stack.rates(beta)
        self.rate = self._rates[source]
        value, flux, _ = self._through.state(self._face)
        admittance = stack.weights[source] * self.rate
        self._entry = np.exp(-side * self.rate * self._face)
        self._factor = self._entry * 2 * admittance / (admittance * value - side * flux)

    def profile(self, x: Array, layers: Array | None = None) -> tuple[Array, Array]:
        values, slopes = self._through.profile(x, self._face, layers)
        return values * self._factor, slopes * self._factor

    @property
    def reflection(self) -> Array:
        """The factor on the wave that travels back, with its phase zero at the origin."""
        return (self.profile(np.array([self._face]))[0][0] - self._entry) * self._entry

    @property
    def transmission(self) -> Array:
        """The factor on the wave that travels on, with its phase zero at the origin; zero where none does."""
        stack = self._stack
        side = self._side
        face = (stack.faces or (0.0,))[-1 if side == UP else 0]
        rate = self._rates[stack.half_space(side)]
        return np.where(rate.real == 0, self.profile(np.array([face]))[0][0] * np.exp(1j * side * rate.imag * face), 0)
