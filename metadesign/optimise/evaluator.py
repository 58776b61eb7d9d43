"""Solves the designs that a search proposes, with the cases spread over a team."""

from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation, Objective
from metadesign.design.problem import Problem
from metadesign.optimise.point import Point
from metadesign.team import Team
from metadesign.threads import Workers, serial_blas


class _Share:
    """What each member of the team runs."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        self._problem, self._workers = problem, workers

    def __reduce__(self) -> tuple:
        return _Share, (self._problem, self._workers)

    @cached_property
    def objective(self) -> Objective:
        return Objective(self._problem, self._workers)

    def __call__(self, request: tuple[Array, Array, list[int]]) -> list[tuple[float, Array | None]]:
        variables, free, cases = request
        self.objective.allow(free)
        with serial_blas():
            results = self.objective.solve_cases(self._problem.layout.moved(variables), cases, gradient=True)
        return [(result.cost, result.gradient) for result in results]


class Evaluator:
    def __init__(self, problem: Problem, free: Array, workers: Workers, team: Team) -> None:
        self.problem, self.free, self.evaluations = problem, free, 0
        self._share, self._workers, self._team = _Share(problem, workers), workers, team
        by_system: dict[tuple, list[int]] = {}
        for index, case in enumerate(problem.cases):
            by_system.setdefault((case.wave, case.bias), []).append(index)
        systems = list(by_system.values())
        self._parts = [sum(systems[member :: team.size], []) for member in range(min(team.size, len(systems)))]

    def __call__(self, variables: Array) -> Point:
        requests = [(variables, self.free, part) for part in self._parts]
        answers = sum(self._team.map(self._share, requests, self._workers.heartbeat, pinned=True), [])
        costs, gradients = zip(*(answers[index] for index in np.argsort(sum(self._parts, []))), strict=True)
        assert self.problem.cost is not None
        self.evaluations += 1
        weights = self.problem.cost.sign * self.problem.contenders()
        return Point(variables, weights @ costs, np.tensordot(weights, np.array(gradients), axes=1))

    def with_fields(self, variables: Array, gradient: bool = True) -> Evaluation:
        """All cases in this process."""
        self.evaluations += 1
        self._share.objective.allow(self.free)
        return self._share.objective(variables, gradient)
