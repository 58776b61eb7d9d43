"""Plain descent, as a strategy of the search."""

from metadesign.optimise.strategy import SearchTask, Strategy


class Descend(Strategy):
    """It takes one quasi-Newton step at a time from wherever the search stands. Each improves on the last."""

    name = "descend"

    @staticmethod
    def applies(task: SearchTask) -> bool:
        return True

    @property
    def is_due(self) -> bool:
        return not self._progress.descent.stop_reason

    @property
    def phase(self) -> str:
        progress = self._progress
        if progress.is_behind_reserve:
            return f"(the search is at {abs(progress.point.value):.6g})"
        return "(descent)" if self._task.is_global else ""

    def step(self) -> bool:
        progress = self._progress
        before = progress.point
        progress.descent = progress.descent.advance(progress.evaluator, progress.space)
        return progress.point is not before
