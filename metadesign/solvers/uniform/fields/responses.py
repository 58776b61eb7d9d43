"""An atom seen through a few cylindrical harmonics: rough, but enough to compare candidates without solving."""

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.uniform.body.atom import AtomOperator
from metadesign.solvers.uniform.body.harmonics import harmonics_of, regular_waves, turn_factors
from metadesign.solvers.uniform.body.mesh import Mesh
from metadesign.solvers.uniform.body.muller import strengths, system_matrices
from metadesign.solvers.uniform.fields.field import Field

_DAMPING = 1e-3  # of harmonics that the outline barely feels


def _regular_traces(mesh: Mesh, order: int) -> Array:
    """Of R_n; shape (variants, 2 order + 1, 2 nodes)."""
    harmonics = harmonics_of(order)
    traces = harmonics.traces(mesh.points, mesh.normals, np.ones((len(mesh.points), 1), complex))
    return regular_waves(harmonics, order) @ traces.reshape(*traces.shape[:2], -1)


def scattering_matrices(operator: AtomOperator, order: int) -> Array:
    """For each variant: moments from local coefficients, in the atom's frame. They are symmetric."""
    waves = _regular_traces(operator.mesh, order)
    return strengths(operator.factors.solve(waves)).reshape(waves.shape) @ waves.swapaxes(1, 2)


def incoming_harmonics(field: Field, order: int) -> tuple[Array, Array]:
    """What reaches each atom from all else, fitted on its outline, and the moments that this alone excites."""
    scene = field.scene
    local, moments = np.empty((2, len(scene.layout), 2 * order + 1), complex)
    for batch, traces in zip(scene.batches, field.traces, strict=True):
        mesh = batch.operator.mesh
        medium = batch.operator.spec.medium
        weights = np.hstack([mesh.speeds, 1 / mesh.speeds]) / mesh.speeds.sum(axis=1, keepdims=True)
        incoming = system_matrices(mesh, medium) @ traces.reshape(*batch.atoms.shape, -1).swapaxes(1, 2)
        waves = _regular_traces(mesh, order)
        weighted = waves.conj() * weights[:, None]
        normal = weighted @ waves.swapaxes(1, 2) + _DAMPING**2 * np.eye(2 * order + 1)
        local[batch.atoms] = np.linalg.solve(normal, weighted @ incoming).swapaxes(1, 2)
        moments[batch.atoms] = local[batch.atoms] @ scattering_matrices(batch.operator, order)
    turns = turn_factors(scene.layout.turns, order)
    return local / turns, moments * turns
