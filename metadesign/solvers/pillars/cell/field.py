"""A solved cell: its diffraction orders, and the field beyond the column as their sum."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry.lattice import Lattice
from metadesign.geometry.pieces import dot
from metadesign.physics.outflow import GRAZING
from metadesign.physics.solid import SolidOrder, SolidPlaneWave
from metadesign.physics.stack import decay_rates
from metadesign.physics.traced import Traced, total
from metadesign.solvers.budget import Flow
from metadesign.solvers.pillars.cell.grazing import GrazingOrders
from metadesign.solvers.pillars.cell.orders import Orders, steepest
from metadesign.solvers.pillars.fields.budget import PillarBudget
from metadesign.solvers.pillars.fields.crossing import Crossing
from metadesign.solvers.pillars.fields.field import PillarField, WaveSum
from metadesign.solvers.pillars.fields.planes import IncidentPlaneWave, excite, on_jones, plane_field
from metadesign.solvers.pillars.fields.state import SolvedPillars, linear_in_moments
from metadesign.solvers.pillars.waves import LEAST_KAPPA, WaveProfiles

_SPARE_E_FOLDS = 2  # by which an order that is left out of a field has faded more than the tolerance asks


class _OrderSum:
    """The scattered field of some orders. It is a `WaveSum`."""

    def __init__(self, orders: Orders, moments: Array) -> None:
        self.kappa = orders.kappa
        self._directions = np.tile(orders.directions, 2)
        self._amplitudes = linear_in_moments(orders.readers @ moments, orders.readers)

    def field(self, waves: WaveProfiles, places: Array) -> Traced:
        def transposed(weights: Array) -> Array:
            phases = np.exp(-1j * waves.kappa * dot(places[:, None], self._directions))
            return np.einsum("phc,pw,hwc->w", weights, phases, waves.plane(self._directions), optimize=True)

        return self._amplitudes.linear(lambda values: plane_field(waves, self._directions, values, places), transposed)


class CellField(PillarField):
    source: SolidPlaneWave
    incident: IncidentPlaneWave
    lattice: Lattice

    def __init__(
        self,
        lattice: Lattice,
        grazing: GrazingOrders | None,
        resolve: Callable[[SolidPlaneWave], "CellField"],
        *arguments: Any,
    ) -> None:
        """`resolve` solves the same cell for another polarisation."""
        super().__init__(*arguments)
        self.lattice = lattice
        self.bloch = self.incident.bloch
        self._grazing = grazing
        self._resolve = resolve

    def _within_column(self, places: Array, heights: Array) -> Array:
        """The sum of the modes needs a correction for any order that grazes."""
        field = super()._within_column(places, heights)
        return field + self._grazing.electric(self.solved.moments, places, heights) if self._grazing else field

    def _spectra(self, side: int, places: Array, distances: Array) -> Iterator[tuple[Array, WaveSum]]:
        column = self.column
        nearest = distances.min() + column.clearance(side)
        kappa = steepest(column.slowest, column.accuracy.precision + _SPARE_E_FOLDS, nearest)
        orders = Orders(self.ensemble, self.lattice, self.incident, side, kappa)
        yield np.arange(len(places)), _OrderSum(orders, self.solved.moments)

    @cached_property
    def traced_orders(self) -> list[tuple[SolidOrder, Traced]]:
        """Those that propagate, each with its amplitudes along p and s; the transmitted ones first."""
        sides = self.source.heading, -self.source.heading
        return [pair for side in sides if self.column.slab.stack.transparent(side) for pair in self._leaving(side)]

    def _leaving(self, side: int) -> list[tuple[SolidOrder, Traced]]:
        """The orders that propagate on one side, sorted by their numbers."""
        source = self.source
        index = self.wave.index(side)
        orders = Orders(self.ensemble, self.lattice, self.incident, side, index)
        cosines = np.abs(decay_rates(orders.kappa, index**2).imag) / index
        sines = orders.kappa / index * (orders.kappa > LEAST_KAPPA)
        polars = np.arctan2(sines, side * cosines)
        azimuths = np.angle(orders.directions)

        to_origin = np.exp(1j * side * index * cosines * self.column.end(side))
        readers = on_jones(orders.readers.reshape(2, len(cosines), -1), index) * to_origin[:, None]
        amplitudes = readers @ self.solved.moments
        amplitudes[:, 0] += on_jones(self.solved.passed_on(side) * self.incident.amplitudes, index)
        if np.sin(source.polar) < -LEAST_KAPPA:  # order [0, 0] keeps the frame of a negative angle
            polars[0] *= -1
            azimuths[0] = source.azimuth
            amplitudes[:, 0] *= -1
            readers[:, 0] *= -1

        numbers = np.transpose(self.lattice.reciprocal.indices(orders.sites)).tolist()
        shares = index * cosines / source.flux(self.wave)
        found = []
        for row in sorted(np.flatnonzero(cosines > GRAZING), key=lambda row: numbers[row]):
            direction = float(polars[row]), float(azimuths[row])
            amplitude = amplitudes[:, row]
            order = SolidOrder(side != source.heading, tuple(numbers[row]), *direction, amplitude, shares[row], source)
            found.append((order, linear_in_moments(amplitude, readers[:, row])))
        return found

    def _relit(self, jones: tuple[complex, complex]) -> "CellField":
        return self._resolve(replace(self.source, jones=jones))

    @cached_property
    def _budget(self) -> "_CellBudget":
        return _CellBudget(self.solved, self.lattice, self.source, self.traced_orders)


class _CellBudget(PillarBudget):
    def __init__(
        self, solved: SolvedPillars, lattice: Lattice, source: SolidPlaneWave, orders: list[tuple[SolidOrder, Traced]]
    ) -> None:
        super().__init__(solved)
        self._lattice = lattice
        self._source = source
        self._orders = orders

    @property
    def _scale(self) -> float:
        return self._square_nm * self._lattice.area * self._source.flux(self.wave)

    @property
    def whole(self) -> Traced:
        return Traced(self._scale)

    def leaving(self, side: int) -> Flow:
        on_side = (pair for pair in self._orders if pair[0].reflected == (side != self._source.heading))
        share = total(order.share * amplitude.squared().sum() for order, amplitude in on_side)
        bare_share = self._bare_share(side)
        return Flow(bare_share, (share - bare_share) * self._scale)

    def _scattered_loss(self, side: int, steepest: float) -> float:
        solved = self._solved
        assert isinstance(solved.incident, IncidentPlaneWave)
        orders = Orders(solved.ensemble, self._lattice, solved.incident, side, steepest)
        crossing = Crossing(self._column, orders.kappa, side)
        overlaps = excite(solved.ensemble, crossing.reverse_waves(), -np.tile(orders.directions, 2)) @ solved.moments
        losses = self._loss_per_overlap(crossing, side) @ np.abs(overlaps) ** 2
        return float(self._square_nm * losses / self._lattice.area)
