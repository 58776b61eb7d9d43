"""A cell's equations, x = x₀ + G T x, where G holds the lattice sums. They are few, so they are solved directly."""

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.runtime.threads import pulse
from metadesign.solvers.pillars.cell.ewald import lattice_sums
from metadesign.solvers.pillars.families import Ensemble, Scatterers
from metadesign.solvers.pillars.graf import couplings, sending


class CellSystem:
    def __init__(self, ensemble: Ensemble, lattice: Lattice, bloch: complex) -> None:
        self._ensemble = ensemble
        families = ensemble.families
        self._scatterers = [
            matrix for family in families for matrix in Scatterers(family, np.arange(len(family.atoms))).matrices()
        ]
        self._ends = np.cumsum([len(matrix) for matrix in self._scatterers], dtype=int)
        if not families:
            return
        centers = np.concatenate([family.centers for family in families])
        receiving = [matrix for family in families for matrix in [ensemble.from_modes(family.port)] * len(family.atoms)]
        # The sums have no scale of their own, so an atom's distance from itself is told from rounding by its radius.
        offsets, index = np.unique(np.subtract.outer(centers, centers), return_inverse=True)
        sums = lattice_sums(lattice, bloch, ensemble.beta, offsets, 2 * ensemble.highest, ensemble.radii.min())
        matrix = np.eye(ensemble.size, dtype=complex)
        for source, (scatterer, stop) in enumerate(zip(self._scatterers, self._ends, strict=True)):
            pulse("coupling the cell's atoms")
            emitting = np.tensordot(scatterer, sending(receiving[source]), 1)
            kernels = sums[index.reshape(len(centers), -1)[:, source]]
            column = [
                couplings(kernel[None], target, emitting)[0] for kernel, target in zip(kernels, receiving, strict=True)
            ]
            matrix[:, stop - len(scatterer) : stop] -= np.vstack(column)
        self._factors = linalg.lu_factor(matrix, overwrite_a=True, check_finite=False)
        self._sums = sums
        self._index = index.reshape(len(centers), -1)
        self._receiving = receiving

    def _scattered(self, arriving: Array) -> Array:
        parts = np.split(arriving, self._ends[:-1])
        return np.concatenate([matrix @ part for matrix, part in zip(self._scatterers, parts, strict=True)])

    def solve(self, incident: Array) -> tuple[Array, Array]:
        """x and y."""
        if not len(incident):
            return incident, incident
        arriving = linalg.lu_solve(self._factors, incident, check_finite=False)
        return arriving, self._scattered(arriving)

    def solve_adjoint(self, incident: Array) -> tuple[Array, Array]:
        """With the opposite Bloch vector, whose G is the transpose: (1 - T Gᵀ) y = T x₀, and x = x₀ + Gᵀ y."""
        moments = linalg.lu_solve(self._factors, self._scattered(incident), trans=1, check_finite=False)
        parts = zip(np.split(moments, self._ends[:-1]), self._receiving, strict=True)
        sent = [np.tensordot(part, receiving, 1)[None] for part, receiving in parts]
        arriving = [
            sum(
                couplings(self._sums[[kernel]], amplitudes, sending(receiving))[0, 0]
                for kernel, amplitudes in zip(kernels, sent, strict=True)
            )
            for kernels, receiving in zip(self._index.T, self._receiving, strict=True)
        ]
        return incident + np.concatenate(arriving), moments
