"""A search as a sequence of steps, between any two of which it can be stored and taken up again."""

import numpy as np

from metadesign.design.objective import Objective
from metadesign.design.problem import Problem
from metadesign.optimise.descent import Descent, Point, State
from metadesign.optimise.limits import Limits
from metadesign.optimise.space import Space
from metadesign.threads import Workers


class Search:
    """Descent from the start, to the nearest optimum. Every iteration improves on the last."""

    _descent: Descent

    def __init__(
        self, problem: Problem, limits: Limits, max_iterations: int, workers: Workers, dense: bool = False
    ) -> None:
        self.max_iterations, self.iterations = max_iterations, 0
        self._objective, self._space, self._dense = (
            Objective(problem, workers, limits.free),
            Space(problem, limits),
            dense,
        )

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

    def start(self) -> Point:
        parameters = self._objective.problem.layout.variables
        self._descent = Descent.start(Point.of(parameters, self._objective(parameters)), self._space, self._dense)
        return self._descent.point

    def advance(self) -> Point | None:
        """The next iterate, if this step made one."""
        before, self._descent = self._descent.point, self._descent.advance(self._objective, self._space)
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
        self.iterations, self._objective.evaluations = int(state["iterations"]), int(state["evaluations"])
        self._descent = Descent.from_state(state, "descent.")
