"""One side of a pillar's wall: the modes there, and the traction that goes with a trace.

A trace e = (E round the wall × speed, E along z) fixes the flux q of each TE mode's potential and the value v of each
TM mode's. The wall's maps give the rest, u = Λ⁻¹ q and Λ v. With the matrices of `modes`, and d = d/ds:

    q = (Mφ)ᵀ e_round + (NDφ)ᵀ d e_along / β²        t_round = -Σ Mφ β² u
    v = (Nψ)ᵀ e_along / β²                           t_along = Σ NDφ d u + Σ Nψ Λ v
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.atom.wall import Block, derivative
from metadesign.solvers.pillars.modes import Modes


class Trace(NamedTuple):
    """Or a traction. Each part has shape (functions of z, harmonics, columns)."""

    across: Array
    along: Array

    @property
    def flat(self) -> Array:
        return np.concatenate([part.reshape(-1, part.shape[-1]) for part in self])

    def like(self, flat: Array) -> "Trace":
        count = self.across.shape[0] * self.across.shape[1]
        parts = zip((flat[:count], flat[count:]), self, strict=True)
        return Trace(*(rows.reshape(*part.shape[:2], flat.shape[1]) for rows, part in parts))


class Potentials(NamedTuple):
    """Series on the wall for each mode; shape (modes, harmonics, columns)."""

    te_values: Array
    te_fluxes: Array
    tm_values: Array
    tm_fluxes: Array


def _mixed(matrix: Array, parts: Array) -> Array:
    """The matrix times the first axis."""
    return (matrix @ parts.reshape(len(parts), -1)).reshape(len(matrix), *parts.shape[1:])


@dataclass(frozen=True, eq=False)
class Side:
    modes: Modes
    block: Block
    te_maps: Array  # Λ⁻¹ for each TE mode
    tm_maps: Array  # Λ for each TM mode

    @cached_property
    def _slope(self) -> Array:
        return derivative(self.block.across, self.block.along)

    def potentials(self, trace: Trace) -> Potentials:
        modes = self.modes
        te_fluxes = _mixed(modes.te_across.T, trace.across)
        te_fluxes += self._slope @ _mixed((modes.te_along / modes.te_beta**2).T, trace.along)
        tm_values = _mixed((modes.tm_along / modes.tm_beta**2).T, trace.along)
        return Potentials(self.te_maps @ te_fluxes, te_fluxes, tm_values, self.tm_maps @ tm_values)

    def traction(self, trace: Trace) -> Trace:
        modes = self.modes
        found = self.potentials(trace)
        along = _mixed(modes.tm_along, found.tm_fluxes) - self._slope.T @ _mixed(modes.te_along, found.te_values)
        return Trace(-_mixed(modes.te_across * modes.te_beta**2, found.te_values), along)

    def outwards(self, trace: Trace) -> Array:
        """E·n × speed."""
        modes = self.modes
        found = self.potentials(trace)
        tm_across = modes.waves.across[:, len(modes.te_beta) :]
        return _mixed(tm_across, found.tm_fluxes) + self._slope.T @ _mixed(modes.phi, found.te_values)

    def _maps(self) -> list[list[Array]]:
        """Y has three parts, each a sum over modes of (left ⊗ rightᵀ) ⊗ map; see `_factors` for the rest."""
        sloped = self.te_maps @ self._slope
        return [[self.te_maps], [sloped], [self._slope.T @ sloped, self.tm_maps]]

    def matrix_less(self, other: "Side") -> Array:
        """Y of this side less Y of the other."""
        factors = _differences(self.modes, other.modes)
        both = zip(factors, self._maps(), other._maps(), strict=True)
        across, mixed, along = (_kronecker_sum(*pair, np.concatenate(mine + others)) for pair, mine, others in both)
        return np.block([[across, mixed], [mixed.T, along]])


def _factors(modes: Modes) -> list[tuple[Array, Array]]:
    """The left and right factors that go with `Side._maps`."""
    along = np.hstack([modes.te_along, modes.tm_along])
    return [
        (-modes.te_across * modes.te_beta**2, modes.te_across),
        (-modes.te_across, modes.te_along),
        (along / np.append(-(modes.te_beta**2), modes.tm_beta**2), along),
    ]


@lru_cache(maxsize=16)
def _differences(first: Modes, second: Modes) -> list[tuple[Array, Array]]:
    """The `_factors` of the first less those of the second. No outline changes them."""
    pairs = zip(_factors(first), _factors(second), strict=True)
    return [(np.hstack([one[0], -other[0]]), np.hstack([one[1], other[1]])) for one, other in pairs]


def _kronecker_sum(left: Array, right: Array, maps: Array) -> Array:
    """Σₖ left[i, k] right[j, k] maps[k, a, b], with rows (i, a) and columns (j, b)."""
    count, rows, columns = maps.shape
    scaled = (right.T[:, None, :, None] * maps[:, :, None, :]).reshape(count, -1)
    return (left @ scaled).reshape(len(left) * rows, len(right) * columns)
