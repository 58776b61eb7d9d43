"""Quasi-Newton descent on the worst of several costs, along the limits: a feasible form of SQP.

Each step solves `subproblem`, repairs what the limits' curvature broke, and backtracks until the cost falls. Nothing
in it depends on the size of the cost. A step is measured in the units of `Space`, about a sixth of a wavelength.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.evaluator import Evaluator, Unsolvable
from metadesign.optimise.local.hessians import DenseHessian, Hessian, LimitedHessian, damped_update
from metadesign.optimise.local.point import Point, State
from metadesign.optimise.local.subproblem import solve_subproblem

_FIRST_STEP = 0.2
_LARGEST_STEP = 0.6
_BACKTRACKS = 8, 30  # at least, and at most: beside a sharp resonance the cost is linear only over a tiny step
_ARMIJO = 1e-4  # the share of the promised gain that a step must bring
_PATIENCE = 10  # iterations over which the cost must improve by a tenth of the solver's tolerance
_LEVEL = 2e-3  # descent has levelled off when five iterations gain less than this share
NO_GRADIENT = "the gradient is zero"
NO_STEP = "no step within the limits improves the cost"
SOLVER_FAILS = "the solver fails on every step from here"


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

    @property
    def levelled(self) -> bool:
        """Whether it has stopped, or gains so slowly that a global search should look elsewhere."""
        recent = self.recent
        return bool(self.stop_reason or len(recent) > 5 and recent[-6] - recent[-1] < _LEVEL * abs(recent[-1]))

    def state(self, prefix: str) -> State:
        parts = {"scale": np.array(self.hessian.scale), "hessian": self.hessian.data, "recent": self.recent}
        parts["stop_reason"] = np.frombuffer(self.stop_reason.encode(), np.uint8)
        return self.point.state(prefix) | {prefix + name: value for name, value in parts.items()}

    @classmethod
    def from_state(cls, state: State, prefix: str) -> "Descent":
        scale, data, recent, reason = (state[prefix + name] for name in ("scale", "hessian", "recent", "stop_reason"))
        hessian = (DenseHessian if data.ndim == 2 else LimitedHessian)(float(scale), data)
        return cls(Point.from_state(state, prefix), hessian, recent, reason.tobytes().decode())

    def advance(self, objective: Evaluator, space: Space) -> "Descent":
        """One step on; or the same point, with the reason why there is no step."""
        if not self.hessian.scale > 0:
            return replace(self, stop_reason=NO_GRADIENT)
        limits = space.linearise(self.point.parameters, _LARGEST_STEP)
        gradients = space.scaled(self.point.gradients)
        # The present design must stay a solution, even where it lies within a limit's margin.
        slack = np.maximum(limits.slack, 1e-9)
        direction, shares = solve_subproblem(self.hessian, self.point.values, gradients, limits.rows, slack)
        promised = self.point.value - np.max(self.point.values + gradients @ direction)
        reached = self._search(objective, space, direction, promised)
        if isinstance(reached, str):
            if self.hessian.is_fresh:
                return replace(self, stop_reason=reached)
            return Descent.start(self.point, space, isinstance(self.hessian, DenseHessian)).advance(objective, space)
        step = space.step_between(self.point.parameters, reached.parameters)
        hessian = damped_update(self.hessian, step, shares @ (space.scaled(reached.gradients) - gradients))
        recent = np.append(self.recent[-_PATIENCE:], reached.value)
        least_gain = 0.1 * objective.problem.tolerance * abs(recent[-1])
        settled = len(recent) > _PATIENCE and recent[0] - recent[-1] < least_gain
        return Descent(reached, hessian, recent, "the cost has converged" if settled else "")

    def _search(self, objective: Evaluator, space: Space, direction: Array, promised: float) -> Point | str:
        """A better point along the direction, or why there is none."""
        if not promised > 1e-13 * abs(self.point.value):
            return NO_STEP
        noise = 10 * objective.problem.tolerance * abs(self.point.value)
        length = 1.0
        reason = NO_STEP
        for attempt in itertools.count():
            if attempt >= _BACKTRACKS[bool(length * promised > noise)]:
                break
            moved = space.moved(self.point.parameters, length * direction)
            radius = np.clip(length * np.abs(direction).max(), 1e-2, 0.2)
            # Most first tries need no repair and are taken; the next step then finds its limits ready.
            trial = moved if attempt == 0 and space.allows(moved, _LARGEST_STEP) else space.repaired(moved, radius)
            try:
                reached = None if trial is None else objective(trial)
            except Unsolvable as failure:
                reached = None
                reason = f"{SOLVER_FAILS}: {failure}"
            if reached is None:
                length *= 0.4
                continue
            gain = self.point.value - reached.value
            reason = NO_STEP
            if gain > _ARMIJO * length * promised:
                return reached
            # To the least of the parabola that has the promised slope, and passes through the trial.
            length *= np.clip(length * promised / (2 * (length * promised - gain)), 0.1, 0.5)
        return reason
