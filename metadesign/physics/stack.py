"""A stack of layers along x, and its waves u(x) exp(-jβy). Lengths are in 1/k of the background.

In a layer, u'' = γ² u, with the *rate* γ = √(β² - ε). Across a face, u and the *flux* p u' are continuous, where the
*weight* p is 1/ε for TE and 1 for TM. Permittivities are relative to the background's.
"""

from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array

UP = 1  # towards +x
DOWN = -1  # towards -x
_DAMPED = 0.6  # with Im k / Re k beyond this, a wave falls to 2% within one of its own wavelengths
_ROUNDING = 1e-14  # a relative imaginary part below this is taken for zero


def travels(wavenumbers: Array) -> Array:
    """Tells which waves go on for more than a wavelength. The others, as in a metal, only shape a skin."""
    return np.abs(wavenumbers.imag) < _DAMPED * wavenumbers.real


def decay_rates(beta: Array, permittivity: complex | Array) -> Array:
    """Returns the root γ = √(β² - ε) for which exp(-γ distance) decays, or else travels away."""
    square = np.asarray(beta**2 - permittivity, complex)
    root = np.sqrt(square)
    # On the branch cut, rounding must not decide which way the wave travels.
    on_cut = (square.real < 0) & (np.abs(square.imag) <= _ROUNDING * np.abs(square.real))
    return np.where(on_cut, 1j * np.abs(root), root)


def wavenumber(permittivity: complex | Array) -> Array:
    """Returns k = √ε with Im k ≤ 0, so that exp(-jkr) never grows."""
    root = np.sqrt(np.asarray(permittivity, complex))
    return root.real - 1j * np.abs(root.imag)


@dataclass(frozen=True)
class Stack:
    """Layers of given permittivities, which meet at the rising x of `faces`.

    Layer 0 is the half-space below the first face, and the last layer is the background. The layers between them are
    the *films*. A uniform host has one layer and no face.
    """

    faces: tuple[float, ...]
    permittivities: tuple[complex, ...]
    polarization: str

    @cached_property
    def k(self) -> Array:
        """The wavenumber of each layer."""
        return wavenumber(np.array(self.permittivities))

    @cached_property
    def densest(self) -> float:
        """The largest wavenumber of a layer in which light travels, and at least the background's."""
        return float(self.k.real[travels(self.k)].max(initial=1.0))

    @cached_property
    def weights(self) -> Array:
        """The weight p of each layer."""
        return np.array([self.weight(permittivity) for permittivity in self.permittivities], complex)

    def weight(self, permittivity: complex) -> complex:
        """Returns the weight p of any material in this polarisation."""
        return 1 / permittivity if self.polarization == "TE" else 1.0

    @cached_property
    def thicknesses(self) -> Array:
        """The thickness of each film. Entry i belongs to layer i + 1."""
        return np.diff(self.faces)

    @cached_property
    def lossless(self) -> bool:
        return not np.any(np.imag(self.permittivities))

    def transparent(self, side: int) -> bool:
        """Tells whether light travels on for ever in the half-space on that side."""
        permittivity = self.permittivities[self.half_space(side)]
        return permittivity.imag == 0 and permittivity.real > 0

    def half_space(self, side: int) -> int:
        """Returns the number of the outermost layer on that side."""
        return len(self.faces) if side == UP else 0

    def layer_of(self, x: Array | float) -> Array:
        """Returns the layer of each x. A point on a face belongs to the layer above it."""
        return np.asarray(np.searchsorted(self.faces, x, side="right"))

    def face_of(self, layer: int, side: int) -> float | None:
        """Returns the x at which a layer ends on that side, or None if it has no end there."""
        index = layer - (side == DOWN)
        return self.faces[index] if 0 <= index < len(self.faces) else None

    def between(self, first: int, last: int) -> "Stack":
        """Returns the stack of the layers from `first` to `last`, with those two taken as half-spaces."""
        return Stack(self.faces[first:last], self.permittivities[first : last + 1], self.polarization)

    def rates(self, beta: Array) -> Array:
        """Returns γ in each layer for each β; shape (layers, betas)."""
        return decay_rates(beta, np.array(self.permittivities)[:, None])

    def static_reflection(self, layer: int, side: int) -> complex:
        """Returns the limit r∞ of a face's Fresnel coefficient for large β, which is the strength of an image."""
        here = self.weights[layer]
        other = self.weights[layer + side]
        return complex((here - other) / (here + other))

    def excess_reflection(self, rates: Array, layer: int, side: int) -> Array:
        """Returns r - r∞ for each β, where r is the reflection coefficient of all that lies on that side of a layer.

        This is Airy's recursion from the half-space inwards, arranged so that nothing cancels at large β.
        """
        outer = self.half_space(side)
        p = self.weights
        total = excess = np.zeros(rates.shape[1], complex)
        for here in range(outer - side, layer - side, -side):
            other = here + side
            contrast = self.permittivities[other] - self.permittivities[here]
            rate_difference = contrast / (rates[here] + rates[other])
            admittance_sum = p[here] * rates[here] + p[other] * rates[other]
            excess = 2 * p[here] * p[other] * rate_difference / admittance_sum
            excess /= p[here] + p[other]
            if other != outer:
                fresnel = self.static_reflection(here, side) + excess
                echo = total * np.exp(-2 * rates[other] * self.thicknesses[other - 1])
                excess = excess + echo * (1 - fresnel**2) / (1 + fresnel * echo)
            total = self.static_reflection(here, side) + excess
        return excess

    def reflection(self, rates: Array, layer: int, side: int) -> Array:
        """Returns the reflection coefficient of all that lies on that side of a layer, at its face, for each β."""
        if layer == self.half_space(side):
            return np.zeros(rates.shape[1], complex)
        return self.static_reflection(layer, side) + self.excess_reflection(rates, layer, side)


class Outgoing:
    """The solution u(x) that has only a leaving wave in the half-space on one side, for each of several β.

    Its *state* at some x is u, p u', and the logarithm of a factor that both have been divided by, so that thick metals
    do not overflow. The state is carried from face to face by cosh and sinh, which stay regular where a wave grazes.
    """

    def __init__(self, stack: Stack, beta: Array, side: int, end: tuple[float, Array] | None = None) -> None:
        """`end` is an x and a γ for each β. If it is given, the condition u' = ∓γ u there replaces the half-space."""
        self._stack = stack
        self._side = side
        self._rates = stack.rates(beta)
        self._outer = stack.half_space(side)
        self._open = end is None
        place, rate = end or (_outermost_face(stack, side), self._rates[self._outer])
        leaving_flux = -side * stack.weights[self._outer] * rate
        state = np.array([np.ones(len(beta)), leaving_flux, np.zeros(len(beta))])
        self._starts = {self._outer: (place, state)}  # for each layer, the x from which it is carried, and its state
        for layer in range(self._outer, stack.half_space(-side), -side):
            face = stack.faces[layer - (side == UP)]
            value, flux, log_scale = (part[0] for part in self._carry(layer, np.array([face])))
            size = np.abs(value) + np.abs(flux)
            state = np.array([value / size, flux / size, log_scale + np.log(size)])
            self._starts[layer - side] = face, state

    def _carry(self, layer: int, x: Array) -> tuple[Array, Array, Array]:
        """Returns the state at points within one layer; each part has shape (x, betas)."""
        start, (value, flux, log_scale) = self._starts[layer]
        rate = self._rates[layer]
        weight = self._stack.weights[layer]
        depth = self._side * (start - x)[:, None]
        if layer == self._outer and self._open:
            return value + 0 * depth, flux + 0 * depth, log_scale + rate * depth
        # These are cosh and sinh of γ depth, with the factor exp(γ depth) moved into the logarithm.
        drop = np.expm1(-2 * rate * depth)
        cosh = 1 + drop / 2
        sinh = -drop / 2
        sinh_over_rate = np.where(rate == 0, depth, sinh / np.where(rate == 0, 1, rate))
        return (
            cosh * value - self._side * sinh_over_rate * flux / weight,
            cosh * flux - self._side * sinh * rate * weight * value,
            log_scale + rate * depth,
        )

    def _states(self, x: Array, layers: Array) -> Array:
        """Returns the state at points in any layers; shape (3, x, betas)."""
        states = np.empty((3, len(x), self._rates.shape[1]), complex)
        for layer in np.unique(layers):
            states[:, layers == layer] = self._carry(int(layer), x[layers == layer])
        return states

    def state(self, x: float) -> Array:
        """Returns u, p u' and the logarithm of the factor that both have been divided by; shape (3, betas)."""
        point = np.array([x])
        return self._states(point, self._stack.layer_of(point))[:, 0]

    def profile(self, x: Array, reference: float, layers: Array | None = None) -> tuple[Array, Array]:
        """Returns u and u', each of shape (x, betas), divided by the same factor as `state(reference)` is.

        `layers` may say on which side of a face a point on it lies.
        """
        layers = self._stack.layer_of(x) if layers is None else layers
        value, flux, log_scale = self._states(x, layers)
        size = np.exp(log_scale - self.state(reference)[2])
        return value * size, flux * size / self._stack.weights[layers, None]


def wronskian(down: Outgoing, up: Outgoing, x: float) -> Array:
    """Returns W = p (d' u - d u') of the solutions d and u that leave downwards and upwards, for each β.

    The stack's Green's function is d(x<) u(x>) / W, if both profiles have this `x` as their reference.
    """
    low, low_flux, _ = down.state(x)
    high, high_flux, _ = up.state(x)
    return low_flux * high - low * high_flux


def _outermost_face(stack: Stack, side: int) -> float:
    """Returns the x of the last face on that side. In a uniform host the origin stands in for it."""
    faces = stack.faces or (0.0,)
    return faces[-1 if side == UP else 0]


class Arriving:
    """The bare stack's field for incident plane waves that travel towards `side`, one for each β.

    Each incident wave, continued to the origin, has u = 1 there. `rate` is its γ in the half-space that it comes from.
    """

    def __init__(self, stack: Stack, beta: Array, side: int) -> None:
        """The field is the solution that only leaves on the far side, scaled to give the incident wave."""
        self._stack = stack
        self._side = side
        self._transmitted = Outgoing(stack, beta, side)
        self._entry_face = _outermost_face(stack, -side)
        self._rates = stack.rates(beta)
        source_layer = stack.half_space(-side)
        self.rate = self._rates[source_layer]
        self._incident_at_entry = np.exp(-side * self.rate * self._entry_face)
        value, flux, _ = self._transmitted.state(self._entry_face)
        admittance = stack.weights[source_layer] * self.rate
        self._factor = self._incident_at_entry * 2 * admittance / (admittance * value - side * flux)

    def profile(self, x: Array, layers: Array | None = None) -> tuple[Array, Array]:
        """Returns the total u and u', each of shape (x, betas)."""
        values, slopes = self._transmitted.profile(x, self._entry_face, layers)
        return values * self._factor, slopes * self._factor

    def _value_at(self, x: float) -> Array:
        return self.profile(np.array([x]))[0][0]

    @property
    def reflection(self) -> Array:
        """The amplitude of each reflected wave, with its phase taken at the origin."""
        reflected_at_entry = self._value_at(self._entry_face) - self._incident_at_entry
        return reflected_at_entry * self._incident_at_entry

    @property
    def transmission(self) -> Array:
        """The amplitude of each transmitted wave, with its phase taken at the origin; zero for one that decays."""
        exit_face = _outermost_face(self._stack, self._side)
        rate = self._rates[self._stack.half_space(self._side)]
        back_to_origin = np.exp(1j * self._side * rate.imag * exit_face)
        return np.where(rate.real == 0, self._value_at(exit_face) * back_to_origin, 0)
