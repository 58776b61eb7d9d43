"""Reads a solved case's quantities, each as a value that can be differentiated (see `physics.traced`)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.design.costs import COSTS, Cost
from metadesign.design.formulas.formula import AT_POINTS, OF_ORDERS, POWERS, Quantity
from metadesign.design.plane import Rule
from metadesign.design.problem import Case, Problem
from metadesign.design.readings import as_row, traced_jets
from metadesign.design.shares import Shares, shares_of
from metadesign.design.targets import Coupling, Diffraction
from metadesign.errors import ComputationError
from metadesign.physics.traced import Traced
from metadesign.solvers.interface import AdjointSource, Solution
from metadesign.solvers.layered.row import inside


class Gauge:
    def __init__(
        self, problem: Problem, case: Case, field: Solution, rule: Callable[[], Rule], target: Callable[[], Array]
    ) -> None:
        """`rule` makes the exit plane's, and `target` the field that is wanted on it."""
        self._problem = problem
        self._case = case
        self._field = field
        self._rule = rule
        self._target = target

    def __call__(self, quantity: Quantity) -> Traced:
        name = quantity.name
        arguments = list(map(int, quantity.arguments))
        target = self._case.target
        if name in POWERS:
            return self._shares.named(name)
        if name in OF_ORDERS:
            return self._order(arguments[0], reflected=name in "Rr", efficiency=name in "TR")
        if name in AT_POINTS:
            field = self._electric(quantity.point)
            return field.squared().sum() if name == "intensity" else field[AT_POINTS.index(name)]
        if name == "mode":
            return self._shares.in_mode(*arguments)
        if name == "mean_intensity":
            return inside.mean_intensity(as_row(self._field), self._atoms(*arguments))
        if name == "absorbed_in":
            return inside.absorbed_by(as_row(self._field), self._atoms(*arguments)) / self._shares.incident
        if name == "order_efficiency" and isinstance(target, Diffraction):
            return self._order(target.number, target.reflected, efficiency=True)
        if name == "mode_efficiency" and isinstance(target, Coupling):
            return self._shares.in_mode(target.number, target.way)
        return self._of_field(COSTS[name])

    @cached_property
    def _shares(self) -> Shares:
        return shares_of(self._problem, self._case, self._field, self._rule)

    def _atoms(self, group: int) -> Array:
        return np.flatnonzero(self._field.layout.config_groups == group)

    def _order(self, number: int | tuple[int, int], reflected: bool, efficiency: bool) -> Traced:
        for order, amplitude in as_row(self._field).traced_orders:
            if (order.number, order.reflected) == (number, reflected):
                return order.share * amplitude.squared() if efficiency else amplitude
        raise ComputationError(f"order {number} does not propagate at {self._case.wave.wavelength:g} nm")

    def _electric(self, point: complex) -> Traced:
        wave = self._case.wave
        atom = self._problem.formula_points[point]
        if atom is None:
            all_jets, (permittivity,) = traced_jets(self._field, np.array([point]))
            jets = all_jets[0]
        else:
            jets, permittivity = inside.jets_inside(as_row(self._field), atom, point)
        return jets.linear(
            lambda values: wave.electric(values, permittivity), lambda weights: wave.jet_weights(weights, permittivity)
        )

    def _of_field(self, cost: Cost) -> Traced:
        assert cost.evaluate is not None
        wave = self._case.wave
        foci = self._case.foci
        rule = self._rule() if cost.on_plane else Rule(foci, np.full(len(foci), 1 / len(foci)))
        target = self._target() if cost.on_plane else np.zeros((len(foci), 3))
        jets, permittivity = self._field.jets(rule.points, self._problem.scattered)
        value, currents = cost.evaluate(wave.electric(jets, permittivity), target, rule.weights[:, None])

        def deposit(weight: Array, source: AdjointSource) -> None:
            source.at_points.append((rule.points, weight.real * wave.jet_weights(currents, permittivity)))

        return Traced(value, deposit=deposit)
