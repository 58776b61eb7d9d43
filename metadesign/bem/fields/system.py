"""A factorised scene, ready for any number of sources."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.atom import turn_factors
from metadesign.bem.fields.field import Field, near_points
from metadesign.bem.fields.scene import Batch, Scene, Traces
from metadesign.bem.fields.summation import Summation
from metadesign.bem.media.sources import Source, point_source_jets
from metadesign.errors import ComputationError
from metadesign.jit import brief

Exchange = Callable[[Sequence[Array]], list[Array]]  # see `Factorisation.exchange`


@brief
def _traces_of(jets: Array, normals: Array) -> Array:
    """`normals` has shape (atoms, nodes), and `jets` a row for each of them."""
    traces = np.empty((len(normals), 2, normals.shape[1]), np.complex128)
    for row in range(len(normals)):
        for i, normal in enumerate(normals[row]):
            jet = jets[row * normals.shape[1] + i]
            traces[row, 0, i], traces[row, 1, i] = jet[0], jet[1] * normal.real + jet[2] * normal.imag
    return traces


@dataclass(frozen=True, eq=False)
class System:
    scene: Scene
    exchange: Exchange

    def solve(self, source: Source) -> Field:
        scene = self.scene
        points, normals = zip(*map(scene.nodes, scene.batches), strict=True)
        jets = source.jets(scene.wave, np.concatenate([part.ravel() for part in points]) / scene.wave.k)
        parts = np.split(jets, np.cumsum([part.size for part in points])[:-1])
        return Field(scene, self._scatter(list(map(_traces_of, parts, normals))), source)

    def solve_adjoint(self, forward: Field, points: Array, currents: Array) -> Field:
        """The field w such that a change of u changes Σ currents·E(points) as `shape_gradient` says.

        By reciprocity it is the field of sources at those points (in nm, in the host), in the same structure.
        """
        scene, order = self.scene, self.scene.order
        scaled, weights = scene.wave.k * points, scene.wave.jet_weights(currents)
        summation = Summation.of(scene, scaled)
        local = summation.local_coefficients(weights) * turn_factors(scene.layout.turns, order)

        def from_harmonics(batch: Batch) -> Array:
            own = local[batch.atoms, order - batch.spec.field_order : order + batch.spec.field_order + 1]
            return (own @ batch.operator.harmonics).reshape(len(own), 2, -1)

        incoming = scene.each_batch(from_harmonics)

        def add_near(item: tuple[int, Array]) -> None:
            atom, chosen = item[0], summation.left_out(*item)
            batch, row = scene.places[atom]
            mesh, turn = scene.batches[batch].operator.mesh, scene.layout.turns[atom]
            jets = point_source_jets(scene.centers[atom] + turn * mesh.points, scaled[chosen], weights[chosen])
            incoming[batch][row] += _traces_of(jets, turn * mesh.normals[None])[0]

        scene.workers.map(add_near, near_points(scene, scaled))
        return Field(scene, self._scatter(incoming), None, (scaled, weights))

    def _scatter(self, incoming: Traces) -> Traces:
        scene = self.scene

        def alone(batch: Batch, own: Array) -> tuple[Array, Array]:
            traces = batch.operator.factors.solve(own)
            return traces, batch.operator.port.emit(traces)

        def together(batch: Batch, own: Array) -> Array:
            return own + batch.operator.port.receive(np.array([received[atom] for atom in batch.atoms]))

        isolated, emitted = zip(*scene.each_batch(alone, incoming), strict=True)
        received = self.exchange([emitted[batch][row] for batch, row in scene.places.tolist()])
        traces = scene.each_batch(together, list(isolated))
        if not all(np.isfinite(own).all() for own in traces):
            raise ComputationError("the solve gave values that are not finite; check the sizes and materials")
        return traces
