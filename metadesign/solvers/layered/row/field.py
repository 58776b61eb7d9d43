"""A solved row: what each pole reads, and from that the field anywhere."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.layout import SCALE_X, X, Y
from metadesign.physics.kernel import Kernel
from metadesign.physics.outflow import Balance, Order
from metadesign.physics.sources import Source
from metadesign.solvers.layered.panels.nearfield import near_jets
from metadesign.solvers.layered.row.incident import Illumination, Incident
from metadesign.solvers.layered.row.periods import Bloch
from metadesign.solvers.layered.row.power import balance, diffraction_orders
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
    ) -> None:
        """An adjoint field has no source. `direct` may give the jets that its currents make in the bare stack."""
        if not np.isfinite(readings).all():
            raise ComputationError("the solve gave values that are not finite; check the sizes and materials")
        self.scene, self.sums, self.bloch, self.readings, self.source, self.incident = (
            scene,
            sums,
            bloch,
            readings,
            source,
            incident,
        )
        self.layout, self.wave, self._direct = scene.layout, scene.wave, incident.jets if incident else direct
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
    def _traces(self) -> list[Array]:
        parts = zip(self.scene.batches, self.scene.cloud.parts(self.readings), strict=True)
        return [row for batch, (_, _, own) in parts for row in batch.mount.family.traces(batch.terms, own)]

    def _by_panels(self, member: int, kernel: Kernel, points: Array, layer: int) -> tuple[Array, Array]:
        scene = self.scene
        permittivity = scene.mount(member).family.spec.permittivity
        return near_jets(
            scene.mesh(member), self._traces[member], permittivity, kernel, points, layer, scene.accuracy.quadrature
        )

    def jets(self, points: Array, scattered: bool = False) -> tuple[Array, Array]:
        scaled, stack = self.wave.k * points, self.wave.stack
        permittivity = np.array(stack.permittivities)[stack.layer_of(scaled.real)]
        jets, members = self.sums.jets(scaled, self.strengths, self._spectra, self._by_panels)
        if self._direct and not scattered and (members < 0).any():
            jets[members < 0] += self._direct(scaled[members < 0])
        own = np.array([batch.mount.family.spec.permittivity for batch in self.scene.batches])
        permittivity[members >= 0] = own[self.scene.cloud.kinds[members[members >= 0]]]
        return jets, permittivity

    def electric(self, points: Array) -> Array:
        return self.wave.electric(*self.jets(points))

    def on_outlines(self) -> tuple[Array, Array, Array]:
        scene, atoms, places, fields = self.scene, [], [], []
        for member in np.argsort(scene.atoms):
            mesh, (u, flux) = scene.mesh(member), self._traces[member]
            normals, along = mesh.normals / np.abs(mesh.normals) ** 2, mesh.changes(u)
            jets = np.column_stack(
                [u, flux * normals.real - along * normals.imag, flux * normals.imag + along * normals.real]
            )
            lengths = np.abs(mesh.normals) * mesh.weights
            kept = lengths > _CROWDED * np.median(lengths)
            atoms.append(np.full(kept.sum(), scene.atoms[member]))
            places.append(mesh.points[kept] / self.wave.k)
            fields.append(self.wave.electric(jets[kept], self.wave.stack.permittivities[scene.mount(member).layer]))
        return np.concatenate(atoms), np.concatenate(places), np.concatenate(fields)

    def absorbed_power(self) -> float:
        total = 0.0
        for member, (u, flux) in enumerate(self._traces):
            family = self.scene.mount(member).family
            if family.spec.permittivity.imag:
                total += (family.kernel.weight * np.vdot(u, flux * family.weights)).imag
        return total / self.wave.k

    def gradient(self, adjoint: "RowField") -> Array:
        scene, gradient = self.scene, np.empty((len(self.layout), 5))
        for batch, (_, _, own), (_, _, other) in zip(
            scene.batches, scene.cloud.parts(self.readings), scene.cloud.parts(adjoint.readings), strict=True
        ):
            rows = 2 * batch.mount.family.derivatives(batch.terms, own, other).real
            shift = batch.mount.turn * (rows[:, X] + 1j * rows[:, Y])
            rows[:, X], rows[:, Y] = shift.real, shift.imag
            gradient[batch.atoms] = rows
        gradient[:, SCALE_X:] *= self.wave.k
        return gradient

    def pressures(self, adjoint: "RowField") -> tuple[Array, Array, Array, Array]:
        scene, k, parts = self.scene, self.wave.k, []
        for member, atom in enumerate(scene.atoms):
            mesh, (u, flux), (w, adjoint_flux) = scene.mesh(member), self._traces[member], adjoint._traces[member]
            inside = scene.mount(member).family.spec.permittivity
            outside, speeds = self.wave.stack.permittivities[scene.mount(member).layer], np.abs(mesh.normals)
            if self.wave.polarization == "TM":
                bracket = u * w * speeds
            else:
                bracket = (mesh.changes(u) * mesh.changes(w) / inside + flux * adjoint_flux / outside) / (
                    outside * speeds
                )
            offsets = (mesh.points - 1j * scene.cloud.y[member]) / k - self.layout.centers[atom].real
            gains = 2 * k * ((inside - outside) * bracket).real * mesh.weights
            parts.append((np.full(len(mesh), atom), offsets, mesh.normals / speeds, gains))
        atoms, offsets, normals, gains = map(np.concatenate, zip(*parts, strict=True))
        return atoms, offsets, normals, gains

    def balance(self) -> Balance:
        assert self.incident is not None
        bare = self.incident.readings(self.scene.cloud, self.sums)
        light = self.incident if isinstance(self.incident, Illumination) else None
        return balance(self.scene, self.strengths, bare, light, self.absorbed_power())

    @cached_property
    def orders(self) -> list[Order]:
        if self.bloch is None:
            return []
        assert isinstance(self.incident, Illumination)
        return diffraction_orders(self.scene.cloud, self.strengths, self.bloch, self.incident)
