"""Ranks a grating's trials by a draft solver, which is some fifty times quicker than the full one."""

from typing import cast

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.design.targets import Diffraction
from metadesign.geometry.drawing import with_bias
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import Point
from metadesign.physics.sources import PlaneWave
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import draft_solver
from metadesign.solvers.interface import DraftSolver

_WALL_VARIABLES = {"linewidth", "scale_y", "y"}  # those that a draft has the gradient for


class DraftEvaluator(Evaluator):
    """Its points come from one draft solver for each case. Its fields still come from the full solver."""

    def __init__(self, problem: Problem, free: Array, workers: Workers, drafts: list[DraftSolver]) -> None:
        super().__init__(problem, free, workers, Team())
        self._drafts = drafts

    def __call__(self, variables: Array) -> Point:
        """The cost is linear in the cases' efficiencies, so their gradients combine with the same weights."""
        self._workers.heartbeat("trying layouts")
        layout = self.problem.layout.moved(variables)
        atoms = np.arange(len(layout))
        efficiencies = []
        gradients = []
        for case, draft in zip(self.problem.cases, self._drafts, strict=True):
            biased = with_bias(layout, case.bias)
            efficiency, by_parameters = draft(biased)
            efficiencies.append(efficiency)
            gradients.append(biased.by_variables(atoms, by_parameters))
        weights = self.problem.case_weights()
        return self._point(variables, weights @ efficiencies, np.tensordot(weights, np.array(gradients), axes=1))


def draft_evaluator(problem: Problem, free: Array, workers: Workers) -> DraftEvaluator | None:
    """None unless the cost is an order's efficiency, only walls move, and a draft solver takes every case."""
    cost = problem.cost
    free_names = set(np.array(problem.layout.columns)[free.any(axis=0)])
    if not cost or cost.name != "order_efficiency" or cost.written or not free_names <= _WALL_VARIABLES:
        return None
    drafts = []
    for case in problem.cases:
        target = cast(Diffraction, case.target)
        source = cast(PlaneWave, case.source)
        draft = draft_solver(problem.layout, case.wave, source, cast(int, target.number), target.reflected)
        if draft is None or not case.is_polarized:  # a draft solves one polarisation
            return None
        drafts.append(draft)
    return DraftEvaluator(problem, free, workers, drafts)
