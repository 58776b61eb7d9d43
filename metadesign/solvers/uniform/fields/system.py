"""A factorised scene, ready for any number of sources.

A solve has three steps. Each atom scatters the source's field as if it were alone. The tree or the chain finds what
then reaches each atom from all the others. Each atom adds its response to that.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.physics.sources import PlaneWave, Source, point_source_jets
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.uniform.body.atom import RingPort
from metadesign.solvers.uniform.fields.field import Field, near_points
from metadesign.solvers.uniform.fields.scene import Batch, Scene, Traces, traces_of
from metadesign.solvers.uniform.fields.summation import Summation

# From the amplitudes that each atom would emit alone, those that reach it from all the others. See `Scene.starts`.
Exchange = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class System:
    """The uniform solver's `interface.Factorised`."""

    scene: Scene
    exchange: Exchange

    def solve(self, source: Source) -> Field:
        """A plane wave enters through its harmonics about each atom, and any other source through the nodes."""
        scene = self.scene
        if isinstance(source, PlaneWave):
            local = source.local_coefficients(scene.centers, scene.order)
            return Field(scene, self._scatter(local, lambda batch: None), source)

        def jets(batch: Batch) -> Array:
            nodes, _ = scene.nodes(batch)
            return source.jets(scene.wave, nodes.ravel() / scene.wave.k)

        return Field(scene, self._scatter(None, jets), source)

    def solve_adjoint(self, forward: Field, source: AdjointSource) -> Field:
        """Returns the adjoint field, which by reciprocity is that of sources at the points, in the same structure.

        The sources enter through each atom's harmonics, but for those too close to it, which enter through its nodes.
        """
        scene = self.scene
        points, weights = source.points
        scaled = scene.wave.k * points
        summation = Summation.of(scene, scaled)
        near = dict(near_points(scene, scaled))

        def near_jets(batch: Batch) -> Array | None:
            close = [atom for atom in batch.atoms.ravel().tolist() if atom in near]
            if not close:
                return None
            nodes, _ = scene.nodes(batch)
            jets = np.zeros((*nodes.shape, 3), complex)
            for atom in close:
                chosen = summation.left_out(atom, near[atom])
                _, variant, row = scene.places[atom]
                jets[variant, row] = point_source_jets(nodes[variant, row], scaled[chosen], weights[chosen])
            return jets

        traces = self._scatter(summation.local_coefficients(weights), near_jets)
        return Field(scene, traces, None, (scaled, weights))

    def _scatter(self, local: Array | None, jets_at: Callable[[Batch], Array | None]) -> Traces:
        """Returns the total traces for an incident field in two parts, either of which may be None.

        `local` holds its local coefficients, of shape (atoms, 2 order + 1). `jets_at` gives jets at a batch's nodes.
        """
        scene = self.scene
        turned = np.zeros((len(scene.layout), 1)) if local is None else local * scene.turn_factors

        def alone(batch: Batch) -> tuple[Array, Callable[[Array], Array]]:
            """Returns the amplitudes that it emits, and the function from those that reach it to its traces' parts."""
            operator = batch.operator
            port = operator.port
            jets = jets_at(batch)
            if jets is None and isinstance(port, RingPort):  # its T-matrix spares the solve
                amplitudes = port.basis.amplitudes(turned[batch.atoms])
                return port.reflect(amplitudes), lambda received: port.receive(amplitudes + received)
            incoming = operator.basis.incoming(turned[batch.atoms])
            if jets is not None:
                _, normals = scene.nodes(batch)
                incoming += operator.symmetry.split(traces_of(jets, normals))
            parts = operator.factors.solve_parts(incoming)
            return port.emit(parts), lambda received: parts + port.receive(received)

        def together(batch: Batch, respond: Callable[[Array], Array]) -> Array:
            start = scene.starts[batch.atoms[0, 0]]
            size = batch.atoms.size * batch.operator.port.size
            amplitudes = received[start : start + size].reshape(*batch.atoms.shape, -1)
            return batch.operator.symmetry.join(respond(amplitudes))

        emitted, responses = zip(*scene.each_batch(alone), strict=True)
        received = self.exchange(np.concatenate(emitted, axis=None))
        traces = scene.each_batch(together, responses)
        if not all(np.isfinite(of_batch).all() for of_batch in traces):
            raise ComputationError("the solve gave values that are not finite; check the sizes and materials")
        return traces
