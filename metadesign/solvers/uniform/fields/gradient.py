"""The paper's boundary integral, in terms of the scalar field."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import THETA, X, normal_velocities
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.solvers.uniform.fields.scene import Batch, Scene, Traces


def _integrand(scene: Scene, batch: Batch, u: Array, w: Array) -> Array:
    """2 k Re (ε - 1) b at each node, where b = u w for TM, and b = ∂u/∂s ∂w/∂s / ε + ∂u/∂n ∂w/∂n for TE."""
    mesh, permittivity = batch.operator.mesh, batch.operator.spec.medium.permittivity
    if scene.wave.polarization == "TM":
        bracket = u[:, :, 0] * w[:, :, 0]
    else:
        along = mesh.slopes(u[:, :, 0]) * mesh.slopes(w[:, :, 0])
        bracket = along * (1 / permittivity) + u[:, :, 1] * w[:, :, 1] * mesh.speeds[:, None] ** -2
    return (2 * scene.wave.k * (permittivity - 1) * bracket).real


def shape_gradient(scene: Scene, forward: Traces, adjoint: Traces) -> Array:
    """The derivative of 2 Re Σ J·E by each atom's five parameters, per rad and nm; shape (atoms, 5)."""
    gradient, layout = np.empty((len(scene.layout), 5)), scene.layout

    def job(batch: Batch, u: Array, w: Array) -> None:
        unturned, mesh = layout.parameters[batch.atoms[:, :1]], batch.operator.mesh
        unturned[..., THETA] = 0
        weights = normal_velocities(unturned, mesh.points / scene.wave.k, mesh.normals)
        gradient[batch.atoms] = _integrand(scene, batch, u, w) @ weights

    scene.each_batch(job, forward, adjoint)
    gradient[:, X:] = to_xy(from_xy(gradient[:, X:]) * layout.turns)
    return gradient


def pressures(scene: Scene, forward: Traces, adjoint: Traces) -> tuple[Array, Array, Array, Array]:
    def job(batch: Batch, u: Array, w: Array) -> list[Array]:
        turns, mesh = scene.layout.turns[batch.atoms, None], batch.operator.mesh
        offsets, normals = turns * (mesh.points / scene.wave.k)[:, None], turns * (mesh.normals / mesh.speeds)[:, None]
        return [
            np.repeat(batch.atoms, len(mesh)),
            offsets,
            normals,
            _integrand(scene, batch, u, w) * mesh.speeds[:, None],
        ]

    by_batch = scene.each_batch(job, forward, adjoint)
    atoms, offsets, normals, gains = (np.concatenate(own, axis=None) for own in zip(*by_batch, strict=True))
    return atoms, offsets, normals, gains
