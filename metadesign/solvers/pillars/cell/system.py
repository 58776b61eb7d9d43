"""A cell's equations, (1 - G T) x = x₀, where G holds the lattice sums. They are few, so they are solved directly."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.linalg.lu import LUFactors
from metadesign.runtime.threads import pulse
from metadesign.solvers.pillars.cell.ewald import lattice_sums
from metadesign.solvers.pillars.cell.grazing import GrazingOrders
from metadesign.solvers.pillars.families import Ensemble, Scatterers
from metadesign.solvers.pillars.graf import couplings, sending


class CellSystem:
    """The factorised equations for one Bloch vector. Its lists have an entry for each atom, family by family."""

    def __init__(self, ensemble: Ensemble, lattice: Lattice, bloch: complex, grazing: GrazingOrders | None) -> None:
        """Makes and factorises the matrix. `grazing` corrects G for the orders near a light line, if there are any."""
        self.ensemble = ensemble
        self.grazing = grazing
        self._t_matrices: list[Array] = []
        self._receiving: list[Array] = []
        for family in ensemble.families:
            count = len(family.atoms)
            self._t_matrices.extend(Scatterers(family, np.arange(count)).matrices())
            self._receiving += [ensemble.from_modes(family.basis)] * count
        self._ends = np.cumsum([len(matrix) for matrix in self._t_matrices], dtype=int)
        if not ensemble.families:
            return

        centers = np.concatenate([family.centers for family in ensemble.families])
        offsets, index = np.unique(np.subtract.outer(centers, centers), return_inverse=True)
        self._sum_of_pair = index.reshape(len(centers), -1)  # for each target and source, its row of the sums
        # The sums have no scale of their own, so an atom's distance from itself is told from rounding by its radius.
        self._sums = lattice_sums(lattice, bloch, ensemble.beta, offsets, 2 * ensemble.highest, ensemble.radii.min())
        self._factors = LUFactors(self._matrix())

    def _matrix(self) -> Array:
        """1 - G T, made one source's columns at a time. It is in Fortran's order, so that its factors overwrite it."""
        matrix = np.eye(self.ensemble.size, dtype=complex, order="F")
        for source, (t_matrix, stop) in enumerate(zip(self._t_matrices, self._ends, strict=True)):
            pulse("coupling the cell's atoms")
            columns = slice(stop - len(t_matrix), stop)
            emitting = np.tensordot(t_matrix, sending(self._receiving[source]), 1)
            targets = zip(self._sums[self._sum_of_pair[:, source]], self._receiving, strict=True)
            blocks = [couplings(kernel[None], receiving, emitting)[0] for kernel, receiving in targets]
            matrix[:, columns] -= np.vstack(blocks)
            if self.grazing:
                matrix[:, columns] -= self.grazing.fields.T @ (self.grazing.readers[:, columns] @ t_matrix)
        return matrix

    def _scattered(self, arriving: Array) -> Array:
        """y = T x."""
        parts = np.split(arriving, self._ends[:-1])
        return np.concatenate([matrix @ part for matrix, part in zip(self._t_matrices, parts, strict=True)])

    def solve(self, incident: Array) -> tuple[Array, Array]:
        """The vectors x and y, given x₀."""
        if not len(incident):
            return incident, incident
        arriving = self._factors.solve(incident)
        return arriving, self._scattered(arriving)

    def solve_adjoint(self, incident: Array) -> tuple[Array, Array]:
        """The vectors x and y for the opposite Bloch vector, whose G is the transpose.

        The same factors serve, since (1 - T Gᵀ) y = T x₀. Then x = x₀ + Gᵀ y.
        """
        moments = self._factors.solve(self._scattered(incident), transposed=True)
        parts = zip(np.split(moments, self._ends[:-1]), self._receiving, strict=True)
        # Each atom's yᵀ times its own side of G, as if it were a target with a single function.
        weighted = [np.tensordot(part, receiving, 1)[None] for part, receiving in parts]
        from_others = []
        for rows, receiving in zip(self._sum_of_pair.T, self._receiving, strict=True):
            emitting = sending(receiving)
            pairs = zip(rows, weighted, strict=True)
            from_others.append(sum(couplings(self._sums[[row]], other, emitting)[0, 0] for row, other in pairs))
        arriving = incident + np.concatenate(from_others)
        if self.grazing:
            arriving += self.grazing.readers.T @ (self.grazing.fields @ moments)
        return arriving, moments
