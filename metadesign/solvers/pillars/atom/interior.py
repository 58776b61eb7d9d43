"""The integral of |E|² over a pillar, which times -Im ε is the power that it absorbs.

Inside, the field is a sum of waves W[g] (see `waves`): the pillar's own modes, and for each plane wave that drives it,
that wave with what it would scatter if there were no wall. Each g obeys ∇²g + κ²g = 0 in the section, so Green's
identities turn the integrals over the section into ones round the wall, where g and its flux q are known:

    ∫ ḡ g′ dA = ∮ (q̄ g′ - ḡ q′) ds / (κ′² - κ̄²)
    ∫ ∇ḡ·∇g′ dA = ∮ ḡ q′ ds + κ′² ∫ ḡ g′ dA
    ∫ (ẑ × ∇ḡ)·∇g′ dA = ∮ ḡ dg′
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.side import Side, Trace
from metadesign.solvers.pillars.atom.wall import SymmetryBlock, WallMaps, derivative
from metadesign.solvers.pillars.modes import ColumnModes
from metadesign.solvers.pillars.waves import WaveProfiles

# In a faint absorber κ′² - κ̄² all but vanishes between a mode and itself, and the wall's maps err by more than that.
# So each conjugate mode gets its own map, by the same rule and at a κ² that is off by this share. The rule's error then
# cancels, and the divisor stays clear of rounding.
_DETUNING = 1e-7


class ConjugateModes:
    """The wall's maps for the complex conjugates of a pillar's modes. They are made when first asked for."""

    def __init__(self, modes: ColumnModes, make_wall: Callable[[], WallMaps]) -> None:
        self._make_wall = make_wall
        self._te_count = len(modes.te_beta)
        roots = np.sqrt(modes.waves.kappa.conj() ** 2 * (1 + _DETUNING))
        # Either root gives the same map. The wall's kernels need one that does not grow much.
        self.kappa = np.where(roots.imag > 0.1 * np.minimum(roots.real, 1), -roots, roots)

    @cached_property
    def _maps(self) -> list[tuple[SymmetryBlock, Array, Array]]:
        wall = self._make_wall()
        te_maps = wall.fluxes(self.kappa[: self._te_count], True, inverted=True)
        tm_maps = wall.fluxes(self.kappa[self._te_count :], True, inverted=False)
        return list(zip(wall.blocks(), te_maps, tm_maps, strict=True))

    def maps(self, block: SymmetryBlock) -> tuple[Array, Array]:
        """From q to g for the TE modes, and from g to q for the TM modes."""
        same = (maps for other, *maps in self._maps if (other.orders, other.parities) == (block.orders, block.parities))
        te_maps, tm_maps = next(same)
        return te_maps, tm_maps


@dataclass(frozen=True, eq=False)
class Interior:
    """The fields within a pillar that one block of its skeleton waves brings about. Each wave is a *column*."""

    side: Side
    conjugates: ConjugateModes
    trace: Trace  # of the part that is a sum of the pillar's modes
    plane_waves: WaveProfiles  # for each column that is no mode of the bare stack: its profile, with what it drives
    plane_columns: Array  # the numbers of those columns
    plane_series: Array  # their g and q on the wall; shape (2, all the wall's harmonics, plane waves)
    combinations: Array  # the basis's functions are the columns times this

    @cached_property
    def gram(self) -> Array:
        """∫ conj(Eᵢ)·Eⱼ dV between the fields that the block's basis functions bring about, in 1/k³."""
        modes = self.side.modes
        column = modes.column
        waves = modes.waves + self.plane_waves
        orders = np.union1d(self.side.block.across, self.side.block.along)
        (values, fluxes), (conjugate_values, conjugate_fluxes) = self._series(orders)

        # The integrals along z, with the 1/κ that W puts on each gradient.
        across = waves.across.conj().T @ column.pillars.mass @ waves.across / np.outer(waves.kappa.conj(), waves.kappa)
        along = (waves.along.conj().T * column.pillars.lengths) @ waves.along
        kinds_differ = np.subtract.outer(waves.is_te.astype(int), waves.is_te.astype(int))
        on_gradients = across * (kinds_differ == 0)
        conjugate_kappa = np.append(self.conjugates.kappa, self.plane_waves.kappa.conj())
        on_wronskian = (on_gradients * waves.kappa**2 + along) / np.add.outer(-(conjugate_kappa**2), waves.kappa**2)

        def paired(conjugates: Array, factors: Array, series: Array) -> Array:
            return np.tensordot(conjugates, np.tensordot(factors, series, 1), ([0, 1], [0, 1]))

        gram = paired(conjugate_values, on_gradients - on_wronskian, fluxes)
        gram += paired(conjugate_fluxes, on_wronskian, values)
        gram += paired(conjugate_values, across * kinds_differ, derivative(orders, orders) @ values)
        return self.combinations.conj().T @ gram @ self.combinations

    def _series(self, orders: Array) -> tuple[Array, Array]:
        """g and q of all waves, and those of their conjugates; each of shape (2, waves, harmonics, columns)."""
        side = self.side
        te_maps, tm_maps = self.conjugates.maps(side.block)
        found = side.potentials(self.trace)
        te_fluxes = found.te_fluxes.conj()
        tm_values = found.tm_values.conj()
        conjugate = found._replace(
            te_values=te_maps @ te_fluxes, te_fluxes=te_fluxes, tm_values=tm_values, tm_fluxes=tm_maps @ tm_values
        )
        modes = side.modes
        te_count = len(modes.te_beta)
        count = len(modes.waves)
        columns = len(self.combinations)
        series = np.zeros((2, 2, count + len(self.plane_waves), len(orders), columns), complex)
        for of_waves, potentials in zip(series, (found, conjugate), strict=True):
            of_waves[:, :te_count, np.searchsorted(orders, side.block.across)] = potentials[:2]
            of_waves[:, te_count:count, np.searchsorted(orders, side.block.along)] = potentials[2:]
        series[0, :, :count] *= modes.waves.kappa[:, None, None]  # a potential is g / κ
        series[1, :, :count] *= modes.waves.kappa.conj()[:, None, None]

        middle = self.plane_series.shape[1] // 2
        for number, own_column in enumerate(self.plane_columns):
            series[0, :, count + number, :, own_column] = self.plane_series[:, middle + orders, number]
        series[1, :, count:] = series[0, :, count:].conj()
        return series[0], series[1]
