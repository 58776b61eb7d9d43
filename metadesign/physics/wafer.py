"""Coordinates that mean the same in two and three dimensions, so that a figure is written once. Lengths are nm.

A point has a *height* along the optical axis and a *place* in the wafer, which is a complex number.

                        height    place     a point, as solvers take it
    two dimensions      x         jy        the complex number x + jy
    three dimensions    z         x + jy    the row [x, y, z]

An *area* in the wafer is a length in two dimensions, and a *disc* is an interval.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial import legendre

from metadesign.arrays import Array
from metadesign.geometry.pieces import dot, from_xy, to_xy
from metadesign.physics.quadrature import gauss_panels

_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_SPOKES_OF_CLIPPED_DISC = 192  # the kinks of its rim make the trapezoid rule err by 1 / spokes²
_NO_WALLS = np.zeros(0, complex)


class Wafer(ABC):
    """What lies across the optical axis: `LINE` in two dimensions, and `PLANE` in three."""

    axes: str  # the config's own, in its order
    optical_axis: int  # its number among them
    directions: Array  # the unit steps of place along the other axes
    area_key: str  # how the summary's key for an area ends
    ideal_fwhm: float  # of a perfect scalar lens's spot, in wavelength / NA
    witnesses: int  # the number of points at which two solves are compared

    @property
    def lateral_axes(self) -> tuple[str, ...]:
        return tuple(name for number, name in enumerate(self.axes) if number != self.optical_axis)

    @abstractmethod
    def split(self, points: Array) -> tuple[Array, Array]:
        """The places and the heights of the points."""

    @abstractmethod
    def points(self, places: Array | complex, heights: Array | float) -> Array:
        """The inverse of `split`. The two are broadcast."""

    @abstractmethod
    def coordinates(self, points: Array) -> Array:
        """The points as real numbers, with a last axis that counts the `axes`."""

    @abstractmethod
    def from_coordinates(self, coordinates: Array) -> Array:
        """The inverse of `coordinates`."""

    @abstractmethod
    def among_outlines(self, points: Array) -> Array:
        """Those of the points that lie in the plane of the atoms' outlines, as complex numbers in that plane."""

    @abstractmethod
    def area(self, radius: float) -> float:
        """The area of a disc."""

    @abstractmethod
    def rule(self, radius: float, wavenumber: float, walls: Array = _NO_WALLS) -> tuple[Array, Array]:
        """A quadrature rule on a disc about 0: its places, and the area of each.

        It integrates products of two fields that have at most that wavenumber across the optical axis.
        Each of the `walls` is the nearest place on a straight line that cuts off all of the disc beyond it.
        """

    @abstractmethod
    def spread(self, count: int) -> Array:
        """Places that cover the unit disc evenly."""

    @abstractmethod
    def perfect_mtf(self, frequencies: Array) -> Array:
        """The MTF of a perfect scalar lens that fills a disc. Frequencies are shares of the cut-off, 2 NA / λ."""

    def grid(self, steps: Array) -> Array:
        """The places with those offsets along each lateral axis. It has an axis for each, with y first."""
        offsets = np.meshgrid(*[steps] * len(self.directions))
        return np.tensordot(self.directions, offsets, 1)


def _reach(directions: Array, radius: float, walls: Array) -> Array:
    """How far a ray from 0 goes in each direction before it meets the rim or a wall."""
    closeness = dot(directions[:, None], walls) / np.abs(walls) ** 2
    return 1 / closeness.max(axis=1, initial=1 / radius)


class _Line(Wafer):
    axes = "xy"
    optical_axis = 0
    directions = np.array([1j])
    area_key = "width_nm"
    ideal_fwhm = 0.443  # of sinc²
    witnesses = 300

    def split(self, points: Array) -> tuple[Array, Array]:
        return 1j * points.imag, points.real

    def points(self, places: Array | complex, heights: Array | float) -> Array:
        return np.add(heights, places)

    def coordinates(self, points: Array) -> Array:
        return to_xy(points)

    def from_coordinates(self, coordinates: Array) -> Array:
        return from_xy(coordinates)

    def among_outlines(self, points: Array) -> Array:
        return points

    def area(self, radius: float) -> float:
        return 2 * radius

    def rule(self, radius: float, wavenumber: float, walls: Array = _NO_WALLS) -> tuple[Array, Array]:
        below, above = _reach(np.array([-1j, 1j]), radius, walls)
        # A product gains up to 12 radians on a panel, which Gauss's 16 nodes integrate to rounding.
        panels = 2 + int((below + above) * wavenumber / 6)
        offsets, lengths = gauss_panels(np.linspace(-below, above, panels + 1))
        return 1j * offsets, lengths

    def spread(self, count: int) -> Array:
        return 1j * ((2 * np.arange(count) + 1) / count - 1)

    def perfect_mtf(self, frequencies: Array) -> Array:
        return 1 - frequencies


class _Plane(Wafer):
    axes = "xyz"
    optical_axis = 2
    directions = np.array([1, 1j])
    area_key = "area_nm2"
    ideal_fwhm = 0.5145  # of Airy's pattern
    witnesses = 48  # each costs far more than in two dimensions

    def split(self, points: Array) -> tuple[Array, Array]:
        return points[..., 0] + 1j * points[..., 1], points[..., 2]

    def points(self, places: Array | complex, heights: Array | float) -> Array:
        return np.stack(np.broadcast_arrays(np.asarray(places).real, np.asarray(places).imag, heights), axis=-1)

    def coordinates(self, points: Array) -> Array:
        return points

    def from_coordinates(self, coordinates: Array) -> Array:
        return np.asarray(coordinates, float)

    def among_outlines(self, points: Array) -> Array:
        return np.zeros(0, complex)

    def area(self, radius: float) -> float:
        return np.pi * radius**2

    def rule(self, radius: float, wavenumber: float, walls: Array = _NO_WALLS) -> tuple[Array, Array]:
        """Gauss's rule along the radius, and the trapezoid rule round each ring.

        A product's phase gains up to 2 × `phase` along the radius, and it has that many harmonics on the rim. Gauss's
        rule needs a node for each four radians. The counts add a margin to both.
        """
        phase = wavenumber * radius
        walls = walls[np.abs(walls) < radius]
        nodes, weights = legendre.leggauss(math.ceil(0.55 * phase) + 8)
        places = []
        areas = []
        extra_spokes = _SPOKES_OF_CLIPPED_DISC if walls.size else 0
        for share, weight in zip((nodes + 1) / 2, weights, strict=True):
            per_quadrant = math.ceil(phase * share / 2 + 3)  # equal quadrants keep the rule symmetric in x and y
            count = 4 * per_quadrant + extra_spokes
            spokes = np.exp(2j * np.pi * np.arange(count) / count)
            lengths = _reach(spokes, radius, walls)
            places.append(share * lengths * spokes)
            areas.append(np.pi * lengths**2 * share * weight / count)
        return np.concatenate(places), np.concatenate(areas)

    def spread(self, count: int) -> Array:
        """A sunflower's spiral."""
        steps = np.arange(count) + 0.5
        return np.sqrt(steps / count) * np.exp(1j * _GOLDEN_ANGLE * steps)

    def perfect_mtf(self, frequencies: Array) -> Array:
        """The area that two discs share when one is shifted by that part of its diameter, over that of one."""
        half_chords = np.sqrt(1 - frequencies**2)
        return 2 / np.pi * (np.arccos(frequencies) - frequencies * half_chords)


LINE = _Line()
PLANE = _Plane()
