"""What the trials of a search work with: the design's limits, a quick evaluator, and short descents."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.design.problem import Problem
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import Point
from metadesign.optimise.search import lenses
from metadesign.optimise.search.draft import DraftEvaluator
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import choose

_TOLERANCE = 1e-3  # enough to rank designs
_MANY_ATOMS = 24  # from here on, a blind change of the whole design next to never helps
_WORTH_TABLES = 48  # atoms: with fewer, trials that free everything are quick enough, and end far better


@dataclass(frozen=True, eq=False)
class Trial:
    """It depends on its number and its parents alone."""

    number: int
    parent: Point | None = None  # None for a start
    mate: Point | None = None  # a second good design, if it is this trial's turn to have one
    bar: float = np.inf  # descent gives up when it can no longer hope to get below this value


def _quick_limits(problem: Problem, limits: Limits) -> Limits:
    """In a long row, widths and places along y come from tables. Trials leave all else to the final descent."""
    columns = np.array(problem.layout.columns)
    widths = limits.free & np.isin(columns, ["linewidth", "height", "scale_y"])
    quick = widths | limits.free & (columns == "y")
    is_long = not problem.period and len(quick) >= _WORTH_TABLES
    tabulated = is_long and choose(problem.layout, problem.cases[0].wave).tabulates_widths and widths.any(axis=1).all()
    if not tabulated or np.array_equal(quick, limits.free):
        return limits
    return replace(limits, free=quick, shared=None if limits.shared is None else limits.shared & quick)


class Bench:
    def __init__(self, problem: Problem, limits: Limits, workers: Workers) -> None:
        quick = _quick_limits(problem, limits)
        self.problem = replace(problem, tolerance=max(problem.tolerance, _TOLERANCE))
        self.space = Space(problem, quick)
        self.workers = workers
        self.frees_less = quick is not limits
        is_draft = DraftEvaluator.suits(problem, quick.free)
        self.evaluate = (DraftEvaluator if is_draft else Evaluator)(self.problem, quick.free, workers, Team())
        self.is_exact = not (is_draft or self.frees_less) and problem.tolerance >= _TOLERANCE
        self.has_counts = bool(limits.counts)
        self.is_lens = lenses.is_lens(problem, self.space)
        self.is_long = self.is_lens or not problem.period and len(problem.layout) >= _MANY_ATOMS

    @cached_property
    def library(self) -> lenses.LibraryDesign | None:
        """At the config's own pitch."""
        return lenses.library_design(self.problem, self.space, 1.0, None, self.workers) if self.is_lens else None

    def fields(self, variables: Array, gradient: bool) -> Evaluation:
        self.evaluate.free = self.space.around(variables).limits.free
        return self.evaluate.with_fields(variables, gradient)

    def descend(self, variables: Array, most: int, bar: float = np.inf) -> Point:
        """Until it levels off, or could not pass the `bar` even at its present pace."""
        space = self.space.around(variables)
        self.evaluate.free = space.limits.free
        descent = Descent.start(self.evaluate(variables), space, dense=False)
        for _ in range(most):
            if descent.levelled or _is_hopeless(descent.recent, bar):
                break
            descent = descent.advance(self.evaluate, space)
        return descent.point


def _is_hopeless(recent: Array, bar: float) -> bool:
    """Whether twelve more steps at the pace of the last three would stay above the bar. The first few tell little."""
    return len(recent) > 6 and recent[-1] - 4 * (recent[-4] - recent[-1]) > bar
