"""Atoms seen through a few cylindrical harmonics: rough, but enough for a search to compare poses without solving.

This is the uniform solver's `interface.MultipoleModel`, where the terms are explained.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout, X
from metadesign.physics.wave import Wave
from metadesign.runtime.threads import Workers
from metadesign.solvers.uniform.body.atom import AtomOperator
from metadesign.solvers.uniform.body.harmonics import harmonics_of, regular_waves, turn_factors
from metadesign.solvers.uniform.body.mesh import Mesh
from metadesign.solvers.uniform.body.muller import strengths, system_matrices
from metadesign.solvers.uniform.body.plan import plan_atoms
from metadesign.solvers.uniform.fields.field import Field
from metadesign.solvers.uniform.fields.summation import Summation

_DAMPING = 1e-3  # Tikhonov's, in a fit on the outline: harmonics that are weaker than this there are left out
_FAR_APART = 10  # in radii. Atoms that are to be meshed as if each were alone are set this far from each other.


class UniformMultipoles:
    def highest_order(self, solution: Field) -> int:
        return solution.scene.order

    def moments(self, solution: Field) -> Array:
        return solution.moments

    def readings(self, solution: Field, points: Array, weights: Array) -> Array:
        return Summation(solution.scene, solution.wave.k * points).local_coefficients(weights)

    def excitation(self, solution: Field, order: int) -> tuple[Array, Array]:
        """Müller's operator turns an atom's solved traces back into the incoming field's, which are then fitted."""
        scene = solution.scene
        size = 2 * order + 1
        local, moments = np.empty((2, len(scene.layout), size), complex)
        for batch, traces in zip(scene.batches, solution.traces, strict=True):
            mesh = batch.operator.mesh
            columns = traces.reshape(*batch.atoms.shape, -1).swapaxes(1, 2)
            incoming = system_matrices(mesh, batch.operator.spec.medium) @ columns
            waves = _regular_traces(mesh, order)
            # The normal derivatives carry the outline's speed, so these weights average both traces over its length.
            weights = np.hstack([mesh.speeds, 1 / mesh.speeds]) / mesh.speeds.sum(axis=1, keepdims=True)
            weighted = waves.conj() * weights[:, None]
            normal_matrix = weighted @ waves.swapaxes(1, 2) + _DAMPING**2 * np.eye(size)
            local[batch.atoms] = np.linalg.solve(normal_matrix, weighted @ incoming).swapaxes(1, 2)
            moments[batch.atoms] = local[batch.atoms] @ _own_t_matrices(batch.operator, order)
        turns = turn_factors(scene.layout.turns, order)
        return local / turns, moments * turns

    def t_matrices(self, layout: Layout, wave: Wave, order: int, tolerance: float, workers: Workers) -> Array:
        """Atoms of like sizes share an operator, and a turn only changes the phases of a matrix's entries."""
        apart = layout.parameters.copy()
        apart[:, X] = _FAR_APART * layout.radii.max() * np.arange(len(apart))
        groups = plan_atoms(layout.moved(apart), wave, tolerance, rings=False)
        made = workers.map(lambda group: _own_t_matrices(AtomOperator(group.spec, group.sizes).make(), order), groups)
        matrices = np.empty((len(apart), 2 * order + 1, 2 * order + 1), complex)
        for group, of_variants in zip(groups, made, strict=True):
            matrices[group.atoms] = of_variants[:, None]
        turns = turn_factors(layout.turns, order)
        return turns[:, :, None] * matrices * turns[:, None, :]


def _regular_traces(mesh: Mesh, order: int) -> Array:
    """The traces of each R_n on the outlines; shape (variants, 2 order + 1, 2 nodes)."""
    harmonics = harmonics_of(order)
    traces = harmonics.traces(mesh.points, mesh.normals, np.ones((len(mesh.points), 1), complex))
    return regular_waves(harmonics, order) @ traces.reshape(*traces.shape[:2], -1)


def _own_t_matrices(operator: AtomOperator, order: int) -> Array:
    """Each variant's T-matrix in the atom's own frame; shape (variants, 2 order + 1, 2 order + 1)."""
    waves = _regular_traces(operator.mesh, order)
    return strengths(operator.factors.solve(waves)).reshape(waves.shape) @ waves.swapaxes(1, 2)
