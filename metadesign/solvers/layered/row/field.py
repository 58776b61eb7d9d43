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
from metadesign.solvers.layered.panels.nearfield import Outline, near_jets, outlines_of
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

_CROWDED = 0.02  # of the median weight: nodes that crowd into a corner, where the field may be infinite


class RowField(ScalarField):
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
        return self.scene.radiated(self.readings[:, None])[:, 0]

    @property
    def nodes(self) -> Array:
        nodes = np.empty(len(self.layout), int)
        for batch in self.scene.batches:
            nodes[batch.atoms] = batch.mount.family.frame.nodes
        return nodes

    @cached_property
    def traces(self) -> list[Array]:
        """On each member's whole rim."""
        parts = zip(self.scene.batches, self.scene.cloud.parts(self.readings), strict=True)
        return [row for batch, (_, _, readings) in parts for row in batch.mount.family.traces(batch.terms, readings)]

    def outlines(self, member: int) -> list[Outline]:
        if member not in self._outlines:
            self._outlines[member] = outlines_of(
                self.scene.mount(member).family.frame.wiring, self.scene.mesh(member), self.traces[member]
            )
        return self._outlines[member]

    @property
    def _all_outlines(self) -> list[Outline]:
        return [outline for member in range(len(self.scene.cloud)) for outline in self.outlines(member)]

    def _by_panels(
        self, member: int, kernels: Callable[[int], Kernel], points: Array, layer: int
    ) -> tuple[Array, Array]:
        outlines = self.outlines(member)
        jets, holders = near_jets(outlines, kernels, points, layer, self.scene.accuracy.quadrature)
        return jets, np.array([*(outline.permittivity for outline in outlines), np.nan], complex)[holders]

    def scattered_jets(self, points: Array) -> tuple[Array, Array]:
        """As `Sums.jets`."""
        return self.sums.jets(points, self.strengths, self._spectra, self._by_panels)

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        scaled = self.wave.k * points
        stack = self.wave.stack
        jets, permittivity = self.scattered_jets(scaled)
        outside = np.isnan(permittivity)
        if self._direct and not scattered and outside.any():
            jets[outside] += self._direct(scaled[outside])
        return jets, np.where(outside, np.array(stack.permittivities)[stack.layer_of(scaled.real)], permittivity)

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
        """Between two regions it is that in a sliver of the host. The scene's coat counts to a ridge under it."""
        scene = self.scene
        atoms = []
        places = []
        fields = []
        for member in range(len(scene.cloud)):
            for atom, (mesh, (u, flux), _, layer, _) in zip(
                scene.region_atoms(member), self.outlines(member), strict=True
            ):
                normals = mesh.normals / np.abs(mesh.normals) ** 2
                along = mesh.changes(u)
                jets = np.column_stack(
                    [u, flux * normals.real - along * normals.imag, flux * normals.imag + along * normals.real]
                )
                lengths = np.abs(mesh.normals) * mesh.weights
                kept = lengths > _CROWDED * np.median(lengths[mesh.e_folds[mesh.owners] == 0])
                atoms.append(np.full(kept.sum(), scene.atoms[member][0] if atom == NO_ATOM else atom))
                places.append(mesh.points[kept] / self.wave.k)
                fields.append(self.wave.electric(jets[kept], self.wave.stack.permittivities[layer]))
        order = np.argsort(np.concatenate(atoms), kind="stable")
        return np.concatenate(atoms)[order], np.concatenate(places)[order], np.concatenate(fields)[order]

    def absorbed_power(self) -> float:
        if not any(np.any(np.imag(batch.mount.family.frame.permittivities)) for batch in self.scene.batches):
            return 0.0
        return (
            sum(outline.inflow(self.wave.stack) for outline in self._all_outlines if outline.permittivity.imag)
            / self.wave.k
        )

    @cached_property
    def traced_strengths(self) -> Traced:
        def deposit(weights: Array, source: AdjointSource) -> None:
            source.on_strengths = weights / 2 + (0 if source.on_strengths is None else source.on_strengths)

        return Traced(self.strengths, deposit=deposit)

    def gradient(self, adjoint: "RowField") -> Array:
        return row_gradient(self, adjoint)

    @cached_property
    def balance(self) -> Balance:
        assert self.incident is not None
        bare = self.incident.readings(self.scene.cloud, self.sums)
        return self.outflow.balance(bare, self.absorbed_power())

    @cached_property
    def outflow(self) -> Outflow:
        assert self.incident is not None
        return Outflow(self.scene, self.traced_strengths, self.incident)

    @cached_property
    def imbalance(self) -> float:
        outlines = self._all_outlines
        if self.bloch is None:
            around = sum(np.abs(u) ** 2 @ (np.abs(mesh.normals) * mesh.weights) for mesh, (u, _), *_ in outlines)
            return self.balance.defect(around / (np.pi * self.wave.k))
        assert isinstance(self.incident, Illumination)
        return cell_defect(self.scene, outlines, self.bloch, self.incident, self.orders, self.absorbed_power())

    @cached_property
    def orders(self) -> list[Order]:
        return [order for order, _ in self.traced_orders]

    @cached_property
    def traced_orders(self) -> list[tuple[Order, Traced]]:
        """Each with its amplitude."""
        if self.bloch is None:
            return []
        assert isinstance(self.incident, Illumination)
        return diffraction_orders(self.scene.cloud, self.traced_strengths, self.bloch, self.incident)
