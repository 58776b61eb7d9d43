"""The sizes and degrees of a plan's patches. Lengths are in 1/k.

The field is singular along a wall's edges, so the patches shrink towards the walls as the column's elements do towards
the levels, and their degrees fall as they shrink.
"""

import math
from collections.abc import Sequence

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.stack import travels, wavenumber
from metadesign.solvers.pillars.body.tiers import Tiers
from metadesign.solvers.pillars.grading import GRADING

_WORTH_A_CUT = 2.0  # times the smallest size; a thinner patch is left whole
_SLACK = 0.3  # of a step of the grading, by which the steps may be stretched to save one


class PatchSizes:
    def __init__(self, tiers: Tiers, materials: Array, is_probed: bool) -> None:
        """`materials` are those of `BodyPlan`."""
        self.smallest = tiers.smallest
        self._slab = tiers.column.slab
        self._accuracy = tiers.column.accuracy
        self._is_probed = is_probed and self._slab.is_probed
        hosts = np.array([tier.element.permittivity for tier in tiers.real])
        k = wavenumber(np.where(np.isnan(materials), hosts[:, None], materials))
        self._phase_rates = np.where(travels(k), k.real, 0).max(axis=0)
        self._decay_rates = np.abs(k.imag).max(axis=0)

    def steps(self, depth: float) -> int:
        """How many cuts a patch needs that reaches that far from a wall."""
        if depth < _WORTH_A_CUT * self.smallest:
            return 0
        return max(math.ceil(math.log(self.smallest / depth, GRADING) - _SLACK), 1)

    def first_cut(self, depth: float) -> float:
        """The share of that depth at which the cut that is farthest from the wall lies."""
        return (self.smallest / depth) ** (1 / self.steps(depth))

    def graded(self, width: float, at_start: bool, at_end: bool) -> Array:
        """The ends of the patches across that width, from 0 to 1, if it has a wall at its start or at its end."""
        reach = width / (at_start + at_end)
        steps = self.steps(reach)
        ratio = self.first_cut(reach) if steps else 1.0
        cuts = reach / width * ratio ** np.arange(1, steps + 1)
        return np.sort([0, *cuts[: steps * at_start], *(1 - cuts[: steps * at_end]), 1])

    def degree(self, length: float, regions: Sequence[int]) -> int:
        """Along a side of that length, which borders on those regions."""
        accuracy = self._accuracy
        rank = math.log(self.smallest / max(min(length, self._slab.detail), self.smallest), GRADING)
        for_edge = accuracy.edge_degree(rank, self._slab.edge_exponent)
        phase = self._phase_rates[regions].max() * length / 2
        degree = accuracy.degree(for_edge, phase, self._decay_rates[regions].max() * length, 1.0)
        return degree + (accuracy.probing_degrees if self._is_probed and length > 2 * self.smallest else 0)
