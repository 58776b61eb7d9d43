"""One solve of a problem at one tolerance, with all that is compared between two of them."""

from functools import cache

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.measure.figures import CaseFigures
from metadesign.design.measure.foci import Focus
from metadesign.design.objective import Evaluation
from metadesign.design.problem import Problem
from metadesign.design.pupil import extent

_CLEAR = 0.47  # wavelengths from the atoms; not a half, where a mirror's standing wave has its node
_BEYOND_RIM = 2  # wavelengths, by which the witnesses of a finite scene reach past its atoms


class Attempt:
    def __init__(self, problem: Problem, evaluation: Evaluation, witnesses: Array, probes: Array) -> None:
        """`problem` has the user's own tolerance, which may be looser than the `evaluation`'s."""
        self.problem = problem
        self.evaluation = evaluation
        self.solutions = evaluation.solutions
        self.fields = np.array([solution.electric(witnesses) for solution in self.solutions])  # (parts, points, 3)
        self.probes = np.zeros((len(self.solutions), 0, 3), complex)
        if len(probes):
            self.probes = np.array([solution.electric(probes) for solution in self.solutions])
        self._probe_points = probes
        self._guides: list[list[Focus] | None] = [None] * len(evaluation.cases)

    def follow(self, coarser: "Attempt") -> None:
        """Makes it measure the very peaks that the coarser solve found."""
        self._guides = [figures.foci for figures in coarser.figures]

    @cached_property
    def figures(self) -> list[CaseFigures]:
        """Of each case."""
        rule = cache(self.problem.plane_rule)
        cases = enumerate(zip(self.evaluation.cases, self._guides, strict=True))
        figures = [CaseFigures(self.problem, index, case.solutions, rule, guides) for index, (case, guides) in cases]
        self._guides = []  # they hold the coarser solve
        return figures

    @property
    def probes_beside_atoms(self) -> Array:
        return self.solutions[0].is_beside_atoms(self._probe_points)

    @property
    def imbalance(self) -> float:
        """The worst of the cases that have one; else NaN."""
        return float(np.fmax.reduce([solution.imbalance for solution in self.solutions]))

    def is_finer_than(self, other: "Attempt") -> bool:
        """Whether every atom got more nodes, or needs no more."""
        pairs = zip(self.solutions, other.solutions, strict=True)
        return self.evaluation.sufficient or all(np.all(fine.nodes > coarse.nodes) for fine, coarse in pairs)


def witnesses(problem: Problem) -> Array:
    """The points at which two solves' fields are compared: on the exit plane, or else on both sides of the scene."""
    case = problem.cases[0]
    wave = case.wave
    wafer = wave.wafer
    spread = wafer.spread(wafer.witnesses)
    if pupil := problem.exit:
        height = pupil.height_for(wave, problem.layout, case.source.heading)
        return wafer.points(pupil.center + pupil.radius * spread, height)
    low, high = extent(wave, problem.outer)
    heights = np.resize([low - _CLEAR * wave.wavelength, high + _CLEAR * wave.wavelength], len(spread))
    radius = problem.lens.radius + (0 if problem.repeat else _BEYOND_RIM * wave.wavelength)
    return wafer.points(problem.lens.center + radius * spread, heights)
