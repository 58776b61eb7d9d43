"""Solves the designs that a search proposes, with the cases spread over a team."""

from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.design.contest import Contest
from metadesign.design.objective import CaseResult, Evaluation, Objective
from metadesign.design.problem import Problem
from metadesign.design.systems import Systems
from metadesign.errors import ComputationError
from metadesign.geometry.drawing import with_bias
from metadesign.optimise.local.point import Point
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.choice import Method, choose


class Unsolvable(ComputationError):
    """One design could not be solved. Another may be."""


class _Solve(NamedTuple):
    variables: Array
    free: Array
    cases: list[int]
    gradient: bool = True  # whether the second pass will follow


class _Share:
    """What each member of the team runs."""

    def __init__(self, problem: Problem, workers: Workers, method: Method | None) -> None:
        self._problem = problem
        self._workers = workers
        self._method = method
        self._solved: list[CaseResult] = []

    def __reduce__(self) -> tuple:
        return _Share, (self._problem, self._workers, self._method)

    @cached_property
    def objective(self) -> Objective:
        return Objective(self._problem, self._workers, systems=Systems(self._workers, method=self._method))

    def __call__(self, request: _Solve | list[Array]) -> list[Array] | Array | Unsolvable:
        """Either pass of `Objective`. A failure is returned, so that all answers are in before the next request."""
        try:
            with serial_blas():
                return self._read(request) if isinstance(request, _Solve) else self._gradients(request)
        except (ComputationError, np.linalg.LinAlgError) as error:
            return Unsolvable(str(error))

    def _read(self, request: _Solve) -> list[Array]:
        self._solved = []  # so that two designs' factors are never held at once
        self.objective.allow(request.free)
        solved = self.objective.solve_cases(request.variables, request.cases, request.gradient)
        self._solved = solved if request.gradient else []
        return [result.readings for result in solved]

    def _gradients(self, weights: list[Array]) -> Array:
        solved = self._solved
        self._solved = []
        return np.array(list(map(CaseResult.gradients, solved, weights)))


class Evaluator:
    def __init__(self, problem: Problem, free: Array, workers: Workers, team: Team) -> None:
        self.problem = problem
        self.free = free
        self.evaluations = 0
        self._share = _Share(problem, workers, None)
        self._workers = workers
        self._team = team
        by_system: dict[tuple, list[int]] = {}
        for index, case in enumerate(problem.cases):
            by_system.setdefault((case.wave, case.bias), []).append(index)
        systems = list(by_system.values())
        self._parts = [sum(systems[member :: team.size], []) for member in range(min(team.size, len(systems)))]

    def __call__(self, variables: Array) -> Point:
        readings = self._ask([_Solve(variables, self.free, part) for part in self._parts])
        contest = Contest(self.problem, readings)
        gradients = self._ask([[contest.weights[case] for case in part] for part in self._parts])
        return self._point(variables, contest.values, np.sum(gradients, axis=0))

    def value(self, variables: Array) -> float:
        """As `Point.value`, with no adjoint solve."""
        assert self.problem.cost is not None
        readings = self._ask([_Solve(variables, self.free, part, False) for part in self._parts])
        return float(np.max(self.problem.cost.sign * Contest(self.problem, readings).values))

    def _ask(self, requests: list) -> list[Array]:
        """An answer for each case, in the cases' order, so that the team's size does not change a sum's rounding."""
        parts = self._team.map(self._share, requests, self._workers.heartbeat, pinned=True)
        for failure in (part for part in parts if isinstance(part, Unsolvable)):
            raise failure
        answers = list(chain(*parts))
        return [answers[index] for index in np.argsort(sum(self._parts, []))]

    def _point(self, variables: Array, values: Array, gradients: Array) -> Point:
        assert self.problem.cost is not None
        self.evaluations += 1
        return Point(variables, self.problem.cost.sign * values, self.problem.cost.sign * gradients)

    def with_fields(self, variables: Array, gradient: bool = True, method: Method | None = None) -> Evaluation:
        """All cases in this process; by a given `method`, whichever suits the design."""
        layout = self.problem.layout.moved(variables)
        share = self._share
        if method and any(choose(with_bias(layout, case.bias), case.wave) != method for case in self.problem.cases):
            share = _Share(self.problem, self._workers, method)
        self.evaluations += 1
        share.objective.allow(self.free)
        return share.objective(variables, gradient)
