"""A cell along z: uniform films, and the patterned *slabs* in which the field is unknown."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.periodic.panels import Panel, panel


@dataclass(frozen=True)
class PatternedSlab:
    """A stretch of z within one layer of the stack, in which the pattern is upright or changes smoothly.

    A field is held by its values at a panel's nodes, each times the root of its weight. Sums are then integrals.
    """

    low: float
    high: float
    count: int  # of nodes
    crowding: float
    is_upright: bool
    is_lossy: bool
    is_damped: bool  # whether its highest terms are; see `medium`
    host: complex
    densest: float  # the largest |n| in it
    reference: complex  # the permittivity of the uniform medium whose Green's function serves here
    scale: complex  # the ε by which D across a wall is divided in the unknown F

    @property
    def thickness(self) -> float:
        return self.high - self.low

    @property
    def panel(self) -> Panel:
        return panel(self.count, self.crowding)

    @property
    def heights(self) -> Array:
        """Those of its nodes."""
        return self.low + self.thickness * self.panel.nodes

    @property
    def planes(self) -> Array:
        """The heights at which its pattern must be known: one if it is upright, and else each node's."""
        return np.array([(self.low + self.high) / 2]) if self.is_upright else self.heights

    def interpolation(self, heights: Array) -> Array:
        """The matrix from a field as it is held to its plain values at any heights in the slab."""
        plain = self.panel.interpolation((heights - self.low) / self.thickness)
        return plain / np.sqrt(self.thickness * self.panel.weights)


class CellLayers(NamedTuple):
    """From below to above. Layer i lies between the faces i and i + 1."""

    faces: tuple[float, ...]
    contents: tuple[PatternedSlab | complex, ...]  # of each layer: a slab, or a uniform film's permittivity
    below: complex  # the half-spaces' permittivities
    above: complex

    @property
    def slabs(self) -> list[tuple[int, PatternedSlab, slice]]:
        """Each slab with its lower face's number, and its rows among the nodes of all slabs."""
        found = []
        start = 0
        for face, content in enumerate(self.contents):
            if isinstance(content, PatternedSlab):
                found.append((face, content, slice(start, start + content.count)))
                start += content.count
        return found

    @property
    def nodes(self) -> int:
        return sum(slab.count for _, slab, _ in self.slabs)

    @property
    def bare(self) -> "CellLayers":
        """The same with no atoms."""
        return self._replace(
            contents=tuple(each.host if isinstance(each, PatternedSlab) else each for each in self.contents)
        )
