"""What stays fixed while a freeform design is searched for, and how its patterns become the design's variables."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.objective import Objective
from metadesign.design.problem import Problem
from metadesign.geometry.pixel_widths import pixel_length
from metadesign.geometry.pixels import pixel_columns
from metadesign.optimise.freeform.brushes import Brushes
from metadesign.optimise.freeform.pixel_grid import PixelGrid
from metadesign.optimise.freeform.soft_cost import SoftCost
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.ties import group_leaders
from metadesign.runtime.threads import Workers

_LOOSEST = 1e-2  # tolerance; with fewer terms a search finds designs that work only by the solver's error
_FILTER = 1.3  # its radius over the least size. At 1 features come out too thin, and at 2 fewer good designs are found.
_LEAST_FILTER = 2.0  # pixels, where there are no limits


class SolvedDesign(NamedTuple):
    """A design with its cost. Lower is better."""

    variables: Array
    worst: float
    smooth: float  # as in `SoftValue`
    on_patterns: dict[float, Array]  # the gradient of that by the densities, for each bias in pixels
    gradient: Array  # and by all variables


class PixelSpace:
    """Arrays of *patterns* have the shape (free patterns, along x, along y)."""

    def __init__(self, problem: Problem, limits: Limits, workers: Workers) -> None:
        """All free patterns have the same pixels, so one grid serves them."""
        self._arguments = problem, limits, workers
        layout = problem.layout
        self.limits = limits
        self.start = layout.variables
        self._columns = pixel_columns(layout.columns)
        self._atoms = np.flatnonzero(limits.free[:, self._columns].any(axis=1))
        pixels = layout.patterns[self._atoms[0]]
        self._pixel = pixel_length(pixels)
        # A bias must leave the limits kept too.
        biases = [0.0, *(case.bias for case in problem.cases)]
        gap = max(limits.min_gap * limits.is_gap_given, 2 * max(biases)) / self._pixel
        feature = max(limits.min_feature, -2 * min(biases)) / self._pixel
        mirrors = () if limits.diagonal else (1, 0)[: len(limits.mirrors)]
        self.grid = PixelGrid(pixels.densities.shape, (gap, feature), mirrors, limits.diagonal)
        self.radius = max(_FILTER * gap, _FILTER * feature, _LEAST_FILTER)

        # The other free variables are thicknesses and numbers of the scene. Each has one value for several atoms.
        self.others = limits.free.copy()
        self.others[:, self._columns] = False
        self.units = 1 / (problem.cases[0].wave.k * layout.motions)  # changes that are worth a radian of phase
        self._leaders = np.tile(group_leaders(layout)[:, None], self.start.shape[1])
        self._leaders[:, layout.scene_columns] = 0
        self._costs: dict[tuple[float, bool], SoftCost] = {}
        self.evaluations = 0

    def __reduce__(self) -> tuple:
        """Another process gets only the inputs, and makes its own solvers."""
        return PixelSpace, self._arguments

    @cached_property
    def brushes(self) -> Brushes:
        return Brushes(self.grid)

    def patterns_of(self, variables: Array) -> Array:
        return variables[self._atoms, self._columns].reshape(-1, *self.grid.shape)

    def with_patterns(self, variables: Array, patterns: Array) -> Array:
        changed = variables.copy()
        changed[self._atoms, self._columns] = self.grid.symmetric(patterns).reshape(len(patterns), -1)
        return changed

    def tied(self, gradient: Array) -> Array:
        """The gradient by the other variables, where each has the sum of all that share its value."""
        columns = np.arange(gradient.shape[1])
        sums = np.zeros(gradient.shape)
        np.add.at(sums, (self._leaders, columns), gradient)
        return sums[self._leaders, columns][self.others]

    def exact_cost(self, variables: Array) -> float:
        """Of a binary design, with its staircases resolved where that is affordable. Lower is better."""
        problem, _, workers = self._arguments
        assert problem.cost is not None
        self.evaluations += 1
        return problem.cost.sign * Objective(problem, workers)(variables, gradient=False).cost

    def solved(
        self, variables: Array, patterns: Callable[[float], Array], slack: float, is_sharp: bool, temperature: float
    ) -> SolvedDesign:
        """The design with the `patterns` of each bias in pixels, at `slack` times the tolerance. See `SoftCost`."""
        problem, limits, workers = self._arguments
        key = min(slack * problem.tolerance, _LOOSEST), is_sharp
        if key not in self._costs:
            self._costs[key] = SoftCost(problem, limits.free, workers, *key)
        value = self._costs[key](lambda bias: self.with_patterns(variables, patterns(bias / self._pixel)), temperature)
        self.evaluations += 1
        on_patterns = {bias / self._pixel: self.patterns_of(own) for bias, own in value.gradients.items()}
        gradient = np.sum(list(value.gradients.values()), axis=0)
        return SolvedDesign(
            self.with_patterns(variables, patterns(0.0)), value.worst, value.smooth, on_patterns, gradient
        )
