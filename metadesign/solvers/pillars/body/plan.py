"""What the equations need to know of a body's plan, be it a radius or a mesh. Lengths are in 1/k.

A patch has two coordinates of its own. E along them is a sum of its *edge* functions, and Ez of its *nodal* functions.
Its place in the wafer is a sum of further functions, whose factors are the plan's *knots* at each station.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.solvers.pillars.atom.wall import SymmetryBlock
from metadesign.solvers.pillars.body.motions import Motions


class Tables(NamedTuple):
    """A patch's functions at some points, in its own coordinates. Both have shape (blocks, points, 3, functions)."""

    electric: Array  # of the edge functions, and then of the nodal ones
    curl: Array  # of the edge functions; of the same, to go with the slope along z; and of the nodal ones

    @classmethod
    def of(cls, nodal: Array, edge: Array) -> "Tables":
        """From v with its two derivatives, and a₁, a₂ with their curl; each of shape (3, blocks, points, functions)."""
        value, by_first, by_second = nodal
        first, second, curl = edge
        none = np.zeros_like(value)
        nothing = np.zeros_like(first)
        electric = [[first, none], [second, none], [nothing, value]]
        curls = [[nothing, -second, by_second], [nothing, first, -by_first], [curl, nothing, none]]
        return cls(*(np.stack([np.concatenate(row, axis=-1) for row in rows], axis=2) for rows in (electric, curls)))


@dataclass(frozen=True, eq=False)
class Patch(ABC):
    nodal: Array  # the numbers of its functions among the plan's
    edge: Array
    knots: Array
    region: int  # of one material in each tier

    @property
    @abstractmethod
    def rule(self) -> tuple[Array, Array]:
        """The points of its quadrature, of shape (2, points), and their weights."""

    @abstractmethod
    def tables(self, points: Array) -> Tables: ...

    @abstractmethod
    def geometry(self, points: Array) -> Array:
        """The factors on its knots, and their two derivatives; shape (3, points, knots)."""

    @abstractmethod
    def excess(self, points: Array) -> Array:
        """How far each point lies outside of it, in its own coordinates; zero or less inside."""

    @cached_property
    def on_rule(self) -> Tables:
        return self.tables(self.rule[0])


class RimTrace(NamedTuple):
    """One harmonic on the rim, and its share in each of the plan's functions there."""

    harmonic: SymmetryBlock
    of_edge: Array
    of_nodal: Array


class PlanBlock(NamedTuple):
    """Basis functions that the body's symmetry couples with no others."""

    rows: Array
    twins: Array  # of a round body: the same functions, turned by a quarter of a cycle. They share its equations.
    fixed_edge: Array  # the plan's functions that its symmetry holds at zero
    fixed_nodal: Array
    rim: list[RimTrace]


class BlockChannel(NamedTuple):
    """A block's fields in a form whose products can be integrated over the plan alone; see `BodyPlan.partners`."""

    block: int
    electric: Array  # the factors on the three parts of E
    curl: Array
    shares: tuple[complex, complex]  # of it, in the block's rows and in their twins


class MeshFlow(NamedTuple):
    """The part of one variable's motion that has one symmetry."""

    variable: int
    velocities: Array  # of the knots; shape (stations, knots, 3)
    symmetry: int  # see `BodyPlan.partners`; 0 if it keeps all of the body's


class BodyPlan(ABC):
    patches: list[Patch]
    edge_count: int
    nodal_count: int
    rim_edge: Array  # the functions that live on the rim
    rim_nodal: Array
    radius: float  # of the rim
    positions: Array  # of the knots, as x + jy; shape (stations, knots)
    materials: Array  # the permittivity of the body, or NaN for the host; shape (real tiers, regions)
    blocks: list[PlanBlock]
    batches: list[slice]  # the blocks that are solved at once; their patches' tables have a row for each
    channels: list[BlockChannel]
    copies: float  # the whole body's integrals over those on the plan
    rim_copies: int  # the same for the rim, as `RimTrace` has it

    @abstractmethod
    def turning(self, symmetry: int = 0) -> Array:
        """The matrix whose product with a vector adds to that vector's derivative by a patch's second coordinate."""

    @abstractmethod
    def partners(self, symmetry: int = 0) -> Array:
        """For each channel, the only one whose product with it and a motion of that symmetry has an integral; or -1."""

    @abstractmethod
    def flows(self, motions: Motions) -> Iterator[MeshFlow]: ...

    @abstractmethod
    def folded(self, places: Array) -> tuple[Array, Array, Array]:
        """Each place's image on the plan, and how a field there gives the place's own.

        That is a factor for each channel, of shape (places, channels), and a matrix on E, of shape (places, 3, 3).
        """

    @abstractmethod
    def on_rim(self, channel: BlockChannel, series: Array) -> Array:
        """A channel's Fourier series on the rim, from the `Rim.amplitudes` of its block."""
