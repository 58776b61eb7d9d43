"""The exit plane in two dimensions, which is a line along y, and its quadrature. Lengths are nm."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.gaps import polygons, segment_distances
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.physics.quadrature import gauss_panels

_MOST_HALVINGS = 40  # of a panel, down to 1e-12 of its length; beside a point on the plane they would never end


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule for the mean over the exit plane."""

    points: Array  # x + jy
    weights: Array  # they sum to one


@dataclass(frozen=True)
class ExitPlane:
    """The line at `x`, from y = `low` to `high`."""

    x: float
    low: float
    high: float

    @property
    def ends(self) -> tuple[complex, complex]:
        return complex(self.x, self.low), complex(self.x, self.high)

    @property
    def length(self) -> float:
        return self.high - self.low

    def rule(self, layout: Layout, period: float, tolerance: float, singular_points: Array, kinks: Array) -> Rule:
        """Gauss–Legendre panels for integrands that oscillate with no shorter `period`.

        Panels end at the `kinks`, which are values of y, and shrink towards atoms and singular points.
        """
        # Both bounds on a panel's length are empirical. They trade nodes for digits: at a tolerance of 1e-5, a panel
        # may span 3.3 periods, and 3.6 times its distance from an atom.
        digits = -np.log10(tolerance)
        longest = period * max(4.8 - 0.3 * digits, 2.0)
        length_per_distance = 18 / max(digits, 4.5)

        panels = math.ceil(self.length / longest)
        edges = np.linspace(self.low, self.high, panels + 1)
        edges = np.union1d(edges, kinks[(kinks > self.low) & (kinks < self.high)])
        nearby = self._nearby(layout, singular_points, longest / length_per_distance)
        y, weights = gauss_panels(self._graded(edges, nearby, length_per_distance))
        return Rule(self.x + 1j * y, weights / self.length)

    def _nearby(self, layout: Layout, singular_points: Array, reach: float) -> shapely.STRtree:
        """The atoms and singular points that may lie within `reach` of the plane."""
        atoms = np.flatnonzero(segment_distances(layout.centers, *self.ends) - layout.radii < reach)
        points = singular_points[segment_distances(singular_points, *self.ends) <= reach]
        return shapely.STRtree([*polygons(layout, atoms), *shapely.points(to_xy(points))])

    def _graded(self, edges: Array, nearby: shapely.STRtree, length_per_distance: float) -> Array:
        """Halves the panels between the `edges` until none is too long for its distance from what is `nearby`."""
        if not len(nearby):
            return edges
        for _ in range(_MOST_HALVINGS):
            ends = self.x + 1j * np.column_stack([edges[:-1], edges[1:]])
            panels = shapely.linestrings(to_xy(ends))
            least_distances = np.diff(edges) / length_per_distance
            too_long = np.unique(nearby.query(panels, "dwithin", least_distances)[0])
            if too_long.size == 0:
                break
            middles = (edges[too_long] + edges[too_long + 1]) / 2
            edges = np.insert(edges, too_long + 1, middles)
        return edges
