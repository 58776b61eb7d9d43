"""What a strategy of the search is given, what it shares with the others, and what it must offer `driver.py`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.space import Space
from metadesign.optimise.local.descent import Descent
from metadesign.optimise.local.evaluator import Evaluator
from metadesign.optimise.local.point import Point, State, prefixed, unprefixed
from metadesign.runtime.team import Team
from metadesign.runtime.threads import Workers

DEFAULT_STARTS = 8


@dataclass(frozen=True, eq=False)
class SearchTask:
    """All that stays fixed during a search. The four after the limits are the config's `optimizer` section."""

    problem: Problem
    limits: Limits
    method: str  # lbfgs, bfgs or global
    max_iterations: int
    seed: int
    starts: int
    workers: Workers
    team: Team

    @property
    def is_global(self) -> bool:
        return self.method == "global"


class Progress:
    """Where a search stands. All its strategies read and change this one object."""

    def __init__(self, task: SearchTask, state: State | None = None) -> None:
        """Without a stored `state`, it solves the config's design and stands there."""
        self.evaluator = Evaluator(task.problem, task.limits.free, task.workers, task.team)  # at the full tolerance
        self.space = Space(task.problem, task.limits)
        self.iterations = 0
        self.failed_escapes = 0  # attempts to leave a local optimum that have gained nothing since the last `move_to`
        self.reserve: Point | None = None  # a design found aside; the strategy that sets it also stores it
        self.library_design: Array | None = None  # that of a library of periodic cells, before any descent
        self._anchor: Array | None = None  # the design that `space` was last fitted to, if not the config's
        if state:
            self._restore(state)
        else:
            start = self.evaluator(task.problem.layout.variables)
            self.descent = Descent.start(start, self.space, dense=task.method == "bfgs")

    @property
    def point(self) -> Point:
        return self.descent.point

    @property
    def best(self) -> Point:
        """The design that the search stands at, or the reserve if that is better."""
        return self.reserve if self.reserve and self.reserve.value < self.point.value else self.point

    @property
    def is_behind_reserve(self) -> bool:
        return self.best is not self.point

    def move_to(self, point: Point, dense: bool = False) -> None:
        """Begins a new descent there, with a `dense` model of the Hessian or with L-BFGS."""
        self.descent = Descent.start(point, self.space, dense)
        self.failed_escapes = 0

    def solve_again(self) -> None:
        """Replaces the stored cost of its design, with which no step could be compared if another solver gave it."""
        self.descent = replace(self.descent, point=self.evaluator(self.point.parameters))

    def anchor_at(self, variables: Array) -> None:
        """Fits the limits and the units of the steps to a design that may have other atoms than the config's."""
        self._anchor = variables
        self.space = self.space.around(variables)
        self.evaluator.free = self.space.limits.free

    def state(self) -> State:
        state = {
            "iterations": np.array(self.iterations),
            "evaluations": np.array(self.evaluator.evaluations),
            "failed_escapes": np.array(self.failed_escapes),
        }
        designs = {"library": self.library_design, "anchor": self._anchor}
        state |= {name: design for name, design in designs.items() if design is not None}
        return state | prefixed("descent", self.descent.state())

    def _restore(self, state: State) -> None:
        self.iterations = int(state["iterations"])
        self.evaluator.evaluations = int(state["evaluations"])
        self.failed_escapes = int(state["failed_escapes"])
        self.library_design = state.get("library")
        self.descent = Descent.from_state(unprefixed("descent", state))
        if "anchor" in state:
            self.anchor_at(state["anchor"])


class Strategy(ABC):
    """One way to improve a design. It is made once the search stands at a solved design."""

    name: str  # under which its state is stored

    def __init__(self, task: SearchTask, progress: Progress) -> None:
        self._task = task
        self._progress = progress

    @staticmethod
    @abstractmethod
    def applies(task: SearchTask) -> bool:
        """Whether it has a part in this search at all."""

    @property
    @abstractmethod
    def is_due(self) -> bool:
        """Whether it has work to do now."""

    @property
    @abstractmethod
    def phase(self) -> str:
        """A few words for the progress line, while it is due."""

    @abstractmethod
    def step(self) -> bool:
        """Does the next piece of work, and returns whether that counts as an iteration."""

    def state(self) -> State:
        """All that it needs to go on, beyond the task and the progress."""
        return {}

    def restore(self, state: State) -> None:  # noqa: B027
        """Takes up what `state` gave, if that was anything."""

    def close(self) -> None:  # noqa: B027
        """Ends any processes that it started."""
