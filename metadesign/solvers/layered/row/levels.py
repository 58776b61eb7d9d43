"""A radiator's poles read a smooth field by interpolation from a small grid of Chebyshev nodes. Lengths are in 1/k.

The grid's *levels* of x are shared by all poles in a layer, and its levels of y belong to the radiator.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from metadesign.arrays import Array
from metadesign.physics.stack import Stack
from metadesign.solvers.layered.row.cloud import Radiator
from metadesign.solvers.layered.row.rounding import eighth_above, eighth_below

OVERHANG = 0.05  # of the levels of y beyond the poles, so that their range is never empty
# Chebyshev's coefficients of exp(jφt) fall as exp(-0.94 (n - φ)^(3/2) / √φ) beyond n = φ, which is the tail of Airy's
# function. They reach exp(-P) at n = φ + 1.04 P^(2/3) φ^(1/3), and the factor is rounded up.
_WAVE_TAIL = 1.1
# Margins, chosen by trial, for the derivatives that dipoles read and for short ranges, where that law fails.
_EXTRA_PRECISION = 2
_EXTRA_NODES = 4


@dataclass(frozen=True)
class Levels:
    """Chebyshev nodes of the first kind over a range of x or of y."""

    low: float
    high: float
    count: int

    @classmethod
    def spanning(cls, low: float, high: float, k: float, rate: float, error: float) -> "Levels":
        """Enough of them for waves that oscillate with `k` and decay at `rate`, at most.

        With P = ln(1 / error), the coefficients of exp(-at), which fall as exp(-n² / 2a), end at n = √(2 P a).
        """
        precision = math.log(1 / error) + _EXTRA_PRECISION
        half = (high - low) / 2
        phase = half * k
        for_waves = phase + _WAVE_TAIL * precision ** (2 / 3) * np.cbrt(phase)
        for_decay = math.hypot(phase, np.sqrt(2 * precision * half * rate))
        return cls(low, high, math.ceil(max(for_waves, for_decay) + _EXTRA_NODES))

    @property
    def places(self) -> Array:
        return (self.low + self.high + chebyshev.chebpts1(self.count) * (self.high - self.low)) / 2

    def weights(self, places: Array) -> tuple[Array, Array]:
        """The matrices from values on the levels to the values and to the slopes at some places; (places, levels)."""
        degree = self.count - 1
        length = self.high - self.low
        to_coefficients = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(self.count), degree))
        terms = chebyshev.chebvander((2 * places - self.low - self.high) / length, degree)
        return terms @ to_coefficients, terms[:, :-1] @ chebyshev.chebder(to_coefficients, scl=2 / length)


class PoleStencil(NamedTuple):
    """How a radiator's poles in one layer read a field from the grid. Its poles in other layers get no weight."""

    y: Array  # the radiator's levels
    weights: Array  # real; (poles, levels of y × levels of x)


def levels_across(stack: Stack, layer: int, radiators: Iterable[Radiator], largest_beta: float, error: float) -> Levels:
    """The levels of x for the radiators' poles in a layer, and for waves with |β| up to `largest_beta`."""
    x = np.concatenate([radiator.poles[0, radiator.by_layer[layer]].real for radiator in radiators])
    faces = [-np.inf, *stack.faces, np.inf]  # the profiles have kinks there, so no level may lie beyond them
    low = max(eighth_below(x.min()), faces[layer])
    high = min(eighth_above(x.max()), faces[layer + 1])
    k = stack.k[layer]
    return Levels.spanning(low, high, k.real, math.hypot(largest_beta, k.imag), error)


def stencil_of(radiator: Radiator, layer: int, across: Levels, largest_beta: float, error: float) -> PoleStencil:
    """The stencil of the radiator's poles in a layer, on the levels of x `across` it. The radiator remembers it."""
    low, high = radiator.ends
    along = Levels.spanning(low - OVERHANG, high + OVERHANG, largest_beta, 0.0, error)

    def make() -> PoleStencil:
        chosen = radiator.by_layer[layer]
        places, monopoles, dipoles = radiator.poles[:, chosen]
        x_values, x_slopes = across.weights(places.real)
        y_values, y_slopes = along.weights(places.imag)
        # A pole reads monopole × u + dipole · ∇u. These are the weights along x for the value in y, and for the slope.
        with_y_values = x_values * monopoles.real[:, None] + x_slopes * dipoles.real[:, None]
        with_y_slopes = x_values * dipoles.imag[:, None]
        weights = np.zeros((len(radiator), along.count, across.count))
        weights[chosen] = y_values[:, :, None] * with_y_values[:, None]
        weights[chosen] += y_slopes[:, :, None] * with_y_slopes[:, None]
        return PoleStencil(along.places, weights.reshape(len(radiator), -1))

    return radiator.remember((across, along, layer), make)
