"""The yardstick: all atoms' equations in one dense matrix, with no compression. Cubic in the number of atoms."""

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.green import interactions
from metadesign.solvers.uniform.body.atom import OutlinePort
from metadesign.solvers.uniform.body.muller import system_matrices
from metadesign.solvers.uniform.fields.system import System
from metadesign.solvers.uniform.solver import UniformSolver
from metadesign.solvers.uniform.tree.leaves import Leaves


class DenseSolver(UniformSolver):
    def factorise(self, layout: Layout, free: Array | None = None) -> System:
        scene = self.discretise(layout, rings=False)
        atoms, sizes = range(len(layout)), [2 * len(scene.operator(atom).mesh) for atom in range(len(layout))]
        ports = [port for atom in atoms if isinstance(port := scene.operator(atom).port, OutlinePort)]
        variants = [slice(variant, variant + 1) for variant in scene.places[:, 1]]
        poles = [leaf.poles for leaf in Leaves(scene).placed()[0]]
        emitters = [
            ports[i].emit(scene.operator(i).symmetry.split(np.eye(sizes[i], dtype=complex)[None]), variants[i])[0]
            for i in atoms
        ]
        places = [slice(start, start + port.size) for start, port in zip(scene.starts, ports, strict=True)]

        def traces(i: int, amplitudes: Array) -> Array:
            return ports[i].incoming(amplitudes[None], variants[i]).reshape(len(amplitudes), -1)

        def block(i: int, j: int) -> Array:
            if i == j:
                return system_matrices(scene.operator(i).mesh, scene.operator(i).spec.medium)[variants[i]][0]
            return -traces(i, emitters[j] @ interactions(poles[j], poles[i])).T

        factors = linalg.lu_factor(np.block([[block(i, j) for j in atoms] for i in atoms]), overwrite_a=True)

        def received(outgoing: list[Array]) -> list[Array]:
            return [
                np.sum([interactions(poles[i], poles[j]) @ outgoing[j] for j in atoms if j != i], axis=0) for i in atoms
            ]

        def exchange(outgoing: Array) -> Array:
            alone, incoming = [outgoing[place] for place in places], np.empty_like(outgoing)
            first = np.concatenate([traces(i, own[None])[0] for i, own in enumerate(received(alone))])
            further = np.split(linalg.lu_solve(factors, first), np.cumsum(sizes)[:-1])
            for place, own in zip(places, received([alone[i] + further[i] @ emitters[i] for i in atoms]), strict=True):
                incoming[place] = own
            return incoming

        return System(scene, exchange)
