"""One trial: a new design, and descent from it until it levels off. It depends on its number and parent alone."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.evaluator import DraftEvaluator, Evaluator
from metadesign.optimise.local.point import Point
from metadesign.optimise.search import lenses, moves
from metadesign.optimise.search.guided import guided
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers, serial_blas
from metadesign.solvers.choice import choose

_TOLERANCE = 1e-3  # enough to rank designs
_LEVEL = 2e-3  # descent has levelled off when five iterations gain less than this share
_MOST_STEPS = 50
_STEPS_AFTER_EDITS = 14  # in a lens, before its stretches are compared with the parent's
_MANY_ATOMS = 24  # from here on, solves are too dear for blind trials
_ATTEMPTS = 12  # at a design that keeps the limits
_PITCHES = (0.65, 1.25)  # of a library, relative to the config's


@dataclass(frozen=True, eq=False)
class Trial:
    number: int
    parent: Point | None = None  # None for a start
    mate: Point | None = None  # in a lens, to take stretches from
    bar: float = np.inf  # descent gives up when it can no longer hope to get below this value


@dataclass(frozen=True, eq=False)
class Outcome:
    point: Point | None
    evaluations: int
    library: Array | None = None


def _quick_limits(problem: Problem, limits: Limits) -> Limits:
    """In a long row, widths and places along y come from tables. Trials leave all else to the final descent."""
    columns = np.array(problem.layout.columns)
    widths = limits.free & np.isin(columns, ["linewidth", "height", "scale_y"])
    quick = widths | limits.free & (columns == "y")
    in_row = (
        not problem.period
        and len(quick) >= _MANY_ATOMS
        and choose(problem.layout, problem.cases[0].wave).tabulates_widths
    )
    if not in_row or not widths.any(axis=1).all() or np.array_equal(quick, limits.free):
        return limits
    return replace(limits, free=quick, shared=None if limits.shared is None else limits.shared & quick)


class Trials:
    def __init__(self, problem: Problem, limits: Limits, seed: int, workers: Workers) -> None:
        self._arguments = problem, limits, seed, workers
        self._problem = replace(problem, tolerance=max(problem.tolerance, _TOLERANCE))
        quick = _quick_limits(problem, limits)
        self.are_staged, limits = quick is not limits, quick
        self._seed, self._workers, self._space = seed, workers, Space(problem, limits)
        kind = DraftEvaluator if DraftEvaluator.suits(problem, limits.free) else Evaluator
        self._evaluate = kind(self._problem, limits.free, workers, Team())
        self.are_exact = kind is Evaluator and problem.tolerance >= _TOLERANCE and not self.are_staged
        self.is_lens = lenses.is_lens(problem, self._space)
        self.is_long = self.is_lens or not problem.period and len(problem.layout) >= _MANY_ATOMS

    def __reduce__(self) -> tuple:
        return Trials, self._arguments

    @cached_property
    def _library(self) -> tuple[Array, float] | None:
        return lenses.library_design(self._problem, self._space, 1.0, None, self._workers) if self.is_lens else None

    def __call__(self, trial: Trial) -> Outcome:
        random, before = np.random.default_rng([self._seed, trial.number]), self._evaluate.evaluations
        start = point = None
        try:
            with serial_blas():
                start = next((own for _ in range(_ATTEMPTS) if (own := self._propose(trial, random)) is not None), None)
                if start is not None:
                    point = self._improve(start, trial)
        except ComputationError:
            if trial.number == 0:
                raise
        library = start if trial.number == 1 and self._library else None
        return Outcome(point, self._evaluate.evaluations - before, library)

    def _propose(self, trial: Trial, random: np.random.Generator) -> Array | None:
        space, counts = self._space, self._space.limits.counts
        if trial.parent and trial.mate:
            return self._spliced(trial.parent.parameters, trial.mate.parameters)
        if trial.parent:
            space = space.around(trial.parent.parameters)
            if counts and self.is_long and not (self.is_lens and trial.number % 2):
                self._evaluate.free = space.limits.free
                return guided(trial.parent, self._evaluate.with_fields(trial.parent.parameters), space, random)
            if counts and (self.is_long or random.random() < 0.85):
                return moves.edited(trial.parent, space, random)
            return moves.shaken(space, 0.08 if self.is_long else 0.3, random)
        if trial.number == 0:
            return space.layout.variables
        if self._library:
            stretch = random.uniform(*_PITCHES) if counts else 1.0
            phase = self._library[1] if counts else random.uniform(0, 2 * np.pi)
            found = self._library
            if trial.number > 1:
                found = lenses.library_design(self._problem, space, stretch, phase, self._workers) or found
            return moves.feasible(found[0], space)
        return moves.scattered(space, random) if counts and not self.is_long else moves.shaken(space, 1.0, random)

    def _spliced(self, first: Array, second: Array) -> Array | None:
        fields = []
        for variables in (first, second):
            self._evaluate.free = self._space.around(variables).limits.free
            fields.append(self._evaluate.with_fields(variables, gradient=False))
        return moves.feasible(lenses.spliced(fields[0], fields[1], self._space), self._space)

    def _improve(self, start: Array, trial: Trial) -> Point:
        if not (self.is_long and trial.parent):
            return self._descend(start, _MOST_STEPS, np.inf if self.is_long else trial.bar)
        if trial.mate or not self.is_lens:
            return self._descend(start, _STEPS_AFTER_EDITS)
        child = self._descend(start, _STEPS_AFTER_EDITS)
        mixed = self._spliced(trial.parent.parameters, child.parameters)
        return child if mixed is None else self._descend(mixed, _STEPS_AFTER_EDITS // 2)

    def _descend(self, variables: Array, most: int, bar: float = np.inf) -> Point:
        space = self._space.around(variables)
        self._evaluate.free = space.limits.free
        descent = Descent.start(self._evaluate(variables), space, dense=False)
        for _ in range(most):
            recent = descent.recent
            if descent.levelled(_LEVEL) or len(recent) > 6 and recent[-1] - 4 * (recent[-4] - recent[-1]) > bar:
                break
            descent = descent.advance(self._evaluate, space)
        return descent.point
