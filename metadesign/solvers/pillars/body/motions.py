"""The variables by which a body's T-matrix is differentiated, and how fast each moves its walls and its levels.

Speeds are in 1/k for each unit of the variable, which is a nm or a rad.
"""

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.solids import Volume
from metadesign.geometry.wall_motion import wall_velocities
from metadesign.solvers.pillars.body.model import Body
from metadesign.solvers.pillars.body.tiers import Tiers

Variables = tuple[tuple[int, int], ...]  # pairs of one of a body's atoms and one of its columns
_STEP = 1e-6  # nm of thickness
_INSIDE = 1e-3  # nm from a volume's ends, since at the top of a shell its wall is level
_SAME_LEVEL = 1e-6  # in 1/k


class Motions:
    def __init__(self, body: Body, tiers: Tiers, variables: Variables) -> None:
        self._body = body
        self._tiers = tiers
        self._atoms, self._columns = np.reshape(variables, (-1, 2)).T.astype(int)
        self.count = len(variables)

    @cached_property
    def rises(self) -> Array:
        """The speed along z of the mesh at each station; shape (stations, variables)."""
        rises = np.zeros((len(self._tiers.stations), self.count))
        for number in np.flatnonzero(self._columns == self._body.recipe.columns.index("thickness")):
            rises[:, number] = self._rises_with(self._atoms[number])
        return rises

    def _rises_with(self, atom: int) -> Array:
        """With that atom's thickness. The levels that follow it move, and the mesh stretches between the levels."""
        k = self._body.recipe.k
        column = self._tiers.column
        levels = np.array(column.slab.levels)
        speeds = np.full(len(levels), np.nan)
        for volume in self._body.volumes:
            moved = volume.thickened(_STEP) if volume.atom == atom else volume
            for before, after in zip(volume.levels, moved.levels, strict=False):
                nearest = np.abs(levels - k * before).argmin()
                speed = round((after - before) / _STEP)
                if abs(speeds[nearest] - speed) > 0:
                    raise ComputationError(
                        f"two atoms that touch both end at z = {before:g} nm, so one's thickness cannot change alone; "
                        "free it at the top level instead"
                    )
                speeds[nearest] = speed
        beyond = column.edges[(column.edges < levels[0] - _SAME_LEVEL) | (column.edges > levels[-1] + _SAME_LEVEL)]
        heights = np.append(levels, beyond)
        order = np.argsort(heights)
        at_heights = np.append(np.nan_to_num(speeds), np.zeros(len(beyond)))
        return k * np.interp(self._tiers.stations, heights[order], at_heights[order])

    def speeds(self, volume: Volume, station: int, points: Array, normals: Array) -> Array:
        """Outwards, of points of a volume's wall that also rise with the mesh; shape (points, variables)."""
        k = self._body.recipe.k
        low, high = volume.ends
        height = min(max(self._tiers.stations[station] / k, low + _INSIDE), high - _INSIDE)
        by_columns, by_height = wall_velocities(self._body.layout, volume, height, points / k, normals)
        own = k * by_columns[:, self._columns] * (self._atoms == volume.atom)
        return own + np.outer(by_height, self.rises[station])
