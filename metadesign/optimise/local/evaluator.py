"""Solves the designs that a search proposes, with the cases spread over a team."""

from functools import cached_property
from itertools import chain

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation, Objective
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


class _Share:
    """What each member of the team runs."""

    def __init__(self, problem: Problem, workers: Workers, method: Method | None) -> None:
        self._problem, self._workers, self._method = problem, workers, method

    def __reduce__(self) -> tuple:
        return _Share, (self._problem, self._workers, self._method)

    @cached_property
    def objective(self) -> Objective:
        return Objective(self._problem, self._workers, systems=Systems(self._workers, method=self._method))

    def __call__(self, request: tuple[Array, Array, list[int]]) -> list[tuple[float, Array | None]] | Unsolvable:
        """A failure is returned, so that the team has all its answers before it is asked again."""
        variables, free, cases = request
        self.objective.allow(free)
        try:
            with serial_blas():
                results = self.objective.solve_cases(self._problem.layout.moved(variables), cases, gradient=True)
        except (ComputationError, np.linalg.LinAlgError) as error:
            return Unsolvable(str(error))
        return [(result.cost, result.gradient) for result in results]


class Evaluator:
    def __init__(self, problem: Problem, free: Array, workers: Workers, team: Team) -> None:
        self.problem, self.free, self.evaluations = problem, free, 0
        self._share, self._workers, self._team = _Share(problem, workers, None), workers, team
        by_system: dict[tuple, list[int]] = {}
        for index, case in enumerate(problem.cases):
            by_system.setdefault((case.wave, case.bias), []).append(index)
        systems = list(by_system.values())
        self._parts = [sum(systems[member :: team.size], []) for member in range(min(team.size, len(systems)))]

    def __call__(self, variables: Array) -> Point:
        requests = [(variables, self.free, part) for part in self._parts]
        parts = self._team.map(self._share, requests, self._workers.heartbeat, pinned=True)
        for failure in (part for part in parts if isinstance(part, Unsolvable)):
            raise failure
        answers = list(chain(*parts))
        return self._point(variables, [answers[index] for index in np.argsort(sum(self._parts, []))])

    def _point(self, variables: Array, answers: list[tuple[float, Array]]) -> Point:
        costs, gradients = zip(*answers, strict=True)
        assert self.problem.cost is not None
        self.evaluations += 1
        weights = self.problem.cost.sign * self.problem.contenders()
        return Point(variables, weights @ costs, np.tensordot(weights, np.array(gradients), axes=1))

    def with_fields(self, variables: Array, gradient: bool = True, method: Method | None = None) -> Evaluation:
        """All cases in this process; by a given `method`, whichever suits the design."""
        layout, share = self.problem.layout.moved(variables), self._share
        if method and any(choose(with_bias(layout, case.bias), case.wave) != method for case in self.problem.cases):
            share = _Share(self.problem, self._workers, method)
        self.evaluations += 1
        share.objective.allow(self.free)
        return share.objective(variables, gradient)
