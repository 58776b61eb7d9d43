"""A whole problem, as plain objects in nm and rad."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.design.costs import Cost
from metadesign.design.plane import ExitPlane, Rule
from metadesign.design.targets import Target
from metadesign.geometry.gaps import Obstacles
from metadesign.geometry.layout import Layout
from metadesign.physics.sources import Source
from metadesign.physics.wave import Wave


@dataclass(frozen=True, eq=False)
class Case:
    wave: Wave
    source: Source
    target: Target | None = None
    weight: float = 1.0
    bias: float = 0.0  # nm

    @property
    def foci(self) -> Array:
        return self.target.foci if self.target else np.zeros(0, complex)


@dataclass(frozen=True, eq=False)
class Problem:
    layout: Layout
    cases: tuple[Case, ...]
    plane: ExitPlane | None = None
    cost: Cost | None = None
    scattered: bool = False  # whether the cost sees the scattered field rather than the total
    worst: bool = False  # whether the worst case counts rather than the mean
    tolerance: float = 1e-5

    @property
    def faces(self) -> tuple[float, ...]:
        return self.cases[0].wave.faces

    @property
    def period(self) -> float | None:
        return self.cases[0].wave.period

    @property
    def singular_points(self) -> Array:
        points = [point for case in self.cases for point in (*case.foci, *case.source.singular_points)]
        return np.unique(np.array(points, complex))

    @property
    def obstacles(self) -> Obstacles:
        """What atoms must not touch."""
        return (*([self.plane.ends] if self.plane else []), *((point, point) for point in self.singular_points))

    def plane_rule(self, layout: Layout) -> Rule:
        """One rule for all cases."""
        assert self.plane is not None
        period = min(case.wave.shortest for case in self.cases) / (self.cost.degree if self.cost else 2)
        kinks = np.concatenate([np.zeros(0), *(case.target.kinks for case in self.cases if case.target)])
        if self.period:
            layout = layout.repeated(self.period, max(abs(self.plane.low), abs(self.plane.high)))
        return self.plane.rule(layout, period, self.tolerance, self.singular_points, kinks)

    def contenders(self) -> Array:
        """Rows of weights on the cases' costs. The cost is that of the worst row; the mean has just one.

        A heavier case must do better, so its weight multiplies a cost that is minimised and divides one that is not.
        """
        weights = np.array([case.weight for case in self.cases])
        if not self.worst:
            return weights[None] / weights.sum()
        return np.diag((weights / weights.mean()) ** (self.cost.sign if self.cost else 1))
