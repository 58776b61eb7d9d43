"""The scattered field at heights within the column: near pillars by their walls, and the others by their modes."""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.cell.ewald import lattice_sums
from metadesign.solvers.pillars.cylinders import NEAR
from metadesign.solvers.pillars.families import Ensemble, PillarFamily
from metadesign.solvers.pillars.fields.near import NearField, harmonic_field
from metadesign.solvers.pillars.graf import sending

_FEW = 8  # in a scene of no more atoms, all count as near
_PAIRS = 4000  # of points and atoms at a time


class Among:
    def __init__(
        self, ensemble: Ensemble, solved: tuple[Array, Array], lattice: Lattice | None, bloch: complex, workers: Workers
    ) -> None:
        """`solved` holds x and y."""
        self._ensemble = ensemble
        self._lattice = lattice
        self._bloch = bloch
        self._workers = workers
        self._arriving, self._moments = map(ensemble.split, solved)
        self._near_fields: dict[int, NearField] = {}
        self._near = np.inf if ensemble.count <= _FEW and not lattice else 0.0

    def electric(self, places: Array, heights: Array) -> Array:
        """Shape (places, heights, 3)."""
        functions = self._ensemble.column.functions(heights)
        field = np.zeros((len(places), len(heights), 3), complex)
        for family, arriving, moments in zip(self._ensemble.families, self._arriving, self._moments, strict=True):
            radius = family.basis.cylinder.radius
            near = max(self._near, radius + max(NEAR, radius / 2))
            self._add_near(field, family, arriving, places, functions, near)
            if near < np.inf:
                field += self._from_afar(family, moments, places, functions, near)
        return field

    def _add_near(
        self,
        field: Array,
        family: PillarFamily,
        arriving: Array,
        places: Array,
        functions: tuple[Array, Array],
        near: float,
    ) -> None:
        lattice = self._lattice
        sites = lattice.within(near + lattice.span) if lattice else np.zeros(1, complex)

        def of_member(member: int) -> tuple[Array, Array]:
            offsets = places - family.centers[member]
            copies = (lattice.nearest(offsets) if lattice else 0 * offsets)[:, None] + sites
            rows, columns = np.nonzero(np.abs(offsets[:, None] - copies) <= near)
            if not rows.size:
                return rows, field[:0]
            if (atom := int(family.atoms[member])) not in self._near_fields:
                self._near_fields[atom] = NearField(family, member, arriving[member])
            phases = np.exp(-1j * (copies[rows, columns] * np.conj(self._bloch)).real)
            return rows, phases[:, None, None] * self._near_fields[atom].electric(
                offsets[rows] - copies[rows, columns], functions
            )

        for rows, values in self._workers.map(of_member, range(len(family.atoms)), "summing the field"):
            np.add.at(field, rows, values)

    def _from_afar(
        self, family: PillarFamily, moments: Array, places: Array, functions: tuple[Array, Array], near: float
    ) -> Array:
        basis = family.basis
        modes = self._ensemble.outside.waves
        modes = modes[-modes.kappa.imag * (near - basis.cylinder.radius) < basis.column.accuracy.precision + 2]
        amplitudes = np.tensordot(moments, sending(basis.incoming(modes)), 1).swapaxes(1, 2)  # (atoms, modes, m)
        profiles = modes.mapped(*functions)

        def at(chosen: slice) -> Array:
            offsets = np.subtract.outer(places[chosen], family.centers)
            if self._lattice:
                waves = lattice_sums(self._lattice, self._bloch, modes.kappa, offsets.ravel(), basis.highest + 1, near)
            else:
                is_far = np.abs(offsets.ravel()) > near
                waves = (
                    outgoing(modes.kappa, np.where(is_far, offsets.ravel(), near), basis.highest + 1)
                    * is_far[:, None, None]
                )
            return harmonic_field(profiles, waves.reshape(*offsets.shape, *waves.shape[1:]), amplitudes)

        size = max(_PAIRS // len(family.atoms) // (20 if self._lattice else 1), 1)
        return np.concatenate(self._workers.map(at, slices(len(places), size), "summing the field"))
