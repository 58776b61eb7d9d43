"""The search for a freeform pattern, as a strategy: `shaping`, and then `polishing`.

A `global` search first follows that course from several random starts, side by side, and then again from the best of
them. Only that last course counts as iterations, so the history shows how the result came about.
"""

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.errors import ComputationError
from metadesign.geometry.pixels import pixel_columns
from metadesign.optimise.freeform.design_space import PixelSpace
from metadesign.optimise.freeform.polishing import Polishing
from metadesign.optimise.freeform.shaping import GREY_SHARE, Shaping
from metadesign.optimise.local.point import Point, State, prefixed, unprefixed
from metadesign.optimise.strategy import Progress, SearchTask, Strategy
from metadesign.runtime.team import local_team
from metadesign.runtime.threads import serial_blas

_SHAPING_SHARE = 0.7  # of max_iterations; polishing has the rest
_TRIAL_POLISH = 15  # tries, after which most of the loss from rounding is won back
_ROUNDINGS = 0.0, 0.5, -0.5  # pixels by which the walls first move out, which saves a slightly thin feature or gap
_NO_DAB = "no change of pixels within the limits improves the cost"


@dataclass(frozen=True, eq=False)
class _Course:
    """From one start to its first binary design. It is also the job that each member of the team runs."""

    space: PixelSpace
    seed: int
    length: int  # steps of shaping

    @property
    def _has_pattern(self) -> bool:
        """Whether the config gives one to start from."""
        return bool(np.ptp(self.space.patterns_of(self.space.start)))

    def start(self, number: int) -> Shaping:
        is_own = self._has_pattern and number == 0
        return Shaping.start(self.space, None if is_own else np.random.default_rng([self.seed, number]))

    def share(self, shaping: Shaping) -> float:
        """How far along the way it is. A pattern that the config gives keeps its walls."""
        first = GREY_SHARE * self._has_pattern
        return first + (1 - first) * int(shaping.steps) / max(self.length - 1, 1)

    def rounded(self, shaping: Shaping) -> Polishing:
        """The best of a few ways to round its walls to pixels, or the config's own pattern if that is better."""
        space = self.space
        field = shaping.field(space)
        candidates = [Polishing.start(space, shaping.variables, field.heights(shift)) for shift in _ROUNDINGS]
        if self._has_pattern:
            candidates.append(Polishing.start(space, space.start, space.patterns_of(space.start) - 0.5))
        return min(candidates, key=lambda each: each.values[0])

    def __call__(self, number: int) -> tuple[float, int]:
        """The cost that a start comes to, which is infinite if the solver fails on the way; and its evaluations."""
        before = self.space.evaluations
        try:
            with serial_blas():
                shaping = self.start(number)
                while shaping.steps < self.length:
                    shaping, _ = shaping.advance(self.space, self.share(shaping))
                polishing = self.rounded(shaping)
                for _ in range(_TRIAL_POLISH):
                    polishing = polishing.advance(self.space) if polishing.dabs else polishing
                # The search sees smooth walls through the pixels' steps. A design that needs them smooth is fragile.
                value = max(float(polishing.values[0]), self.space.exact_cost(polishing.variables))
        except ComputationError:
            value = np.inf
        return value, self.space.evaluations - before


class FreeformSearch(Strategy):
    name = "freeform"

    def __init__(self, task: SearchTask, progress: Progress) -> None:
        super().__init__(task, progress)
        self._processes = ExitStack()
        self._space = PixelSpace(task.problem, task.limits, task.workers)
        length = min(math.floor(_SHAPING_SHARE * task.max_iterations), task.max_iterations - 1)
        self._course = _Course(self._space, task.seed, length)
        self._trials: _Course | None = None
        self._values: list[float] = []  # of the starts that have been tried
        self._shaping: Shaping | None = None
        self._polishing: Polishing | None = None

    @staticmethod
    def applies(task: SearchTask) -> bool:
        return bool(task.limits.free[:, pixel_columns(task.problem.layout.columns)].any())

    @property
    def is_due(self) -> bool:
        return self._polishing is None or bool(self._polishing.dabs)

    @property
    def _starts_left(self) -> int:
        task = self._task
        return task.starts - len(self._values) if task.is_global and self._shaping is None else 0

    @property
    def phase(self) -> str:
        if self._starts_left > 0:
            best = f"; the best has {abs(min(self._values)):.6g}" if self._values else ""
            return f"(start {len(self._values) + 1} of {self._task.starts}{best})"
        if self._polishing:
            return "(pixels)"
        return "(walls)" if self._shaping and self._course.share(self._shaping) >= GREY_SHARE else "(grey)"

    def step(self) -> bool:
        """Tries further starts, or takes the next step of shaping or polishing. The last iteration is always binary."""
        if self._starts_left > 0:
            self._try_starts()
            return False
        space = self._space
        before = space.evaluations
        shaping = self._shaping or self._course.start(int(np.argmin(self._values or [0])))
        self._shaping = shaping
        is_last = self._progress.iterations + 1 >= self._task.max_iterations
        if self._polishing is None and shaping.steps < self._course.length and not is_last:
            self._shaping, solved = shaping.advance(space, self._course.share(shaping))
            self._stand_at(solved.variables, solved.worst, solved.gradient)
        else:
            polishing = self._polishing.advance(space) if self._polishing else self._course.rounded(shaping)
            self._polishing = polishing
            self._stand_at(polishing.variables, polishing.values[0], polishing.gradient)
        self._progress.evaluator.evaluations += space.evaluations - before
        return self.is_due

    def _stand_at(self, variables: Array, value: float, gradient: Array) -> None:
        point = Point(variables, np.array([value]), gradient[None])
        self._progress.descent = replace(
            self._progress.descent, point=point, stop_reason="" if self.is_due else _NO_DAB
        )

    def _try_starts(self) -> None:
        """One for each member of the team. Each depends on its number alone, so the team's size changes nothing."""
        task = self._task
        if self._trials is None:
            self._team, workers = self._processes.enter_context(local_team(task.team, task.workers))
            self._trials = replace(self._course, space=PixelSpace(task.problem, task.limits, workers))
        numbers = range(len(self._values), len(self._values) + min(self._team.size, self._starts_left))
        for value, evaluations in self._team.map(self._trials, numbers, task.workers.heartbeat):
            self._values.append(value)
            self._progress.evaluator.evaluations += evaluations
        if self._starts_left <= 0:
            self._processes.close()

    def state(self) -> State:
        state = {"values": np.array(self._values)}
        for name, part in {"shaping": self._shaping, "polishing": self._polishing}.items():
            state |= prefixed(name, part.state()) if part else {}
        return state

    def restore(self, state: State) -> None:
        self._values = state["values"].tolist()
        if own := unprefixed("shaping", state):
            self._shaping = Shaping(**own)
        if own := unprefixed("polishing", state):
            self._polishing = Polishing(**own)

    def close(self) -> None:
        self._processes.close()
