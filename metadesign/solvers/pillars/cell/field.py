"""A solved cell: its orders, and the field beyond the column as their sum."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.physics.outflow import GRAZING
from metadesign.physics.solid import JONES, SolidOrder, SolidPlaneWave
from metadesign.physics.stack import decay_rates
from metadesign.physics.traced import Traced
from metadesign.runtime.memo import cached_property
from metadesign.solvers.pillars.cell.orders import Orders, steepest
from metadesign.solvers.pillars.fields.field import PillarField, profiles
from metadesign.solvers.pillars.fields.planes import Planes, on_jones, plane_field
from metadesign.solvers.pillars.waves import LEAST_KAPPA, leaving


class CellField(PillarField):
    incident: Planes
    lattice: Lattice

    def __init__(self, lattice: Lattice, resolve: Callable[[SolidPlaneWave], "CellField"], *arguments: Any) -> None:
        """`resolve` solves the same cell for another polarisation."""
        super().__init__(*arguments)
        self.lattice, self.bloch, self._resolve = lattice, self.incident.bloch, resolve

    def _felt(self, side: int, distance: float) -> Orders:
        """The orders that reach that far beyond the column."""
        column = self.column
        kappa = steepest(column.slowest, column.accuracy.precision + 2, distance + column.clearance(side))
        return Orders(self.ensemble, self.lattice, self.incident, side, kappa)

    def _beyond(self, side: int, places: Array, distances: Array, magnetic: bool) -> Array:
        orders = self._felt(side, distances.min())
        waves = profiles(leaving(orders.kappa, self.column.half_space(side), side, distances), magnetic)
        return plane_field(waves, np.tile(orders.directions, 2), orders.readers @ self.moments, places)

    def _readers(self, side: int, place: complex, distance: float) -> Array:
        orders = self._felt(side, distance)
        waves = leaving(orders.kappa, self.column.half_space(side), side, np.array([distance])).waves()
        directions = np.tile(orders.directions, 2)
        phases = np.exp(-1j * waves.kappa * (place * directions.conj()).real)
        return (waves.plane(directions)[0].T * phases) @ orders.readers

    @cached_property
    def traced_orders(self) -> list[tuple[SolidOrder, Traced]]:
        """Those that propagate, each with its amplitudes along p and s; the transmitted ones first."""
        ways = self.source.way, -self.source.way
        return [pair for side in ways if self.column.slab.stack.transparent(side) for pair in self._leaving(side)]

    @property
    def orders(self) -> list[SolidOrder]:
        return [order for order, _ in self.traced_orders]

    def _leaving(self, side: int) -> list[tuple[SolidOrder, Traced]]:
        index = self.wave.index(side)
        is_reflected = side != self.source.way
        orders = Orders(self.ensemble, self.lattice, self.incident, side, index)
        cosines = np.abs(decay_rates(orders.kappa, index**2).imag) / index
        to_origin = np.exp(1j * side * index * cosines * self.column.end(side))
        readers = on_jones(orders.readers.reshape(2, len(cosines), -1), index) * to_origin[:, None]
        amplitudes = readers @ self.moments
        amplitudes[:, 0] += on_jones(self.passed_on(side) * self.incident.amplitudes, index)
        numbers = np.transpose(self.lattice.reciprocal.indices(orders.sites)).tolist()
        found = []
        for row in sorted(np.flatnonzero(cosines > GRAZING), key=lambda row: numbers[row]):
            polar = np.arctan2(orders.kappa[row] / index * (orders.kappa[row] > LEAST_KAPPA), side * cosines[row])
            azimuth = np.angle(orders.directions[row])
            if row == 0 and np.sin(self.source.polar) < -LEAST_KAPPA:  # it keeps the frame of a negative angle
                polar = -polar
                azimuth = self.source.azimuth
                amplitudes[:, 0] = -amplitudes[:, 0]
                readers[:, 0] = -readers[:, 0]
            share = index * cosines[row] / self.source.flux(self.wave)
            order = SolidOrder(
                is_reflected, tuple(numbers[row]), float(polar), float(azimuth), amplitudes[:, row], float(share)
            )
            found.append((order, self.leaf(amplitudes[:, row], readers[:, row])))
        return found

    @cached_property
    def jones(self) -> dict[bool, Array]:
        """The matrices from [p, s] of the incident wave to those of order [0, 0]; by whether that is reflected."""
        fields = [self._resolve(replace(self.source, jones=JONES[name])) for name in "ps"]
        columns = [
            {order.reflected: order.amplitude for order in field.orders if order.number == (0, 0)} for field in fields
        ]
        return {side: np.column_stack([column[side] for column in columns]) for side in columns[0]}

    @property
    def imbalance(self) -> float:
        """Where something absorbs, only power that comes from nowhere can be told."""
        excess = sum(order.efficiency for order in self.orders) - 1
        return abs(excess) if self.is_lossless else max(excess, 0.0)
