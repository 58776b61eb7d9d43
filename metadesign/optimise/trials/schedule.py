"""How many trials a search runs, and how many side by side. Numbers with no other reason given were chosen by trial."""

import math
from dataclasses import dataclass, replace

from metadesign.optimise.trials.tools import TrialTools


@dataclass(frozen=True)
class TrialSchedule:
    """The first trials are *starts*, which build on nothing. The rest are *moves*, which change the best design."""

    starts: int
    start_round: int  # starts that run side by side
    move_round: int  # moves that do; each round builds on the last
    # The trials end after that many, or after that many moves in a row that gain nothing.
    most_trials: float = math.inf
    patience: float = math.inf
    # How often the best design must be found again before the starts end early, and before the moves do.
    repeats_of_starts: float = math.inf
    repeats_of_moves: float = math.inf
    pool_size: int = 1  # designs that are kept to build on
    # The share of the iterations that is held back for the last descent, and the most that are.
    polish_share: float = 0.4
    most_polish: int = 60
    dense_polish: bool = False  # whether that descent is BFGS, and not L-BFGS

    def trial_iterations(self, max_iterations: int) -> int:
        """The iterations that trials may take. Two are granted if one is then left, since the second is the library."""
        held_back = min(int(self.polish_share * max_iterations), self.most_polish)
        return max(max_iterations - held_back, min(2, max_iterations - 1))


def schedule_for(tools: TrialTools, starts: int) -> TrialSchedule:
    """`starts` is the config's `optimizer.starts`."""
    if tools.is_slow:  # only that many trials in all, of which the second half are moves
        return TrialSchedule(max(starts // 2, 1), 4, 4, most_trials=starts, polish_share=0.0, dense_polish=True)
    schedule = _of_long_design(tools, starts) if tools.is_long else _of_small_design(starts)
    # A lens has hundreds of unknowns, which settle slowly; so do those that the trials left alone.
    if tools.is_lens or tools.frees_less:
        return replace(schedule, polish_share=0.8, most_polish=400)
    return schedule


def _of_small_design(starts: int) -> TrialSchedule:
    """Its trials are quick, so many run at a time. On the gallery's gratings, ending early loses 0.6% at most."""
    patience = max(24, 4 * starts)
    return TrialSchedule(
        starts, start_round=16, move_round=16, patience=patience, repeats_of_starts=4, repeats_of_moves=8
    )


def _of_long_design(tools: TrialTools, starts: int) -> TrialSchedule:
    """Its trials are slow, so each move should build on the last. Moves always end near the best, so none repeats."""
    schedule = TrialSchedule(starts, start_round=8, move_round=2, patience=8)
    if not tools.is_lens:
        return schedule
    schedule = replace(schedule, pool_size=12)  # designs of a lens may be good in different stretches
    if tools.has_counts:
        return schedule
    # With no atoms to add or remove, the moves end with the round in which the last other start is spliced in.
    rounds = math.ceil((starts - 1) / schedule.move_round)
    return replace(schedule, most_trials=starts + rounds * schedule.move_round)
