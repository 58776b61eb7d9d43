"""An axis of polynomials between the walls, for patterns whose walls all lie along x and y. Its lengths are nm.

Each node then lies in one material, so the pattern needs no Fourier series and no rule for its walls. These are edge
elements of high degree. They converge far sooner than Fourier terms do, and have no false modes in a metal.
"""

import numpy as np

from metadesign.arrays import Array
from metadesign.solvers.periodic.axes import ON_MIRROR, Axis
from metadesign.solvers.periodic.panels import panel
from metadesign.solvers.periodic.plan import AxisPlan


class PanelAxis(Axis):
    """The count of its nodes is odd. Then only a constant has no slope, and there are as many functions as nodes."""

    def __init__(self, plan: AxisPlan) -> None:
        self._starts = np.array(plan.walls)
        self._widths = np.diff(self._starts, append=self._starts[0] + plan.period)
        self._panels = [panel(count, plan.crowding) for count in plan.counts]
        spans = list(zip(self._starts, self._widths, self._panels, strict=True))
        nodes = np.concatenate([start + width * own.nodes for start, width, own in spans])
        weights = np.concatenate([width * own.weights for _, width, own in spans]) / plan.period
        nodes = np.where(np.abs(nodes - plan.period) < ON_MIRROR * plan.period, 0, nodes % plan.period)
        self._order = np.argsort(nodes)
        super().__init__(plan, len(nodes) // 2, nodes[self._order], weights[self._order])

    def _eigenpairs(self) -> tuple[Array, Array]:
        """They are those of integration. On functions with no mean it is skew, with the eigenvalues j / g."""
        count = len(self.nodes)
        integral = np.zeros((count, count))
        first = 0
        for width, own in zip(self._widths, self._panels, strict=True):
            last = first + len(own.nodes)
            integral[first:last, first:last] = width * own.integral
            integral[last:, first:last] = width * own.weights
            first = last
        roots = np.sqrt(self.weights)
        without_mean = np.eye(count) - np.outer(roots, roots)
        skew = without_mean @ (roots[:, None] * integral[np.ix_(self._order, self._order)] / roots) @ without_mean
        lengths, vectors = np.linalg.eigh(-1j * skew)
        lengths[self.most] = np.inf  # the constant
        rising = np.argsort(1 / lengths)
        return 1 / lengths[rising], vectors[:, rising]

    def _interpolation(self, x: Array) -> Array:
        x = (x - self._starts[0]) % self.plan.period + self._starts[0]
        holders = np.searchsorted(self._starts, x, side="right") - 1
        firsts = np.append(0, np.cumsum(self.plan.counts))
        matrix = np.zeros((len(x), len(self.nodes)))
        for number in np.unique(holders):
            shares = (x[holders == number] - self._starts[number]) / self._widths[number]
            matrix[holders == number, firsts[number] : firsts[number + 1]] = self._panels[number].interpolation(shares)
        return matrix[:, self._order]
