"""An atom seen through a few cylindrical harmonics: rough, but enough to compare candidates without solving."""

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.atom import AtomOperator, harmonic_traces, turn_factors
from metadesign.bem.body.muller import strengths, system_matrix
from metadesign.bem.fields.field import Field

_DAMPING = 1e-3  # of harmonics that the outline barely feels


def scattering_matrix(operator: AtomOperator, order: int) -> Array:
    """Moments from local coefficients, in the atom's frame. It is symmetric."""
    harmonics = harmonic_traces(operator.mesh.points, operator.mesh.normals, order)
    return (
        strengths(operator.factors.solve(harmonics)).reshape(len(harmonics), -1)
        @ harmonics.reshape(len(harmonics), -1).T
    )


def incoming_harmonics(field: Field, order: int) -> tuple[Array, Array]:
    """What reaches each atom from all else, fitted on its outline, and the moments that this alone excites."""
    scene = field.scene
    local, moments = np.empty((2, len(scene.layout), 2 * order + 1), complex)
    for batch, traces in zip(scene.batches, field.traces, strict=True):
        mesh = batch.operator.mesh
        weights = np.concatenate([mesh.speeds, 1 / mesh.speeds]) / mesh.speeds.sum()
        incoming = traces.reshape(len(traces), -1) @ system_matrix(mesh, batch.spec.medium).T
        harmonics = harmonic_traces(mesh.points, mesh.normals, order).reshape(2 * order + 1, -1)
        normal = (harmonics.conj() * weights) @ harmonics.T + _DAMPING**2 * np.eye(len(harmonics))
        local[batch.atoms] = np.linalg.solve(normal, (harmonics.conj() * weights) @ incoming.T).T
        moments[batch.atoms] = local[batch.atoms] @ scattering_matrix(batch.operator, order)
    turns = turn_factors(scene.layout.turns, order)
    return local / turns, moments * turns
