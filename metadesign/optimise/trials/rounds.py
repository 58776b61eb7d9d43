"""The strategy of trials. A trial is a new design (`proposals.py`) and a short, rough descent from it (`runner.py`).

Trials run side by side in rounds, and each round builds on the *pool*: the best designs so far. The rounds' sizes come
from `schedule.py` and not from the number of processes, so the result does not depend on that. Each trial is then
reported as one iteration. When the trials are used up, the best design is handed over to the last descent.
"""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields, replace

import numpy as np

from metadesign.optimise.lenses.starts import LensStarts
from metadesign.optimise.local.point import Point, State, points_from_state, points_state
from metadesign.optimise.poses.candidates import searches_poses
from metadesign.optimise.strategy import Progress, SearchTask, Strategy
from metadesign.optimise.trials.runner import TrialResult, TrialRunner
from metadesign.optimise.trials.schedule import schedule_for
from metadesign.optimise.trials.tools import Trial
from metadesign.runtime.team import local_team

_ALIKE = 2e-3  # designs whose costs differ by less than this share are taken for the same; twice the trials' tolerance
_GAIN = 1e-4  # a move that improves the best by less than this share has missed; by trial
_SPLICE_EVERY = 4  # moves of a lens, once every start has had its turn; by trial


@dataclass
class _Tally:
    done: int = 0  # trials
    misses: int = 0  # moves in a row that gained nothing
    repeats: int = 0  # how often the best has been found again, since it was new or the starts ended
    starts_ended: bool = False  # which can be before all have run
    handed_over: bool = False  # whether the last descent has begun


class Trials(Strategy):
    """The global search of any design that has no special one."""

    name = "trials"

    def __init__(self, task: SearchTask, progress: Progress) -> None:
        super().__init__(task, progress)
        self._processes = ExitStack()
        self._team, workers = self._processes.enter_context(local_team(task.team, task.workers))
        self._runner = TrialRunner(task.problem, task.limits, task.seed, workers)
        self._tools = self._runner.tools
        self._schedule = schedule_for(self._tools, task.starts)
        self._tally = _Tally()
        self._pool = [progress.point]  # the best first, by the trials' rough values
        self._unreported: list[Point] = []  # the best design after each trial that is not yet an iteration

    @staticmethod
    def applies(task: SearchTask) -> bool:
        return task.is_global and not searches_poses(task) and not LensStarts.applies(task)

    @property
    def is_due(self) -> bool:
        """Trials can be left after the handover too, in a run that is resumed with more iterations."""
        return bool(self._unreported or self._trials_left or not self._tally.handed_over)

    @property
    def phase(self) -> str:
        kind = "starts" if self._is_starting else "moves"
        return f"({kind}; {len(self._progress.point.parameters)} atoms)"

    @property
    def _is_starting(self) -> bool:
        return not self._tally.starts_ended and self._tally.done < self._schedule.starts

    @property
    def _trials_left(self) -> int:
        tally = self._tally
        schedule = self._schedule
        keeps_repeating = not self._is_starting and tally.repeats >= schedule.repeats_of_moves
        if keeps_repeating or tally.misses >= schedule.patience:
            return 0
        iterations_left = schedule.trial_iterations(self._task.max_iterations) - self._progress.iterations
        return int(max(min(iterations_left, schedule.most_trials - tally.done), 0))

    def step(self) -> bool:
        """Reports the next trial, after a new round if need be; or else hands over."""
        progress = self._progress
        if not self._unreported and self._trials_left:
            if self._tally.handed_over:
                self._admit(progress.point)
            self._tally.handed_over = False
            self._run_round()
        if self._unreported:
            # No descent starts from it yet, since it may have other atoms than the search's space.
            progress.descent = replace(progress.descent, point=self._unreported.pop(0), stop_reason="")
            return True
        self._tally.handed_over = True
        progress.anchor_at(progress.point.parameters)
        progress.move_to(progress.point, self._schedule.dense_polish)
        return False

    def _run_round(self) -> None:
        """Runs the trials, takes in their results, and queues an iteration for each."""
        tally = self._tally
        schedule = self._schedule
        was_starting = self._is_starting
        size = min(schedule.start_round, schedule.starts - tally.done) if was_starting else schedule.move_round
        numbers = range(tally.done, tally.done + min(size, self._trials_left))
        trials = [self._start(number) if was_starting else self._move(number) for number in numbers]
        leader = self._pool[0]
        for result in self._team.map(self._runner, trials, self._task.workers.heartbeat):
            self._take_in(result, was_starting)
        if was_starting and (tally.repeats >= schedule.repeats_of_starts or not self._is_starting):
            tally.starts_ended = True
            tally.repeats = 0
        # Only the round's winner is solved at the full tolerance, so a gain shows in the round's last iteration.
        before = self._progress.point
        self._unreported = [before] * len(trials)
        if self._pool[0] is not leader:
            self._unreported[-1] = min(before, self._exactly(self._pool[0]), key=lambda point: point.value)

    def _start(self, number: int) -> Trial:
        return Trial(number, bar=self._pool[0].value)

    def _move(self, number: int) -> Trial:
        best = self._pool[0]
        return Trial(number, best, self._mate(number), bar=best.value)

    def _mate(self, number: int) -> Point | None:
        """The design to splice in, if the pool has several: first each other start, and then at times the runner-up."""
        starts = self._schedule.starts
        rank = number - starts + 1
        if len(self._pool) == 1:
            return None
        if rank < min(starts, len(self._pool)):
            return self._pool[rank]
        return self._pool[1] if number % _SPLICE_EVERY == 0 else None

    def _take_in(self, result: TrialResult, is_start: bool) -> None:
        """Counts a trial, and offers its design to the pool."""
        tally = self._tally
        best = self._pool[0].value
        if point := result.point:
            if abs(point.value - best) < _ALIKE * abs(best):
                tally.repeats += 1
            elif point.value < best:
                tally.repeats = 0
            self._admit(point)
        has_gained = self._pool[0].value < best - _GAIN * abs(best)
        tally.misses = 0 if has_gained or is_start else tally.misses + 1
        tally.done += 1
        self._progress.evaluator.evaluations += result.evaluations
        if result.library_design is not None:
            self._progress.library_design = result.library_design

    def _admit(self, point: Point) -> None:
        ranked = sorted([*self._pool, point], key=lambda each: each.value)
        self._pool = ranked[: self._schedule.pool_size]

    def _exactly(self, point: Point) -> Point:
        """Trials are ranked roughly, but what is reported has been solved at the full tolerance."""
        if self._tools.is_exact:
            return point
        progress = self._progress
        progress.evaluator.free = progress.space.around(point.parameters).limits.free
        return progress.evaluator(point.parameters)

    def state(self) -> State:
        counts = {name: np.array(count) for name, count in asdict(self._tally).items()}
        return counts | points_state("pool", self._pool) | points_state("unreported", self._unreported)

    def restore(self, state: State) -> None:
        self._tally = _Tally(*(state[field.name].item() for field in fields(_Tally)))
        self._pool = points_from_state("pool", state)
        self._unreported = points_from_state("unreported", state)

    def close(self) -> None:
        self._processes.close()
