"""The paper's boundary integral, in terms of the scalar field."""

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.fields.scene import Scene, Traces
from metadesign.geometry.layout import normal_velocities


def shape_gradient(scene: Scene, forward: Traces, adjoint: Traces) -> Array:
    """The derivative of 2 Re Σ J·E by each atom's five parameters, per rad and nm; shape (atoms, 5).

    It is 2 Re ∮ (ε - 1) b (v·n) dl, where b = u w for TM and b = ∂u/∂s ∂w/∂s / ε + ∂u/∂n ∂w/∂n for TE.
    """
    k = scene.wave.k
    integrands, points, normals, owners = [], [], [], []
    for batch, u, w in zip(scene.batches, forward, adjoint, strict=True):
        mesh, permittivity, count = batch.operator.mesh, batch.spec.medium.permittivity, len(batch.atoms)
        if scene.wave.polarization == "TM":
            bracket = u[:, 0] * w[:, 0]
        else:
            along = mesh.slopes(np.concatenate((u[:, 0], w[:, 0])))
            bracket = along[:count] * along[count:] / permittivity + u[:, 1] * w[:, 1] / mesh.speeds**2
        integrands.append(((permittivity - 1) * bracket).real.ravel())
        points += [mesh.points] * count
        normals += [mesh.normals] * count
        owners.append(batch.atoms)
    # All atoms at once: one by one, the calls would cost more than the sums.
    atoms, sizes = np.concatenate(owners), np.array(list(map(len, points)))
    parameters = np.repeat(scene.layout.parameters[atoms], sizes, axis=0)
    weights = normal_velocities(parameters, np.concatenate(points) / k, np.concatenate(normals))
    weights *= np.concatenate(integrands)[:, None]
    return 2 * k * np.add.reduceat(weights, np.cumsum(sizes) - sizes)[np.argsort(atoms)]
