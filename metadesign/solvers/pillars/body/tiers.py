"""A body's own column, and the *stations*: the heights at which its plan is given. Lengths are in 1/k."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.physics.contours import path_height
from metadesign.solvers.pillars.body.model import EtchedBody
from metadesign.solvers.pillars.column import Column, Element
from metadesign.solvers.pillars.grading import Slab, detail_of, distinct_levels, smallest_element

_GEOMETRY_DEGREE = 4  # of a tier whose walls move; it gives a shell's round edge the right area to 1e-4
_ACUTE = (
    1 / 9
)  # on the smallest elements: a metal's sloped wall has an edge that is sharper than the grading allows for
_REACH = 8.0  # a body's own waves need hold only across its cylinder, and at the points just beside it
_column_of = lru_cache(maxsize=64)(Column)


@dataclass(frozen=True, eq=False)
class Tier:
    """One element of the column. Its *planes* are the nodes of its quadrature rule."""

    element: Element
    first: int  # the number of its first function of z, of either kind
    low: float
    high: float  # which for a matched layer is `low` too
    stations: slice

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @cached_property
    def rule(self) -> tuple[Array, ...]:
        """As `Element.functions`, but real unless it is a matched layer."""
        parts = self.element.functions(self.element.degree + 1)
        return parts if self.element.is_matched else tuple(part.real for part in parts)

    @property
    def heights(self) -> Array:
        """Of its planes."""
        return self.middle + (self.high - self.low) / 2 * self.rule[0]

    def interpolation(self, t: Array) -> Array:
        """The factors on its stations that give values and slopes at t in [-1, 1]; shape (2, t, stations)."""
        degree = self.stations.stop - self.stations.start - 1
        if not degree:
            return np.array([np.ones((len(t), 1)), np.zeros((len(t), 1))])
        series = np.linalg.inv(legendre.legvander(_lobatto_nodes(degree), degree))
        slopes = legendre.legvander(t, degree - 1) @ legendre.legder(series) * 2 / (self.high - self.low)
        return np.array([legendre.legvander(t, degree) @ series, slopes])

    @cached_property
    def at_planes(self) -> Array:
        return self.interpolation(self.rule[0])


@lru_cache
def _lobatto_nodes(degree: int) -> Array:
    return np.concatenate([[-1], legendre.Legendre.basis(degree).deriv().roots(), [1]])


class Tiers:
    """All of them from the bottom up, of which `real` leaves out the matched layers."""

    def __init__(self, body: EtchedBody, scene: Column, more_levels: list[float], is_probed: bool) -> None:
        """If it `is_probed`, the column is fine enough for the field at a point, and as high as the `scene`'s."""
        k = body.recipe.k
        stack = scene.slab.stack
        levels = [k * level for volume in body.volumes for level in volume.levels]
        materials = tuple(dict.fromkeys(value for each in body.recipe.makeups for value in each.permittivities))
        has_acute_metal = min(np.real([*materials, *scene.slab.hosts])) < 0 and any(each.lean for each in body.volumes)
        slab = Slab(
            stack,
            distinct_levels([*levels, *more_levels], stack),
            materials,
            detail_of(body.radius) * (_ACUTE if has_acute_metal else 1),
            path_height(stack, _REACH),
            _REACH,
            is_probed=is_probed and scene.slab.is_probed,
            breaks=(float(scene.low), float(scene.high)) * is_probed,
            bends=tuple((k * low, k * high) for volume in body.volumes for low, high in volume.bends),
            is_sliced=len(materials) > 1,
            dipole=scene.slab.dipole,
        )
        self.column = column = _column_of(slab, scene.accuracy)
        self.smallest = smallest_element(slab, scene.accuracy)

        heights = [float(column.low)]
        self.real = []
        for number, (low, high) in enumerate(pairwise(column.edges.tolist()), column.first_real):
            holders = [volume for volume in body.volumes if volume.holds((low + high) / 2 / k)]
            is_moving = any(volume.travel(low / k, high / k) > 0 for volume in holders)
            nodes = _lobatto_nodes(_GEOMETRY_DEGREE if is_moving else 1)
            stations = slice(len(heights) - 1, len(heights) + len(nodes) - 1)
            heights += [*(low + (high - low) * (nodes[1:-1] + 1) / 2), high]
            self.real.append(Tier(column.elements[number], column.starts[number], low, high, stations))
        self.stations = np.array(heights)

        def matched(numbers: range, station: int) -> list[Tier]:
            ends = heights[station], heights[station], slice(station, station + 1)
            return [Tier(column.elements[number], column.starts[number], *ends) for number in numbers]

        above = range(column.first_real + len(self.real), len(column.elements))
        self.all = [*matched(range(column.first_real), 0), *self.real, *matched(above, len(heights) - 1)]
