"""Ranks a grating's trials by `lamellar`, in place of the full solver."""

from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.design.targets import Diffraction
from metadesign.geometry.drawing import with_bias
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import Point
from metadesign.optimise.search.lamellar import Lamellar, is_lamellar
from metadesign.physics.sources import PlaneWave


class DraftEvaluator(Evaluator):
    """Some fifty times quicker, for the gratings that `suits` accepts."""

    @staticmethod
    def suits(problem: Problem, free: Array) -> bool:
        only_walls = set(np.array(problem.layout.columns)[free.any(axis=0)]) <= {"linewidth", "scale_y", "y"}
        lamellar = all(is_lamellar(problem.layout, case.wave) for case in problem.cases)
        return bool(
            problem.cost
            and problem.cost.name == "order_efficiency"
            and not problem.cost.written
            and only_walls
            and lamellar
        )

    @cached_property
    def _drafts(self) -> list[Lamellar]:
        drafts = []
        for case in self.problem.cases:
            assert isinstance(case.source, PlaneWave) and isinstance(case.target, Diffraction)
            assert isinstance(case.target.number, int)
            drafts.append(
                Lamellar(self.problem.layout, case.wave, case.source, case.target.number, case.target.reflected)
            )
        return drafts

    def __call__(self, variables: Array) -> Point:
        self._workers.heartbeat("trying layouts")
        layout = self.problem.layout.moved(variables)
        answers = []
        for case, draft in zip(self.problem.cases, self._drafts, strict=True):
            biased = with_bias(layout, case.bias)
            cost, gradient = draft(biased)
            answers.append((cost, biased.by_variables(np.arange(len(layout)), gradient)))
        (costs, gradients) = zip(*answers, strict=True)
        weights = self.problem.contenders()
        return self._point(variables, weights @ costs, np.tensordot(weights, np.array(gradients), axes=1))
