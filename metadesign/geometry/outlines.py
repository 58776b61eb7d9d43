"""A layout's atoms as they are made: with their slices, shells and coats. Lengths are nm."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.gaps import polygons
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.makeup import Atom, Makeup, envelope
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.strokes import Pose


@dataclass(frozen=True, eq=False)
class Outlines:
    layout: Layout
    makeups: list[Makeup]  # of each atom

    def atom(self, number: int) -> Atom:
        layout = self.layout
        scale_x, scale_y = layout.parameters[number, [SCALE_X, SCALE_Y]].tolist()
        pose = Pose(complex(layout.turns[number]), scale_x, scale_y, complex(layout.centers[number]))
        return Atom(layout.shape(number), pose, self.makeups[number])

    @cached_property
    def covers(self) -> Array:
        """The thickness of each atom's shells and coats together."""
        return np.array([makeup.cover if makeup.shells or makeup.coats else 0.0 for makeup in self.makeups])

    @cached_property
    def envelopes(self) -> Array:
        """A polygon round each atom, with all that covers it."""
        found = polygons(self.layout, np.arange(len(self.layout)))
        for number in np.flatnonzero(self.covers).tolist():
            found[number] = envelope(self.atom(number))
        return found

    def repeated(self, period: float, reach: float) -> "Outlines":
        """As `Layout.repeated`."""
        layout = self.layout.repeated(period, reach + 6 * self.covers.max())  # with room for sharp corners' mitres
        return Outlines(layout, self.makeups * (len(layout) // len(self.layout)))

    def clash(self, first: int, second: int) -> bool:
        """Whether two atoms overlap in part. Ridges may share a wall, an atom may hold another, and coats may merge."""
        atoms = [self.atom(number) for number in (first, second)]
        small, large = sorted(
            (envelope(replace(atom, makeup=replace(atom.makeup, coats=()))) for atom in atoms), key=shapely.area
        )
        if not shapely.intersects(small, large):
            return False
        if (
            all(atom.shape.has_base for atom in atoms)
            and shapely.area(shapely.intersection(small, large)) < TOUCHING * small.length
        ):
            return False
        slack = (
            TOUCHING
            if all(atom.shape.has_base for atom in atoms)
            else -self.layout.polygon_errors[[first, second]].sum()
        )
        is_nested = shapely.covers(shapely.buffer(large, slack, join_style="mitre"), small)
        return not is_nested or small.area > large.area - TOUCHING * large.length
