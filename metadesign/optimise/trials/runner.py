"""Runs one trial: a new design, and a descent from it."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.errors import ComputationError
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.local.point import Point
from metadesign.optimise.trials import proposals
from metadesign.optimise.trials.tools import Trial, TrialTools
from metadesign.runtime.threads import Workers, serial_blas

_ATTEMPTS = 12  # at a design that keeps the limits; an attempt costs little beside a descent


@dataclass(frozen=True, eq=False)
class TrialResult:
    point: Point | None  # None if it found no design, or could not solve it
    evaluations: int
    library_design: Array | None  # a lens's plain library design, if the trial started from that


class TrialRunner:
    """The job that each member of the team runs."""

    def __init__(self, problem: Problem, limits: Limits, seed: int, workers: Workers) -> None:
        self._arguments = problem, limits, seed, workers
        self._seed = seed
        self.tools = TrialTools(problem, limits, workers)

    def __reduce__(self) -> tuple:
        """Another process gets only the inputs, and makes its own tools."""
        return TrialRunner, self._arguments

    def __call__(self, trial: Trial) -> TrialResult:
        """Any design that cannot be solved is passed over, but for the config's own."""
        evaluator = self.tools.evaluate
        before = evaluator.evaluations
        point = None
        library_design = None
        try:
            with serial_blas():
                if proposed := self._propose(trial):
                    proposal, start = proposed
                    if trial.number == proposals.LIBRARY_TRIAL and isinstance(proposal, proposals.CellLibrary):
                        library_design = start
                    point = proposal.improve(self.tools, trial, start)
        except ComputationError:
            if trial.number == 0:
                raise
        return TrialResult(point, evaluator.evaluations - before, library_design)

    def _propose(self, trial: Trial) -> tuple[proposals.Proposal, Array] | None:
        random = np.random.default_rng([self._seed, trial.number])
        candidates = proposals.MOVES if trial.parent else proposals.STARTS
        for _ in range(_ATTEMPTS):
            proposal = next(each for each in candidates if each.applies(self.tools, trial, random))
            if (start := proposal.propose(self.tools, trial, random)) is not None:
                return proposal, start
        return None
