"""Runs trials in rounds, and at the end polishes the best design at the full tolerance.

Each trial counts as an iteration. The rounds do not depend on the number of processes, so neither does the result.
"""

from dataclasses import dataclass, replace

import numpy as np

from metadesign.design.problem import Problem
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.point import Point, State
from metadesign.optimise.local.search import Search
from metadesign.optimise.search.bench import Bench, Trial
from metadesign.optimise.search.trials import Trials
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers

_POOL = 12  # of a lens's designs, which may be good in different stretches; of any other only the best is kept
_ALIKE = 2e-3  # designs whose costs differ by less than this share are taken for the same
_GAIN = 1e-4  # a trial that improves the best by less than this share has missed
# How often the best is found again before the starts end, and the moves. On the gallery's gratings, going on to
# the end gains 0.6% at most.
_REPEATS = 4, 8


@dataclass(frozen=True)
class _Pace:
    """How the iterations are spent."""

    round: int  # trials that run side by side; each round builds on the last
    patience: int  # misses in a row, after which the trials end
    polish_share: float  # of the iterations, held back for the last descent
    most_polish: int

    @classmethod
    def of(cls, bench: Bench, starts: int) -> "_Pace":
        """A long design's trials are dear, so each should build on the last. A small one's run many at a time.

        A lens has hundreds of unknowns, which settle slowly; so do those that the trials left alone.
        """
        trials = (2, 8) if bench.is_long else (16, max(24, 4 * starts))
        polish = (0.8, 400) if bench.is_lens or bench.frees_less else (0.4, 60)
        return cls(*trials, *polish)


class LayoutSearch(Search):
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
        self._team = crew[0]
        self._heartbeat = workers.heartbeat
        self._seed = seed
        self._trials = Trials(problem, limits, seed, crew[1])
        self._starts = starts
        self._bench = self._trials.bench
        self._pace = _Pace.of(self._bench, starts)
        self._pool: list[Point] = []  # the best first
        self._waiting: list[Point] = []  # the best after each trial of the last round that has not been reported
        self._done = self._misses = self._polishing = self._repeats = 0

    @property
    def _trials_left(self) -> int:
        held_back = min(int(self._pace.polish_share * self.max_iterations), self._pace.most_polish)
        budget = max(self.max_iterations - held_back, min(2, self.max_iterations - 1))  # the second is the library
        all_spliced = self._bench.is_lens and not self._bench.has_counts and self._done >= 2 * self._starts - 1
        is_settled = self._misses >= self._pace.patience or self._done >= self._starts and self._repeats >= _REPEATS[1]
        return 0 if all_spliced or is_settled else max(budget - self.iterations, 0)

    @property
    def phase(self) -> str:
        kind = "polishing" if self._polishing else "starts" if self._done < self._starts else "moves"
        return f"({kind}; {len(self.best.parameters)} atoms)"

    @property
    def finished(self) -> bool:
        if self._polishing and self._trials_left:  # the run was extended
            return False
        return self.iterations >= self.max_iterations or bool(self._polishing and self._descent.stop_reason)

    def start(self) -> Point:
        self._pool = [super().start()]
        return self._pool[0]

    def advance(self) -> Point | None:
        if not self._waiting and self._trials_left:
            if self._polishing:
                self._admit(self.best)
            self._polishing = 0
            self._run_round()
        if self._waiting:
            self._descent = replace(self._descent, point=self._waiting.pop(0), stop_reason="")
            self.iterations += 1
            return self.best
        if self._polishing:
            return super().advance()
        self._polishing = 1
        self._follow()
        self._descent = Descent.start(self.best, self._space, dense=False)
        return None

    def _follow(self) -> None:
        self._space = self._space.around(self.best.parameters)
        self._objective.free = self._space.limits.free

    def _plan(self, number: int) -> Trial:
        best = self._pool[0]
        if self._bench.is_long and number >= self._starts:
            return Trial(number, best, self._mate(number) if self._bench.is_lens else None)
        return Trial(number, best if number >= self._starts else None, bar=best.value)

    def _mate(self, number: int) -> Point | None:
        """Each other start gives its best stretches in turn; after that, the runner-up does in every fourth trial."""
        rank = number - self._starts + 1
        if rank < min(self._starts, len(self._pool)):
            return self._pool[rank]
        return self._pool[1] if number % 4 == 0 and len(self._pool) > 1 else None

    def _run_round(self) -> None:
        size = self._pace.round
        was_starting = self._done < self._starts
        if was_starting:  # starts build on nothing, so more can run side by side
            size = min(max(size, 8), self._starts - self._done)
        trials = [self._plan(self._done + number) for number in range(min(size, self._trials_left))]
        reported = self.best
        leader = self._pool[0]
        for outcome in self._team.map(self._trials, trials, self._heartbeat):
            best = self._pool[0].value
            if outcome.point:
                self._count_repeat(outcome.point)
                self._admit(outcome.point)
            gained = self._pool[0].value < best - _GAIN * abs(best) or self._done < self._starts
            self._misses = 0 if gained else self._misses + 1
            self._done += 1
            self._objective.evaluations += outcome.evaluations
            if outcome.library is not None:
                self.library = outcome.library
            self._waiting.append(reported)
        if was_starting and (self._repeats >= _REPEATS[0] or self._done >= self._starts):
            self._starts = self._done
            self._repeats = 0
        if self._pool[0] is not leader:
            self._waiting[-1] = min(reported, self._exactly(self._pool[0]), key=lambda point: point.value)

    def _exactly(self, point: Point) -> Point:
        """Trials are ranked roughly, but what is reported has been solved at the full tolerance."""
        if self._bench.is_exact:
            return point
        self._objective.free = self._space.around(point.parameters).limits.free
        return self._objective(point.parameters)

    def _count_repeat(self, point: Point) -> None:
        """A long design's small changes always end near the best, so that tells nothing."""
        best = self._pool[0].value
        if abs(point.value - best) < _ALIKE * abs(best):
            self._repeats += not self._bench.is_long
        elif point.value < best:
            self._repeats = 0

    def _admit(self, point: Point) -> None:
        self._pool = sorted([*self._pool, point], key=lambda each: each.value)[: _POOL if self._bench.is_lens else 1]

    def state(self) -> State:
        counts = self._done, self._misses, self._polishing, len(self._pool), len(self._waiting), self._repeats
        state = super().state() | {"counts": np.array(counts), "starts": np.array(self._starts)}
        state |= {} if self.library is None else {"library": self.library}
        for number, point in enumerate([*self._pool, *self._waiting]):
            state |= point.state(f"pool.{number}.")
        return state

    def restore(self, state: State) -> None:
        super().restore(state)
        # A search over poses may have stored this state; its design then starts the pool.
        counts = [*state.get("counts", np.zeros(5, int)).tolist(), 0]  # older ones have no repeats
        self._done, self._misses, self._polishing, kept, waiting, self._repeats = counts[:6]
        self._starts = int(state.get("starts", self._starts))
        points = [Point.from_state(state, f"pool.{number}.") for number in range(kept + waiting)]
        self._pool = points[:kept] or [self.best]
        self._waiting = points[kept:]
        self.library = state.get("library")
        if self._polishing:
            self._follow()
