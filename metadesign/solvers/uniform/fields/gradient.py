"""The paper's boundary integral, in terms of the scalar field."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import THETA, X, normal_velocities
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.physics.pressure import pressure
from metadesign.solvers.gradients import Pressures
from metadesign.solvers.uniform.fields.scene import Batch, Scene, Traces


def _integrand(scene: Scene, batch: Batch, u: Array, w: Array) -> Array:
    """The pressure at each node, from the traces of the forward and the adjoint field."""
    mesh = batch.operator.mesh
    permittivity = batch.operator.spec.medium.permittivity
    forward, adjoint = ((traces[:, :, 0], traces[:, :, 1] * (1 / mesh.speeds[:, None])) for traces in (u, w))
    return pressure(scene.wave, permittivity, 1.0, forward, adjoint, mesh.slopes)


def shape_gradient(scene: Scene, forward: Traces, adjoint: Traces) -> Array:
    """The derivative of 2 Re Σ J·E by each atom's five parameters, per rad and nm; shape (atoms, 5)."""
    gradient = np.empty((len(scene.layout), 5))
    layout = scene.layout

    def job(batch: Batch, u: Array, w: Array) -> None:
        unturned = layout.parameters[batch.atoms[:, :1]]
        mesh = batch.operator.mesh
        unturned[..., THETA] = 0
        weights = normal_velocities(unturned, mesh.points / scene.wave.k, mesh.normals)
        gradient[batch.atoms] = _integrand(scene, batch, u, w) @ weights

    scene.each_batch(job, forward, adjoint)
    gradient[:, X:] = to_xy(from_xy(gradient[:, X:]) * layout.turns)
    return gradient


def pressures(scene: Scene, forward: Traces, adjoint: Traces) -> Pressures:
    def job(batch: Batch, u: Array, w: Array) -> list[Array]:
        turns = scene.layout.turns[batch.atoms, None]
        mesh = batch.operator.mesh
        offsets = turns * (mesh.points / scene.wave.k)[:, None]
        normals = turns * (mesh.normals / mesh.speeds)[:, None]
        return [
            np.repeat(batch.atoms, len(mesh)),
            offsets,
            normals,
            _integrand(scene, batch, u, w) * mesh.speeds[:, None],
        ]

    by_batch = scene.each_batch(job, forward, adjoint)
    return Pressures(*(np.concatenate(column, axis=None) for column in zip(*by_batch, strict=True)))
