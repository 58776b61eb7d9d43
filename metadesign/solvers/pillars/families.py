"""Sorts a layout's atoms into families: those of one kind and material, and so alike in size that they share a port."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from metadesign.arrays import Array, Precision
from metadesign.errors import ComputationError
from metadesign.geometry.enclosures import LEAST_CLEARANCE, neighbours
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.layout import SCALE_X, SCALE_Y, THETA, Layout
from metadesign.geometry.pieces import Arc
from metadesign.geometry.shapes import Shape
from metadesign.runtime.threads import Workers
from metadesign.solvers.pillars.atom.pillar import Drive
from metadesign.solvers.pillars.atom.port import Berth, Port
from metadesign.solvers.pillars.atom.tables import ANCHOR, RUNG, Kind, Samples, sample
from metadesign.solvers.pillars.column import Column
from metadesign.solvers.pillars.modes import Modes

NEAR = 2.0  # beyond this distance from its cylinder, a port can tell a pillar's field; so no berth has a wider gap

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
        weights, found = self.samples.weights[members].astype(np.finfo(dtype).dtype), []
        for parts in zip(*self.samples.answers, strict=True):
            moments = np.array([part.moments for part in parts], dtype)
            mixed = weights @ moments.reshape(len(parts), -1).view(weights.dtype)
            found.append((parts[0].rows, mixed.view(dtype).reshape(-1, *moments.shape[1:])))
        return found


class Scatterers:
    """T of some members of a family."""

    def __init__(self, family: Family, members: Array, dtype: Precision = np.complex128) -> None:
        self.port, self._angles, self._blocks = family.port, family.angles[members], family.blocks(members, dtype)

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
        self.column, self.outside, self.count = column, modes_of(column, column.host), len(layout)
        self.centers, self.radii = k * layout.centers, k * layout.radii
        (gaps, falloffs), kinds = neighbours(self.centers, self.radii, lattice), _kinds(layout, k, column)
        if (tight := gaps < 0.5 * LEAST_CLEARANCE * 2 * self.radii).any():
            raise ComputationError(f"the circle that encloses atom {np.argmax(tight)} meets another's; move them apart")
        if not all(kind.is_round for kind, _ in kinds):
            # Round a bend, a pillar's field continues inwards by half the bend's radius, as to an ellipse's focus.
            cores = self.radii - k * layout.measure(Shape.curvature_radii) / 2
            is_round = np.isin(
                np.arange(self.count), joined([atoms for (kind, _), (atoms, _) in kinds.items() if kind.is_round])
            )
            falloffs = np.where(
                is_round, falloffs, np.maximum(falloffs**2, neighbours(self.centers, cores, lattice)[1])
            )
        plans = [
            (atoms[members], kind, sizes[members], permittivity, berth)
            for (kind, permittivity), (atoms, sizes) in kinds.items()
            for members, berth in _berths(
                self.radii[atoms], gaps[atoms], falloffs[atoms], kind, permittivity - column.host
            )
        ]
        insides = {permittivity: modes_of(column, permittivity) for _, _, _, permittivity, _ in plans}

        def family(plan: tuple[Array, Kind, Array, complex, Berth]) -> Family:
            atoms, kind, sizes, permittivity, berth = plan
            drive = _drive_of(_port_of(self.outside, berth), self.outside, insides[permittivity])
            angles = np.zeros(len(atoms)) if kind.is_round else -layout.parameters[atoms, THETA]
            return Family(
                atoms,
                self.centers[atoms],
                angles,
                self.radii[atoms],
                sizes,
                kind,
                drive,
                sample(drive, kind, sizes, workers),
            )

        self.families = workers.map(family, plans, "solving the pillars")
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


def _kinds(layout: Layout, k: float, column: Column) -> dict[tuple[Kind, complex], tuple[Array, Array]]:
    """The atoms of each kind and permittivity, and a row of sizes for each."""
    found: dict[tuple[Kind, complex], list[tuple[Array, Array]]] = {}
    order = np.argsort(layout.groups, kind="stable")
    for atoms in np.split(order, np.flatnonzero(np.diff(layout.groups[order])) + 1) if len(layout) else ():
        shape, scales = layout.shape(atoms[0]), k * layout.parameters[atoms, SCALE_X : SCALE_Y + 1]
        kind, sizes, first = Kind(shape), scales, shape.pieces[0]
        if len(shape.pieces) == 1 and isinstance(first, Arc):
            axes = scales * [first.radius_x, first.radius_y]
            if np.allclose(axes[:, 0], axes[:, 1], rtol=1e-12, atol=0):
                kind, sizes = Kind(), axes[:, :1]
        elif shape.box and not np.ptp(scales, axis=0).any():
            kind, sizes = Kind(None, shape.box[2], tuple(scales[0].tolist())), np.tile(shape.box[:2], (len(atoms), 1))
        permittivity = column.slab.permittivities[layout.config_groups[atoms[0]]]
        found.setdefault((kind, permittivity), []).append((atoms, sizes))
    return {key: tuple(map(np.concatenate, zip(*parts, strict=True))) for key, parts in found.items()}  # type: ignore[misc]


def _berths(radii: Array, gaps: Array, falloffs: Array, kind: Kind, contrast: complex) -> Iterator[tuple[Array, Berth]]:
    """Sets of atoms, each with its berth. All of a berth is rounded, so that small changes leave it as it is."""
    waiting = [(np.arange(len(radii)), RUNG)]
    while waiting:
        atoms, step = waiting.pop()
        tops = np.exp(ANCHOR + step * np.ceil((np.log(radii[atoms]) - ANCHOR) / step))
        for top in np.unique(tops).tolist():
            members = atoms[tops == top]
            # A fast mode from a neighbour would swell between a pillar and the rim of too wide a berth.
            if np.any(top - radii[members] > gaps[members] / 2):
                waiting.append((members, step / 2))
                continue
            gap = math.exp(
                ANCHOR + 2 * RUNG * math.floor((math.log(min(gaps[members].min(), NEAR)) - ANCHOR) / (2 * RUNG))
            )
            falloff = max(falloffs[members].max(), top / (top + NEAR) * (not kind.is_round), 0.05)
            falloff = math.exp(-math.exp(RUNG * math.floor(math.log(-math.log(falloff)) / RUNG)))
            yield members, Berth(top, gap, falloff, kind.is_round, contrast)
