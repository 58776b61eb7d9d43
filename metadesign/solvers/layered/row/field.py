"""A solved row: what each pole reads, and from that the field anywhere."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import Reshaping
from metadesign.geometry.layout import SCALE_X, X
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.physics.kernel import Kernel
from metadesign.physics.outflow import Balance, Order
from metadesign.physics.pressure import pressure
from metadesign.physics.sources import Source
from metadesign.physics.traced import Traced
from metadesign.solvers.gradients import Pressures, by_variables
from metadesign.solvers.interface import AdjointSource
from metadesign.solvers.layered.panels.family import Change
from metadesign.solvers.layered.panels.nearfield import near_jets
from metadesign.solvers.layered.row.energy import cell_defect
from metadesign.solvers.layered.row.incident import Illumination, Incident
from metadesign.solvers.layered.row.orders import diffraction_orders
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.power import Outflow
from metadesign.solvers.layered.row.scene import RowScene
from metadesign.solvers.layered.row.sums import Sums
from metadesign.solvers.layered.row.waves import Bridge

_CROWDED = 0.02  # of the median weight: nodes that crowd into a corner, where the field may be infinite


class RowField:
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
        self.scene, self.sums, self.bloch = scene, sums, bloch
        self.layout, self.wave = scene.layout, scene.wave
        self.readings, self.source, self.incident = readings, source, incident
        self._origin = origin or AdjointSource()
        self._direct = incident.jets if incident else direct
        self._spectra: dict[Bridge, Array] = {}

    @cached_property
    def strengths(self) -> Array:
        return self.scene.radiated(self.readings[:, None])[:, 0]

    @property
    def nodes(self) -> Array:
        return np.array([batch.mount.family.nodes for batch in self.scene.batches])[self.scene.cloud.kinds][
            np.argsort(self.scene.atoms)
        ]

    @cached_property
    def traces(self) -> list[Array]:
        parts = zip(self.scene.batches, self.scene.cloud.parts(self.readings), strict=True)
        return [row for batch, (_, _, readings) in parts for row in batch.mount.family.traces(batch.terms, readings)]

    def _by_panels(self, member: int, kernel: Kernel, points: Array, layer: int) -> tuple[Array, Array]:
        scene = self.scene
        permittivity = scene.mount(member).family.spec.permittivity
        return near_jets(
            scene.mesh(member), self.traces[member], permittivity, kernel, points, layer, scene.accuracy.quadrature
        )

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        scaled, stack = self.wave.k * points, self.wave.stack
        permittivity = np.array(stack.permittivities)[stack.layer_of(scaled.real)]
        jets, members = self.sums.jets(scaled, self.strengths, self._spectra, self._by_panels)
        if self._direct and not scattered and (members < 0).any():
            jets[members < 0] += self._direct(scaled[members < 0])
        materials = np.array([batch.mount.family.spec.permittivity for batch in self.scene.batches])
        permittivity[members >= 0] = materials[self.scene.cloud.kinds[members[members >= 0]]]
        return jets, permittivity

    def electric(self, points: Array) -> Array:
        return self.wave.electric(*self.jets(points))

    def on_outlines(self) -> tuple[Array, Array, Array]:
        scene, atoms, places, fields = self.scene, [], [], []
        for member in np.argsort(scene.atoms):
            mesh, (u, flux) = scene.mesh(member), self.traces[member]
            normals, along = mesh.normals / np.abs(mesh.normals) ** 2, mesh.changes(u)
            jets = np.column_stack(
                [u, flux * normals.real - along * normals.imag, flux * normals.imag + along * normals.real]
            )
            lengths = np.abs(mesh.normals) * mesh.weights
            kept = lengths > _CROWDED * np.median(lengths[mesh.e_folds[mesh.owners] == 0])
            atoms.append(np.full(kept.sum(), scene.atoms[member]))
            places.append(mesh.points[kept] / self.wave.k)
            fields.append(self.wave.electric(jets[kept], self.wave.stack.permittivities[scene.mount(member).layer]))
        return np.concatenate(atoms), np.concatenate(places), np.concatenate(fields)

    def absorbed_power(self) -> float:
        total = 0.0
        for member, (u, flux) in enumerate(self.traces):
            family = self.scene.mount(member).family
            if family.spec.permittivity.imag:
                total += (family.kernel.weight * np.vdot(u, flux * family.weights)).imag
        return total / self.wave.k

    @cached_property
    def traced_strengths(self) -> Traced:
        def deposit(weights: Array, source: AdjointSource) -> None:
            source.on_strengths = weights / 2 + (0 if source.on_strengths is None else source.on_strengths)

        return Traced(self.strengths, deposit=deposit)

    def gradient(self, adjoint: "RowField") -> Array:
        """δF = 2 Re λ·δT a, with a the forward readings and λ the adjoint's; and what F gains by itself."""
        scene, by_parameters, reshaped = self.scene, np.zeros((len(self.layout), 5)), []
        direct: dict[Change, Array] = defaultdict(lambda: np.zeros(len(self.layout)))
        for member, change, slope in adjoint._origin.by_changes:
            direct[change][scene.atoms[member]] += slope
        parts = zip(scene.batches, scene.cloud.parts(self.readings), scene.cloud.parts(adjoint.readings), strict=True)
        for batch, (_, _, forward), (_, _, backward) in parts:
            for change, products in batch.mount.family.derivatives(batch.terms, forward, backward).items():
                slopes = 2 * products.real + (direct[change][batch.atoms] if change in direct else 0)
                if isinstance(change, Reshaping):
                    reshaped.append((batch.atoms, change.column, slopes))
                else:
                    by_parameters[batch.atoms, change] = slopes
            by_parameters[batch.atoms, X:] = to_xy(batch.mount.turn * from_xy(by_parameters[batch.atoms, X:]))
        by_parameters[:, SCALE_X:] *= self.wave.k
        gradient = by_variables(self.layout, by_parameters, lambda: self._pressures(adjoint))
        for atoms, column, slopes in reshaped:  # at a sharp corner, the pressure's integral may diverge
            gradient[atoms, column] = slopes
        return gradient + adjoint._origin.by_variables

    def _pressures(self, adjoint: "RowField") -> Pressures:
        each = [self._on_member(adjoint, member) for member in range(len(self.layout))]
        return Pressures(*map(np.concatenate, zip(*each, strict=True)))

    def _on_member(self, adjoint: "RowField", member: int) -> Pressures:
        scene, atom = self.scene, self.scene.atoms[member]
        mesh, mount = scene.mesh(member), scene.mount(member)
        speeds = np.abs(mesh.normals)
        forward, backward = ((u, flux / speeds) for u, flux in (self.traces[member], adjoint.traces[member]))
        media = mount.family.spec.permittivity, self.wave.stack.permittivities[mount.layer]
        gains = pressure(self.wave, *media, forward, backward, lambda u: mesh.changes(u) / speeds)
        gains = gains * speeds * mesh.weights
        offsets = (mesh.points - 1j * scene.cloud.y[member]) / self.wave.k - self.layout.centers[atom].real
        return Pressures(np.full(len(mesh), atom), offsets, mesh.normals / speeds, gains)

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
        outlines = [(self.scene.mesh(member), traces) for member, traces in enumerate(self.traces)]
        if self.bloch is None:
            around = sum(np.abs(u) ** 2 @ (np.abs(mesh.normals) * mesh.weights) for mesh, (u, _) in outlines)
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
