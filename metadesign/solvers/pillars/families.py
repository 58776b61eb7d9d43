"""A layout's atoms as families, each with its port and its solved pillars."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from metadesign.arrays import Array, Precision
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import THETA, Layout
from metadesign.runtime.memo import cached_property
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.pillar import Drive
from metadesign.solvers.pillars.atom.port import Port
from metadesign.solvers.pillars.atom.tables import Kind, Samples, sample
from metadesign.solvers.pillars.berths import Lodgers, lodge
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.modes import Modes

modes_of = lru_cache(maxsize=32)(Modes)
_port_of = lru_cache(maxsize=64)(Port)
_drive_of = lru_cache(maxsize=64)(Drive)


@dataclass(frozen=True, eq=False)
class Family:
    atoms: Array
    centers: Array
    angles: Array  # counter-clockwise
    radii: Array
    sizes: Array
    kind: Kind
    drive: Drive
    samples: Samples

    @property
    def port(self) -> Port:
        return self.drive.port

    def blocks(self, members: Array, dtype: Precision) -> list[tuple[Array, Array]]:
        """The rows of each block of T, and its matrix for each of the members, in the pillar's own frame."""
        weights = self.samples.weights[members].astype(np.finfo(dtype).dtype)
        found = []
        for parts in zip(*self.samples.answers, strict=True):
            moments = np.array([part.moments for part in parts], dtype)
            mixed = weights @ moments.reshape(len(parts), -1).view(weights.dtype)
            found.append((parts[0].rows, mixed.view(dtype).reshape(-1, *moments.shape[1:])))
        return found


class Scatterers:
    """T of some members of a family."""

    def __init__(self, family: Family, members: Array, dtype: Precision = np.complex128) -> None:
        self.port = family.port
        self._angles = family.angles[members]
        self._blocks = family.blocks(members, dtype)

    def __call__(self, arriving: Array) -> Array:
        """y from x, in the scene's frame; shape (members, columns, functions)."""
        arriving = self.port.turned(arriving, -self._angles[:, None])
        moments = np.empty(arriving.shape, arriving.dtype)
        for rows, matrices in self._blocks:
            moments[..., rows] = np.ascontiguousarray(arriving[..., rows]) @ matrices
        return self.port.turned(moments, self._angles[:, None])

    def matrices(self) -> Array:
        size = self.port.size
        return self(np.broadcast_to(np.eye(size, dtype=complex), (len(self._angles), size, size)))


class Ensemble:
    """All families. A *vector* holds x or y of all atoms: family by family, and in each atom by atom."""

    def __init__(self, layout: Layout, k: float, column: Column, lattice: Lattice | None, workers: Workers) -> None:
        """`k` turns the layout's nm into the solver's lengths, which the lattice has."""
        self.column = column
        self.outside = modes_of(column, column.host)
        self.count = len(layout)
        self.centers = k * layout.centers
        self.radii = k * layout.radii
        all_lodgers = lodge(layout, k, column, lattice)
        insides = {each.berth.contrast: modes_of(column, column.host + each.berth.contrast) for each in all_lodgers}

        def family(lodgers: Lodgers) -> Family:
            atoms, kind, sizes, berth = lodgers
            drive = _drive_of(_port_of(self.outside, berth), self.outside, insides[berth.contrast])
            angles = np.zeros(len(atoms)) if kind.is_round else -layout.parameters[atoms, THETA]
            samples = sample(drive, kind, sizes, workers)
            return Family(atoms, self.centers[atoms], angles, self.radii[atoms], sizes, kind, drive, samples)

        self.families = workers.map(family, all_lodgers, "solving the pillars")
        self.size = sum(len(family.atoms) * family.port.size for family in self.families)

    def split(self, vector: Array) -> list[Array]:
        """Views, of shape (atoms, functions) for each family."""
        return split(vector, [(len(family.atoms), family.port.size) for family in self.families])

    @cached_property
    def reaching(self) -> tuple[Array, Array]:
        """The bare stack's modes that some port holds, the farthest first; and the gap that each can cross."""
        reaches = np.zeros(len(self.outside.waves))
        for port in (family.port for family in self.families):
            reaches[port.mode_numbers] = np.maximum(reaches[port.mode_numbers], port.reaches)
        numbers = np.argsort(-reaches, kind="stable")[: np.count_nonzero(reaches)]
        return numbers, reaches[numbers]

    @property
    def beta(self) -> Array:
        """Of the `reaching` modes."""
        return self.outside.waves.kappa[self.reaching[0]]

    @property
    def highest(self) -> int:
        return max((family.port.highest for family in self.families), default=0)

    def from_modes(self, port: Port) -> Array:
        """`Port.incoming` for the `reaching` modes. Those that the port does not hold are left out."""
        whole = np.zeros((*port.from_modes.shape[:2], len(self.outside.waves)), complex)
        whole[..., port.mode_numbers] = port.from_modes
        return whole[..., self.reaching[0]]


def split(vector: Array, shapes: list[tuple[int, int]]) -> list[Array]:
    ends = np.cumsum([rows * columns for rows, columns in shapes], dtype=int)
    return [vector[end - shape[0] * shape[1] : end].reshape(shape) for end, shape in zip(ends, shapes, strict=True)]


def joined(parts: list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts]) if parts else np.zeros(0, complex)
