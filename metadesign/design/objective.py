"""Cost and gradient of a design: one factorisation for each wave, one forward and one adjoint solve for each case."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from metadesign.arrays import Array
from metadesign.design.plane import Rule
from metadesign.design.problem import Case, Problem
from metadesign.design.systems import Systems
from metadesign.design.targets import Diffraction
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import with_bias
from metadesign.geometry.layout import Layout
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.interface import Factorised, Periodic, Solution

TOO_FEW_NODES = "an atom needs more nodes than the solver allows; round sharp corners or widen the gaps"


@dataclass(frozen=True, eq=False)
class CaseResult:
    forward: Solution
    cost: float = np.nan
    adjoint: Solution | None = None
    gradient: Array | None = None


@dataclass(frozen=True, eq=False)
class Evaluation:
    problem: Problem
    cases: list[CaseResult]

    @property
    def sufficient(self) -> bool:
        """Whether every atom got the nodes that the tolerance asks for."""
        return all(case.forward.sufficient for case in self.cases)

    @property
    def values(self) -> Array:
        """The cost of each of the problem's contenders."""
        return self.problem.contenders() @ [case.cost for case in self.cases]

    @property
    def gradients(self) -> Array:
        return np.tensordot(self.problem.contenders(), np.array([case.gradient for case in self.cases]), axes=1)

    @property
    def worst(self) -> int:
        """The contender that gives the cost."""
        return int(np.argmax(self.values * (self.problem.cost.sign if self.problem.cost else 1)))

    @property
    def cost(self) -> float:
        return float(self.values[self.worst])

    @property
    def gradient(self) -> Array:
        return self.gradients[self.worst]


class Objective:
    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        free: Array | None = None,
        extra_rungs: int = 0,
        systems: Systems | None = None,
    ) -> None:
        """If `free` marks the variables that will change, the gradient may be zero for the others."""
        self.problem, self.evaluations = problem, 0
        self._targets: Memo[Array] = Memo()
        self._free, self._extra_rungs, self._systems = free, extra_rungs, systems or Systems(workers)

    def allow(self, free: Array) -> None:
        """For designs with another number of atoms."""
        self._free = free

    def __call__(self, variables: Array, gradient: bool = True) -> Evaluation:
        problem, layout = self.problem, self.problem.layout.moved(variables)
        with serial_blas():
            results = self.solve_cases(layout, range(len(problem.cases)), gradient)
        self.evaluations += 1
        return Evaluation(problem, results)

    def solve_cases(self, layout: Layout, indices: Iterable[int], gradient: bool) -> list[CaseResult]:
        problem, systems = self.problem, {}
        rule = problem.plane_rule(layout) if problem.cost and problem.cost.on_plane else None
        cases = [problem.cases[index] for index in indices]
        for wave, bias in dict.fromkeys((case.wave, case.bias) for case in cases):
            try:
                biased = with_bias(layout, bias)
            except ValueError as error:
                raise ComputationError(str(error)) from None
            moving = self._moving(biased, gradient)
            systems[wave, bias] = self._systems.factorise(problem, wave, biased, moving, self._extra_rungs)
        return [self._solve_case(case, systems[case.wave, case.bias], rule, gradient) for case in cases]

    def _moving(self, layout: Layout, gradient: bool) -> Array | None:
        """The variables that the solver must be ready for; None for all."""
        if self._free is None and not (gradient and self.problem.cost):
            return np.zeros(layout.variables.shape, bool)
        return self._free

    def _solve_case(self, case: Case, system: Factorised, rule: Rule | None, gradient: bool) -> CaseResult:
        forward, cost = system.solve(case.source), self.problem.cost
        if cost is None or case.target is None:
            return CaseResult(forward)
        if cost.of_order:
            return _order_efficiency(case, system, forward, gradient)
        if rule:
            make = partial(case.target.field, case.wave, rule.points, rule.weights)
            target = self._targets.get(id(case), rule.points.tobytes(), make)
        else:
            rule = Rule(case.foci, np.full(len(case.foci), 1 / len(case.foci)))
            target = np.zeros((len(case.foci), 3))
        field = case.wave.electric(*forward.jets(rule.points, self.problem.scattered))
        value, currents = cost.evaluate(field, target, rule.weights[:, None])
        if not gradient:
            return CaseResult(forward, value)
        adjoint = system.solve_adjoint(forward, rule.points, currents)
        return CaseResult(forward, value, adjoint, forward.gradient(adjoint))


def _order_efficiency(case: Case, system: Factorised, forward: Solution, gradient: bool) -> CaseResult:
    assert isinstance(case.target, Diffraction) and isinstance(system, Periodic)
    order = case.target.among(forward.orders)
    if order is None:
        raise ComputationError(f"order {case.target.number} does not propagate at {case.wave.wavelength:g} nm")
    if not gradient:
        return CaseResult(forward, order.efficiency)
    adjoint = system.solve_order_adjoint(forward, order, order.share * order.amplitude.conjugate())
    return CaseResult(forward, order.efficiency, adjoint, forward.gradient(adjoint))
