"""The paper's boundary integral, in terms of the scalar field."""

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.fields.scene import Scene, Traces
from metadesign.geometry.layout import normal_velocities


def _nodes(scene: Scene, forward: Traces, adjoint: Traces) -> tuple[Array, Array, Array, Array]:
    """Each node's atom, its place in nm and its normal in that atom's frame, and the integrand 2 k Re (ε - 1) b.

    Here b = u w for TM, and b = ∂u/∂s ∂w/∂s / ε + ∂u/∂n ∂w/∂n for TE.
    """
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
    k, atoms = scene.wave.k, np.repeat(np.concatenate(owners), list(map(len, points)))
    return atoms, np.concatenate(points) / k, np.concatenate(normals), 2 * k * np.concatenate(integrands)


def shape_gradient(scene: Scene, forward: Traces, adjoint: Traces) -> Array:
    """The derivative of 2 Re Σ J·E by each atom's five parameters, per rad and nm; shape (atoms, 5)."""
    atoms, points, normals, integrands = _nodes(scene, forward, adjoint)
    weights = normal_velocities(scene.layout.parameters[atoms], points, normals) * integrands[:, None]
    firsts = np.flatnonzero(np.diff(atoms, prepend=-1))
    return np.add.reduceat(weights, firsts)[np.argsort(atoms[firsts])]


def pressures(scene: Scene, forward: Traces, adjoint: Traces) -> tuple[Array, Array, Array, Array]:
    atoms, points, normals, integrands = _nodes(scene, forward, adjoint)
    turns, lengths = scene.layout.turns[atoms], np.abs(normals)
    return atoms, turns * points, turns * normals / lengths, integrands * lengths
