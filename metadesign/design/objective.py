"""Cost and gradient of a design: one factorisation for each wave, one forward and one adjoint solve for each case.

It takes two passes. The first reads each case's quantities. Only then are the weights on them known, since a formula
may join cases, and the second pass turns those weights into gradients.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from metadesign.arrays import Array
from metadesign.design.contest import Contest
from metadesign.design.measure.gauge import Gauge
from metadesign.design.plane import Rule
from metadesign.design.problem import Problem
from metadesign.design.scene_slopes import scene_slopes
from metadesign.design.systems import Systems
from metadesign.geometry.layout import Layout
from metadesign.physics.traced import Traced, pull
from metadesign.runtime.memo import Memo
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.interface import AdjointSource, Factorised, Solution

TOO_FEW_NODES = "an atom needs more nodes than the solver allows; round sharp corners or widen the gaps"


@dataclass(eq=False)
class CaseResult:
    system: Factorised | None  # dropped once the gradient is known, since it is large
    forward: Solution
    quantities: list[Traced]
    by_scene: Array = field(default_factory=lambda: np.zeros((0, 0)))  # their slopes by the scene's free numbers
    cost: float = np.nan
    adjoint: Solution | None = None  # of the first gradient; for a kind of cost, of that cost itself

    @property
    def readings(self) -> Array:
        return np.array([quantity.value for quantity in self.quantities], complex)

    def gradients(self, weights: Array) -> Array:
        """Of Re Σ w × quantity, for each row w. Only rows that are independent cost an adjoint solve."""
        gradients = np.zeros((len(weights), *self.forward.layout.variables.shape))
        for shares, row in _independent_rows(weights):
            gradients += shares[:, None, None] * self._gradient(row)
        return gradients

    def _gradient(self, weights: Array) -> Array:
        assert self.system is not None
        layout = self.forward.layout
        source = AdjointSource()
        pull(zip(self.quantities, weights, strict=True), source)
        gradient = np.zeros(layout.variables.shape)
        if not source.is_empty:
            adjoint = self.system.solve_adjoint(self.forward, source)
            self.adjoint, gradient = self.adjoint or adjoint, self.forward.gradient(adjoint)
        if layout.scene_columns:  # every atom's row holds the same number, so the first takes its whole slope
            gradient[:, layout.scene_columns] = 0
            gradient[0, layout.scene_columns] = (weights @ self.by_scene).real
        return gradient


def _independent_rows(weights: Array) -> list[tuple[Array, Array]]:
    """Pairs of real shares and a complex row, whose outer products add up to `weights`; by Gram and Schmidt."""
    if weights.shape[1] == 1 and not weights.imag.any():
        return [(weights[:, 0].real, np.ones(1))]
    pairs = []
    left = weights
    sizes = np.linalg.norm(weights, axis=1)
    while (remaining := np.linalg.norm(left, axis=1) > 1e-12 * sizes).any():
        row = left[np.argmax(remaining)]
        shares = (left @ row.conj()).real / np.vdot(row, row).real
        pairs.append((shares, row))
        left = left - shares[:, None] * row
    return pairs


@dataclass(frozen=True, eq=False)
class Evaluation:
    problem: Problem
    cases: list[CaseResult]
    contest: Contest | None = None
    gradients: Array = field(default_factory=lambda: np.zeros(0))  # of each contender

    @property
    def sufficient(self) -> bool:
        """Whether every atom got the nodes that the tolerance asks for."""
        return all(case.forward.sufficient for case in self.cases)

    @property
    def values(self) -> Array:
        """The cost of each contender."""
        return self.contest.values if self.contest else np.full(1, np.nan)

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
        self.problem = problem
        self.evaluations = 0
        self._targets: Memo[Array] = Memo()
        self._free = free
        self._extra_rungs = extra_rungs
        self._systems = systems or Systems(workers)

    def allow(self, free: Array) -> None:
        """For designs with another number of atoms."""
        self._free = free

    def __call__(self, variables: Array, gradient: bool = True) -> Evaluation:
        problem = self.problem
        contest = None
        gradients = np.zeros(0)
        with serial_blas():
            results = self.solve_cases(variables, range(len(problem.cases)), gradient)
            if problem.cost:
                contest = Contest(problem, [result.readings for result in results])
                for result, cost in zip(results, contest.case_costs, strict=True):
                    result.cost = cost
            if contest and gradient:
                gradients = np.sum(list(map(CaseResult.gradients, results, contest.weights)), axis=0)
        for result in results:
            result.system = None
        self.evaluations += 1
        return Evaluation(problem, results, contest, gradients)

    def solve_cases(self, variables: Array, indices: Sequence[int], gradient: bool) -> list[CaseResult]:
        """The first pass."""
        problem = self.problem.at(variables)
        results = self._read(problem, indices, self._moving(problem.layout, gradient))
        if problem.layout.scene_columns and problem.cost and gradient:
            still = np.zeros(variables.shape, bool)

            def readings(moved: Array) -> Array:
                return np.concatenate(
                    [case_result.readings for case_result in self._read(self.problem.at(moved), indices, still)]
                )

            slopes = scene_slopes(problem, np.concatenate([case_result.readings for case_result in results]), readings)
            for result in results:
                result.by_scene, slopes = np.split(slopes, [len(result.quantities)])
        if problem.layout.scene_columns or problem.formula_points:  # every design brings new waves or obstacles
            self._systems.drop_unused()
        return results

    def _moving(self, layout: Layout, gradient: bool) -> Array | None:
        """The variables that the solver must be ready for; None for all."""
        if self._free is None:
            return None if gradient and self.problem.cost else np.zeros(layout.variables.shape, bool)
        moving = self._free.copy()
        moving[:, layout.scene_columns] = False
        return moving

    def _read(self, problem: Problem, indices: Sequence[int], moving: Array | None) -> list[CaseResult]:
        rule = cache(problem.plane_rule)
        results = []
        systems: dict[tuple, tuple[Problem, Factorised]] = {}
        for index in indices:
            case = problem.cases[index]
            if (case.wave, case.bias) not in systems:
                biased = problem.with_bias(case.bias)
                system = self._systems.factorise(biased, case.wave, biased.layout, moving, self._extra_rungs)
                systems[case.wave, case.bias] = biased, system
            biased, system = systems[case.wave, case.bias]
            forward = system.solve(case.source)
            target = partial(self._target, problem, index, rule)
            gauge = Gauge(biased, case, forward, rule, target)
            quantities = problem.cost.formula.quantities(index) if problem.cost else []
            results.append(CaseResult(system, forward, list(map(gauge, quantities))))
        return results

    def _target(self, problem: Problem, index: int, make_rule: Callable[[], Rule]) -> Array:
        case = problem.cases[index]
        rule = make_rule()
        assert case.target is not None
        make = partial(case.target.field, case.wave, rule.points, rule.weights)
        return self._targets.get(index, (case, rule.points.tobytes()), make)
