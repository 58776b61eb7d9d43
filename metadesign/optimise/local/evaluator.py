"""Solves the designs that a search proposes, with the cases spread over a team of processes.

A formula may join cases, so a gradient takes two passes. In the first, each member solves its cases and returns the
quantities that the cost reads. The leader finds the weights on those, and in the second pass the members turn the
weights into gradients.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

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


class _FirstPass(NamedTuple):
    variables: Array
    free: Array
    cases: list[int]
    gradient: bool  # whether the second pass will follow


class _Member:
    """The job that each member of the team runs. It keeps its solutions from the first pass for the second."""

    def __init__(self, problem: Problem, workers: Workers, method: Method | None) -> None:
        self._problem = problem
        self._workers = workers
        self._method = method
        self._solved: list[CaseResult] = []

    def __reduce__(self) -> tuple:
        """Another process gets only the inputs, and makes its own solvers."""
        return _Member, (self._problem, self._workers, self._method)

    @cached_property
    def objective(self) -> Objective:
        return Objective(self._problem, self._workers, systems=Systems(self._workers, method=self._method))

    def __call__(self, request: _FirstPass | list[Array]) -> list[Array] | Array | Unsolvable:
        """Either pass. A failure is returned and not raised, so that all answers are in before the next request."""
        try:
            with serial_blas():
                return self._readings(request) if isinstance(request, _FirstPass) else self._gradients(request)
        except (ComputationError, np.linalg.LinAlgError) as error:
            return Unsolvable(str(error))

    def _readings(self, request: _FirstPass) -> list[Array]:
        self._solved = []  # so that two designs' factors are never held at once
        self.objective.allow(request.free)
        solved = self.objective.solve_cases(request.variables, request.cases, request.gradient)
        self._solved = solved if request.gradient else []
        return [result.readings for result in solved]

    def _gradients(self, weights: list[Array]) -> Array:
        solved = self._solved
        self._solved = []
        return np.array(self.objective.case_gradients(solved, weights))


class Evaluator:
    """Turns a design's variables into a `Point`, and counts how often it has.

    `free` marks the variables whose gradient is needed. It must be set anew for a design with other atoms.
    """

    def __init__(self, problem: Problem, free: Array, workers: Workers, team: Team) -> None:
        assert problem.cost is not None
        self.problem = problem
        self.free = free
        self.evaluations = 0
        self._sign = problem.cost.sign
        self._member = _Member(problem, workers, None)
        self._workers = workers
        self._team = team
        self._cases_of_members = _deal_cases(problem, team.size)

    def __call__(self, variables: Array) -> Point:
        contest = self._contest(variables, gradient=True)
        weights = [[contest.weights[case] for case in cases] for cases in self._cases_of_members]
        return self._point(variables, contest.values, np.sum(self._ask(weights), axis=0))

    def value(self, variables: Array) -> float:
        """As `Point.value`, with no adjoint solve. It is not counted."""
        return float(np.max(self._sign * self._contest(variables, gradient=False).values))

    def with_fields(self, variables: Array, gradient: bool = True, method: Method | None = None) -> Evaluation:
        """Solves all cases in this process, and keeps their fields. A given `method` is used even if another suits."""
        layout = self.problem.layout.moved(variables)
        member = self._member
        if method and any(choose(with_bias(layout, case.bias), case.wave) != method for case in self.problem.cases):
            member = _Member(self.problem, self._workers, method)
        self.evaluations += 1
        member.objective.allow(self.free)
        return member.objective(variables, gradient)

    def _contest(self, variables: Array, gradient: bool) -> Contest:
        requests = [_FirstPass(variables, self.free, cases, gradient) for cases in self._cases_of_members]
        return Contest(self.problem, self._ask(requests))

    def _ask(self, requests: list) -> list[Array]:
        """An answer for each case, in the cases' order, so that the team's size does not change a sum's rounding."""
        replies = self._team.map(self._member, requests, self._workers.heartbeat, pinned=True)
        for reply in replies:
            if isinstance(reply, Unsolvable):
                raise reply
        answers = list(chain(*replies))
        cases = list(chain(*self._cases_of_members))
        return [answers[index] for index in np.argsort(cases)]

    def _point(self, variables: Array, values: Array, gradients: Array) -> Point:
        self.evaluations += 1
        return Point(variables, self._sign * values, self._sign * gradients)


def _deal_cases(problem: Problem, members: int) -> list[list[int]]:
    """The numbers of the cases of each member that gets any. Cases that share a factorisation stay together."""
    by_system: dict[tuple, list[int]] = {}
    for index, case in enumerate(problem.cases):
        by_system.setdefault((case.wave, case.bias), []).append(index)
    systems = list(by_system.values())
    return [list(chain(*systems[member::members])) for member in range(min(members, len(systems)))]
