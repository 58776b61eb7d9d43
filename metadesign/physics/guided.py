"""The modes that a bare stack guides along y. Lengths are in 1/k.

A mode φ(x) exp(∓jβy) is a zero of the mismatch m(β) = p (d'/d - u'/u) between the solutions d and u that only leave
downwards and upwards. The Green's function's residue there is φ(x) φ(x') exp(-jβ|y - y'|), which sets the scale:
φ² = -j / m'(β) at the place where m is taken. Without loss, such a mode carries a power of 1/2.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.modes import Modes, Strip
from metadesign.physics.quadrature import gauss_panels
from metadesign.physics.stack import DOWN, UP, Outgoing, Stack, travels

_MOST_ABSORBED = 0.2  # -Im β / Re β of a bound mode; beyond it, it dies within its own wavelength
_MOST_LEAKY = 1e-3  # and of one that leaks into a half-space; beyond it, it is rather an echo between two faces
_NEWTON_STEPS = 25
_SAME = 1e-8  # relative: roots this close are one


class _Continued(Stack):
    """Below a half-space's light line, the wave in it travels away, even though it then grows with the distance."""

    def rates(self, beta: Array) -> Array:
        rates = super().rates(beta)
        for layer in (0, -1):
            leaks = travels(self.k[layer]) & (beta.real < self.k[layer].real)
            rates[layer] = np.where(leaks & (rates[layer].imag < 0), -rates[layer], rates[layer])
        return rates


def _mismatch(stack: Stack, beta: Array, x: float) -> Array:
    (low, low_flux, _), (high, high_flux, _) = (Outgoing(stack, beta, side).state(x) for side in (DOWN, UP))
    return low_flux / low - high_flux / high


def _mismatch_slope(stack: Stack, beta: Array, x: float) -> Array:
    """By Cauchy's integral on a circle that keeps clear of the light lines."""
    radius = np.minimum(1e-5, 1e-2 * np.abs(beta - stack.k[[0, -1], None]).min(axis=0))
    circle = np.array([1, 1j, -1, -1j])[:, None] * radius
    return np.mean(_mismatch(stack, (beta + circle).ravel(), x).reshape(circle.shape) / circle, axis=0)


@dataclass(frozen=True, eq=False)
class GuidedMode:
    stack: Stack
    beta: complex
    peak: float  # about where the mode is strongest; from there outwards each solution is stable

    @cached_property
    def _sides(self) -> list[Outgoing]:
        return [Outgoing(self.stack, np.array([self.beta]), side) for side in (DOWN, UP)]

    @cached_property
    def at_peak(self) -> complex:
        return complex(np.sqrt(-1j / _mismatch_slope(self.stack, np.array([self.beta]), self.peak)[0]))

    def profile(self, x: Array, layers: Array) -> tuple[Array, Array]:
        """φ and φ'; shape (x, 1)."""
        both = np.empty((2, len(x), 1), complex)
        for solution, chosen in zip(self._sides, (x < self.peak, x >= self.peak), strict=True):
            scale = self.at_peak / solution.state(self.peak)[0]
            both[:, chosen] = np.array(solution.profile(x[chosen], self.peak, layers[chosen])) * scale
        return both[0], both[1]

    @cached_property
    def across_films(self) -> tuple[Array, Array]:
        """Nodes and weights from the first face to the last, with a panel for every two radians or e-folds."""
        faces, rates = self.stack.faces, np.abs(self.stack.rates(np.array([self.beta]))[1:-1, 0])
        films = zip(faces, faces[1:], rates, strict=False)
        edges = [np.linspace(low, high, 2 + int(rate * (high - low) / 2)) for low, high, rate in films]
        return gauss_panels(np.unique(np.concatenate([faces, *edges])))

    @cached_property
    def power(self) -> float:
        """Re β ∫ p |φ|² dx, without a half-space that it leaks into."""
        stack, (x, weights) = self.stack, self.across_films
        layers = stack.layer_of(x)
        integral = (weights * stack.weights[layers]) @ np.abs(self.profile(x, layers)[0][:, 0]) ** 2
        for side in (DOWN, UP):
            layer, face = stack.half_space(side), stack.faces[0 if side == DOWN else -1]
            if not (travels(stack.k[layer]) and self.beta.real < stack.k[layer].real):
                value = self.profile(np.array([face]), np.array([layer]))[0][0, 0]
                decay = stack.rates(np.array([self.beta]))[layer, 0].real
                integral += stack.weights[layer] * abs(value) ** 2 / (2 * decay)
        return float((self.beta * integral).real)


@lru_cache(maxsize=64)
def guided_modes(stack: Stack) -> tuple[GuidedMode, ...]:
    """From the highest effective index down."""
    if len(stack.faces) < 2 and (stack.polarization == "TM" or min(np.real(stack.permittivities)) > 0):
        return ()
    light_lines = stack.k[[0, -1]].real[travels(stack.k[[0, -1]])]
    # The spectral elements miss no mode, but their matched layers add false ones. Newton's method tells them apart.
    strip = Strip.around(stack, stack.faces[0] - 0.1, stack.faces[-1] + 0.1, 2.0, 2.0**12)
    starts = -1j * Modes(stack, strip, 1e-6).rates
    starts = starts[(starts.real > 0.98 * light_lines.min()) & (np.abs(starts.imag) < _MOST_ABSORBED * starts.real)]
    continued = _Continued(stack.faces, stack.permittivities, stack.polarization)
    found: list[GuidedMode] = []
    for mode in sorted(_polished(continued, starts), key=lambda each: -each.beta.real):
        loss, bound = abs(mode.beta.imag) / mode.beta.real, mode.beta.real > light_lines.max()
        is_guided = mode.beta.real > light_lines.min() and loss < (_MOST_ABSORBED if bound else _MOST_LEAKY)
        if is_guided and not (found and abs(found[-1].beta - mode.beta) < _SAME * mode.beta.real):
            found.append(mode)
    return tuple(found)


def _polished(stack: Stack, starts: Array) -> list[GuidedMode]:
    """The roots that Newton's method reaches, each at a place where the Green's function is large at its start."""
    modes, faces = [], np.array(stack.faces)
    # A thick film's modes are weak at its faces, and there a pole of the mismatch lies right beside each zero.
    places = [*faces, *(faces[:-1] + np.outer([0.23, 0.5, 0.61], np.diff(faces))).ravel()]
    with np.errstate(all="ignore"):
        mismatches = np.nan_to_num([np.abs(_mismatch(stack, starts, x)) for x in places], nan=np.inf)
        strongest = np.argmin(mismatches, axis=0)
        for number in np.unique(strongest):
            peak, beta = places[number], starts[strongest == number]
            for _ in range(_NEWTON_STEPS):
                step = _mismatch(stack, beta, peak) / _mismatch_slope(stack, beta, peak)
                beta = beta - step
                if settled := np.all(~(np.abs(step) > 1e-12)):
                    break
            roots = beta[np.isfinite(beta) & (settled | (np.abs(step) < 1e-10))]
            modes += [GuidedMode(stack, complex(root.real, -abs(root.imag)), peak) for root in roots if root.real > 0]
    return modes
