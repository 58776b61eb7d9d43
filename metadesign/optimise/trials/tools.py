"""What a trial is, and what it works with: the design's limits, a quick evaluator, and short descents."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.objective import Evaluation
from metadesign.design.problem import Problem
from metadesign.optimise.lenses.library import LensLibrary
from metadesign.optimise.lenses.row import is_row_lens, row_library
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import Point
from metadesign.optimise.rows import symmetrised
from metadesign.optimise.trials.draft import draft_evaluator
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers

_MANY_ATOMS = 24  # from here on, a blind change of the whole design next to never helps
_WORTH_TABLES = 48  # atoms: with fewer, trials that free everything are quick enough, and end far better
_TABULATED_WIDTHS = ["linewidth", "height", "scale_y"]
# A descent is hopeless if it would miss the bar after four more times what its last three steps gained. Its first six
# steps tell little. These were chosen by trial.
_PACE_STEPS = 3
_PACES_AHEAD = 4
_STEPS_BEFORE_JUDGING = 6


@dataclass(frozen=True, eq=False)
class Trial:
    """The order for one new design and a descent from it. Its result depends on these and the seed alone."""

    number: int
    parent: Point | None = None  # the good design to change; None for a start
    mate: Point | None = None  # a second good design, if it is this trial's turn to have one
    bar: float = np.inf  # descent gives up when it can no longer hope to get below this value


class LibraryDesign(NamedTuple):
    variables: Array
    phase: float  # at which it meets the target, in cycles


class TrialTools:
    """Each process has its own. The flags say what kind of design it is, which decides what the trials do."""

    def __init__(self, problem: Problem, limits: Limits, workers: Workers) -> None:
        """Its `problem` and `evaluate` have the rough tolerance at which designs are ranked."""
        method = problem.solver_method
        quick_limits = _quick_limits(problem, limits)
        self.problem = replace(problem, tolerance=max(problem.tolerance, method.ranking_tolerance))
        self.space = Space(problem, quick_limits)
        self._workers = workers
        draft = draft_evaluator(self.problem, quick_limits.free, workers)
        self.evaluate = draft or Evaluator(self.problem, quick_limits.free, workers, Team())
        self.frees_less = quick_limits is not limits  # whether some free variables are left to the last descent
        # Whether a trial's point is the same as the search's own evaluator would give.
        self.is_exact = not (draft or self.frees_less) and problem.tolerance >= method.ranking_tolerance
        self.is_slow = method.is_slow
        self.has_counts = bool(limits.counts)  # whether the number of atoms is free
        self.is_lens = is_row_lens(problem, self.space)
        has_many_atoms = not problem.repeat and len(problem.layout) >= _MANY_ATOMS
        self.is_long = self.is_lens or has_many_atoms and not self.is_slow  # whether later trials change it locally

    @cached_property
    def _own_library(self) -> LensLibrary | None:
        return row_library(self.problem, self.space, 1.0, self._workers) if self.is_lens else None

    @cached_property
    def library(self) -> LibraryDesign | None:
        """A lens's plain design from periodic cells: at the config's own pitch, and the best phase."""
        if self._own_library is None:
            return None
        phase = self._own_library.best_phase()
        return LibraryDesign(self._drawn(self._own_library, phase, np.random.default_rng(0)), phase)

    def library_variant(self, stretch: float, phase: float, random: np.random.Generator) -> Array | None:
        """A lens's design with that factor on the pitch, and that phase in cycles."""
        library = self._own_library if stretch == 1 else row_library(self.problem, self.space, stretch, self._workers)
        return None if library is None else self._drawn(library, phase, random)

    def _drawn(self, library: LensLibrary, phase: float, random: np.random.Generator) -> Array:
        variables = library.design(phase, random)
        return symmetrised(variables, self.space) if self.has_counts else variables

    def fields(self, variables: Array, gradient: bool) -> Evaluation:
        """The design's forward fields, and with `gradient` its adjoint fields."""
        self.evaluate.free = self.space.around(variables).limits.free
        return self.evaluate.with_fields(variables, gradient)

    def descend(self, variables: Array, most_steps: int, bar: float = np.inf) -> Point:
        """L-BFGS until it levels off, or could not pass the `bar` even at its present pace."""
        space = self.space.around(variables)
        self.evaluate.free = space.limits.free
        descent = Descent.start(self.evaluate(variables), space, dense=False)
        for _ in range(most_steps):
            if descent.levelled or _is_hopeless(descent.recent, bar):
                break
            descent = descent.advance(self.evaluate, space)
        return descent.point


def _quick_limits(problem: Problem, limits: Limits) -> Limits:
    """In a long row, widths and places along y come from tables. Trials leave all else to the final descent."""
    columns = np.array(problem.layout.columns)
    free_widths = limits.free & np.isin(columns, _TABULATED_WIDTHS)
    quick = free_widths | limits.free & (columns == "y")
    is_long = not problem.repeat and len(quick) >= _WORTH_TABLES
    is_tabulated = is_long and problem.solver_method.tabulates_widths and free_widths.any(axis=1).all()
    if not is_tabulated or np.array_equal(quick, limits.free):
        return limits
    return replace(limits, free=quick, shared=None if limits.shared is None else limits.shared & quick)


def _is_hopeless(values: Array, bar: float) -> bool:
    if len(values) <= _STEPS_BEFORE_JUDGING:
        return False
    pace = values[-1 - _PACE_STEPS] - values[-1]
    return values[-1] - _PACES_AHEAD * pace > bar
