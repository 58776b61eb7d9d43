"""The global search in three dimensions: some starts, each as one iteration, and then a descent from the best.

A lens starts from its library's designs as they are, since a descent of one is dear. Anything else descends a little
from random designs, and then from random changes to the best. Starts are ranked at a rough tolerance.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import Point, State
from metadesign.optimise.local.search import Search
from metadesign.optimise.search.pillar_library import Library, is_lens
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas

_ROUND = 4  # trials that run side by side
_ROUGH = 8e-3  # the tolerance of a trial, at which a cell solves three times as fast
_STEPS = 40  # of a trial's descent, at most
_HOPELESS = 12, 0.25  # after that many steps, a trial ends if it is still that share behind the best
# In cycles. On a lens of NA 0.8 the best trimmed design lay 0.06 from the best plain one, and ended its zones at 0.88.
_SHIFTS = 0.0, -0.04, 0.04, -0.08, 0.08
_WRAPS = 0.88, 0.84, 0.92
_JUMPS = 1.0, 0.45  # in the units of `Space`: from the config's design, and from the best


class _Trial(NamedTuple):
    number: int
    parent: Array
    jump: float
    bar: float  # the best value so far


class _Trimmed(NamedTuple):
    value: float
    shift: float
    design: Array | None


def _roughly(problem: Problem, limits: Limits, workers: Workers, team: Team) -> Evaluator:
    return Evaluator(replace(problem, tolerance=max(problem.tolerance, _ROUGH)), limits.free, workers, team)


class _Trials:
    """What each member of the team runs."""

    def __init__(self, problem: Problem, limits: Limits, seed: int, workers: Workers) -> None:
        self._arguments = problem, limits, seed, workers

    def __reduce__(self) -> tuple:
        return _Trials, self._arguments

    @cached_property
    def _tools(self) -> tuple[Evaluator, Space]:
        problem, limits, _, workers = self._arguments
        return _roughly(problem, limits, workers, Team()), Space(problem, limits)

    def __call__(self, trial: _Trial) -> tuple[Point | None, int]:
        """Where it ends, and the evaluations that it took."""
        (evaluate, space) = self._tools
        random = np.random.default_rng([self._arguments[2], trial.number])
        before = evaluate.evaluations
        start = trial.parent
        try:
            with serial_blas():
                for _ in range(4 * bool(trial.jump)):  # in short moves, each of which is brought back within the limits
                    moved = space.repaired(space.moved(start, trial.jump / 2 * random.normal(size=space.size)), 1.0, 12)
                    start = start if moved is None else moved
                descent = Descent.start(evaluate(start), space, dense=True)
                for step in range(_STEPS):
                    descent = descent.advance(evaluate, space)
                    if (
                        descent.levelled
                        or step >= _HOPELESS[0]
                        and descent.point.value > trial.bar + _HOPELESS[1] * abs(trial.bar)
                    ):
                        break
        except ComputationError:
            return None, evaluate.evaluations - before
        return descent.point, evaluate.evaluations - before


class PillarSearch(Search):
    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        max_iterations: int,
        workers: Workers,
        team: Team,
        seed: int,
        starts: int,
        crew: tuple[Team, Workers],
    ) -> None:
        """The `crew` runs the trials: a team, and the workers of each member."""
        super().__init__(problem, limits, max_iterations, workers, team)
        self._problem = problem
        self._limits = limits
        self._workers = workers
        self._seed = seed
        self._crew = crew[0]
        self._trials = _Trials(problem, limits, seed, crew[1])
        self._is_lens = is_lens(problem)
        self._starts = starts
        self._done = 0
        self._waiting: list[Point] = []  # the best after each trial of the last round that has not been reported
        self._rough = _roughly(problem, limits, workers, team)
        self._rough_values: list[float] = []  # of a lens's starts so far

    @property
    def _is_starting(self) -> bool:
        return bool(self._waiting) or self._done < self._starts

    @property
    def phase(self) -> str:
        return "(descent)" if not self._is_starting else "(library)" if self._is_lens else "(starts)"

    @cached_property
    def _library(self) -> Library:
        return Library(self._problem, self._limits, self._workers)

    def advance(self) -> Point | None:
        return self._start_once() if self._is_starting else super().advance()

    def _within_limits(self, design: Array) -> Array | None:
        """With its ties kept too."""
        space = self._space
        home = self._problem.layout.variables
        return space.repaired(space.moved(home, space.step_between(home, design)), 0.2)

    def _start_once(self) -> Point:
        if not self._waiting:
            found = [self._from_library()] if self._is_lens else self._from_trials()
            for point in found:
                best = (self._waiting or [self.best])[-1]
                self._waiting.append(point if point and point.value < best.value else best)
            self._done += len(found)
        self._descent = Descent.start(self._waiting.pop(0), self._space, dense=not self._is_lens)
        self.iterations += 1
        return self.best

    def _from_library(self) -> Point | None:
        """The next start, if it is the best so far. With the last, the best of all is trimmed."""
        design = self._drawn(self._done)
        self._rough_values.append(self._rough_value(design))
        leader = int(np.argmin(self._rough_values))
        if leader == self._done:
            self.library = design
        if self._done + 1 == self._starts and self.library is not None:
            return self._objective(self._trimmed(leader, self.library))
        return self._objective(design) if design is not None and leader == self._done else None

    def _drawn(self, number: int, shift: float = 0.0) -> Array | None:
        """The starts' phases are spread round the circle. `shift` adds to one, in cycles."""
        return self._within_limits(self._library.design(number / self._starts + shift, [self._seed, number]))

    def _rough_value(self, design: Array | None) -> float:
        if design is None:
            return np.inf
        self._objective.evaluations += 1
        return self._rough.value(design)

    def _trimmed(self, number: int, plain: Array) -> Array:
        """The best over the phases near that start's, and then over the places where a zone ends."""
        if np.array_equal(self._library.trimmed(plain, _WRAPS[0]), plain):
            return plain

        def tried(shift: float, wrap: float) -> _Trimmed:
            drawn = self._drawn(number, shift)
            design = None if drawn is None else self._within_limits(self._library.trimmed(drawn, wrap))
            return _Trimmed(self._rough_value(design), shift, design)

        best = min((tried(shift, _WRAPS[0]) for shift in _SHIFTS), key=lambda each: each.value)
        best = min([best, *(tried(best.shift, wrap) for wrap in _WRAPS[1:])], key=lambda each: each.value)
        return best.design if best.design is not None and best.value < self._rough_values[number] else plain

    def _from_trials(self) -> list[Point | None]:
        trials = []
        for number in range(self._done, min(self._done + _ROUND, self._starts)):
            is_fresh = number < max(self._starts // 2, 1)
            parent = self._problem.layout.variables if is_fresh else self.best.parameters
            trials.append(_Trial(number, parent, _JUMPS[not is_fresh] * bool(number), self.best.value))
        outcomes = self._crew.map(self._trials, trials, self._workers.heartbeat)
        self._objective.evaluations += sum(count for _, count in outcomes)
        # What is reported has been solved at the full tolerance.
        bar = self.best.value + 3 * _ROUGH * abs(self.best.value)
        return [self._objective(point.parameters) if point and point.value < bar else None for point, _ in outcomes]

    def state(self) -> State:
        state = super().state() | {
            "trials": np.array([self._done, len(self._waiting)]),
            "rough_values": np.array(self._rough_values),
        }
        for number, point in enumerate(self._waiting):
            state |= point.state(f"waiting.{number}.")
        return state | ({} if self.library is None else {"library": self.library})

    def restore(self, state: State) -> None:
        super().restore(state)
        self._done, waiting = state["trials"].tolist()
        self._waiting = [Point.from_state(state, f"waiting.{number}.") for number in range(waiting)]
        self.library = state.get("library")
        self._rough_values = state["rough_values"].tolist()
