"""The search for the best design: one loop over a list of strategies.

A search stands at one solved design, held in its `Progress`. The strategies that *apply* to the task are picked once,
from `STRATEGIES`. At each step the first of them that is *due* does a small piece of work, and may move the search to
a new design, which counts as an iteration. The search ends when none is due, or when the iterations are spent.

    strategy         applies to                              is due
    BaselineDescent  `global` over poses                     until plain descent from the config's design has ended
    PoseLibrary      `global` over poses                     once, to find a better start
    Jumps            `global` over poses                     when descent levels off, until jumps keep failing
    LensStarts       `global` on a lens of pillars           until each of its library's designs has been solved
    Trials           `global` on anything else               until its short descents from new designs are used up
    Descend          every task                              until it converges

So `lbfgs` and `bfgs` are `Descend` alone, and every global search ends with it. A search is "over poses" if only the
atoms' angles, scales and places vary, and the solver can score another pose without a solve.

A strategy may also set a design aside as the *reserve*. If the search would end behind that design, it goes there.

Between any two steps the whole search is the arrays of `Search.state`. One that is opened from them goes on to the
same bits, with any number of threads or processes.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from metadesign.optimise.lenses.starts import LensStarts
from metadesign.optimise.local.point import Point, State, prefixed, unprefixed
from metadesign.optimise.local.strategy import Descend
from metadesign.optimise.poses.baseline import BaselineDescent
from metadesign.optimise.poses.jumps import Jumps
from metadesign.optimise.poses.library import PoseLibrary
from metadesign.optimise.strategy import Progress, SearchTask, Strategy
from metadesign.optimise.trials.rounds import Trials

STRATEGIES: list[type[Strategy]] = [BaselineDescent, PoseLibrary, Jumps, LensStarts, Trials, Descend]


class Search:
    """Call `advance` until it is `finished`; the result is then `progress.best`."""

    def __init__(self, task: SearchTask, progress: Progress, strategies: list[Strategy]) -> None:
        self.task = task
        self.progress = progress
        self._strategies = strategies

    @property
    def _due(self) -> Strategy | None:
        return next((strategy for strategy in self._strategies if strategy.is_due), None)

    @property
    def _iterations_left(self) -> int:
        return self.task.max_iterations - self.progress.iterations

    @property
    def finished(self) -> bool:
        has_work = self._due is not None or self.progress.is_behind_reserve
        return self._iterations_left <= 0 or not has_work

    @property
    def stop_reason(self) -> str:
        return self.progress.descent.stop_reason or "reached max_iterations"

    @property
    def phase(self) -> str:
        """A few words for the progress line on what comes next."""
        strategy = self._due
        return strategy.phase if strategy else ""

    def advance(self) -> Point | None:
        """Takes one step. Returns the design that the search then stands at, if the step was an iteration."""
        progress = self.progress
        strategy = self._due
        would_end = strategy is None or self._iterations_left == 1
        if would_end and progress.is_behind_reserve:
            progress.move_to(progress.best)
        elif strategy is None or not strategy.step():
            return None
        progress.iterations += 1
        return progress.point

    def state(self) -> State:
        state = self.progress.state()
        for strategy in self._strategies:
            state |= prefixed(strategy.name, strategy.state())
        return state


@contextmanager
def open_search(task: SearchTask, state: State | None = None) -> Iterator[Search]:
    """The search that a stored `state` describes, or else a new one that has solved the config's design.

    A strategy with nothing of its own in the state starts afresh, from the design that the search stands at.
    """
    progress = Progress(task, state)
    with ExitStack() as resources:
        applicable = [kind for kind in STRATEGIES if kind.applies(task)]
        strategies = [resources.enter_context(closing(kind(task, progress))) for kind in applicable]
        for strategy in strategies:
            if own_state := unprefixed(strategy.name, state or {}):
                strategy.restore(own_state)
        yield Search(task, progress, strategies)
