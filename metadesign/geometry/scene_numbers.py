"""Free numbers of the scene, such as a period. Each is a column of the variables, with one value for all atoms."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array

SCENE = "scene."  # starts their columns' names


@dataclass(frozen=True, eq=False)
class SceneNumber:
    """One free number of the scene, and how the atoms and faces follow it."""

    key: str  # as for --set
    unit: str  # "nm", "deg" or "1"
    start: float
    bounds: tuple[float, float]
    motion: float  # a change of one unit does about as much as moving an outline by this many nm
    length: float  # 1/k, in nm
    atoms: Array  # how the atoms' variables follow it, as a ridge does its face; shape (atoms, columns)
    faces: Array  # the derivative by it of each face's place on the optical axis
    extents: Array  # those of the atoms' base, top and sidewall in three dimensions; shape (groups, 3)

    def scale(self, value: float) -> float:
        """A change from `value` that matters: a radian of phase, or the whole of a film that is thinner."""
        is_size = self.unit == "nm" and self.bounds[0] > 0
        return min(self.length / self.motion, abs(value) if is_size else np.inf)
