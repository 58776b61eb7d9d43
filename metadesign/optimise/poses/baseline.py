"""The guard of a search over poses, by which it never ends worse than `lbfgs` would."""

import numpy as np

from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.point import State
from metadesign.optimise.poses.candidates import searches_poses
from metadesign.optimise.strategy import Progress, SearchTask, Strategy


class BaselineDescent(Strategy):
    """Plain L-BFGS from the start, whose design is the search's reserve. Its steps do not count as iterations."""

    name = "baseline"

    def __init__(self, task: SearchTask, progress: Progress) -> None:
        super().__init__(task, progress)
        self._descent = progress.descent
        self._steps = 0

    @staticmethod
    def applies(task: SearchTask) -> bool:
        return searches_poses(task)

    @property
    def is_due(self) -> bool:
        return not self._descent.stop_reason and self._steps < self._task.max_iterations

    @property
    def phase(self) -> str:
        return f"(first lbfgs, to compare with: its iteration {self._steps})"

    def step(self) -> bool:
        progress = self._progress
        self._descent = self._descent.advance(progress.evaluator, progress.space)
        self._steps += 1
        progress.reserve = self._descent.point
        return False

    def state(self) -> State:
        return self._descent.state() | {"steps": np.array(self._steps)}

    def restore(self, state: State) -> None:
        self._descent = Descent.from_state(state)
        self._steps = int(state["steps"])
        self._progress.reserve = self._descent.point
