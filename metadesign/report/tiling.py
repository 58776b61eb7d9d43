"""The places of a period's copies in an exported array. Lengths are nm."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from metadesign.geometry.lattice import Lattice, Repeat

GRID = 0.1  # of a mask's coordinates
LARGEST_COORDINATE = 2**31 - 1  # in GDSII, in steps of the grid
_MOST_COPIES = 32767  # along one side of a GDSII array
# How far the last copy may drift, in steps of the grid, before it is rounded. It is small beside the rounding's half
# step; a smaller drift would need more arrays.
_DRIFT = Fraction(1, 20)


class Series(NamedTuple):
    """Evenly spaced coordinates that one GDSII array can hold, in steps of the grid."""

    first: int
    stride: int
    length: int


@dataclass(frozen=True)
class Tiling:
    """Copies at (i * step_x, j * step_y), for all i and j in each pair of ranges. The default is one copy."""

    step_x: float = 0.0
    step_y: float = 0.0
    blocks: tuple[tuple[range, range], ...] = ((range(1), range(1)),)

    @classmethod
    def of(cls, repeat: Repeat, count: int) -> "Tiling":
        """`count` copies along each direction that repeats. A hexagonal lattice repeats as a rectangle of two sites."""
        first = -((count - 1) // 2)
        indices = range(first, first + count)
        if not isinstance(repeat, Lattice):
            return cls(0.0, repeat, ((range(1), indices),))
        if not repeat.second.real or count == 1:
            return cls(repeat.first.real, repeat.second.imag, ((indices, indices),))
        corners = range(2 * indices.start, 2 * indices.stop, 2)
        middles = range(corners.start + 1, corners.stop + 1, 2)
        return cls(repeat.second.real, repeat.second.imag, ((corners, corners), (middles, middles)))

    @property
    def count(self) -> int:
        return sum(len(columns) * len(rows) for columns, rows in self.blocks)

    @property
    def reach(self) -> float:
        """The largest coordinate of a copy."""
        return max(max(columns[-1] * self.step_x, rows[-1] * self.step_y) for columns, rows in self.blocks)

    def offsets(self) -> list[tuple[float, float]]:
        return [(i * self.step_x, j * self.step_y) for columns, rows in self.blocks for j in rows for i in columns]

    def on_grid(self) -> list[tuple[list[Series], list[Series]]]:
        """For each block, the series that hold its copies' x and those that hold their y.

        Every copy is at the point of the grid that is nearest to its true place, so the step's rounding does not add
        up. Where the step is p / q steps of the grid, every q-th copy is a whole p further, and q series interleave.
        """
        farthest = max(max(columns[-1], rows[-1]) for columns, rows in self.blocks)
        step_x = _simplest_fraction(self.step_x / GRID, farthest)
        step_y = _simplest_fraction(self.step_y / GRID, farthest)
        return [(list(_series(step_x, columns)), list(_series(step_y, rows))) for columns, rows in self.blocks]


def _simplest_fraction(step: float, farthest: int) -> Fraction:
    """A fraction with a small denominator, of which `farthest` multiples drift from the step's by at most _DRIFT."""
    exact = Fraction(step)
    denominator = 1
    while abs(exact.limit_denominator(denominator) - exact) * farthest > _DRIFT:
        denominator *= 2
    return exact.limit_denominator(denominator)


def _series(step: Fraction, indices: range) -> Iterator[Series]:
    """Series that hold each of these multiples of the step, rounded to a whole number."""
    cycle = (step * indices.step).denominator
    stride = int(step * indices.step * cycle)
    for phase in range(min(cycle, len(indices))):
        first = math.floor(indices[phase] * step + Fraction(1, 2))
        left = len(indices[phase::cycle])
        while left:
            # An array is stored by its first place and the one after its last, and readers subtract those in 32 bits.
            room = (LARGEST_COORDINATE - max(first, 0)) // max(stride, 1)
            length = max(min(left, _MOST_COPIES, room), 1)
            yield Series(first, stride if length > 1 else 0, length)
            first += length * stride
            left -= length
