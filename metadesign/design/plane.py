"""The exit plane S and its quadrature."""

from dataclasses import dataclass

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.gaps import polygons, segment_distances
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.physics.quadrature import gauss_panels


@dataclass(frozen=True, eq=False)
class Rule:
    points: Array
    weights: Array  # they sum to one


@dataclass(frozen=True)
class ExitPlane:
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
        """For integrands that oscillate with no shorter `period`. Panels shrink towards atoms and singular points."""
        digits = -np.log10(tolerance)
        longest = period * max(4.8 - 0.3 * digits, 2.0)
        edges = np.linspace(self.low, self.high, 1 + int(np.ceil(self.length / longest)))
        edges = np.union1d(edges, kinks[(kinks > self.low) & (kinks < self.high)])
        lengths_per_distance = 18 / max(digits, 4.5)
        reach = longest / lengths_per_distance
        close = np.flatnonzero(segment_distances(layout.centers, *self.ends) - layout.radii < reach)
        singular_points = singular_points[segment_distances(singular_points, *self.ends) <= reach]
        things = shapely.STRtree([*polygons(layout, close), *shapely.points(to_xy(singular_points))])
        for _ in range(40 if len(things) else 0):
            panels = shapely.linestrings(to_xy(self.x + 1j * np.column_stack([edges[:-1], edges[1:]])))
            crowded = np.unique(things.query(panels, "dwithin", np.diff(edges) / lengths_per_distance)[0])
            if crowded.size == 0:
                break
            edges = np.insert(edges, crowded + 1, (edges[crowded] + edges[crowded + 1]) / 2)
        y, weights = gauss_panels(edges)
        return Rule(self.x + 1j * y, weights / self.length)
