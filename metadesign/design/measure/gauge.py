"""Reads a solved case's quantities, each as a value that can be differentiated (see `physics.traced`)."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import AT_POINTS, COLLECTED, OF_ORDERS, POLARIZATIONS, POWERS, Quantity
from metadesign.design.measure.foci import CaseFoci
from metadesign.design.measure.mixture import side_by_side
from metadesign.design.measure.sensors import power_through
from metadesign.design.measure.shares import Shares
from metadesign.design.plane import Rule
from metadesign.design.problem import Case, Problem
from metadesign.design.targets import Coupling, Diffraction
from metadesign.errors import ComputationError
from metadesign.physics.solid import JONES
from metadesign.physics.stack import DOWN, UP
from metadesign.physics.traced import Traced
from metadesign.solvers.interface import DiffractionOrder, LightPart, ProbedSolution, Solution


class Gauge:
    """Reads one polarisation. The config's checks see to it that a solution is asked only for what it has."""

    def __init__(
        self, problem: Problem, case: Case, solution: Solution, rule: Callable[[], Rule], target: Callable[[], Array]
    ) -> None:
        """`rule` makes the exit line's quadrature, and `target` the field that is wanted on it."""
        self._problem = problem
        self._case = case
        self._solution = solution
        self._rule = rule
        self._target = target

    def __call__(self, quantity: Quantity) -> Traced:
        """The value of one quantity of a formula; docs/costs.md lists them."""
        name = quantity.name
        numbers = list(map(int, quantity.arguments))
        target = self._case.target
        if name in (*POWERS, "purcell_factor"):
            return self._shares.named(name)
        if name in COLLECTED:
            return self._shares.collected(UP if name == "collected" else DOWN, *quantity.arguments)
        if name in OF_ORDERS:
            return self._of_order(name, numbers)
        if name in AT_POINTS:
            field = self._electric(quantity.arguments)
            return field.squared().sum() if name == "intensity" else field[AT_POINTS.index(name)]
        if name == "focus_efficiency":
            return CaseFoci(self._problem, self._case, [self._shares]).efficiency_at_target(*numbers)
        if name == "flux":
            return self._flux(quantity.arguments)
        if name == "mode":
            return self._shares.in_mode(*numbers)
        if name == "mean_intensity":
            return self._probed.mean_intensity(self._atoms(*numbers))
        if name == "absorbed_in":
            return self._probed.absorbed_by(self._atoms(*numbers)) / self._shares.incident
        if name == "order_efficiency" and isinstance(target, Diffraction):
            order, amplitude = self._order(target.number, target.reflected)
            return order.share * amplitude.squared().sum()
        if name == "mode_efficiency" and isinstance(target, Coupling):
            return self._shares.in_mode(target.number, target.way)
        return _of_fields(COSTS[name], [self])[0]

    @cached_property
    def _shares(self) -> Shares:
        return Shares(self._problem, self._case, self._solution, self._rule)

    @property
    def _probed(self) -> ProbedSolution:
        return cast(ProbedSolution, self._solution)

    def _atoms(self, group: int) -> Array:
        return np.flatnonzero(self._solution.layout.config_groups == group)

    def _flux(self, sides: tuple[float, ...]) -> Traced:
        """The share of one cell's incident power that crosses a rectangle, along the light's direction."""
        problem = self._problem
        assert problem.sensor_height is not None
        upwards = power_through(self._solution, sides, problem.sensor_height, problem.tolerance)
        return upwards * self._case.source.heading / self._shares.incident

    def _of_order(self, name: str, arguments: list[int]) -> Traced:
        """The arguments are a number for each axis of the wafer, and perhaps a polarisation."""
        count = len(self._case.wave.wafer.directions)
        order, amplitude = self._order(arguments[:count], reflected=name in "Rr")
        for part in arguments[count:]:
            amplitude = (amplitude * np.conj(JONES[POLARIZATIONS[part]])).sum()
        return order.share * amplitude.squared().sum() if name in "TR" else amplitude

    def _order(self, number: Any, reflected: bool) -> tuple[DiffractionOrder, Traced]:
        wanted = np.ravel(number).tolist()
        for order, amplitude in self._solution.traced_orders:
            if order.reflected == reflected and np.ravel(order.number).tolist() == wanted:
                return order, amplitude
        named = np.squeeze(wanted).tolist()
        raise ComputationError(f"order {named} does not propagate at {self._case.wave.wavelength:g} nm")

    def _electric(self, coordinates: tuple[float, ...]) -> Traced:
        wafer = self._case.wave.wafer
        points = wafer.from_coordinates(np.array([coordinates]))
        for point in wafer.among_outlines(points):
            if (atom := self._problem.formula_points[point]) is not None:
                return self._probed.electric_inside(atom, point)
        return self._solution.traced_electric(points)[0]

    def compared(self, cost: Cost) -> tuple[Traced, Array, Array]:
        """What a kind of cost takes on the exit line or at the foci: E, the target's field and the weights."""
        foci = self._case.foci
        rule = self._rule() if cost.on_plane else Rule(foci, np.full(len(foci), 1 / len(foci)))
        target = self._target() if cost.on_plane else np.zeros((len(foci), 3))
        part = LightPart.SCATTERED if self._problem.scattered else LightPart.TOTAL
        return self._solution.traced_electric(rule.points, part), target, rule.weights[:, None]


def read_parts(gauges: Sequence[Gauge], quantity: Quantity) -> list[Traced]:
    """A value for each part of a case, traced to that part's solution alone. Their mean is the case's quantity."""
    cost = COSTS.get(quantity.name)
    if cost and cost.compares_intensities:  # the cost of the mean intensity is not the mean of the parts' costs
        return _of_fields(cost, gauges)
    return [gauge(quantity) for gauge in gauges]


def _of_fields(cost: Cost, gauges: Sequence[Gauge]) -> list[Traced]:
    """A kind of cost of the parts' fields side by side, for `read_parts`. Each has the whole value."""
    assert cost.evaluate is not None
    fields, targets, (weights, *_) = zip(*(gauge.compared(cost) for gauge in gauges), strict=True)
    value, currents = cost.evaluate(side_by_side([field.value for field in fields]), side_by_side(targets), weights)
    # Of n parts, each enters with the factor 1 / √n, and the mean over them will divide its slope by n.
    by_part = np.split(currents * len(gauges) ** 0.5, len(gauges), axis=1)

    def through(field: Traced, current: Array) -> Traced:
        return Traced(value, (field, lambda weight: 2 * weight.real * current))

    return list(map(through, fields, by_part))
