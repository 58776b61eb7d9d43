"""The modes φ(x) exp(∓jβy) that a bare stack guides along y. Lengths are in 1/k.

A mode is scaled so that 2jβ ∫ p φ² dx = 1. Its term in the stack's Green's function is then
φ(x) φ(x') exp(-jβ|y - y'|), and without loss it carries a power of 1/2.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.dispersion import ContinuedStack, TunnellingSolution, clearances, propagation_constants
from metadesign.physics.modes import OPAQUE
from metadesign.physics.quadrature import gauss_panels
from metadesign.physics.stack import DOWN, UP, Stack, travels

# Rounding mixes the profiles of two modes by about 1e-16 over the relative difference of their β. Where that difference
# is below `_DEGENERATE`, each layer's ε is changed by `_DETUNING` more than the last one's. That parts the two modes,
# and changes β by far less than any tolerance. If they are still within `_INSEPARABLE`, the stack is refused.
_DEGENERATE = 1e-10
_DETUNING = 1e-8
_INSEPARABLE = 1e-13
_TRAPPED = 1e-6  # a mode whose -Im β is below this runs for more than 100,000 wavelengths
_PANEL_PHASE = 4.0  # |γ| times a panel's length; 16 Gauss nodes then integrate φ² to rounding
# Where in each film a mode's peak is sought, besides its faces. No low mode has a zero at all three places.
_PLACES_IN_FILM = (0.23, 0.5, 0.61)


@dataclass(frozen=True, eq=False)
class GuidedMode:
    """One mode, with its propagation constant `beta`.

    `peak` is an x near which the mode is strongest. The profile is joined there from the solutions that leave downwards
    and upwards, since each is stable only in the direction in which it grows.
    """

    stack: Stack
    beta: complex
    peak: float

    @property
    def is_trapped(self) -> bool:
        """Whether it runs along the wafer for as good as ever."""
        return -self.beta.imag < _TRAPPED

    def profile(self, x: Array, layers: Array) -> tuple[Array, Array]:
        """Returns φ and φ', each of shape (x, 1). `layers` gives the layer of each x."""
        values, slopes = self._shape(x, layers) * self.at_peak
        return values, slopes

    @cached_property
    def at_peak(self) -> complex:
        """The value of φ at `peak`."""
        x, weights = self.across_films
        layers = self.stack.layer_of(x)
        integral = (weights * self.stack.weights[layers]) @ self._shape(x, layers)[0, :, 0] ** 2
        for layer, value, rate in self._tails:
            integral += self.stack.weights[layer] * value**2 / (2 * rate)
        return complex(np.sqrt(1 / (2j * self.beta * integral)))

    @cached_property
    def power(self) -> float:
        """The power Re β ∫ p |φ|² dx that the mode carries, leaving out a half-space that it leaks into."""
        stack = self.stack
        x, weights = self.across_films
        layers = stack.layer_of(x)
        integral = (weights * stack.weights[layers]) @ np.abs(self._shape(x, layers)[0, :, 0]) ** 2
        for layer, value, rate in self._tails:
            leaks = travels(stack.k[layer]) and self.beta.real < stack.k[layer].real
            if not leaks:
                integral += stack.weights[layer] * abs(value) ** 2 / (2 * rate.real)
        return float((self.beta * integral).real * abs(self.at_peak) ** 2)

    @cached_property
    def across_films(self) -> tuple[Array, Array]:
        """Gauss nodes and weights across all films. A wave that dies in a film needs them only beside its faces."""
        faces = self.stack.faces
        edges = []
        for (low, high), rate in zip(pairwise(faces), self._rates[1:-1], strict=True):
            depth = min((high - low) / 2, OPAQUE / max(rate.real, 1e-300))
            steps = np.linspace(0, depth, 2 + int(abs(rate) * depth / _PANEL_PHASE))
            edges += [low + steps, high - steps[:-1]]
        return gauss_panels(np.unique(np.concatenate([faces, *edges])))

    @cached_property
    def _rates(self) -> Array:
        return self.stack.rates(np.array([self.beta]))[:, 0]

    @cached_property
    def _solutions(self) -> list[TunnellingSolution]:
        return [TunnellingSolution(self.stack, np.array([self.beta]), side) for side in (DOWN, UP)]

    @cached_property
    def _tails(self) -> list[tuple[int, complex, complex]]:
        """For each half-space: its layer, φ / φ(peak) on its face, and γ."""
        layers = np.array([self.stack.half_space(DOWN), self.stack.half_space(UP)])
        faces = np.array(self.stack.faces)[[0, -1]]
        return list(zip(layers, self._shape(faces, layers)[0, :, 0], self._rates[layers], strict=True))

    def _shape(self, x: Array, layers: Array) -> Array:
        """Returns φ and φ' over φ(peak); shape (2, x, 1)."""
        shape = np.empty((2, len(x), 1), complex)
        for solution, chosen in zip(self._solutions, (x < self.peak, x >= self.peak), strict=True):
            shape[:, chosen] = solution.profile(x[chosen], self.peak, layers[chosen]) / solution.state(self.peak)[0]
        return shape


@lru_cache(maxsize=64)
def guided_modes(stack: Stack) -> tuple[GuidedMode, ...]:
    """Finds the stack's guided modes, from the highest effective index down. Of two equal ones the upper is first."""
    if len(stack.faces) < 2 and (stack.polarization == "TM" or min(np.real(stack.permittivities)) > 0):
        return ()
    modes = [mode for first, last in _sections(stack) for mode in _modes_between(stack, first, last)]
    return tuple(sorted(modes, key=lambda mode: (-round(mode.beta.real, 12), -mode.peak)))


def _sections(stack: Stack) -> Iterator[tuple[int, int]]:
    """Yields the first and last layer of each part of the stack that opaque films cut off from the rest."""
    opaque = 2 * np.abs(stack.k[1:-1].imag) * stack.thicknesses > OPAQUE
    opaque_layers = (1 + np.flatnonzero(opaque)).tolist()
    return pairwise([0, *opaque_layers, len(stack.faces)])


def _modes_between(whole: Stack, first: int, last: int) -> list[GuidedMode]:
    """Finds the modes of the layers from `first` to `last`, with those two taken as half-spaces."""
    section = ContinuedStack(whole.faces[first:last], whole.permittivities[first : last + 1], whole.polarization)
    roots = propagation_constants(section)
    if _least_separation(roots) < _DEGENERATE:
        section = _detuned(section)
        roots = propagation_constants(section)
    if _least_separation(roots) < _INSEPARABLE:
        raise ComputationError("two guided modes of the layers cannot be told apart; change one film's thickness a bit")
    # Callers number the layers as the whole stack does, so each end's material fills all the layers beyond it.
    own_layers = np.clip(np.arange(len(whole.permittivities)), first, last) - first
    permittivities = tuple(section.permittivities[layer] for layer in own_layers)
    stack = ContinuedStack(whole.faces, permittivities, whole.polarization)
    peaks = _peaks(section, roots)
    return [GuidedMode(stack, complex(root), float(peak)) for root, peak in zip(roots, peaks, strict=True)]


def _least_separation(roots: Array) -> float:
    """Returns the least relative distance between two of the roots."""
    separations = np.abs(1 - roots[:, None] / roots)
    np.fill_diagonal(separations, np.inf)
    return float(separations.min(initial=np.inf))


def _detuned(stack: ContinuedStack) -> ContinuedStack:
    """Returns the stack with ε raised a little more in each film than in the one below it."""
    steps = np.arange(len(stack.permittivities))
    # The half-spaces set the cut-off, so they stay, unless nothing else tells the two sides of a lone film apart.
    if len(stack.faces) > 2:
        steps[-1] = 0
    permittivities = np.array(stack.permittivities) * (1 + _DETUNING * steps)
    return replace(stack, permittivities=tuple(permittivities.tolist()))


def _peaks(stack: Stack, roots: Array) -> Array:
    """Finds an x for each mode near which it is strongest.

    Just beside a root, the mismatch p (d'/d - u'/u) of the two outgoing solutions is proportional to 1/φ(x)².
    """
    faces = np.array(stack.faces)
    in_films = faces[:-1] + np.outer(_PLACES_IN_FILM, stack.thicknesses)
    places = np.concatenate([faces, in_films.ravel()])
    beside = roots + 1j * np.minimum(1e-7, 1e-2 * clearances(stack, roots))
    admittances = []
    for side in (DOWN, UP):
        solution = TunnellingSolution(stack, beside, side)
        states = np.array([solution.state(x) for x in places])
        admittances.append(states[:, 1] / states[:, 0])
    return places[np.argmin(np.abs(admittances[0] - admittances[1]), axis=0)]
