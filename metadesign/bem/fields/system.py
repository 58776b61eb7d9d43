"""A factorised scene, ready for any number of sources."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.fields.field import Field, near_points
from metadesign.bem.fields.scene import Batch, Scene, Traces
from metadesign.bem.fields.summation import Summation
from metadesign.bem.media.sources import Source, point_source_jets
from metadesign.errors import ComputationError

# From the amplitudes that each atom would emit alone, those that reach it from all the others. See `Scene.starts`.
Exchange = Callable[[Array], Array]


def _traces_of(jets: Array, normals: Array) -> Array:
    jets, traces = jets.reshape(*normals.shape, 3), np.empty((*normals.shape[:-1], 2, normals.shape[-1]), complex)
    traces[..., 0, :], traces[..., 1, :] = jets[..., 0], jets[..., 1] * normals.real + jets[..., 2] * normals.imag
    return traces


@dataclass(frozen=True, eq=False)
class System:
    scene: Scene
    exchange: Exchange

    def solve(self, source: Source) -> Field:
        scene = self.scene

        def incoming(batch: Batch) -> Array:
            points, normals = scene.nodes(batch)
            jets = source.jets(scene.wave, points.ravel() / scene.wave.k)
            return batch.operator.symmetry.split(_traces_of(jets, normals))

        return Field(scene, self._scatter(incoming), source)

    def solve_adjoint(self, forward: Field, points: Array, currents: Array) -> Field:
        """The field w such that a change of u changes Σ currents·E(points) as `shape_gradient` says.

        By reciprocity it is the field of sources at those points (in nm, in the host), in the same structure.
        """
        scene = self.scene
        scaled, weights = scene.wave.k * points, scene.wave.jet_weights(currents)
        summation = Summation.of(scene, scaled)
        local = summation.local_coefficients(weights) * scene.turn_factors
        near = dict(near_points(scene, scaled))

        def incoming(batch: Batch) -> Array:
            parts = batch.operator.basis.incoming(local[batch.atoms])
            close = [atom for atom in batch.atoms.ravel().tolist() if atom in near]
            if not close:
                return parts
            nodes, normals = scene.nodes(batch)
            jets = np.zeros((*nodes.shape, 3), complex)
            for atom in close:
                chosen, (_, variant, row) = summation.left_out(atom, near[atom]), scene.places[atom]
                jets[variant, row] = point_source_jets(nodes[variant, row], scaled[chosen], weights[chosen])
            return parts + batch.operator.symmetry.split(_traces_of(jets, normals))

        return Field(scene, self._scatter(incoming), None, (scaled, weights))

    def _scatter(self, incoming: Callable[[Batch], Array]) -> Traces:
        scene = self.scene

        def alone(batch: Batch) -> tuple[Array, Array]:
            parts = batch.operator.factors.solve_parts(incoming(batch))
            return parts, batch.operator.port.emit(parts).ravel()

        def together(batch: Batch, parts: Array) -> Array:
            start, port = scene.starts[batch.atoms[0, 0]], batch.operator.port
            own = received[start : start + batch.atoms.size * port.size].reshape(*batch.atoms.shape, -1)
            return batch.operator.symmetry.join(parts + port.receive(own))

        isolated, emitted = zip(*scene.each_batch(alone), strict=True)
        received = self.exchange(np.concatenate(emitted))
        traces = scene.each_batch(together, list(isolated))
        if not all(np.isfinite(own).all() for own in traces):
            raise ComputationError("the solve gave values that are not finite; check the sizes and materials")
        return traces
