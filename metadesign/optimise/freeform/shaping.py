"""The continuous part of a freeform search. Grey patterns grow walls, and then the limits are pressed on them.

The cost changes a little at every step, as the walls sharpen and the limits gain weight. Adam's steps (Kingma and Ba)
follow that with one solve each. L-BFGS in stages found designs no better, and kept the limits less well.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.optimise.freeform.design_space import PixelSpace, SolvedDesign
from metadesign.optimise.freeform.level_sets import LevelSet, filtered
from metadesign.optimise.local.point import State

GREY_SHARE = 0.45  # of the way; after it there are walls
_NOISE = 0.08  # of a random start's numbers. With much less, most starts end in the same few designs.
_MEMORIES = 0.8, 0.95  # of Adam's two means; they are short, since the cost changes under them
_QUIET = 0.1  # of the mean squared slope, added to each pixel's, so that those which do not matter stay still


class Setting(NamedTuple):
    """The course of a search. Each number changes geometrically between the rows of `_COURSE`."""

    softness: float  # of the projection; see `LevelSet.densities`
    step: float  # of Adam
    penalty: float  # on the `narrowness`, over the size of the cost
    temperature: float  # see `SoftCost`


# Tried on the metagrating and the colour sorter of the gallery.
_COURSE = {
    0.0: Setting(softness=0.25, step=0.05, penalty=1e-4, temperature=0.05),
    GREY_SHARE: Setting(softness=0.03, step=0.025, penalty=1.0, temperature=0.02),
    1.0: Setting(softness=0.003, step=0.004, penalty=4000.0, temperature=0.01),
}
LAST = _COURSE[1.0]
_SLACKS = 10.0, 3.0  # on the tolerance, while it is grey and afterwards


def _setting_at(share: float) -> Setting:
    logarithms = np.log(list(_COURSE.values())).T
    return Setting(*(float(np.exp(np.interp(share, list(_COURSE), row))) for row in logarithms))


@dataclass(frozen=True, eq=False)
class Shaping:
    """One moment of it. A step returns a new one."""

    variables: Array  # with the free numbers in place of the densities
    moments: Array  # Adam's two means, by the numbers and then by the other variables; shape (2, unknowns)
    steps: Array  # how many have been taken
    size: Array  # the largest magnitude that the cost has had

    @classmethod
    def start(cls, space: PixelSpace, random: np.random.Generator | None) -> "Shaping":
        """At the config's design, with smooth noise added if there is a `random`."""
        numbers = space.patterns_of(space.start)
        if random is not None:
            noise = space.grid.symmetric(filtered(random.normal(size=numbers.shape), 2 * space.radius))
            numbers = np.clip(numbers + _NOISE * noise / max(noise.std(), 1e-12), 0, 1)
        unknowns = numbers.size + space.others.sum()
        return cls(space.with_patterns(space.start, numbers), np.zeros((2, unknowns)), np.array(0), np.array(0.0))

    def field(self, space: PixelSpace) -> LevelSet:
        return LevelSet(filtered(space.patterns_of(self.variables), space.radius))

    def advance(self, space: PixelSpace, share: float) -> tuple["Shaping", SolvedDesign]:
        """One step at that share of the way; and the design that it was taken from."""
        setting = _setting_at(share)
        has_walls = share >= GREY_SHARE
        field = self.field(space)

        def densities(bias: float) -> Array:
            return field.densities(setting.softness, bias)

        solved = space.solved(self.variables, densities, _SLACKS[has_walls], has_walls, setting.temperature)
        size = np.maximum(self.size, abs(solved.worst))
        on_field = sum(field.pull(weights, setting.softness, bias) for bias, weights in solved.on_patterns.items())
        on_field += setting.penalty * size * field.narrowness(space.radius, space.grid.least)[1]
        on_numbers = space.grid.symmetric(filtered(on_field, space.radius))

        gradient = np.append(on_numbers, space.tied(solved.gradient))
        memories = np.array(_MEMORIES)[:, None]
        moments = memories * self.moments + (1 - memories) * np.array([gradient, gradient**2])
        means, squares = moments / (1 - memories ** (self.steps + 1))
        squares[: on_numbers.size] += _QUIET * squares[: on_numbers.size].mean()
        of_numbers, of_others = np.split(setting.step * means / np.sqrt(squares + 1e-300), [on_numbers.size])

        variables = space.with_patterns(
            self.variables, space.patterns_of(self.variables) - of_numbers.reshape(on_numbers.shape)
        )
        variables[space.others] -= of_others * space.units[space.others]
        variables = np.where(space.limits.free, np.clip(variables, space.limits.lower, space.limits.upper), variables)
        return Shaping(variables, moments, self.steps + 1, size), solved

    def state(self) -> State:
        return {each.name: getattr(self, each.name) for each in fields(self)}
