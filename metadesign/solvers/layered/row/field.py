"""A solved row: what each pole reads, and from that the field anywhere."""

from collections.abc import Callable

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.strokes import NO_ATOM
from metadesign.physics.kernel import Kernel
from metadesign.physics.outflow import Balance, Order, Pattern
from metadesign.physics.sources import Source
from metadesign.physics.traced import Traced
from metadesign.runtime.threads import Workers
from metadesign.solvers.budget import PowerBudget
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.layered.panels.mesh import Panels
from metadesign.solvers.layered.panels.nearfield import OUTSIDE, Outline, near_jets, outlines_of
from metadesign.solvers.layered.row import inside
from metadesign.solvers.layered.row.budget import row_budget
from metadesign.solvers.layered.row.energy import cell_defect
from metadesign.solvers.layered.row.gradient import row_gradient
from metadesign.solvers.layered.row.incident import Illumination, Incident
from metadesign.solvers.layered.row.orders import diffraction_orders
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.power import Outflow
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.sums import Sums
from metadesign.solvers.layered.row.waves import Bridge
from metadesign.solvers.scalar_field import ScalarField

_CROWDED = 0.02  # of the median length of a node: shorter ones crowd into a corner, where the field may be infinite


class RowField(ScalarField):
    """The layered solver's `Solution`. Its *members* are the bodies of the scene, as `cloud` numbers them.

    `readings` holds a, what each pole reads of the light that reaches its body; shape (poles,).
    """

    sufficient = True  # an atom that needs too many nodes is an error here

    def __init__(
        self,
        scene: RowScene,
        sums: Sums,
        bloch: Bloch | None,
        readings: Array,
        source: Source | None = None,
        incident: Incident | None = None,
        direct: Callable[[Array], Array] | None = None,
        origin: AdjointSource | None = None,
    ) -> None:
        """An adjoint field has an `origin` and no `source`. `direct` may give that origin's jets in the bare stack."""
        if not np.isfinite(readings).all():
            raise ComputationError("the solve gave values that are not finite; check the sizes and materials")
        self.scene = scene
        self.sums = sums
        self.bloch = bloch
        self.layout = scene.layout
        self.wave = scene.wave
        self.readings = readings
        self.source = source
        self.incident = incident
        self.multipliers = readings  # of an adjoint: the λ of `gradient`
        self.origin = origin or AdjointSource()
        self._direct = incident.jets if incident else direct
        self._spectra: dict[Bridge, Array] = {}
        self._outlines: dict[int, list[Outline]] = {}

    @cached_property
    def strengths(self) -> Array:
        """s = T a, with which the poles radiate; shape (poles,)."""
        return self.scene.radiated(self.readings[:, None])[:, 0]

    @property
    def nodes(self) -> Array:
        nodes = np.empty(len(self.layout), int)
        for batch in self.scene.batches:
            nodes[batch.atoms] = batch.mount.family.frame.nodes
        return nodes

    @cached_property
    def traces(self) -> list[Array]:
        """For each member, u and its flux on its whole rim; shape (2, nodes)."""
        traces: list[Array] = []
        for batch, (_, _, readings) in zip(self.scene.batches, self.scene.cloud.parts(self.readings), strict=True):
            traces.extend(batch.mount.family.traces(batch.terms, readings))
        return traces

    def outlines(self, member: int) -> list[Outline]:
        """The member's regions, each with its mesh and its traces."""
        if member not in self._outlines:
            wiring = self.scene.mount(member).family.frame.wiring
            self._outlines[member] = outlines_of(wiring, self.scene.mesh(member), self.traces[member])
        return self._outlines[member]

    @property
    def _all_outlines(self) -> list[Outline]:
        return [outline for member in range(len(self.scene.cloud)) for outline in self.outlines(member)]

    def _by_panels(
        self, member: int, kernels: Callable[[int], Kernel], points: Array, layer: int
    ) -> tuple[Array, Array]:
        """One member's part of `scattered_jets`, by Green's formula, at points that are too close for its poles."""
        outlines = self.outlines(member)
        jets, holders = near_jets(outlines, kernels, points, layer, self.scene.accuracy.quadrature)
        permittivities = np.array([outline.permittivity for outline in outlines], complex)
        return jets, np.where(holders == OUTSIDE, np.nan, permittivities[holders])

    def scattered_jets(self, points: Array) -> tuple[Array, Array]:
        """At points in 1/k: the jets, and the permittivity of the atom that holds each point, or NaN.

        The jets are those of the scattered field outside the atoms, and of the total field inside.
        """
        return self.sums.jets(points, self.strengths, self._spectra, self._by_panels)

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        scaled = self.wave.k * points
        stack = self.wave.stack
        jets, permittivity = self.scattered_jets(scaled)
        outside = np.isnan(permittivity)
        if self._direct and not scattered and outside.any():
            jets[outside] += self._direct(scaled[outside])
        of_layers = np.array(stack.permittivities)[stack.layer_of(scaled.real)]
        return jets, np.where(outside, of_layers, permittivity)

    @property
    def _resources(self) -> tuple[float, Workers]:
        return self.scene.accuracy.tolerance, self.scene.workers

    def budget(self) -> PowerBudget:
        return row_budget(self)

    def mean_intensity(self, atoms: Array) -> Traced:
        return inside.mean_intensity(self, atoms)

    def absorbed_by(self, atoms: Array) -> Traced:
        return inside.absorbed_by(self, atoms)

    def electric_inside(self, atom: int, point: complex) -> Traced:
        return self._as_electric(*inside.jets_inside(self, atom, point))

    @property
    def far_field(self) -> Pattern | None:
        return None if self.bloch else self.outflow.pattern()

    def on_outlines(self) -> tuple[Array, Array, Array]:
        """The atom, the point and E on the host's side of each node, sorted by atom.

        Between two regions, E is that in a sliver of the host. The scene's coat counts to a ridge under it.
        """
        scene = self.scene
        parts = []
        for member in range(len(scene.cloud)):
            for atom, outline in zip(scene.region_atoms(member), self.outlines(member), strict=True):
                points, jets = _node_jets(outline)
                owner = scene.atoms[member][0] if atom == NO_ATOM else atom
                electric = self.wave.electric(jets, self.wave.stack.permittivities[outline.layer])
                parts.append((np.full(len(points), owner), points / self.wave.k, electric))
        atoms, places, fields = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(atoms, kind="stable")
        return atoms[order], places[order], fields[order]

    def absorbed_power(self) -> float:
        """The power that all atoms and coats absorb, in nm."""
        frames = (batch.mount.family.frame for batch in self.scene.batches)
        if not any(np.imag(frame.permittivities).any() for frame in frames):  # then no traces need be made
            return 0.0
        inflows = (outline.inflow(self.wave.stack) for outline in self._all_outlines if outline.permittivity.imag)
        return sum(inflows) / self.wave.k

    @cached_property
    def traced_strengths(self) -> Traced:
        """The `strengths` as a leaf. An `AdjointSource` stands for 2 Re of its parts, so it takes half a weight."""

        def deposit(weights: Array, source: AdjointSource) -> None:
            earlier = 0 if source.on_strengths is None else source.on_strengths
            source.on_strengths = earlier + weights / 2

        return Traced(self.strengths, deposit=deposit)

    def gradient(self, adjoint: "RowField") -> Array:
        return row_gradient(self, adjoint)

    @cached_property
    def balance(self) -> Balance:
        """The terms of the optical theorem, for a finite row."""
        assert self.incident is not None
        bare = self.incident.readings(self.scene.cloud, self.sums)
        return self.outflow.balance(bare, self.absorbed_power())

    @cached_property
    def outflow(self) -> Outflow:
        assert self.incident is not None
        return Outflow(self.scene, self.traced_strengths, self.incident)

    @cached_property
    def imbalance(self) -> float:
        """The relative defect in the conservation of energy: by the optical theorem, or over one period."""
        outlines = self._all_outlines
        if self.bloch is None:
            # A convex outline's mean width is its perimeter over π, so this is about the power that meets the atoms.
            around = sum(np.abs(outline.traces[0]) ** 2 @ _node_lengths(outline.mesh) for outline in outlines)
            return self.balance.defect(around / (np.pi * self.wave.k))
        assert isinstance(self.incident, Illumination)
        return cell_defect(self.scene, outlines, self.bloch, self.incident, self.orders, self.absorbed_power())

    @cached_property
    def orders(self) -> list[Order]:
        return [order for order, _ in self.traced_orders]

    @cached_property
    def traced_orders(self) -> list[tuple[Order, Traced]]:
        """The diffraction orders that propagate, each with its amplitude. There are none without a period."""
        if self.bloch is None:
            return []
        assert isinstance(self.incident, Illumination)
        return diffraction_orders(self.scene.cloud, self.traced_strengths, self.bloch, self.incident)


def _node_lengths(mesh: Panels) -> Array:
    """The length of outline that each node stands for. A mesh's normals have the length of its speed."""
    return np.abs(mesh.normals) * mesh.weights


def _node_jets(outline: Outline) -> tuple[Array, Array]:
    """The nodes of an outline that do not crowd into a corner, and the jets on the host's side of them."""
    mesh = outline.mesh
    u, flux = outline.traces
    along = mesh.changes(u)
    normals = mesh.normals / np.abs(mesh.normals) ** 2  # both derivatives include the speed, which this takes out
    by_x = flux * normals.real - along * normals.imag
    by_y = flux * normals.imag + along * normals.real
    lengths = _node_lengths(mesh)
    is_ungraded = mesh.e_folds[mesh.owners] == 0
    kept = lengths > _CROWDED * np.median(lengths[is_ungraded])
    return mesh.points[kept], np.column_stack([u, by_x, by_y])[kept]
