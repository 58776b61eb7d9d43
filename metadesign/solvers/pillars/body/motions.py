"""The variables by which a body's T-matrix is differentiated, and how fast each moves its walls and its levels.

Speeds are in 1/k for each unit of the variable, which is a nm or a rad.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.solids import Volume
from metadesign.geometry.stacking import held_ends
from metadesign.geometry.wall_motion import wall_velocities
from metadesign.solvers.pillars.body.model import EtchedBody
from metadesign.solvers.pillars.body.tiers import Tiers

Variables = tuple[tuple[int, int], ...]  # pairs of one of a body's atoms and one of its columns
_STEP = 1e-6  # nm of thickness
_INSIDE = 1e-3  # nm from a volume's ends, since at the top of a shell its wall is level
_RAMP = 0.1  # of the detail: beyond a body, a rise dies over no less, since a steep one magnifies the error at an edge
_SAME_LEVEL = 1e-6  # in 1/k


class Motions:
    def __init__(self, body: EtchedBody, tiers: Tiers, variables: Variables) -> None:
        self._body = body
        self._tiers = tiers
        self._atoms, self._columns = np.reshape(variables, (-1, 2)).T.astype(int)
        self.count = len(variables)
        self.rises = np.zeros((len(tiers.stations), self.count))  # the speed of the mesh along z, at each station
        self.blocked: list[int] = []  # the thicknesses that would move one level through another
        for number in np.flatnonzero(self._columns == body.recipe.columns.index("thickness")):
            self.rises[:, number] = self._rises_with(self._atoms[number])
            if not self.rises[:, number].any():
                self.blocked += [int(number)] * (not self._is_held(self._atoms[number]))
                self._atoms[number] = -1  # so that no wall moves either

    def _is_held(self, atom: int) -> bool:
        """An end that lies in a face or under another atom cannot move alone, so that thickness is no variable."""
        body = self._body
        assert body.layout.extents is not None
        return bool(np.any(held_ends(body.layout.extents, np.array(body.recipe.faces)), axis=0)[atom])

    def _rises_with(self, atom: int) -> Array:
        """With that atom's thickness. The levels that follow it move, and the mesh stretches between the levels.

        It is zero if a level that follows lies in one that does not.
        """
        k = self._body.recipe.k
        column = self._tiers.column
        moving: list[float] = []
        still = [*column.slab.stack.faces]
        for volume in self._body.volumes:
            moved = volume.thickened(_STEP) if volume.atom == atom else volume
            for before, after in zip(volume.levels, moved.levels, strict=False):
                (moving if abs(after - before) > _STEP / 2 else still).append(k * before)
        if np.abs(np.subtract.outer(moving, still)).min() < _SAME_LEVEL:
            return np.zeros(len(self._tiers.stations))
        way = next(volume.thickening_way for volume in self._body.volumes if volume.atom == atom)
        is_clear = np.abs(np.subtract.outer(column.edges, column.slab.levels)).min(axis=1) > _RAMP * column.slab.detail
        is_beyond = (column.edges < column.slab.base) | (column.edges > column.slab.top)
        heights = np.sort([*moving, *still, *column.edges[is_clear & is_beyond]])
        return way * k * np.interp(self._tiers.stations, heights, np.isin(heights, moving))

    def speeds(self, volume: Volume, station: int, points: Array, normals: Array) -> Array:
        """Outwards, of points of a volume's wall that also rise with the mesh; shape (points, variables)."""
        k = self._body.recipe.k
        low, high = volume.ends
        height = min(max(self._tiers.stations[station] / k, low + _INSIDE), high - _INSIDE)
        by_columns, by_height = wall_velocities(self._body.layout, volume, height, points / k, normals)
        own = k * by_columns[:, self._columns] * (self._atoms == volume.atom)
        return own + np.outer(by_height, self.rises[station])
