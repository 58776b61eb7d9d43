"""What the solutions of both solvers for three dimensions share. It takes and gives nm."""

import math
from abc import ABC, abstractmethod

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.layout import Layout
from metadesign.physics.dipoles import SolidDipole
from metadesign.physics.solid import SolidOrder, SolidPlaneWave, SolidWave
from metadesign.physics.traced import Traced, total
from metadesign.solvers.interface import LightPart, PowerBudget

_LARGEST_GRID = 1e6  # places times heights, for points that share neither
_SCATTERED_POINTS = 1000  # at a time, where their grid would be larger


class BalancedBudget(PowerBudget):
    @property
    @abstractmethod
    def imbalance(self) -> float:
        """The relative defect in the conservation of energy, or NaN where nothing can be told."""


class SolidField(ABC):
    sufficient = True  # nothing caps its sizes but the memory, which is checked before
    far_field = None
    layout: Layout
    wave: SolidWave
    source: SolidPlaneWave | SolidDipole

    @property
    @abstractmethod
    def traced_orders(self) -> list[tuple[SolidOrder, Traced]]: ...

    @property
    @abstractmethod
    def _budget(self) -> BalancedBudget: ...

    @abstractmethod
    def on_grid(self, places: Array, heights: Array, part: LightPart = LightPart.TOTAL) -> Array: ...

    @abstractmethod
    def _zones(self, heights: Array) -> Array:
        """For each height, whether it lies below, among or above the films and atoms, as 0, 1 or 2."""

    @abstractmethod
    def _on_plane(self, part: LightPart, places: Array, height: float, are_magnetic: tuple[bool, ...]) -> list[Traced]:
        """E or H for each of `are_magnetic`, on a plane beyond the films and atoms; shape (places, 3)."""

    def _relit(self, jones: tuple[complex, complex]) -> "SolidField":
        """The same cell's solution for another polarisation."""
        raise NotImplementedError

    @property
    def orders(self) -> list[SolidOrder]:
        return [order for order, _ in self.traced_orders]

    @cached_property
    def jones(self) -> dict[bool, Array]:
        """The matrices from [p, s] of the incident wave to those of order [0, 0]; by whether that is reflected.

        They come from this solution and the one for the orthogonal polarisation. A finite array has none.
        """
        if not self.wave.lattice or isinstance(self.source, SolidDipole):
            return {}
        p, s = self.source.jones
        incident = np.array([[p, -np.conj(s)], [s, np.conj(p)]])
        fields = self, self._relit((incident[0, 1], incident[1, 1]))
        own, other = (
            {order.reflected: order.amplitude for order in each.orders if order.number == (0, 0)} for each in fields
        )
        return {side: np.column_stack([own[side], other[side]]) @ np.linalg.inv(incident) for side in own}

    def budget(self) -> PowerBudget:
        return self._budget

    @property
    def imbalance(self) -> float:
        return self._budget.imbalance

    def on_outlines(self) -> None:  # noqa: B027
        """The walls have series, and no nodes."""

    def prepare(self, center: complex, radius: float, heights: Array) -> None:  # noqa: B027
        """A cell's orders hold everywhere."""

    def electric(self, points: Array) -> Array:
        """The points of each zone are taken as a grid of all their places and heights."""
        field = np.empty((len(points), 3), complex)
        places, heights = self.wave.wafer.split(points)
        zones = self._zones(heights)
        for zone in np.unique(zones):
            rows = np.flatnonzero(zones == zone)
            fills_a_grid = len(np.unique(places[rows])) * len(np.unique(heights[rows])) <= _LARGEST_GRID
            for batch in np.array_split(rows, 1 if fills_a_grid else math.ceil(len(rows) / _SCATTERED_POINTS)):
                own_places, of_place = np.unique(places[batch], return_inverse=True)
                own_heights, of_height = np.unique(heights[batch], return_inverse=True)
                field[batch] = self.on_grid(own_places, own_heights)[of_place, of_height]
        return field

    def traced_electric(self, points: Array, part: LightPart = LightPart.TOTAL) -> Traced:
        """The points lie beyond the films and atoms."""
        places, heights = self.wave.wafer.split(points)
        fields = []
        for height in np.unique(heights):
            rows = np.flatnonzero(heights == height)
            (electric,) = self._on_plane(part, places[rows], height, (False,))
            fields.append(electric.placed(rows, len(points)))
        return total(fields)

    def flux(self, places: Array, height: float, areas: Array, part: LightPart = LightPart.TOTAL) -> Traced:
        """Re ∫ (E × H̄)·ẑ dA, on a plane beyond the films and atoms."""
        electric, magnetic = self._on_plane(part, places, height, (False, True))
        magnetic = magnetic.conj()
        return ((electric[:, 0] * magnetic[:, 1] - electric[:, 1] * magnetic[:, 0]) * areas).sum().real
