"""A solved field: traces on the outlines, and from them the field anywhere."""

import numpy as np
from propcache.api import cached_property
from scipy.spatial import cKDTree

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy
from metadesign.physics.outflow import Balance, Order, Pattern
from metadesign.physics.sources import Source, point_source_jets
from metadesign.physics.traced import Traced
from metadesign.runtime.threads import Workers
from metadesign.solvers.budget import PowerBudget
from metadesign.solvers.gradients import by_variables
from metadesign.solvers.scalar_field import ScalarField
from metadesign.solvers.uniform.body.nearfield import near_jets
from metadesign.solvers.uniform.body.plan import MULTIPOLE_REACH
from metadesign.solvers.uniform.fields.gradient import pressures, shape_gradient
from metadesign.solvers.uniform.fields.power import UniformBudget, forward_amplitude, scattered_pattern
from metadesign.solvers.uniform.fields.scene import Batch, Scene, Traces
from metadesign.solvers.uniform.fields.summation import Summation


def near_points(scene: Scene, points: Array) -> list[tuple[int, Array]]:
    """Each atom that has points too close for its harmonics, with those points. Lengths are in 1/k."""
    holes = MULTIPOLE_REACH * scene.radii
    x = scene.centers.real
    y = scene.centers.imag
    beyond_in_x = np.maximum(points.real.min() - x, x - points.real.max())
    beyond_in_y = np.maximum(points.imag.min() - y, y - points.imag.max())
    if np.all(np.maximum(beyond_in_x, beyond_in_y) > 1.001 * holes):
        return []
    distances, _ = cKDTree(to_xy(scene.centers)).query(to_xy(points), distance_upper_bound=1.001 * holes.max())
    close = np.flatnonzero(np.isfinite(distances))
    if close.size == 0:
        return []
    found = []
    for atom, candidates in enumerate(
        cKDTree(to_xy(points[close])).query_ball_point(to_xy(scene.centers), 1.001 * holes)
    ):
        if candidates:
            found.append((atom, close[candidates]))
    return found


class Field(ScalarField):
    def __init__(
        self, scene: Scene, traces: Traces, source: Source | None, currents: tuple[Array, Array] | None = None
    ) -> None:
        """An adjoint field has no `source`, but `currents`: places in 1/k, and weights on their jets."""
        self.scene = scene
        self.layout = scene.layout
        self.wave = scene.wave
        self.traces = traces
        self.source = source
        self.currents = currents

    @property
    def nodes(self) -> Array:
        return np.array([len(batch.operator.mesh) for batch in self.scene.batches])[self.scene.places[:, 0]]

    @property
    def sufficient(self) -> bool:
        return all(batch.operator.spec.resolution.sufficient for batch in self.scene.batches)

    @property
    def orders(self) -> list[Order]:
        return []

    @property
    def traced_orders(self) -> list[tuple[Order, Traced]]:
        return []

    @property
    def _resources(self) -> tuple[float, Workers]:
        return self.scene.tolerance, self.scene.workers

    @cached_property
    def imbalance(self) -> float:
        return self.balance.defect(float(self.layout.perimeters.sum()) / np.pi)

    @cached_property
    def moments(self) -> Array:
        """Each atom's outgoing harmonics in the scene's frame; shape (atoms, 2 order + 1)."""
        order = self.scene.order
        moments = np.zeros((len(self.scene.layout), 2 * order + 1), complex)

        def job(batch: Batch, traces: Array) -> None:
            moments[batch.atoms] = batch.operator.basis.moments(batch.operator.symmetry.split(traces), order)

        self.scene.each_batch(job, self.traces)
        return moments * self.scene.turn_factors

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        """Jets at points in nm, and the permittivity there relative to the host's."""
        scene = self.scene
        permittivity = np.ones(len(points), complex)
        if len(points) == 0:
            return np.zeros((0, 3), complex), permittivity
        scaled = scene.wave.k * points
        summation = Summation.of(scene, scaled)
        jets = summation.jets(self.moments)
        if self.source and not scattered:
            jets += self.source.jets(scene.wave, points)
        if self.currents and not scattered:
            jets += point_source_jets(scaled, *self.currents)
        near = [(atom, summation.left_out(atom, chosen)) for atom, chosen in near_points(scene, scaled)]
        parts = scene.workers.map(lambda item: self._near(item[0], scaled[item[1]]), near)
        for (_, chosen), (part, inside) in zip(near, parts, strict=True):
            jets[chosen[~inside]] += part[~inside]
        for (atom, chosen), (part, inside) in zip(near, parts, strict=True):
            jets[chosen[inside]] = part[inside]
            permittivity[chosen[inside]] = scene.operator(atom).spec.medium.permittivity
        return jets, permittivity

    def _near(self, atom: int, points: Array) -> tuple[Array, Array]:
        scene = self.scene
        (batch, variant, row) = self.scene.places[atom]
        turn = self.scene.layout.turns[atom]
        operator = scene.operator(atom)
        in_frame = (points - scene.centers[atom]) / turn
        jets, inside = near_jets(operator.spec, operator.sizes[variant], self.traces[batch][variant, row], in_frame)
        jets[:, 1:] = jets[:, 1:] @ np.array([[turn.real, turn.imag], [-turn.imag, turn.real]])
        return jets, inside

    def on_outlines(self) -> tuple[Array, Array, Array]:
        """The atom, the place in nm and the electric field on the host's side of the nodes.

        Nodes that crowd into a joint are left out: they weigh nothing, and a derivative there has few digits.
        """
        atoms = []
        places = []
        jets = []
        for batch, traces in zip(self.scene.batches, self.traces, strict=True):
            points, normals = self.scene.nodes(batch)
            speeds = np.abs(normals)
            across = traces[:, :, 1] / speeds**2
            along = batch.operator.mesh.slopes(traces[:, :, 0]) / speeds
            gradient = [across * normals.real - along * normals.imag, across * normals.imag + along * normals.real]
            shares = np.broadcast_to(batch.operator.mesh.speeds[:, None], speeds.shape)
            kept = shares > 0.2 * np.median(shares, axis=2, keepdims=True)
            jets.append(np.stack([traces[:, :, 0], *gradient], axis=-1)[kept])
            atoms.append(np.repeat(batch.atoms, kept.sum(axis=2).ravel()))
            places.append(points[kept] / self.scene.wave.k)
        order = np.argsort(np.concatenate(atoms), kind="stable")
        return (
            np.concatenate(atoms)[order],
            np.concatenate(places)[order],
            self.scene.wave.electric(np.concatenate(jets)[order]),
        )

    def absorbed_power(self) -> float:
        """Into all atoms, as the width in nm of a unit plane wave that carries as much."""
        wave = self.scene.wave
        is_lossy = np.imag(wave.permittivities)[self.layout.config_groups] != 0  # what enters the others is error
        lossy = [traces[is_lossy[batch.atoms]] for batch, traces in zip(self.scene.batches, self.traces, strict=True)]
        return sum(np.vdot(traces[:, 0], traces[:, 1]).imag for traces in lossy) / wave.k

    @cached_property
    def far_field(self) -> Pattern:
        return scattered_pattern(self.scene, self.moments)

    @property
    def balance(self) -> Balance:
        assert self.source is not None
        scattered = self.far_field.between(-np.pi, np.pi)
        return Balance(scattered, self.absorbed_power(), forward_amplitude(self.scene, self.traces, self.source))

    def budget(self) -> PowerBudget:
        assert self.source is not None
        return UniformBudget(self.wave, self.source, self.far_field, self.absorbed_power())

    def gradient(self, adjoint: "Field") -> Array:
        traces = self.scene, self.traces, adjoint.traces
        return by_variables(self.layout, shape_gradient(*traces), lambda: pressures(*traces))
