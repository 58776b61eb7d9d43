"""The yardstick: all atoms' equations in one dense matrix, with no compression. Cubic in the number of atoms."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from metadesign.arrays import Array
from metadesign.bem.body.atom import OutlinePort
from metadesign.bem.body.muller import system_matrix
from metadesign.bem.fields.system import System
from metadesign.bem.hosts.uniform import Solver
from metadesign.bem.media.green import interactions
from metadesign.bem.tree.tree import Leaf
from metadesign.geometry.layout import Layout


class DenseSolver(Solver):
    def factorise(self, layout: Layout, free: Array | None = None) -> System:
        scene = self.discretise(layout, rings=False)
        batches = [scene.batches[index] for index in scene.places[:, 0]]
        ports = [port for batch in batches if isinstance(port := batch.operator.port, OutlinePort)]
        poses = zip(ports, scene.centers, layout.turns, strict=True)
        poles = [Leaf(port, center, turn, None).place(port.poles) for port, center, turn in poses]
        sizes = [2 * len(batch.operator.mesh) for batch in batches]
        emitters = [port.emit(np.eye(size).reshape(size, 2, -1)) for port, size in zip(ports, sizes, strict=True)]
        atoms = range(len(layout))

        def block(i: int, j: int) -> Array:
            if i == j:
                return system_matrix(batches[i].operator.mesh, batches[i].spec.medium)
            return -ports[i].incoming(emitters[j] @ interactions(poles[j], poles[i])).reshape(sizes[j], -1).T

        factors = linalg.lu_factor(np.block([[block(i, j) for j in atoms] for i in atoms]), overwrite_a=True)

        def received(outgoing: Sequence[Array]) -> list[Array]:
            return [
                np.sum([interactions(poles[i], poles[j]) @ outgoing[j] for j in atoms if j != i], axis=0) for i in atoms
            ]

        def exchange(outgoing: Sequence[Array]) -> list[Array]:
            incoming = [port.incoming(own[None]).ravel() for port, own in zip(ports, received(outgoing), strict=True)]
            further = np.split(linalg.lu_solve(factors, np.concatenate(incoming)), np.cumsum(sizes)[:-1])
            return received([outgoing[i] + further[i] @ emitters[i] for i in atoms])

        return System(scene, exchange)
