"""A solved cell: its orders, and the field beyond the column as their sum."""

from functools import cached_property
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.physics.outflow import GRAZING
from metadesign.physics.solid import SolidOrder
from metadesign.physics.stack import Arriving, Stack, decay_rates
from metadesign.physics.traced import Traced
from metadesign.solvers.pillars.cell.orders import Orders, steepest
from metadesign.solvers.pillars.fields.field import PillarField, profiles
from metadesign.solvers.pillars.fields.planes import Planes, on_jones, plane_field
from metadesign.solvers.pillars.waves import leaving


class CellField(PillarField):
    incident: Planes
    lattice: Lattice

    def __init__(self, lattice: Lattice, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.lattice, self.bloch = lattice, self.incident.bloch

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
        index, is_reflected = self.wave.index(side), side != self.source.way
        orders = Orders(self.ensemble, self.lattice, self.incident, side, index)
        cosines = np.abs(decay_rates(orders.kappa, index**2).imag) / index
        to_origin = np.exp(1j * side * index * cosines * self.column.end(side))
        readers = on_jones(orders.readers.reshape(2, len(cosines), -1), index) * to_origin[:, None]
        amplitudes = readers @ self.moments
        amplitudes[:, 0] += on_jones(self._bare_factors(is_reflected) * self.incident.amplitudes, index)
        numbers, found = np.transpose(self.lattice.reciprocal.indices(orders.sites)).tolist(), []
        for row in sorted(np.flatnonzero(cosines > GRAZING), key=lambda row: numbers[row]):
            polar, azimuth = np.arctan2(orders.kappa[row] / index, side * cosines[row]), np.angle(orders.directions[row])
            share = index * cosines[row] / self.source.flux(self.wave)
            order = SolidOrder(is_reflected, tuple(numbers[row]), float(polar), float(azimuth), amplitudes[:, row], float(share))
            found.append((order, self.leaf(amplitudes[:, row], readers[:, row])))
        return found

    def _bare_factors(self, is_reflected: bool) -> Array:
        """On u, for TE and TM."""
        stack = self.column.slab.stack
        stacks = (Stack(stack.faces, stack.permittivities, name) for name in ("TM", "TE"))
        lights = (Arriving(each, self.incident.kappa, self.source.way) for each in stacks)
        return np.concatenate([light.reflection if is_reflected else light.transmission for light in lights])

    @property
    def imbalance(self) -> float:
        """Where something absorbs, only power that comes from nowhere can be told."""
        excess, slab = sum(order.efficiency for order in self.orders) - 1, self.column.slab
        return abs(excess) if slab.stack.lossless and not np.imag(slab.permittivities).any() else max(excess, 0.0)
