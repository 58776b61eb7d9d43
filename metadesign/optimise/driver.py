"""The search for the best design: one loop over a list of strategies.

A search stands at one *solved design*, held in its `Progress`: a `Point`, with the atoms' parameters, the costs and
their gradients. Lower is better. The strategies that *apply* to the task are picked once, from `STRATEGIES`. At each
step the first of them that is *due* does a small piece of work, which may move the search to a new design. The strategy
says whether that step counts as an iteration. The search ends when none is due, or when `max_iterations` are spent.

    strategy         applies to                              is due
    BaselineDescent  `global` over poses                     until plain descent from the config's design has ended
    PoseLibrary      `global` over poses                     once, to find a better start
    Jumps            `global` over poses                     when descent levels off, until jumps keep failing
    LensStarts       `global` on a lens of pillars           until `starts` designs from periodic cells have been tried
    Trials           `global` on anything else               until its short descents from new designs are used up
    Descend          every task                              until it converges

A design with free pixels has `FreeformSearch` in place of all these.

`global`, `lbfgs` and `bfgs` are the values of the config's `optimizer.method`. The last two are `Descend` alone, and
every global search ends with it. A *pose* is an atom's angle, scales and place. A search is "over poses" if only these
vary, each atom's on its own, the cost is no formula of the user's, and the solver can score another pose without a
solve; `searches_poses` decides.

`BaselineDescent` descends on the side, and its design is the *reserve*. If the search would end at a worse design, its
last iteration moves to the reserve. So a search over poses never ends worse than `lbfgs` would.

Between any two steps, the arrays of `Search.state` hold the whole search. One that is resumed from them gives the same
result, bit for bit, with any number of threads or processes.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from metadesign.optimise.freeform.strategy import FreeformSearch
from metadesign.optimise.lenses.starts import LensStarts
from metadesign.optimise.local.point import Point, State, prefixed, unprefixed
from metadesign.optimise.local.strategy import Descend
from metadesign.optimise.poses.baseline import BaselineDescent
from metadesign.optimise.poses.jumps import Jumps
from metadesign.optimise.poses.library import PoseLibrary
from metadesign.optimise.strategy import Progress, SearchTask, Strategy
from metadesign.optimise.trials.rounds import Trials

# In order of priority: a strategy runs only while none before it is due.
STRATEGIES: list[type[Strategy]] = [BaselineDescent, PoseLibrary, Jumps, LensStarts, Trials, Descend]


class Search:
    """A search that `open_search` made. Call `advance` until it is `finished`; the result is then `progress.best`."""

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
        """Why a `finished` search ended. If its descent could have gone on, the iterations must have run out."""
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
            progress.move_to(progress.best)  # the reserve; descent goes on from there if iterations are left
        elif strategy is None or not strategy.step():
            return None
        progress.iterations += 1
        return progress.point

    def state(self) -> State:
        """The named arrays from which `open_search` resumes. Each strategy's are prefixed with its name."""
        state = self.progress.state()
        for strategy in self._strategies:
            state |= prefixed(strategy.name, strategy.state())
        return state


@contextmanager
def open_search(task: SearchTask, state: State | None = None) -> Iterator[Search]:
    """The search that a stored `state` describes, or else a new one that has solved the config's design.

    A strategy with nothing of its own in the state starts afresh, from the design that the search stands at. Leaving
    the context ends any processes that the strategies started.
    """
    progress = Progress(task, state)
    with ExitStack() as resources:
        applicable = (
            [FreeformSearch] if FreeformSearch.applies(task) else [kind for kind in STRATEGIES if kind.applies(task)]
        )
        strategies = [resources.enter_context(closing(kind(task, progress))) for kind in applicable]
        for strategy in strategies:
            if own_state := unprefixed(strategy.name, state or {}):
                strategy.restore(own_state)
        yield Search(task, progress, strategies)
