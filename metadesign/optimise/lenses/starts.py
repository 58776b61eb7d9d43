"""The starts of a lens of pillars: its library's designs as they are, since a descent from each would be too slow."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.optimise.lenses.grid import grid_library, is_grid_lens
from metadesign.optimise.lenses.library import LensLibrary
from metadesign.optimise.lenses.zones import trimmed
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import State
from metadesign.optimise.strategy import Progress, SearchTask, Strategy

# In cycles. On a lens of NA 0.8 the best trimmed design lay 0.06 from the best plain one, and ended its zones at 0.88.
_SHIFTS = 0.0, -0.04, 0.04, -0.08, 0.08
_ZONE_ENDS = 0.88, 0.84, 0.92
_REPAIR_STEP = 0.2  # in the units of `Space`; a library's design breaks the limits only a little


class _Trimmed(NamedTuple):
    value: float
    shift: float
    design: Array | None


class LensStarts(Strategy):
    """Each iteration draws one design, with the starts' phases spread round the circle, and solves it roughly.

    One that beats all before it is solved at the full tolerance. After the last, the best has its zones trimmed.
    """

    name = "lens_starts"

    def __init__(self, task: SearchTask, progress: Progress) -> None:
        super().__init__(task, progress)
        problem = task.problem
        tolerance = max(problem.tolerance, problem.solver_method.ranking_tolerance)
        self._rough = Evaluator(replace(problem, tolerance=tolerance), task.limits.free, task.workers, task.team)
        self._rough_values: list[float] = []  # of the starts so far

    @staticmethod
    def applies(task: SearchTask) -> bool:
        return task.is_global and is_grid_lens(task.problem)

    @property
    def is_due(self) -> bool:
        return len(self._rough_values) < self._task.starts

    @property
    def phase(self) -> str:
        return "(library)"

    def step(self) -> bool:
        progress = self._progress
        best = progress.point
        if (design := self._next_candidate()) is not None:
            best = min(best, progress.evaluator(design), key=lambda point: point.value)
        progress.move_to(best)
        return True

    def _next_candidate(self) -> Array | None:
        """Draws and ranks the next start. Returns the design that is worth a full solve, if there is one."""
        progress = self._progress
        number = len(self._rough_values)
        design = self._drawn(number)
        self._rough_values.append(self._rough_value(design))
        leader = int(np.argmin(self._rough_values))
        if leader == number:
            progress.library_design = design
        if number + 1 == self._task.starts and progress.library_design is not None:
            return self._best_trimmed(leader, progress.library_design)
        return design if leader == number else None

    @cached_property
    def _library(self) -> LensLibrary:
        return grid_library(self._task.problem, self._task.limits, self._task.workers)

    def _drawn(self, number: int, shift: float = 0.0) -> Array | None:
        """The design of that start, with `shift` cycles added to its phase."""
        random = np.random.default_rng([self._task.seed, number])
        return self._within_limits(self._library.design(number / self._task.starts + shift, random))

    def _within_limits(self, design: Array) -> Array | None:
        """The design is reached by a step from the config's, so that tied variables keep one value."""
        space = self._progress.space
        start = self._task.problem.layout.variables
        tied = space.moved(start, space.step_between(start, design))
        return space.repaired(tied, _REPAIR_STEP)

    def _rough_value(self, design: Array | None) -> float:
        if design is None:
            return np.inf
        self._progress.evaluator.evaluations += 1
        return self._rough.value(design)

    def _best_trimmed(self, number: int, plain: Array) -> Array:
        """The best trimmed design near that start: first over its phase, then over its zones' end. Or else `plain`."""
        tables = self._library.tables
        centers = self._task.problem.layout.centers
        if np.array_equal(trimmed(plain, tables, centers, _ZONE_ENDS[0]), plain):
            return plain

        def tried(shift: float, zone_end: float) -> _Trimmed:
            drawn = self._drawn(number, shift)
            design = None if drawn is None else self._within_limits(trimmed(drawn, tables, centers, zone_end))
            return _Trimmed(self._rough_value(design), shift, design)

        by_phase = [tried(shift, _ZONE_ENDS[0]) for shift in _SHIFTS]
        best = min(by_phase, key=lambda each: each.value)
        by_zone_end = [tried(best.shift, zone_end) for zone_end in _ZONE_ENDS[1:]]
        best = min([best, *by_zone_end], key=lambda each: each.value)
        return best.design if best.design is not None and best.value < self._rough_values[number] else plain

    def state(self) -> State:
        return {"rough_values": np.array(self._rough_values)}

    def restore(self, state: State) -> None:
        self._rough_values = state["rough_values"].tolist()
