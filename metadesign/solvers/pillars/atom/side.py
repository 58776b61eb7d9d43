"""The admittance Y of one side of a pillar's wall: the traction t = Y e that a sum of modes with the trace e has.

A trace is e = (E round the wall × speed, E along z). It fixes the flux q of each TE mode's g, and the value v of each
TM mode's g. The wall's Dirichlet-to-Neumann map Λ gives the rest: the TE values u = Λ⁻¹ q, and the TM fluxes Λ v.
With the matrices of `modes`, and d = d/ds:

    q = (Mφ)ᵀ e_round + (NDφ)ᵀ d e_along / β²        t_round = -Σ Mφ β² u
    v = (Nψ)ᵀ e_along / β²                           t_along = Σ NDφ d u + Σ Nψ Λ v

The sums run over the modes. Here each mode's g is divided by its β.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.wall import SymmetryBlock, derivative
from metadesign.solvers.pillars.modes import ColumnModes


class Trace(NamedTuple):
    """Tangential fields on the wall: traces, or tractions. Each part has shape (functions of z, harmonics, columns)."""

    across: Array  # round the wall
    along: Array  # along z

    @property
    def flat(self) -> Array:
        """Both parts as one matrix of shape (unknowns, columns)."""
        return np.concatenate([part.reshape(-1, part.shape[-1]) for part in self])

    def like(self, flat: Array) -> "Trace":
        """The inverse of `flat`, for a matrix with this trace's unknowns and any number of columns."""
        count = self.across.shape[0] * self.across.shape[1]
        parts = zip((flat[:count], flat[count:]), self, strict=True)
        return Trace(*(rows.reshape(*part.shape[:2], flat.shape[1]) for rows, part in parts))


class Potentials(NamedTuple):
    """The Fourier series on the wall of each mode's g and of its flux; each of shape (modes, harmonics, columns)."""

    te_values: Array  # u
    te_fluxes: Array  # q
    tm_values: Array  # v
    tm_fluxes: Array  # Λ v


def _mixed(matrix: Array, parts: Array) -> Array:
    """The matrix times the first axis of the parts."""
    return (matrix @ parts.reshape(len(parts), -1)).reshape(len(matrix), *parts.shape[1:])


@dataclass(frozen=True, eq=False)
class Side:
    """The inside or the outside of a wall, for one symmetry block."""

    modes: ColumnModes
    block: SymmetryBlock
    te_maps: Array  # Λ⁻¹ of each TE mode; shape (modes, harmonics across, harmonics across)
    tm_maps: Array  # Λ of each TM mode; shape (modes, harmonics along, harmonics along)

    @cached_property
    def _slope(self) -> Array:
        """d, from the harmonics along to those across. The way back is -dᵀ."""
        return derivative(self.block.across, self.block.along)

    def potentials(self, trace: Trace) -> Potentials:
        """The modes that make up the field with this trace."""
        modes = self.modes
        te_fluxes = _mixed(modes.te_across.T, trace.across)
        te_fluxes += self._slope @ _mixed((modes.te_along / modes.te_beta**2).T, trace.along)
        tm_values = _mixed((modes.tm_along / modes.tm_beta**2).T, trace.along)
        return Potentials(self.te_maps @ te_fluxes, te_fluxes, tm_values, self.tm_maps @ tm_values)

    def traction(self, trace: Trace) -> Trace:
        """Y e, without making Y."""
        modes = self.modes
        found = self.potentials(trace)
        along = _mixed(modes.tm_along, found.tm_fluxes) - self._slope.T @ _mixed(modes.te_along, found.te_values)
        return Trace(-_mixed(modes.te_across * modes.te_beta**2, found.te_values), along)

    def outwards(self, trace: Trace) -> Array:
        """E·n × speed of the field with this trace; shape (functions across, harmonics along, columns)."""
        modes = self.modes
        found = self.potentials(trace)
        tm_across = modes.waves.across[:, len(modes.te_beta) :]
        return _mixed(tm_across, found.tm_fluxes) + self._slope.T @ _mixed(modes.phi, found.te_values)

    def _maps(self) -> list[list[Array]]:
        """The parts of Y that act on the harmonics, for its blocks across-across, across-along and along-along.

        Each block is a sum over modes of (left ⊗ rightᵀ) ⊗ map, where left and right act on z; see `_factors`.
        """
        sloped = self.te_maps @ self._slope
        return [[self.te_maps], [sloped], [self._slope.T @ sloped, self.tm_maps]]

    def matrix(self) -> Array:
        """Y, on the unknowns of `Trace.flat`."""
        return _joined(_factors(self.modes), self._maps())

    def matrix_less(self, other: "Side") -> Array:
        """Y of this side less Y of the other."""
        maps = [own + others for own, others in zip(self._maps(), other._maps(), strict=True)]
        return _joined(_differences(self.modes, other.modes), maps)


def _joined(factors: list[tuple[Array, Array]], maps: list[list[Array]]) -> Array:
    across, mixed, along = (_kronecker_sum(*each, np.concatenate(own)) for each, own in zip(factors, maps, strict=True))
    return np.block([[across, mixed], [mixed.T, along]])


@lru_cache(maxsize=16)
def _factors(modes: ColumnModes) -> list[tuple[Array, Array]]:
    """The left and right factors that go with `Side._maps`; each of shape (functions of z, modes)."""
    along = np.hstack([modes.te_along, modes.tm_along])
    return [
        (-modes.te_across * modes.te_beta**2, modes.te_across),
        (-modes.te_across, modes.te_along),
        (along / np.append(-(modes.te_beta**2), modes.tm_beta**2), along),
    ]


@lru_cache(maxsize=16)
def _differences(first: ColumnModes, second: ColumnModes) -> list[tuple[Array, Array]]:
    """The `_factors` of the first side's modes, followed by minus those of the second. No outline changes them."""
    pairs = zip(_factors(first), _factors(second), strict=True)
    return [(np.hstack([one[0], -other[0]]), np.hstack([one[1], other[1]])) for one, other in pairs]


def _kronecker_sum(left: Array, right: Array, maps: Array) -> Array:
    """Σₖ left[i, k] right[j, k] maps[k, a, b], with rows (i, a) and columns (j, b)."""
    count, rows, columns = maps.shape
    scaled = (right.T[:, None, :, None] * maps[:, :, None, :]).reshape(count, -1)
    return (left @ scaled).reshape(len(left) * rows, len(right) * columns)
