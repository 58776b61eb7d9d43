"""The shape derivative as an integral over the outlines: ∮ pressure × normal velocity dl.

`physics.pressure` gives the pressure from the traces u of the forward field and w of the adjoint field.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import THETA, X, normal_velocities
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.physics.pressure import pressure
from metadesign.solvers.gradients import Pressures
from metadesign.solvers.uniform.fields.scene import Batch, Scene, Traces


def _integrand(scene: Scene, batch: Batch, u: Array, w: Array) -> Array:
    """Returns the pressure at each node; shape (variants, atoms of each, nodes)."""
    mesh = batch.operator.mesh
    permittivity = batch.operator.spec.medium.permittivity
    inverse_speeds = 1 / mesh.speeds[:, None]
    forward, adjoint = ((traces[:, :, 0], traces[:, :, 1] * inverse_speeds) for traces in (u, w))
    return pressure(scene.wave, permittivity, 1.0, forward, adjoint, mesh.slopes)


def shape_gradient(scene: Scene, forward: Traces, adjoint: Traces) -> Array:
    """Returns the derivative of 2 Re Σ J·E by each atom's five parameters, per rad and nm; shape (atoms, 5)."""
    gradient = np.empty((len(scene.layout), 5))
    layout = scene.layout

    def job(batch: Batch, u: Array, w: Array) -> None:
        # In the atom's own frame, all copies of a variant have the same normal velocities.
        unturned = layout.parameters[batch.atoms[:, :1]]
        unturned[..., THETA] = 0
        mesh = batch.operator.mesh
        weights = normal_velocities(unturned, mesh.points / scene.wave.k, mesh.normals)
        gradient[batch.atoms] = _integrand(scene, batch, u, w) @ weights

    scene.each_batch(job, forward, adjoint)
    gradient[:, X:] = to_xy(from_xy(gradient[:, X:]) * layout.turns)  # the shifts, back in the scene's frame
    return gradient


def pressures(scene: Scene, forward: Traces, adjoint: Traces) -> Pressures:
    """Lists every node with its weighted pressure, from which the derivative by any other motion follows."""

    def job(batch: Batch, u: Array, w: Array) -> list[Array]:
        turns = scene.layout.turns[batch.atoms, None]
        mesh = batch.operator.mesh
        offsets = turns * (mesh.points / scene.wave.k)[:, None]
        normals = turns * (mesh.normals / mesh.speeds)[:, None]
        forces = _integrand(scene, batch, u, w) * mesh.speeds[:, None]
        return [np.repeat(batch.atoms, len(mesh)), offsets, normals, forces]

    by_batch = scene.each_batch(job, forward, adjoint)
    return Pressures(*(np.concatenate(column, axis=None) for column in zip(*by_batch, strict=True)))
