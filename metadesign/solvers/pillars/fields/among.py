"""The scattered field at heights within the column, that is among the pillars. Lengths are in 1/k.

A pillar that is near a point adds the integral over its wall (see `near`). One that is farther adds the outgoing
harmonics of each mode, which follow from its moments.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.pillars.bessel import outgoing
from metadesign.solvers.pillars.body.field import BodyField
from metadesign.solvers.pillars.cell.ewald import lattice_sums
from metadesign.solvers.pillars.cylinders import NEAR
from metadesign.solvers.pillars.families import Ensemble, EtchedFamily, PillarFamily, PlainFamily
from metadesign.solvers.pillars.fields.near import NearField, harmonic_field
from metadesign.solvers.pillars.graf import sending

_FEW = 8  # in a scene of no more atoms, all count as near, since so few walls are cheap to solve again
_PAIRS = 4000  # of points and atoms in one job, which bounds its memory
_LATTICE_COST = 20  # a pair counts as this many in a lattice, where it is a sum over sites and orders
_SPARE_E_FOLDS = 2  # beyond the tolerance, by which a mode must have decayed to be left out


class FieldAmongPillars:
    """The field that a solved ensemble scatters. In a `lattice`, all copies add to it, with their Bloch phases."""

    def __init__(
        self, ensemble: Ensemble, solved: tuple[Array, Array], lattice: Lattice | None, bloch: complex, workers: Workers
    ) -> None:
        """`solved` holds the vectors x of the arriving fields, and y of the moments."""
        self._ensemble = ensemble
        self._lattice = lattice
        self._bloch = bloch
        self._workers = workers
        self._arriving, self._moments = map(ensemble.split, solved)
        self._near_fields: dict[int, NearField | BodyField] = {}
        self._are_few = ensemble.count <= _FEW and not lattice

    def electric(self, places: Array, heights: Array) -> Array:
        """The scattered E at each place and each height; shape (places, heights, 3)."""
        functions = self._ensemble.column.functions(heights)
        field = np.zeros((len(places), len(heights), 3), complex)
        for family, arriving, moments in zip(self._ensemble.families, self._arriving, self._moments, strict=True):
            radius = family.basis.cylinder.radius
            # Harmonics converge as a power of radius / distance, so a wide pillar needs room in proportion.
            are_all_near = self._are_few and isinstance(family, PlainFamily)
            near = np.inf if are_all_near else radius + max(NEAR, radius / 2)
            self._add_near(field, family, arriving, places, heights, near)
            if not are_all_near:
                field += self._from_afar(family, moments, places, functions, near)
        return field

    def _add_near(
        self,
        field: Array,
        family: PillarFamily,
        arriving: Array,
        places: Array,
        heights: Array,
        near: float,
    ) -> None:
        """Adds to `field` what each member, and each of its copies, gives at the places within `near` of its centre."""
        lattice = self._lattice
        sites = lattice.within(near + lattice.span) if lattice else np.zeros(1, complex)

        def of_member(member: int) -> tuple[Array, Array]:
            """The numbers of the places that it is near, once for each copy, and its field there."""
            offsets = places - family.centers[member]
            nearest_sites = lattice.nearest(offsets) if lattice else np.zeros_like(offsets)
            candidates = nearest_sites[:, None] + sites
            rows, columns = np.nonzero(np.abs(offsets[:, None] - candidates) <= near)
            if not rows.size:
                return rows, field[:0]
            copies = candidates[rows, columns]
            phases = np.exp(-1j * (copies * np.conj(self._bloch)).real)
            turn = np.exp(1j * family.angles[member])
            values = self._near_field(family, member, arriving).electric((offsets[rows] - copies) / turn, heights)
            to_scene = np.array([[turn.real, turn.imag, 0], [-turn.imag, turn.real, 0], [0, 0, 1]])
            return rows, phases[:, None, None] * values @ to_scene

        # Members of one size follow each other on one thread, so that they can share a solve.
        sizes = np.unique(family.sizes, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(sizes, kind="stable")
        alike = np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1)
        for parts in self._workers.map(lambda members: list(map(of_member, members)), alike, "summing the field"):
            for rows, values in parts:
                np.add.at(field, rows, values)

    def _near_field(self, family: PillarFamily, member: int, arriving: Array) -> NearField | BodyField:
        """Each is kept, since to make it solves the pillar again."""
        atom = int(family.atoms[member, 0])
        if atom not in self._near_fields:
            own = family.basis.turned(arriving[member], -family.angles[member])
            if isinstance(family, EtchedFamily):
                self._near_fields[atom] = family.solver.field(family.sizes[member], own, self._workers)
            else:
                assert isinstance(family, PlainFamily)
                self._near_fields[atom] = NearField(family, member, own)
        return self._near_fields[atom]

    def _from_afar(
        self, family: PillarFamily, moments: Array, places: Array, functions: tuple[Array, Array], near: float
    ) -> Array:
        """What the members and copies that lie beyond `near` give at each place; shape (places, heights, 3)."""
        basis = family.basis
        modes = self._ensemble.outside.waves
        e_folds = -modes.kappa.imag * (near - basis.cylinder.radius)
        modes = modes[e_folds < basis.column.accuracy.precision + _SPARE_E_FOLDS]
        amplitudes = np.tensordot(moments, sending(basis.incoming(modes)), 1).swapaxes(1, 2)  # (atoms, modes, m)
        profiles = modes.mapped(*functions)

        def at(chosen: slice) -> Array:
            offsets = np.subtract.outer(places[chosen], family.centers)
            waves = self._far_harmonics(modes.kappa, offsets.ravel(), basis.highest + 1, near)
            return harmonic_field(profiles, waves.reshape(*offsets.shape, *waves.shape[1:]), amplitudes)

        pairs_per_place = len(family.atoms) * (_LATTICE_COST if self._lattice else 1)
        jobs = slices(len(places), max(_PAIRS // pairs_per_place, 1))
        return np.concatenate(self._workers.map(at, jobs, "summing the field"))

    def _far_harmonics(self, beta: Array, offsets: Array, highest: int, near: float) -> Array:
        """Hₘ(βρ) exp(jmφ), summed over a pillar's copies but for those that are `near`; shape (offsets, β, m)."""
        if self._lattice:
            return lattice_sums(self._lattice, self._bloch, beta, offsets, highest, near)
        is_far = np.abs(offsets) > near
        clear_of_pole = np.where(is_far, offsets, near)
        return outgoing(beta, clear_of_pole, highest) * is_far[:, None, None]
