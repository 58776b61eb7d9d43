"""A layout's atoms as families, each with the basis that its pillars share and with their T-matrices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array, Precision
from metadesign.geometry.layout import THETA, Layout
from metadesign.physics.solid import SolidWave
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.basis import IncidentBasis
from metadesign.solvers.pillars.atom.outline import OutlineKind
from metadesign.solvers.pillars.atom.pillar import DrivingWaves, SolvedPillar
from metadesign.solvers.pillars.atom.solving import drive_of, solve_pillars
from metadesign.solvers.pillars.atom.tables import SizeSamples, SolvedSample, sample
from metadesign.solvers.pillars.body.integrals import SolvedBody
from metadesign.solvers.pillars.body.solving import BodySolver, port_of
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.cylinders import FamilyPlan, plan_scene
from metadesign.solvers.pillars.dipole_room import DipoleRoom
from metadesign.solvers.pillars.modes import modes_of

_basis_of = lru_cache(maxsize=64)(IncidentBasis)  # the steps of a design, and the points of a scan, ask for it again


@dataclass(frozen=True, eq=False)
class PillarFamily:
    """Bodies of one kind and material that share a basis. They are its *members*; each array has a row for each."""

    atoms: Array  # the numbers in the layout of each one's atoms
    centers: Array
    angles: Array  # counter-clockwise, from a pillar's own frame to the scene's
    radii: Array  # of the circles that enclose them
    sizes: Array  # as their kind takes them
    basis: IncidentBasis
    samples: SizeSamples[SolvedSample]

    @property
    def mirror_turns(self) -> int:
        """0 if its members have no mirror in their own x axis; else 2 if a half turn leaves them as they are, or 1."""
        raise NotImplementedError

    def blocks(self, members: Array, dtype: Precision) -> list[tuple[Array, Array]]:
        """For each diagonal block of T: its rows, and its (members, rows, rows) in the pillars' own frames.

        If all members have one size, one matrix stands for them all.
        """
        members = members[:1] if len(self.samples.solved) == 1 else members
        weights = self.samples.weights[members].astype(np.finfo(dtype).dtype)
        found = []
        for of_samples in zip(*(each.blocks for each in self.samples.solved), strict=True):
            matrices = np.array([block.t_matrix for block in of_samples], dtype)
            # The weights are real, so the product takes real and imaginary parts as numbers of their own.
            interpolated = weights @ matrices.reshape(len(of_samples), -1).view(weights.dtype)
            found.append((of_samples[0].rows, interpolated.view(dtype).reshape(-1, *matrices.shape[1:])))
        return found


@dataclass(frozen=True, eq=False)
class PlainFamily(PillarFamily):
    """Smooth upright pillars of one material, which are solved by their walls."""

    samples: SizeSamples[SolvedPillar]
    kind: OutlineKind
    drive: DrivingWaves

    @property
    def mirror_turns(self) -> int:
        outline = self.kind.outline(self.sizes[0])
        return outline.is_mirrored * (1 + outline.is_half_turned)


@dataclass(frozen=True, eq=False)
class EtchedFamily(PillarFamily):
    """Any others, which are solved by finite elements."""

    samples: SizeSamples[SolvedBody]
    solver: BodySolver

    @property
    def mirror_turns(self) -> int:
        mirrors = self.solver.mirrors
        return 2 if mirrors is None else (1 in mirrors) * len(mirrors)

    @cached_property
    def nodes(self) -> Array:
        """Of its members' ports, in the scene; shape (members, nodes)."""
        own = self.samples.weights @ np.array([each.nodes for each in self.samples.solved])
        return self.centers[:, None] + np.exp(1j * self.angles[:, None]) * own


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
            own = np.ascontiguousarray(arriving[..., rows])
            moments[..., rows] = (own.reshape(len(matrices), -1, len(rows)) @ matrices).reshape(own.shape)
        return self._basis.turned(moments, self._angles[:, None])

    def matrices(self) -> Array:
        """Each member's whole T; shape (members, functions, functions)."""
        size = self._basis.size
        return self(np.broadcast_to(np.eye(size, dtype=complex), (len(self._angles), size, size)))


class Ensemble:
    """All families of a scene, with their pillars solved.

    A *vector* holds x or y of all atoms, family by family and in each family atom by atom. It has `size` entries.
    """

    def __init__(self, layout: Layout, wave: SolidWave, column: Column, free: Array | None, workers: Workers) -> None:
        """It can be differentiated by the variables that `free` marks, or by all. Here an *atom* is a whole body."""
        self.column = column
        self.outside = modes_of(column, column.host)
        bodies, special, plans = plan_scene(layout, wave, column.slab)
        self.count = len(special.radii)
        self.centers = wave.k * bodies.centers if self.count else np.zeros(0, complex)
        self.radii = wave.k * bodies.radii if self.count else np.zeros(0)

        def solved_family(plan: FamilyPlan) -> PillarFamily:
            """Its basis, and its table or its distinct bodies."""
            kind = plan.kind
            angles = -layout.parameters[plan.atoms[:, 0], THETA]
            members = plan.atoms, self.centers[plan.numbers], angles, self.radii[plan.numbers], plan.sizes
            if isinstance(kind, OutlineKind):
                angles *= not kind.is_round
                basis = _basis_of(self.outside, plan.cylinder)
                drive = drive_of(basis, self.outside, insides[plan.cylinder.contrast])
                pillars = sample(plan, basis, lambda sizes: solve_pillars(drive, kind, sizes, workers))
                return PlainFamily(*members, basis, pillars, kind, drive)
            basis = _basis_of(self.outside, plan.cylinder, port_of(plan, self.outside))
            solver = BodySolver.of(plan, basis, layout.columns, free)
            return EtchedFamily(
                *members, basis, sample(plan, basis, lambda sizes: solver.solve(sizes, workers)), solver
            )

        contrasts = dict.fromkeys(plan.cylinder.contrast for plan in plans if isinstance(plan.kind, OutlineKind))
        insides = {contrast: modes_of(column, column.host + contrast) for contrast in contrasts}
        self.families: Sequence[PillarFamily] = workers.map(solved_family, plans, "solving the pillars")
        self.size = sum(len(family.atoms) * family.basis.size for family in self.families)
        # The pairs that Graf's series does not couple, with the atoms counted family by family.
        places = np.argsort(joined([plan.numbers for plan in plans]))
        self.close = places[special.close]
        self.stacked = places[special.stacked]
        # The atoms that stand first in the bodies which a dipole reaches through their ports.
        self.dipole_ports = np.zeros(0, int)
        if wave.dipole and self.count:
            self.dipole_ports = bodies.firsts[DipoleRoom.of(bodies).are_ported]
        self.widest = float(special.radii.max(initial=0))  # the largest radius that was allowed for in choosing them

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
