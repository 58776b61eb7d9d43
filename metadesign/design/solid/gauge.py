"""Reads a solved case's quantities in three dimensions, each as a value that can be differentiated."""

from typing import TYPE_CHECKING, Any

import numpy as np

from metadesign.design.formulas.formula import AT_POINTS, OF_ORDERS, POLARIZATIONS, Quantity
from metadesign.design.problem import Case, Problem
from metadesign.design.targets import Diffraction
from metadesign.errors import ComputationError
from metadesign.physics.solid import JONES
from metadesign.physics.traced import Traced, total

if TYPE_CHECKING:
    from metadesign.physics.solid import SolidOrder


class SolidGauge:
    def __init__(self, problem: Problem, case: Case, field: Any) -> None:
        """`field` is a `CellField` or an `ArrayField`. The config's checks keep from each what it lacks."""
        self._problem = problem
        self._case = case
        self._field = field

    def __call__(self, quantity: Quantity) -> Traced:
        name = quantity.name
        target = self._case.target
        if name in OF_ORDERS:
            m, n, *part = map(int, quantity.arguments)
            order, amplitude = self._order((m, n), reflected=name in "Rr")
            if part:
                amplitude = (amplitude * np.conj(JONES[POLARIZATIONS[part[0]]])).sum()
            return order.share * amplitude.squared().sum() if name in "TR" else amplitude
        if name in AT_POINTS:
            field = self._field.traced_electric(np.array(quantity.arguments))
            return field.squared().sum() if name == "intensity" else field[AT_POINTS.index(name)]
        if name == "order_efficiency" and isinstance(target, Diffraction):
            order, amplitude = self._order(target.number, target.reflected)
            return order.share * amplitude.squared().sum()
        if name == "point_intensity":
            fields = [self._field.traced_electric(point, self._problem.scattered) for point in self._case.foci]
            return total(field.squared().sum() for field in fields) / len(fields)
        return self.share(name)

    def share(self, name: str) -> Traced:
        """Of a cell's incident power: transmitted, reflected or absorbed."""
        if name == "absorbed":
            return Traced(0.0) if self._field.is_lossless else 1 - self.share("transmitted") - self.share("reflected")
        on_side = (pair for pair in self._field.traced_orders if pair[0].reflected == (name == "reflected"))
        return total(order.share * amplitude.squared().sum() for order, amplitude in on_side)

    def _order(self, number: Any, reflected: bool) -> tuple["SolidOrder", Traced]:
        for order, amplitude in self._field.traced_orders:
            if (order.number, order.reflected) == (number, reflected):
                return order, amplitude
        raise ComputationError(f"order {list(number)} does not propagate at {self._case.wave.wavelength:g} nm")
