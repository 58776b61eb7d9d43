"""Solves the designs that a search proposes, with the cases spread over a team."""

from functools import cached_property
from itertools import chain

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation, Objective
from metadesign.design.problem import Problem
from metadesign.design.targets import Diffraction
from metadesign.geometry.drawing import with_bias
from metadesign.optimise.local.point import Point
from metadesign.optimise.search.lamellar import Lamellar, is_lamellar
from metadesign.physics.sources import PlaneWave
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas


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
        answers = list(chain(*self._team.map(self._share, requests, self._workers.heartbeat, pinned=True)))
        return self._point(variables, [answers[index] for index in np.argsort(sum(self._parts, []))])

    def _point(self, variables: Array, answers: list[tuple[float, Array]]) -> Point:
        costs, gradients = zip(*answers, strict=True)
        assert self.problem.cost is not None
        self.evaluations += 1
        weights = self.problem.cost.sign * self.problem.contenders()
        return Point(variables, weights @ costs, np.tensordot(weights, np.array(gradients), axes=1))

    def with_fields(self, variables: Array, gradient: bool = True) -> Evaluation:
        """All cases in this process."""
        self.evaluations += 1
        self._share.objective.allow(self.free)
        return self._share.objective(variables, gradient)


class DraftEvaluator(Evaluator):
    """Some fifty times quicker, for the gratings that `suits` accepts."""

    @staticmethod
    def suits(problem: Problem, free: Array) -> bool:
        only_walls = set(np.array(problem.layout.columns)[free.any(axis=0)]) <= {"linewidth", "scale_y", "y"}
        lamellar = all(is_lamellar(problem.layout, case.wave) for case in problem.cases)
        return bool(problem.cost and problem.cost.of_order and only_walls and lamellar)

    @cached_property
    def _drafts(self) -> list[Lamellar]:
        drafts = []
        for case in self.problem.cases:
            assert isinstance(case.source, PlaneWave) and isinstance(case.target, Diffraction)
            drafts.append(
                Lamellar(self.problem.layout, case.wave, case.source, case.target.number, case.target.reflected)
            )
        return drafts

    def __call__(self, variables: Array) -> Point:
        self._workers.heartbeat("trying layouts")
        layout, answers = self.problem.layout.moved(variables), []
        for case, draft in zip(self.problem.cases, self._drafts, strict=True):
            biased = with_bias(layout, case.bias)
            cost, gradient = draft(biased)
            answers.append((cost, biased.by_variables(np.arange(len(layout)), gradient)))
        return self._point(variables, answers)
