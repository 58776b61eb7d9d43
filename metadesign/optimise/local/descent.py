"""Quasi-Newton descent on the worst of several costs, along the limits: a feasible form of SQP.

Each step solves the quadratic programme of `subproblem.py`, repairs what the limits' curvature broke, and backtracks
until the cost falls. Nothing in it depends on the size of the cost. A step is measured in the units of `Space`, in
which 1 moves an outline by about a sixth of a wavelength. Numbers with no other reason given were chosen by trial.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.evaluator import Evaluator, Unsolvable
from metadesign.optimise.local.hessians import DenseHessian, Hessian, LimitedHessian, damped_update
from metadesign.optimise.local.point import Point, State
from metadesign.optimise.local.subproblem import LEAST_SLACK, solve_subproblem

_FIRST_STEP = 0.2  # of the steepest unknown, before anything is known of the curvature
_LARGEST_STEP = 0.6  # of any unknown; a longer step would have to heed many more limits
_REPAIR_STEPS = 1e-2, 0.2  # the least and the most that one Newton step of a repair may move an unknown

_ARMIJO = 1e-4  # the share of the promised gain that a step must bring; the usual value
_ROUNDING = 1e-13  # a promised gain below this share of the cost is only rounding
_NOISE = 10  # in tolerances: a gain below this share of the cost may be lost in the solver's error
# Backtracking goes on for longer while the promised gain stays above that noise. Beside a sharp resonance the cost is
# linear only over a tiny step.
_BACKTRACKS_IN_NOISE = 8
_MOST_BACKTRACKS = 30
_SHORTENING = 0.1, 0.5  # the usual safeguards on the factor by which interpolation shortens a step
_BLIND_SHORTENING = 0.4  # the factor where a step gave no cost to interpolate

# Descent has converged when that many iterations gain less than that share of the solver's tolerance.
_CONVERGED_ITERATIONS = 10
_CONVERGED_GAIN = 0.1
# It has levelled off when that many iterations gain less than that share of the cost.
_LEVEL_ITERATIONS = 5
_LEVEL_GAIN = 2e-3

CONVERGED = "the cost has converged"
NO_GRADIENT = "the gradient is zero"
NO_STEP = "no step within the limits improves the cost"
SOLVER_FAILS = "the solver fails on every step from here"


@dataclass(frozen=True, eq=False)
class Descent:
    """One moment of a descent. A step returns a new one, so a stored one never changes."""

    point: Point
    hessian: Hessian
    recent: Array  # the values of the last few points, the newest last
    stop_reason: str = ""  # empty while it can go on

    @classmethod
    def start(cls, point: Point, space: Space, dense: bool) -> "Descent":
        """With a multiple of the identity for the Hessian, whose updates will be `dense` or of limited memory."""
        steepest = float(np.abs(space.scaled(point.gradients)).max())
        model = DenseHessian if dense else LimitedHessian
        return cls(point, model.fresh(steepest / _FIRST_STEP, space.size), np.array([point.value]))

    @property
    def levelled(self) -> bool:
        """Whether it has stopped, or gains so slowly that a global search should look elsewhere."""
        return bool(self.stop_reason) or _gains_less(self.recent, _LEVEL_ITERATIONS, _LEVEL_GAIN)

    def state(self) -> State:
        return self.point.state() | {
            "scale": np.array(self.hessian.scale),
            "hessian": self.hessian.data,
            "recent": self.recent,
            "stop_reason": np.frombuffer(self.stop_reason.encode(), np.uint8),
        }

    @classmethod
    def from_state(cls, state: State) -> "Descent":
        model = DenseHessian if state["hessian"].ndim == 2 else LimitedHessian
        hessian = model(float(state["scale"]), state["hessian"])
        return cls(Point.from_state(state), hessian, state["recent"], state["stop_reason"].tobytes().decode())

    def advance(self, evaluator: Evaluator, space: Space) -> "Descent":
        """One step on; or the same point, with the reason why there is no step."""
        if not self.hessian.scale > 0:
            return replace(self, stop_reason=NO_GRADIENT)
        here = self.point
        limits = space.linearise(here.parameters, _LARGEST_STEP)
        gradients = space.scaled(here.gradients)
        slack = np.maximum(limits.slack, LEAST_SLACK)
        direction, multipliers = solve_subproblem(self.hessian, here.values, gradients, limits.rows, slack)
        promised = here.value - np.max(here.values + gradients @ direction)
        reached = self._line_search(evaluator, space, direction, promised)
        if isinstance(reached, str):
            if self.hessian.is_fresh:
                return replace(self, stop_reason=reached)
            # The model of the Hessian may be at fault, so steepest descent gets a try.
            afresh = Descent.start(here, space, isinstance(self.hessian, DenseHessian))
            return afresh.advance(evaluator, space)
        step = space.step_between(here.parameters, reached.parameters)
        gradient_change = multipliers @ (space.scaled(reached.gradients) - gradients)
        hessian = damped_update(self.hessian, step, gradient_change)
        recent = np.append(self.recent[-_CONVERGED_ITERATIONS:], reached.value)
        has_converged = _gains_less(recent, _CONVERGED_ITERATIONS, _CONVERGED_GAIN * evaluator.problem.tolerance)
        return Descent(reached, hessian, recent, CONVERGED if has_converged else "")

    def _line_search(self, evaluator: Evaluator, space: Space, direction: Array, promised: float) -> Point | str:
        """A better point along the direction, or why there is none. A whole step is `promised` to gain that much."""
        value = self.point.value
        if not promised > _ROUNDING * abs(value):
            return NO_STEP
        noise = _NOISE * evaluator.problem.tolerance * abs(value)
        length = 1.0
        reason = NO_STEP
        for attempt in itertools.count():
            expected = length * promised
            if attempt >= (_MOST_BACKTRACKS if expected > noise else _BACKTRACKS_IN_NOISE):
                break
            design = self._stepped(space, length * direction, is_first=attempt == 0)
            try:
                reached = None if design is None else evaluator(design)
            except Unsolvable as failure:
                reached = None
                reason = f"{SOLVER_FAILS}: {failure}"
            if reached is None:
                length *= _BLIND_SHORTENING
                continue
            gain = value - reached.value
            reason = NO_STEP
            if gain > _ARMIJO * expected:
                return reached
            # The least of the parabola that starts with the promised slope, and passes through the point reached.
            length *= np.clip(expected / (2 * (expected - gain)), *_SHORTENING)
        return reason

    def _stepped(self, space: Space, step: Array, is_first: bool) -> Array | None:
        """The design after the step, brought back within the limits; None if it cannot be."""
        moved = space.moved(self.point.parameters, step)
        # Most first tries need no repair and are taken; the next step then finds its limits ready.
        if is_first and space.allows(moved, _LARGEST_STEP):
            return moved
        return space.repaired(moved, np.clip(np.abs(step).max(), *_REPAIR_STEPS))


def _gains_less(values: Array, iterations: int, share: float) -> bool:
    """Whether there have been that many iterations, and the last of them together gained less than that share."""
    return bool(len(values) > iterations and values[-iterations - 1] - values[-1] < share * abs(values[-1]))
