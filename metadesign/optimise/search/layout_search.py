"""Runs trials in rounds, keeps the best few designs, and at the end polishes the best at the full tolerance.

Each trial counts as an iteration. The rounds do not depend on the number of processes, so neither does the result.
"""

from dataclasses import replace

import numpy as np

from metadesign.design.problem import Problem
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.point import Point, State
from metadesign.optimise.local.search import Search
from metadesign.optimise.search.trials import Trial, Trials
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers

_DEFAULT_STARTS = 8
_POOL = 12
# Its share of the iterations, and the most that are held back for it; more in a lens or where trials free less.
_POLISH = {False: (0.4, 60), True: (0.8, 400)}
_ROUNDS = {True: 2, False: 16}  # trials in a round, for a long design and for a small design
_ALIKE = 2e-3  # designs whose costs differ by less than this share are taken for the same


class LayoutSearch(Search):
    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        max_iterations: int,
        workers: Workers,
        team: Team,
        seed: int,
        starts: int | None,
        crew: tuple[Team, Workers],
    ) -> None:
        """The `crew` runs the trials: a team, and the workers of each member."""
        super().__init__(problem, limits, max_iterations, workers, team)
        self._team, self._heartbeat, self._seed = crew[0], workers.heartbeat, seed
        self._trials, self._starts = Trials(problem, limits, seed, crew[1]), starts or _DEFAULT_STARTS
        self._pool: list[Point] = []  # the best first
        self._waiting: list[Point] = []  # the best after each trial of the last round that has not been reported
        self._done = self._misses = self._polishing = 0

    @property
    def _trials_left(self) -> int:
        share, most = _POLISH[self._trials.are_staged or self._trials.is_lens]
        held_back = min(int(share * self.max_iterations), most)
        budget = max(self.max_iterations - held_back, min(2, self.max_iterations - 1))  # the second is the library
        stuck = self._misses >= (8 if self._trials.is_long else max(24, 4 * self._starts))
        fixed_lens = self._trials.is_lens and not self._space.limits.counts and self._done >= 2 * self._starts - 1
        return 0 if stuck or fixed_lens else max(budget - self.iterations, 0)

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
        pool, random = self._pool, np.random.default_rng([self._seed, number, 1])
        bar = pool[-1].value if len(pool) == _POOL else np.inf
        if number < self._starts:
            return Trial(number, bar=bar)
        if self._trials.is_lens:  # first the other starts give their best stretches, then the best design is edited
            rank = number - self._starts + 1
            mated = rank < min(self._starts, len(pool)) or number % 4 == 0 and len(pool) > 1
            return Trial(number, pool[0], pool[rank if rank < min(self._starts, len(pool)) else 1] if mated else None)
        if self._trials.is_long:
            return Trial(number, pool[0])
        return Trial(number, pool[int(len(pool) * random.random() ** 2)], bar=bar)

    def _run_round(self) -> None:
        size = _ROUNDS[self._trials.is_long]
        if self._done < self._starts:
            size = min(max(size, 8), self._starts - self._done)
        trials = [self._plan(self._done + number) for number in range(min(size, self._trials_left))]
        reported, leader = self.best, self._pool[0]
        for outcome in self._team.map(self._trials, trials, self._heartbeat):
            best = self._pool[0].value
            if outcome.point:
                self._admit(outcome.point)
            gained = self._pool[0].value < best - 1e-4 * abs(best) or self._done < self._starts
            self._done, self._misses = self._done + 1, 0 if gained else self._misses + 1
            self._objective.evaluations += outcome.evaluations
            self.library = self.library if outcome.library is None else outcome.library
            self._waiting.append(reported)
        # Trials are ranked roughly, but what is reported has been solved at the full tolerance.
        if self._pool[0] is not leader and self._trials.are_exact:
            self._waiting[-1] = min(reported, self._pool[0], key=lambda own: own.value)
        elif self._pool[0] is not leader:
            self._objective.free = self._space.around(self._pool[0].parameters).limits.free
            self._waiting[-1] = min(reported, self._objective(self._pool[0].parameters), key=lambda own: own.value)

    def _admit(self, point: Point) -> None:
        pool: list[Point] = []
        for own in sorted([*self._pool, point], key=lambda own: own.value):
            if self._trials.is_lens or not any(_alike(own, other) for other in pool):
                pool.append(own)
        self._pool = pool[:_POOL]

    def state(self) -> State:
        counts = self._done, self._misses, self._polishing, len(self._pool), len(self._waiting)
        state = (
            super().state() | {"counts": np.array(counts)} | ({} if self.library is None else {"library": self.library})
        )
        for number, point in enumerate([*self._pool, *self._waiting]):
            state |= point.state(f"pool.{number}.")
        return state

    def restore(self, state: State) -> None:
        super().restore(state)
        # A search over poses may have stored this state; its design then starts the pool.
        self._done, self._misses, self._polishing, kept, waiting = state.get("counts", np.zeros(5, int)).tolist()
        points = [Point.from_state(state, f"pool.{number}.") for number in range(kept + waiting)]
        self._pool, self._waiting, self.library = points[:kept] or [self.best], points[kept:], state.get("library")
        if self._polishing:
            self._follow()


def _alike(first: Point, second: Point) -> bool:
    return len(first.parameters) == len(second.parameters) and abs(first.value - second.value) < _ALIKE * abs(
        first.value
    )
