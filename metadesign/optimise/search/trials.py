"""One trial: a new design, and descent from it. Each member of a team runs these."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.local.point import Point
from metadesign.optimise.search.bench import Bench, Trial
from metadesign.optimise.search.strategies import MOVES, STARTS, CellLibrary
from metadesign.runtime.threads import Workers, serial_blas

_ATTEMPTS = 12  # at a design that keeps the limits


@dataclass(frozen=True, eq=False)
class Outcome:
    point: Point | None
    evaluations: int
    library: Array | None = None  # the plain library's design, if the trial started from it


class Trials:
    def __init__(self, problem: Problem, limits: Limits, seed: int, workers: Workers) -> None:
        self._arguments = problem, limits, seed, workers
        self._seed = seed
        self.bench = Bench(problem, limits, workers)

    def __reduce__(self) -> tuple:
        return Trials, self._arguments

    def __call__(self, trial: Trial) -> Outcome:
        bench = self.bench
        random = np.random.default_rng([self._seed, trial.number])
        before = bench.evaluate.evaluations
        point = library = None
        try:
            with serial_blas():
                for _ in range(_ATTEMPTS):
                    strategy = next(
                        way for way in (MOVES if trial.parent else STARTS) if way.applies(bench, trial, random)
                    )
                    if (start := strategy.propose(bench, trial, random)) is not None:
                        library = start if trial.number == 1 and isinstance(strategy, CellLibrary) else None
                        point = strategy.improve(bench, trial, start)
                        break
        except ComputationError:  # any design but the config's own may be passed over
            if trial.number == 0:
                raise
        return Outcome(point, bench.evaluate.evaluations - before, library)
