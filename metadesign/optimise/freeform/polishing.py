"""The discrete part of a freeform search. Each design in it is binary, keeps the limits, and has a better soft cost.

Rounding smooth walls to pixels detunes a resonant design, often by several percent. Dabs of the brushes win that back:
the gradient says which gain most, and as many are made at once as the last tries suggest.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.freeform.design_space import PixelSpace, SolvedDesign
from metadesign.optimise.freeform.level_sets import LevelSet, filtered
from metadesign.optimise.freeform.shaping import LAST
from metadesign.optimise.local.point import State

_FIRST_DABS = 8
_MORE = 1.5  # times as many dabs after a gain
_FEWER = 3  # and divided by this after a loss
_BLUR = 2.5  # pixels: the radius over which a staircase is smoothed, before a bias moves it by part of a pixel


@dataclass(frozen=True, eq=False)
class Polishing:
    """One moment of it. A step returns a new one."""

    variables: Array
    gradient: Array
    values: Array  # the cost, and its soft maximum
    slopes: Array  # of the latter, by the pixels
    dabs: Array  # how many the next try makes; 0 once none is left that promises a gain
    barred: Array  # the pixels whose single dab has failed

    @classmethod
    def start(cls, space: PixelSpace, variables: Array, wishes: Array) -> "Polishing":
        """At the pattern that keeps the limits, and is solid about where the `wishes` are positive."""
        patterns = np.array([space.brushes.painted(own.ravel()) for own in space.grid.symmetric(wishes)])
        return cls._at(space, variables, patterns.reshape(wishes.shape), _FIRST_DABS, np.zeros(wishes.shape, bool))

    @classmethod
    def _at(cls, space: PixelSpace, variables: Array, patterns: Array, dabs: int, barred: Array) -> "Polishing":
        """Solves binary patterns. A bias acts on their smoothed walls, so that it may be less than a pixel."""
        field = LevelSet(filtered(patterns.astype(float), _BLUR))

        def densities(bias: float) -> Array:
            return field.densities(0.0, bias) if bias else patterns.astype(float)

        solved: SolvedDesign = space.solved(variables, densities, 1.0, True, LAST.temperature)
        slopes = sum(
            filtered(field.pull(weights, 0.0, bias), _BLUR) if bias else weights
            for bias, weights in solved.on_patterns.items()
        )
        values = np.array([solved.worst, solved.smooth])
        return cls(
            solved.variables,
            solved.gradient,
            values,
            space.grid.symmetric(np.asarray(slopes)),
            np.array(dabs),
            barred,
        )

    def advance(self, space: PixelSpace) -> "Polishing":
        """One try, which is kept if it gains."""
        dabs = int(self.dabs)
        before = space.patterns_of(self.variables).astype(np.int8)
        rows = zip(before, self.slopes, self.barred, strict=True)
        after = [
            space.brushes.changed(own.ravel(), slopes.ravel(), dabs, barred.ravel()) for own, slopes, barred in rows
        ]
        changes = np.reshape(after, before.shape) != before
        if not changes.any():
            return replace(self, dabs=np.array(0))
        tried = self._at(space, self.variables, before ^ changes, int(_MORE * dabs) + 1, self.barred)
        if tried.values[1] < self.values[1]:
            return tried
        if dabs > 1:
            return replace(self, dabs=np.array(max(dabs // _FEWER, 1)))
        return replace(self, barred=self.barred | changes)

    def state(self) -> State:
        return {each.name: getattr(self, each.name) for each in fields(self)}
