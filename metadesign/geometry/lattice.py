"""A lattice in the wafer's plane. Vectors are complex numbers, x + jy, in nm."""

import math
from dataclasses import dataclass

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot


@dataclass(frozen=True)
class Lattice:
    """A Bravais lattice, by its two primitive vectors."""

    first: complex
    second: complex  # counter-clockwise from the first

    @classmethod
    def rectangular(cls, along_x: float, along_y: float) -> "Lattice":
        return cls(complex(along_x), 1j * along_y)

    @classmethod
    def hexagonal(cls, pitch: float) -> "Lattice":
        return cls(complex(pitch), pitch * complex(0.5, math.sqrt(3) / 2))

    def scaled(self, factor: float) -> "Lattice":
        return Lattice(factor * self.first, factor * self.second)

    @property
    def area(self) -> float:
        """The area of one cell."""
        return (self.first.conjugate() * self.second).imag

    @property
    def spacing(self) -> float:
        """The distance from a site to the nearest other."""
        return min(abs(self.first), abs(self.second))

    @property
    def span(self) -> float:
        """The length of the longer vector."""
        return max(abs(self.first), abs(self.second))

    @cached_property
    def reciprocal(self) -> "Lattice":
        """The reciprocal lattice, whose vectors b satisfy a_i · b_j = 2π δ_ij."""
        return Lattice(-2j * np.pi * self.second / self.area, 2j * np.pi * self.first / self.area)

    def site(self, m: Array | int, n: Array | int) -> Array:
        """The site with the indices (m, n)."""
        return np.asarray(m * self.first + n * self.second)

    def indices(self, points: Array) -> tuple[Array, Array]:
        """The indices (m, n) of the site whose cell holds each point."""

        def index(dual: complex) -> Array:
            coordinate = dot(points, np.array(dual)) / (2 * np.pi)
            return np.floor(coordinate + 0.5).astype(int)

        return index(self.reciprocal.first), index(self.reciprocal.second)

    def nearest(self, points: Array) -> Array:
        """The site whose cell holds each point."""
        return self.site(*self.indices(points))

    def tiled(self, centers: Array, reach: float) -> Array:
        """The centres, moved into one cell, and after them their copies as far as `reach` from any of them."""
        centers = centers - self.nearest(centers)
        sites = self.within(reach + 2 * np.abs(centers).max(initial=0))
        return np.add.outer(sites, centers).ravel()

    def within(self, reach: float) -> Array:
        """The sites that are no farther than `reach` from the origin, the nearest first."""
        # The rows of sites with one m lie area / |second| apart, and likewise for n.
        most_m = int(reach * abs(self.second) / self.area)
        most_n = int(reach * abs(self.first) / self.area)
        sites = self.site(np.arange(-most_m, most_m + 1)[:, None], np.arange(-most_n, most_n + 1)).ravel()
        sites = sites[np.abs(sites) <= reach]
        return sites[np.argsort(np.abs(sites), kind="stable")]


Repeat = float | Lattice  # how atoms repeat: with a period along y, or on a lattice


def period_along_y(repeat: Repeat | None) -> float | None:
    """The period of atoms that repeat along y alone; None for a lattice, and where nothing repeats."""
    return None if isinstance(repeat, Lattice) else repeat


def spacing_of(repeat: Repeat | None) -> float:
    """The distance from an atom to its nearest copy; infinite where nothing repeats."""
    return repeat.spacing if isinstance(repeat, Lattice) else repeat or math.inf
