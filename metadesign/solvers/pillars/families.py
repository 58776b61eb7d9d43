"""A layout's atoms as families, each with the basis that its pillars share and with their T-matrices."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array, Precision
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import THETA, Layout
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.atom.outline import OutlineKind
from metadesign.solvers.pillars.atom.pillar import DrivingWaves
from metadesign.solvers.pillars.atom.tables import SizeSamples, sample
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.cylinders import FamilyPlan, plan_families
from metadesign.solvers.pillars.modes import ColumnModes

# The steps of a design, and the points of a scan, ask for the same ones again.
modes_of = lru_cache(maxsize=32)(ColumnModes)
_basis_of = lru_cache(maxsize=64)(IncidentBasis)
_drive_of = lru_cache(maxsize=64)(DrivingWaves)


@dataclass(frozen=True, eq=False)
class PillarFamily:
    """Atoms of one kind and material that share a basis. They are its *members*; each array has a row for each."""

    atoms: Array  # their numbers in the layout
    centers: Array
    angles: Array  # counter-clockwise, from a pillar's own frame to the scene's
    radii: Array  # of the circles that enclose them
    sizes: Array  # as `OutlineKind.outline` takes them
    kind: OutlineKind
    drive: DrivingWaves
    samples: SizeSamples

    @property
    def basis(self) -> IncidentBasis:
        return self.drive.basis

    def blocks(self, members: Array, dtype: Precision) -> list[tuple[Array, Array]]:
        """For each diagonal block of T: its rows, and its (members, rows, rows) in the pillars' own frames."""
        weights = self.samples.weights[members].astype(np.finfo(dtype).dtype)
        found = []
        for of_samples in zip(*self.samples.solved, strict=True):
            matrices = np.array([block.t_matrix for block in of_samples], dtype)
            # The weights are real, so the product takes real and imaginary parts as numbers of their own.
            interpolated = weights @ matrices.reshape(len(of_samples), -1).view(weights.dtype)
            found.append((of_samples[0].rows, interpolated.view(dtype).reshape(-1, *matrices.shape[1:])))
        return found


class Scatterers:
    """The T-matrices of some members of a family, as an operator in the scene's frame."""

    def __init__(self, family: PillarFamily, members: Array, dtype: Precision = np.complex128) -> None:
        self._basis = family.basis
        self._angles = family.angles[members]
        self._blocks = family.blocks(members, dtype)

    def __call__(self, arriving: Array) -> Array:
        """y = T x, for several x at each member; both have shape (members, vectors, functions)."""
        arriving = self._basis.turned(arriving, -self._angles[:, None])
        moments = np.empty(arriving.shape, arriving.dtype)
        for rows, matrices in self._blocks:
            moments[..., rows] = np.ascontiguousarray(arriving[..., rows]) @ matrices
        return self._basis.turned(moments, self._angles[:, None])

    def matrices(self) -> Array:
        """Each member's whole T; shape (members, functions, functions)."""
        size = self._basis.size
        return self(np.broadcast_to(np.eye(size, dtype=complex), (len(self._angles), size, size)))


class Ensemble:
    """All families of a scene, with their pillars solved.

    A *vector* holds x or y of all atoms, family by family and in each family atom by atom. It has `size` entries.
    """

    def __init__(self, layout: Layout, k: float, column: Column, lattice: Lattice | None, workers: Workers) -> None:
        """`k` turns the layout's nm into the solver's lengths, which the lattice has."""
        self.column = column
        self.outside = modes_of(column, column.host)
        self.count = len(layout)
        self.centers = k * layout.centers
        self.radii = k * layout.radii
        plans = plan_families(layout, k, column.slab, lattice)
        contrasts = dict.fromkeys(plan.cylinder.contrast for plan in plans)
        insides = {contrast: modes_of(column, column.host + contrast) for contrast in contrasts}

        def solved_family(plan: FamilyPlan) -> PillarFamily:
            atoms = plan.atoms
            kind = plan.kind
            drive = _drive_of(_basis_of(self.outside, plan.cylinder), self.outside, insides[plan.cylinder.contrast])
            angles = np.zeros(len(atoms)) if kind.is_round else -layout.parameters[atoms, THETA]
            samples = sample(drive, plan, workers)
            return PillarFamily(atoms, self.centers[atoms], angles, self.radii[atoms], plan.sizes, kind, drive, samples)

        self.families = workers.map(solved_family, plans, "solving the pillars")
        self.size = sum(len(family.atoms) * family.basis.size for family in self.families)

    def split(self, vector: Array) -> list[Array]:
        """Views of a vector, of shape (atoms, functions) for each family."""
        return split(vector, [(len(family.atoms), family.basis.size) for family in self.families])

    @cached_property
    def reaching(self) -> tuple[Array, Array]:
        """The numbers of the bare stack's modes that couple any pillars, and the widest gap that each can cross.

        Those that reach farthest come first.
        """
        reaches = np.zeros(len(self.outside.waves))
        for family in self.families:
            numbers = family.basis.mode_numbers
            reaches[numbers] = np.maximum(reaches[numbers], family.basis.reaches)
        numbers = np.argsort(-reaches, kind="stable")[: np.count_nonzero(reaches)]
        return numbers, reaches[numbers]

    @property
    def beta(self) -> Array:
        """The wavenumbers of the `reaching` modes."""
        return self.outside.waves.kappa[self.reaching[0]]

    @property
    def highest(self) -> int:
        """The highest azimuthal harmonic of any family's basis."""
        return max((family.basis.highest for family in self.families), default=0)

    def from_modes(self, basis: IncidentBasis) -> Array:
        """`IncidentBasis.incoming` of the `reaching` modes; zero for those that do not reach this basis's pillars."""
        whole = np.zeros((*basis.from_modes.shape[:2], len(self.outside.waves)), complex)
        whole[..., basis.mode_numbers] = basis.from_modes
        return whole[..., self.reaching[0]]


def split(vector: Array, shapes: list[tuple[int, int]]) -> list[Array]:
    """Views of a vector's consecutive parts, as matrices of those shapes."""
    ends = np.cumsum([rows * columns for rows, columns in shapes], dtype=int)
    return [vector[end - shape[0] * shape[1] : end].reshape(shape) for end, shape in zip(ends, shapes, strict=True)]


def joined(parts: list[Array]) -> Array:
    """The inverse of `split`."""
    return np.concatenate([part.ravel() for part in parts]) if parts else np.zeros(0, complex)
