"""Quasi-Newton descent on the worst of several costs, along the limits: a feasible form of SQP.

Each step solves `subproblem`, repairs what the limits' curvature broke, and backtracks until the cost falls. Nothing
in it depends on the size of the cost.
"""

from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.hessians import DenseHessian, Hessian, LimitedHessian, damped_update
from metadesign.optimise.local.point import Point, State
from metadesign.optimise.local.subproblem import solve_subproblem

_FIRST_STEP = 0.2
_LARGEST_STEP = 0.6
_BACKTRACKS = 8
_PATIENCE = 10  # iterations over which the cost must improve by a tenth of the solver's tolerance


@dataclass(frozen=True, eq=False)
class Descent:
    point: Point
    hessian: Hessian
    recent: Array  # the last few values
    stop_reason: str = ""

    @classmethod
    def start(cls, point: Point, space: Space, dense: bool) -> "Descent":
        scale = float(np.abs(space.scaled(point.gradients)).max()) / _FIRST_STEP
        return cls(point, (DenseHessian if dense else LimitedHessian).fresh(scale, space.size), np.array([point.value]))

    def levelled(self, share: float) -> bool:
        """Whether it has stopped, or its last five iterations gained less than this share."""
        recent = self.recent
        return bool(self.stop_reason or len(recent) > 5 and recent[-6] - recent[-1] < share * abs(recent[-1]))

    def state(self, prefix: str) -> State:
        parts = {"scale": np.array(self.hessian.scale), "hessian": self.hessian.data, "recent": self.recent}
        parts["stop_reason"] = np.frombuffer(self.stop_reason.encode(), np.uint8)
        return self.point.state(prefix) | {prefix + name: value for name, value in parts.items()}

    @classmethod
    def from_state(cls, state: State, prefix: str) -> "Descent":
        own = {name.removeprefix(prefix): value for name, value in state.items() if name.startswith(prefix)}
        hessian = (DenseHessian if own["hessian"].ndim == 2 else LimitedHessian)(float(own["scale"]), own["hessian"])
        return cls(Point.from_state(state, prefix), hessian, own["recent"], own["stop_reason"].tobytes().decode())

    def advance(self, objective: Evaluator, space: Space) -> "Descent":
        """One step on; or the same point, with the reason why there is no step."""
        if not self.hessian.scale > 0:
            return replace(self, stop_reason="the gradient is zero")
        limits = space.linearise(self.point.parameters, _LARGEST_STEP)
        gradients = space.scaled(self.point.gradients)
        # The present design must stay a solution, even where it lies within a limit's margin.
        slack = np.maximum(limits.slack, 1e-9)
        direction, shares = solve_subproblem(self.hessian, self.point.values, gradients, limits.rows, slack)
        promised = self.point.value - np.max(self.point.values + gradients @ direction)
        reached = (
            self._search(objective, space, direction, promised) if promised > 1e-13 * abs(self.point.value) else None
        )
        if reached is None and self.hessian.is_fresh:
            return replace(self, stop_reason="no step within the limits improves the cost")
        if reached is None:
            return Descent.start(self.point, space, isinstance(self.hessian, DenseHessian)).advance(objective, space)
        step = space.step_between(self.point.parameters, reached.parameters)
        hessian = damped_update(self.hessian, step, shares @ (space.scaled(reached.gradients) - gradients))
        recent = np.append(self.recent[-_PATIENCE:], reached.value)
        least_gain = 0.1 * objective.problem.tolerance * abs(recent[-1])
        settled = len(recent) > _PATIENCE and recent[0] - recent[-1] < least_gain
        return Descent(reached, hessian, recent, "the cost has converged" if settled else "")

    def _search(self, objective: Evaluator, space: Space, direction: Array, promised: float) -> Point | None:
        length = 1.0
        for _ in range(_BACKTRACKS):
            radius = max(length * np.abs(direction).max(), 1e-2)
            trial = space.repaired(space.moved(self.point.parameters, length * direction), min(radius, 0.2))
            if trial is None:
                length *= 0.4
                continue
            reached = objective(trial)
            gain = self.point.value - reached.value
            if gain > 1e-4 * length * promised:
                return reached
            length *= np.clip(length * promised / (2 * (length * promised - gain)), 0.1, 0.5)
        return None
