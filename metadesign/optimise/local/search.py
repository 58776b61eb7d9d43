"""A search as a sequence of steps, between any two of which it can be stored and taken up again."""

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import Point, State
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers


class Search:
    """Descent from the start, to the nearest optimum. Every iteration improves on the last."""

    _descent: Descent
    library: Array | None = None  # the design that a library of periodic cells gave, if one was tried

    def __init__(
        self, problem: Problem, limits: Limits, max_iterations: int, workers: Workers, team: Team, dense: bool = False
    ) -> None:
        self.max_iterations = max_iterations
        self.iterations = 0
        self._objective = Evaluator(problem, limits.free, workers, team)
        self._space = Space(problem, limits)
        self._dense = dense

    @property
    def best(self) -> Point:
        return self._descent.point

    @property
    def evaluations(self) -> int:
        return self._objective.evaluations

    @property
    def phase(self) -> str:
        return ""

    @property
    def finished(self) -> bool:
        return bool(self._descent.stop_reason) or self.iterations >= self.max_iterations

    @property
    def stop_reason(self) -> str:
        return self._descent.stop_reason or "reached max_iterations"

    @property
    def is_stationary(self) -> bool:
        """Whether the best design's gradient promises under 1% for a step of a sixth of a wavelength."""
        return bool(np.abs(self._space.scaled(self.best.gradient)).max() <= 0.01 * abs(self.best.value))

    def start(self) -> Point:
        parameters = self._objective.problem.layout.variables
        self._descent = Descent.start(self._objective(parameters), self._space, self._dense)
        return self._descent.point

    def advance(self) -> Point | None:
        """The next iterate, if this step made one."""
        before = self._descent.point
        self._descent = self._descent.advance(self._objective, self._space)
        if self._descent.point is before:
            return None
        self.iterations += 1
        return self._descent.point

    def state(self) -> State:
        return {
            "iterations": np.array(self.iterations),
            "evaluations": np.array(self.evaluations),
            **self._descent.state("descent."),
        }

    def restore(self, state: State) -> None:
        self.iterations = int(state["iterations"])
        self._objective.evaluations = int(state["evaluations"])
        self._descent = Descent.from_state(state, "descent.")
