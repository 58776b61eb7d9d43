"""The margins along z of atoms in three dimensions, whose thickness may change. Lengths are nm.

An atom's ends keep their side of every face, and atoms that start one above the other stay so. Otherwise a gap that
holds only between atoms that share heights could be broken at a jump.
"""

from collections.abc import Iterator

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.stacking import end_slopes
from metadesign.geometry.storeys import BASE, TOP
from metadesign.optimise.limits.margins import STEP_ROOM, Margins
from metadesign.physics.solid import SolidWave

_Distances = tuple[Array, Array, Array]  # the atoms, gradients and values of some, as `Margins` holds them


class Heights:
    """Keeps those distances, and the core that an atom's slices leave, at `clearance` or at what they start with."""

    def __init__(self, start: Layout, wave: SolidWave, clearance: float) -> None:
        groups, self._leaders = np.unique(start.config_groups, return_index=True)  # a group is etched as one
        self._levels = np.array(wave.levels)
        self._sliced = np.array([wave.all_makeups[group].given_thickness for group in groups])
        ends = np.transpose(start.heights)[self._leaders]
        above_faces = np.subtract.outer(ends, self._levels)
        self._sides = np.sign(above_faces) * (np.abs(above_faces) > TOUCHING)  # shape (groups, 2, faces)
        self._stacked = self._leaders[np.array(np.nonzero(ends[:, TOP, None] < ends[:, BASE] + TOUCHING))]
        self._needed = [np.minimum(values, clearance) for _, _, values in self._distances(start)]

    def margins(self, layout: Layout, reach: float) -> Iterator[Margins]:
        """The margins that are below `reach`."""
        for (atoms, gradients, values), needed in zip(self._distances(layout), self._needed, strict=True):
            slack = values - needed
            close = slack < reach
            offenders = atoms[:, slack < -TOUCHING].ravel()
            yield Margins(atoms[:, close], gradients[:, close], slack[close] - STEP_ROOM, offenders)

    def _distances(self, layout: Layout) -> Iterator[_Distances]:
        ends = np.transpose(layout.heights)
        slopes = end_slopes(layout)
        yield self._to_faces(layout, ends, slopes)

        lower, upper = self._stacked
        yield self._stacked, np.array([-slopes[lower, TOP], slopes[upper, BASE]]), ends[upper, BASE] - ends[lower, TOP]

        atoms = self._leaders[self._sliced > 0]
        cores = ends[atoms, TOP] - ends[atoms, BASE] - self._sliced[self._sliced > 0]
        yield atoms[None], (slopes[atoms, TOP] - slopes[atoms, BASE])[None], cores

    def _to_faces(self, layout: Layout, ends: Array, slopes: Array) -> _Distances:
        groups, which_ends, faces = np.nonzero(self._sides)
        sides = self._sides[groups, which_ends, faces]
        atoms = self._leaders[groups]
        distances = ends[atoms, which_ends] - self._levels[faces]
        gradients = slopes[atoms, which_ends]
        for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
            distances -= number.faces[faces] * (layout.variables[0, column] - number.start)
            gradients[:, column] -= number.faces[faces]
        return atoms[None], (sides[:, None] * gradients)[None], sides * distances
