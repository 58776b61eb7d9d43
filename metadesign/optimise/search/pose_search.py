"""A search over poses in a uniform host: a start from a library, then descent, with jumps whenever it levels off.

Plain L-BFGS from the given start runs first, and its result is taken if the search does not beat it.
"""

import numpy as np

from metadesign.design.problem import Problem
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.point import Point, State
from metadesign.optimise.local.search import Search
from metadesign.optimise.search.jumps import best_jumps
from metadesign.optimise.search.library import library_starts
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers
from metadesign.solvers.choice import UNIFORM

_MOST_MISSES = 14  # jumps in a row that gain nothing, after which only the polish is left
_POLISH = 10  # iterations at the end in which nothing jumps
# The share of the atoms that jump together adapts as a trust region does: it grows after a gain and shrinks after a
# miss. Beyond a half, first order no longer tells what the jumps do to each other.
_FIRST_SHARE = 0.3
_SHARES = (0.02, 0.5)
_GROW = 1.3
_SHRINK = 0.6
_COUNTERS = ("_draws", "_misses", "_share", "_baseline_iterations")


class PoseSearch(Search):
    _baseline: Descent

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        max_iterations: int,
        workers: Workers,
        team: Team,
        seed: int,
        starts: int,
    ) -> None:
        super().__init__(problem, limits, max_iterations, workers, team)
        self._workers = workers
        self._seed = seed
        self._starts = starts
        self._draws = self._misses = self._baseline_iterations = 0
        self._share = _FIRST_SHARE

    @property
    def _baseline_due(self) -> bool:
        return not self._baseline.stop_reason and self._baseline_iterations < self.max_iterations

    @property
    def _baseline_wins(self) -> bool:
        return self._baseline.point.value < self._descent.point.value

    @property
    def _jump_due(self) -> bool:
        return (
            self._descent.levelled and self._misses < _MOST_MISSES and self.iterations < self.max_iterations - _POLISH
        )

    @property
    def best(self) -> Point:
        return (self._baseline if self._baseline_wins else self._descent).point

    @property
    def phase(self) -> str:
        if self._baseline_due:
            return f"(first lbfgs, to compare with: its iteration {self._baseline_iterations})"
        behind = f"(the search is at {abs(self._descent.point.value):.6g})" if self._baseline_wins else ""
        return "(trying jumps)" if self._jump_due else behind

    @property
    def finished(self) -> bool:
        spent = self.iterations >= self.max_iterations
        settled = self._descent.stop_reason and self._draws and not self._jump_due and not self._baseline_wins
        return not self._baseline_due and bool(spent or settled)

    def start(self) -> Point:
        point = super().start()
        self._baseline = self._descent
        return point

    def advance(self) -> Point | None:
        if self._baseline_due:
            self._baseline = self._baseline.advance(self._objective, self._space)
            self._baseline_iterations += 1
            return None
        last = self.iterations + 1 == self.max_iterations
        if self._baseline_wins and (last or self._draws and self._descent.stop_reason and not self._jump_due):
            self._misses = 0
            return self._go_to(self._baseline.point)
        if not self._draws:
            return self._start_from_library()
        return self._jump() if self._jump_due else super().advance()

    def _random(self) -> np.random.Generator:
        """A new stream for each draw, so that the count of draws is the generator's whole state."""
        self._draws += 1
        return np.random.default_rng([self._seed, self._draws])

    def _go_to(self, point: Point) -> Point:
        self._descent = Descent.start(point, self._space, dense=False)
        self.iterations += 1
        return point

    def _start_from_library(self) -> Point | None:
        here = self._descent.point
        evaluation = self._objective.with_fields(here.parameters, False, UNIFORM)
        starts = library_starts(evaluation, self._space, self._starts, self._workers, self._random())
        points = map(self._objective, starts)
        best = min(points, key=lambda point: point.value, default=here)
        if best.value < here.value:
            return self._go_to(best)
        # Descent from here would only repeat the baseline.
        return self._go_to(self._baseline.point) if self._baseline_wins else None

    def _jump(self) -> Point | None:
        random = self._random()
        here = self._descent.point.parameters
        targets, gains = best_jumps(
            here, self._objective.with_fields(here, True, UNIFORM), self._space, self._workers, random
        )
        ranked = np.argsort(-np.maximum(gains, 0) * random.random(len(gains)), kind="stable")
        chosen = ranked[: max(1, int(self._share * np.sum(gains > 0)))]
        trial = here.copy()
        trial[chosen] = targets[chosen]
        trial = self._space.kept_where_feasible(here, trial, random)
        reached = self._objective(trial)
        if reached.value < self._descent.point.value:
            self._misses, self._share = 0, min(_GROW * self._share, _SHARES[1])
            return self._go_to(reached)
        self._misses, self._share = self._misses + 1, max(_SHRINK * self._share, _SHARES[0])
        return None

    def state(self) -> State:
        counters = {name.lstrip("_"): np.array(getattr(self, name)) for name in _COUNTERS}
        return super().state() | counters | self._baseline.state("baseline.")

    def restore(self, state: State) -> None:
        super().restore(state)
        if "draws" not in state:  # a search over layouts stored it, and this one goes on from its design
            self._baseline, self._baseline_iterations = self._descent, self.max_iterations
            return
        self._baseline = Descent.from_state(state, "baseline.")
        for name in _COUNTERS:
            setattr(self, name, state[name.lstrip("_")].item())
