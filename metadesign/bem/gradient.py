"""The paper's boundary integral, in terms of the scalar field."""

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.field import Field
from metadesign.geometry.layout import normal_velocities


def shape_gradient(forward: Field, adjoint: Field) -> Array:
    """The derivative of 2 Re Σ J·E by each atom's five parameters, per rad and nm; shape (atoms, 5).

    It is 2 Re ∮ (ε - 1) b (v·n) dl, where b = u w for TM and b = ∂u/∂s ∂w/∂s / ε + ∂u/∂n ∂w/∂n for TE.
    """
    scene, k = forward.scene, forward.scene.wave.k
    gradient = np.empty((len(scene.layout), 5))
    for batch, u, w in zip(scene.batches, forward.traces, adjoint.traces, strict=True):
        mesh, permittivity = batch.operator.mesh, batch.spec.medium.permittivity
        if scene.wave.polarization == "TM":
            bracket = u[:, 0] * w[:, 0]
        else:
            along_u, along_w = mesh.slopes(np.array([u[:, 0], w[:, 0]]))
            bracket = along_u * along_w / permittivity + u[:, 1] * w[:, 1] / mesh.speeds**2
        weights = normal_velocities(scene.layout.parameters[batch.atoms, None], mesh.points / k, mesh.normals)
        gradient[batch.atoms] = np.einsum("an,anp->ap", 2 * k * ((permittivity - 1) * bracket).real, weights)
    return gradient
