"""The modes of a column: those of the bare stack round the pillars, or those inside a pillar.

A mode is a profile in z times any g(x, y) with ∇²g + β²g = 0; see `waves`. With the column's mass matrices M (across)
and N (along, diagonal), Mε for M with ε in it, and the derivative D, the profiles solve

    TE:   (Mε - Dᵀ N D) φ = β² M φ              φᵀ M φ = 1        across = φ
    TM:   (N - N D Mε⁻¹ Dᵀ N) ψ = β² N ψ / ε    ψᵀ N ψ / ε = 1    across = -Mε⁻¹ Dᵀ N ψ,  along = β ψ / ε

So normalised, the column's Green's function is Σ W ⊗ W′ (-j/4) H₀(β|ρ - ρ′|), where W turns g into a mode's field.
"""

from functools import lru_cache

import numpy as np
from propcache.api import cached_property
from scipy import linalg

from metadesign.arrays import Array
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.waves import WaveProfiles

_SHIFT = 1 + 1j  # of β²; no mode lies near it, since modes lie below the real axis
_WIDE_SPECTRUM = 1e8  # of β²; below it, one solve gives the fastest modes to 1e-8
_MIDDLE_E_FOLDS = 3.0  # of β², within which a geometric grading always leaves a gap


class ColumnModes:
    """All TE and TM modes of a column. Each matrix has shape (functions of z, modes), the slowest to decay first.

    `phi` and `psi` are the eigenvectors, and `te_beta` and `tm_beta` their wavenumbers. `te_across` = Mφ,
    `te_along` = NDφ and `tm_along` = Nψ are what a field on a wall is multiplied by to give each mode's share of it.
    """

    def __init__(self, column: Column, permittivity: complex) -> None:
        """`permittivity` fills the pillars' height: the host's for the modes outside, a pillar's for those inside."""
        self.column = column
        self.contrast = permittivity - column.host
        self.weighted_mass = column.weighted_mass + self.contrast * column.pillars.mass
        self.permittivities = column.permittivities + self.contrast * (column.pillars.lengths > 0)
        weighted_slope = column.lengths[:, None] * column.slope
        self._to_across = -np.linalg.solve(self.weighted_mass, weighted_slope.T)

        te_stiffness = self.weighted_mass - column.slope.T @ weighted_slope
        self.te_beta, self.phi = self._solve(te_stiffness, column.mass)
        tm_stiffness = np.diag(column.lengths) + weighted_slope @ self._to_across
        self.tm_beta, self.psi = self._solve(tm_stiffness, np.diag(column.lengths / self.permittivities))

        self.te_across = column.mass @ self.phi
        self.te_along = weighted_slope @ self.phi
        self.tm_along = column.lengths[:, None] * self.psi

    def _solve(self, stiffness: Array, mass: Array) -> tuple[Array, Array]:
        """β and the vectors v of stiffness v = β² mass v, as columns with vᵀ mass v = 1."""
        scales = 1 / np.sqrt(np.abs(mass).diagonal())  # the elements' lengths span many decades
        stiffness, mass = (scales[:, None] * matrix * scales for matrix in (stiffness, mass))
        squares, vectors = _eigenpairs(stiffness, mass)
        beta = np.sqrt(squares)
        # The modes are the poles below Sommerfeld's path, which rises at 45° to its height.
        beta = np.where(beta.imag > np.minimum(self.column.slab.path_height, beta.real), -beta, beta)
        order = np.argsort(-beta.imag, kind="stable")
        return beta[order], scales[:, None] * _orthonormal(vectors[:, order], mass)

    @cached_property
    def waves(self) -> WaveProfiles:
        """The TE modes, and after them the TM modes, with profiles on the column's functions."""
        te_count = len(self.te_beta)
        te = WaveProfiles(self.te_beta, np.ones(te_count, bool), self.phi, np.zeros((len(self.psi), te_count)))
        along = self.tm_beta * self.psi / self.permittivities[:, None]
        tm = WaveProfiles(self.tm_beta, np.zeros(len(self.tm_beta), bool), self._to_across @ self.psi, along)
        return te + tm

    def driven(self, waves: WaveProfiles) -> WaveProfiles:
        """The field that each of the bare stack's `waves` would scatter, if the pillar's material filled the plane.

        The polarisation Δε E keeps the wave's κ, so it drives each mode of that film in proportion to 1 / (κ² - β²).
        """
        column = self.column
        squares = waves.kappa**2
        in_pillar = (column.pillars.lengths > 0)[:, None]
        source_across = self.contrast * column.pillars.mass @ waves.across
        source_along = self.contrast * in_pillar * waves.along / self.permittivities[:, None]

        te = self.phi @ (self.phi.T @ source_across / (squares - self.te_beta[:, None] ** 2))

        forcing = self._to_across.T @ source_across + waves.kappa * column.lengths[:, None] * source_along
        curl = self.psi @ (self.psi.T @ forcing / (squares - self.tm_beta[:, None] ** 2))
        tm_across = self._to_across @ curl - np.linalg.solve(self.weighted_mass, source_across)
        tm_along = waves.kappa * curl / self.permittivities[:, None] - source_along
        return WaveProfiles(waves.kappa, waves.is_te, np.where(waves.is_te, te, tm_across), tm_along * ~waves.is_te)


modes_of = lru_cache(maxsize=64)(ColumnModes)  # the steps of a design, and the points of a scan, ask for the same again


def _eigenpairs(stiffness: Array, mass: Array) -> tuple[Array, Array]:
    """The β² and their vectors, from the slowest mode to the fastest.

    An eigensolver errs by a share of the largest eigenvalue. Shifting and inverting makes the slow modes, which travel
    far, the accurate ones. Where the spectrum is very wide, the fast ones come from a second solve with no inversion.
    They hold the field at a metal's edge, and so its gradient.
    """
    inverses, vectors = linalg.eig(np.linalg.solve(stiffness - _SHIFT * mass, mass), check_finite=False)
    order = np.argsort(-np.abs(inverses), kind="stable")
    squares = 1 / inverses[order] + _SHIFT
    vectors = vectors[:, order]
    sizes = np.abs(squares - _SHIFT)
    if sizes[-1] > _WIDE_SPECTRUM:
        # The two solves meet at the widest gap near the middle, so that they cannot disagree on which modes are fast.
        is_near_middle = np.abs(np.log(sizes[1:] / np.sqrt(sizes[-1]))) < _MIDDLE_E_FOLDS
        first_fast = 1 + np.argmax(is_near_middle * sizes[1:] / sizes[:-1])
        direct, direct_vectors = linalg.eig(np.linalg.solve(mass, stiffness), check_finite=False)
        fast = np.argsort(np.abs(direct - _SHIFT), kind="stable")[first_fast:]
        squares[first_fast:] = direct[fast]
        vectors[:, first_fast:] = direct_vectors[:, fast]
    return squares, vectors


def _orthonormal(vectors: Array, mass: Array) -> Array:
    """The columns after Gram and Schmidt's process in the product uᵀ mass v, which has no conjugate.

    Modes that cling to the base and to the top share their β, so the eigensolver gives them mixed.
    """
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
