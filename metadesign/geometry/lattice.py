"""A lattice in the wafer's plane. Vectors are complex numbers, x + jy."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot


@dataclass(frozen=True)
class Lattice:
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
        return (self.first.conjugate() * self.second).imag

    @property
    def spacing(self) -> float:
        """From a site to the nearest other."""
        return min(abs(self.first), abs(self.second))

    @property
    def span(self) -> float:
        return max(abs(self.first), abs(self.second))

    @cached_property
    def reciprocal(self) -> "Lattice":
        """Its vectors have a product of 2π with their own, and of 0 with the other."""
        return Lattice(-2j * np.pi * self.second / self.area, 2j * np.pi * self.first / self.area)

    def site(self, m: Array | int, n: Array | int) -> Array:
        return np.asarray(m * self.first + n * self.second)

    def indices(self, points: Array) -> tuple[Array, Array]:
        """Of the site whose cell holds each point."""
        duals = self.reciprocal.first, self.reciprocal.second
        m, n = (np.floor(dot(points, np.array(dual)) / (2 * np.pi) + 0.5).astype(int) for dual in duals)
        return m, n

    def nearest(self, points: Array) -> Array:
        """The site whose cell holds each point."""
        return self.site(*self.indices(points))

    def tiled(self, centers: Array, reach: float) -> Array:
        """The centres, moved into one cell, and after them their copies as far as `reach` from any of them."""
        centers = centers - self.nearest(centers)
        return np.add.outer(self.within(reach + 2 * np.abs(centers).max(initial=0)), centers).ravel()

    def within(self, reach: float) -> Array:
        """The sites no farther than that from the origin, the nearest first."""
        most_m, most_n = (int(reach * abs(other) / self.area) for other in (self.second, self.first))
        sites = self.site(np.arange(-most_m, most_m + 1)[:, None], np.arange(-most_n, most_n + 1)).ravel()
        sites = sites[np.abs(sites) <= reach]
        return sites[np.argsort(np.abs(sites), kind="stable")]


Repeat = float | Lattice  # a period along y, or in three dimensions a lattice
