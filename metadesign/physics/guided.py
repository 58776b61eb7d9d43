"""The modes that a bare stack guides along y. Lengths are in 1/k.

A mode φ(x) exp(∓jβy) is a zero of the mismatch m(β) = p (d'/d - u'/u) between the solutions d and u that only leave
downwards and upwards. The Green's function's residue there is φ(x) φ(x') exp(-jβ|y - y'|), which sets the scale:
φ² = -j / m'(β) at the place where m is taken. Without loss, such a mode carries a power of 1/2.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.modes import OPAQUE, Modes, Strip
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


def _mismatch(stack: Stack, beta: Array, places: Sequence[float]) -> Array:
    """Shape (places, betas)."""
    down, up = (np.array(list(map(Outgoing(stack, beta, side).state, places))) for side in (DOWN, UP))
    return down[:, 1] / down[:, 0] - up[:, 1] / up[:, 0]


def _mismatch_slope(stack: Stack, beta: Array, x: float) -> Array:
    """By Cauchy's integral on a circle that keeps clear of the light lines."""
    radius = np.minimum(1e-5, 1e-2 * np.abs(beta - stack.k[[0, -1], None]).min(axis=0))
    circle = np.array([1, 1j, -1, -1j])[:, None] * radius
    return np.mean(_mismatch(stack, (beta + circle).ravel(), [x]).reshape(circle.shape) / circle, axis=0)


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
        """Nodes and weights across all films. A wave that dies in a film needs them only beside its faces."""
        faces = self.stack.faces
        rates = self.stack.rates(np.array([self.beta]))[1:-1, 0]
        edges = []
        for low, high, rate in zip(faces, faces[1:], rates, strict=False):
            depth = min((high - low) / 2, OPAQUE / max(rate.real, 1e-300))
            steps = np.linspace(0, depth, 2 + int(abs(rate) * depth / 4))
            edges += [low + steps, high - steps[:-1]]
        return gauss_panels(np.unique(np.concatenate([faces, *edges])))

    @cached_property
    def power(self) -> float:
        """Re β ∫ p |φ|² dx, without a half-space that it leaks into."""
        stack = self.stack
        (x, weights) = self.across_films
        layers = stack.layer_of(x)
        integral = (weights * stack.weights[layers]) @ np.abs(self.profile(x, layers)[0][:, 0]) ** 2
        for side in (DOWN, UP):
            layer = stack.half_space(side)
            face = stack.faces[0 if side == DOWN else -1]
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
    modes = [mode for section in _sections(stack) for mode in _modes_between(stack, *section)]
    return tuple(sorted(modes, key=lambda mode: (-round(mode.beta.real, 10), -mode.peak)))


def _sections(stack: Stack) -> Iterator[tuple[int, int]]:
    """From each half-space or opaque film to the next. Such a film's sides have modes of their own, even equal ones."""
    opaque = 2 * np.abs(stack.k[1:-1].imag) * stack.thicknesses > OPAQUE
    return pairwise([0, *(1 + np.flatnonzero(opaque)).tolist(), len(stack.faces)])


def _modes_between(whole: Stack, first: int, last: int) -> Iterator[GuidedMode]:
    section = whole.between(first, last)
    layers = np.clip(np.arange(len(whole.permittivities)), first, last)
    stack = _Continued(whole.faces, tuple(whole.permittivities[layer] for layer in layers), whole.polarization)
    light_lines = section.k[[0, -1]].real[travels(section.k[[0, -1]])].tolist() or [0.0]
    # The spectral elements miss no mode, but their matched layers add false ones, which Newton's method drops.
    starts = -1j * Modes(section, Strip(section.faces[0], section.faces[-1] + 1e-3, 2.0, 2.0**12), 1e-6).rates
    likely = (starts.real > 0.98 * min(light_lines)) & (np.abs(starts.imag) < _MOST_ABSORBED * starts.real)
    before = np.inf + 0j
    for mode in sorted(_polished(stack, starts[likely], np.array(section.faces)), key=lambda each: each.beta.real):
        most_loss = _MOST_ABSORBED if mode.beta.real > max(light_lines) else _MOST_LEAKY
        is_guided = mode.beta.real > min(light_lines) and abs(mode.beta.imag) < most_loss * mode.beta.real
        if is_guided and abs(mode.beta - before) > _SAME * mode.beta.real:
            before = mode.beta
            yield mode


def _polished(stack: Stack, starts: Array, faces: Array) -> list[GuidedMode]:
    """The roots that Newton's method reaches, each at a place where the Green's function is large at its start."""
    # A thick film's modes are weak at its faces, and there a pole of the mismatch lies right beside each zero.
    places = [*faces, *(faces[:-1] + np.outer([0.23, 0.5, 0.61], np.diff(faces))).ravel()]
    modes = []
    with np.errstate(all="ignore"):
        strongest = np.argmin(np.nan_to_num(np.abs(_mismatch(stack, starts, places)), nan=np.inf), axis=0)
        for number in np.unique(strongest):
            peak = places[number]
            beta = starts[strongest == number]
            for _ in range(_NEWTON_STEPS):
                step = _mismatch(stack, beta, [peak])[0] / _mismatch_slope(stack, beta, peak)
                beta = beta - step
                if not np.any(np.abs(step) > 1e-12):
                    break
            roots = beta[(np.abs(step) < 1e-10) & (beta.real > 0)]
            modes += [GuidedMode(stack, complex(root.real, -abs(root.imag)), peak) for root in roots]
    return modes
