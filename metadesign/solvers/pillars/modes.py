"""The modes of a column: inside a pillar, or of the bare stack round it.

With the Gram matrices M (across) and N (along), Mε the first with ε in it, and the derivative D:

    TE:   (Mε - Dᵀ N D) φ = β² M φ              φᵀ M φ = 1        across = φ
    TM:   (N - N D Mε⁻¹ Dᵀ N) ψ = β² N ψ / ε    ψᵀ N ψ / ε = 1    across = -Mε⁻¹ Dᵀ N ψ,  along = β ψ / ε

So normalised, the column's Green's function is Σ W ⊗ W′ (-j/4) H₀(β|ρ - ρ′|), where W turns g into a mode's field.
"""

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.waves import Waves

_SHIFT = 1 + 1j  # of β²; no mode lies near it, since modes lie below the real axis


class Modes:
    def __init__(self, column: Column, permittivity: complex) -> None:
        """`permittivity` is that within the pillars' height."""
        self.column = column
        self.contrast = permittivity - column.host
        self.weighted_mass = column.weighted_mass + self.contrast * column.pillar_mass
        self.permittivities = column.permittivities + self.contrast * (column.pillar_lengths > 0)
        weighted_slope = column.lengths[:, None] * column.slope
        self._to_across = -np.linalg.solve(self.weighted_mass, weighted_slope.T)
        self.te_beta, self.phi = self._solve(self.weighted_mass - column.slope.T @ weighted_slope, column.mass)
        self.tm_beta, self.psi = self._solve(
            np.diag(column.lengths) + weighted_slope @ self._to_across, np.diag(column.lengths / self.permittivities)
        )
        # What the fields on a wall are multiplied by to give each mode's share.
        self.te_across, self.te_along = column.mass @ self.phi, weighted_slope @ self.phi
        self.tm_along = column.lengths[:, None] * self.psi

    def _solve(self, stiffness: Array, mass: Array) -> tuple[Array, Array]:
        """β, and the vectors as columns; the slowest to decay come first."""
        scales = 1 / np.sqrt(np.abs(mass).diagonal())
        stiffness, mass = (scales[:, None] * matrix * scales for matrix in (stiffness, mass))
        # Shifting and inverting makes the slow modes, which travel far, the accurate ones.
        values, vectors = linalg.eig(np.linalg.solve(stiffness - _SHIFT * mass, mass), check_finite=False)
        beta = np.sqrt(1 / values + _SHIFT)
        # The modes are the poles below Sommerfeld's path, which rises at 45° to its height.
        beta = np.where(beta.imag > np.minimum(self.column.slab.path_height, beta.real), -beta, beta)
        order = np.argsort(-beta.imag, kind="stable")
        return beta[order], scales[:, None] * _orthonormal(vectors[:, order], mass)

    @cached_property
    def waves(self) -> Waves:
        """The TE modes, and after them the TM modes."""
        none = np.zeros((len(self.psi), len(self.te_beta)))
        te = Waves(self.te_beta, np.ones(len(self.te_beta), bool), self.phi, none)
        along = self.tm_beta * self.psi / self.permittivities[:, None]
        return te + Waves(self.tm_beta, np.zeros(len(self.tm_beta), bool), self._to_across @ self.psi, along)

    def driven(self, waves: Waves) -> Waves:
        """What the bare stack's waves would scatter, were the pillar's material to fill the plane."""
        column = self.column
        squares = waves.kappa**2
        across = self.contrast * column.pillar_mass @ waves.across  # the polarisation that drives it
        along = self.contrast * (column.pillar_lengths > 0)[:, None] * waves.along / self.permittivities[:, None]
        te = self.phi @ (self.phi.T @ across / (squares - self.te_beta[:, None] ** 2))
        forcing = self._to_across.T @ across + waves.kappa * column.lengths[:, None] * along
        curl = self.psi @ (self.psi.T @ forcing / (squares - self.tm_beta[:, None] ** 2))
        tm_across = self._to_across @ curl - np.linalg.solve(self.weighted_mass, across)
        tm_along = waves.kappa * curl / self.permittivities[:, None] - along
        return Waves(waves.kappa, waves.is_te, np.where(waves.is_te, te, tm_across), tm_along * ~waves.is_te)


def _orthonormal(vectors: Array, mass: Array) -> Array:
    """By Gram and Schmidt, with no conjugate. Modes at the base and top share their β, and so come out mixed."""
    rows = np.ascontiguousarray(vectors.T)
    weighted = rows @ mass
    for row in range(len(rows)):
        overlaps = weighted[:row] @ rows[row]
        rows[row] -= overlaps @ rows[:row]
        weighted[row] -= overlaps @ weighted[:row]
        norm = np.sqrt(weighted[row] @ rows[row])
        rows[row] /= norm
        weighted[row] /= norm
    return rows.T
