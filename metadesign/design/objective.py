"""Cost and gradient of a design: one factorisation for each wave, one forward and one adjoint solve for each case."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.fields.field import Field
from metadesign.bem.fields.gradient import shape_gradient
from metadesign.bem.fields.system import System
from metadesign.bem.hosts.uniform import Solver
from metadesign.design.plane import Rule
from metadesign.design.problem import Case, Problem
from metadesign.memo import Memo
from metadesign.threads import Workers, serial_blas


@dataclass(frozen=True, eq=False)
class CaseResult:
    forward: Field
    cost: float = np.nan
    adjoint: Field | None = None
    gradient: Array | None = None


@dataclass(frozen=True, eq=False)
class Evaluation:
    problem: Problem
    cases: list[CaseResult]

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
    def __init__(self, problem: Problem, workers: Workers, make_solver: Callable[..., Solver] = Solver) -> None:
        self.problem, self.evaluations = problem, 0
        self._targets: Memo[Array] = Memo()
        waves = dict.fromkeys(case.wave for case in problem.cases)
        self._solvers = {wave: make_solver(wave, problem.tolerance, workers, problem.obstacles) for wave in waves}

    def __call__(self, parameters: Array, gradient: bool = True) -> Evaluation:
        problem, layout = self.problem, self.problem.layout.moved(parameters)
        with serial_blas():
            systems = {wave: solver.factorise(layout) for wave, solver in self._solvers.items()}
            rule = problem.plane_rule(layout) if problem.cost and problem.cost.on_plane else None
            results = [self._solve_case(case, systems[case.wave], rule, gradient) for case in problem.cases]
        self.evaluations += 1
        return Evaluation(problem, results)

    def _solve_case(self, case: Case, system: System, rule: Rule | None, gradient: bool) -> CaseResult:
        forward, cost = system.solve(case.source), self.problem.cost
        if cost is None or case.target is None:
            return CaseResult(forward)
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
        adjoint = system.solve_adjoint(rule.points, currents)
        return CaseResult(forward, value, adjoint, shape_gradient(forward, adjoint))
