"""An axis of Fourier terms, for patterns of any shape. Its lengths are nm.

They are terms in a coordinate u, which runs from 0 to 1 over a period. Where long walls lie along the axes, x(u) moves
slowly across them, so that the terms resolve those walls and their edges far better (Granet, JOSA A 16, 2510).
"""

import numpy as np
from scipy import fft, linalg

from metadesign.arrays import Array
from metadesign.solvers.periodic.axes import Axis
from metadesign.solvers.periodic.plan import AxisPlan

_HALVINGS = 48  # of an interval, which find a point in it nearly to rounding


class _Stretch:
    """The map x(u), with both taken from the origin. Between two walls that lie Δx apart, with t from 0 to 1,

    x = wall + Δx (t - depth sin(2πt) / 2π),

    and each interval's depth is chosen so that dx/du is the same on all walls.
    """

    def __init__(self, plan: AxisPlan) -> None:
        self._period = plan.period
        self._walls = np.array([*plan.walls, plan.walls[0] + plan.period])
        self._widths = np.diff(self._walls)
        # A narrow interval has edges too, and so needs more than its share of the terms.
        self._shares = np.sqrt(self._widths) / np.sqrt(self._widths).sum()
        self._starts = np.append(0, np.cumsum(self._shares))
        mean_slopes = self._widths / self._shares
        self._depths = 1 - plan.crowding * mean_slopes.min() / mean_slopes
        self._starts -= self.coordinate(np.zeros(1))

    def coordinate(self, x: Array) -> Array:
        """The u of each x, by bisection."""
        periods, interval, wanted = _locate(x, self._walls)
        depths = self._depths[interval]
        t = np.full(len(x), 0.5)
        for halving in range(2, _HALVINGS):
            t -= np.sign(_warped(t, depths) - wanted) / 2**halving
        return periods + self._starts[interval] + t * self._shares[interval]

    def trace(self, u: Array) -> tuple[Array, Array]:
        """x and dx/du."""
        periods, interval, t = _locate(u, self._starts)
        widths = self._widths[interval]
        depths = self._depths[interval]
        x = self._period * periods + self._walls[interval] + widths * _warped(t, depths)
        return x, widths / self._shares[interval] * (1 - depths * np.cos(2 * np.pi * t))


def _warped(t: Array, depths: Array) -> Array:
    """The share of an interval's width that lies before t."""
    return t - depths * np.sin(2 * np.pi * t) / (2 * np.pi)


def _locate(values: Array, ends: Array) -> tuple[Array, Array, Array]:
    """For intervals that repeat: how many periods on each value lies, in which interval, and how far through that."""
    periods, within = np.divmod(values - ends[0], ends[-1] - ends[0])
    interval = np.minimum(np.searchsorted(ends - ends[0], within, side="right") - 1, len(ends) - 2)
    return periods, interval, (within + ends[0] - ends[interval]) / np.diff(ends)[interval]


class FourierAxis(Axis):
    """Its nodes are even steps of u. They integrate two terms and a pattern of twice their bandwidth exactly."""

    def __init__(self, plan: AxisPlan) -> None:
        count = 2 * fft.next_fast_len(2 * plan.most + 1)
        self.grid = (np.arange(count) + 0.5) / count
        self.harmonics = np.arange(-2 * plan.most, 2 * plan.most + 1)  # the numbers of the pattern's own terms
        self._stretch = _Stretch(plan) if plan.walls else None
        self.plan = plan
        nodes, slopes = self.trace(self.grid)
        self.slopes = slopes / plan.period
        super().__init__(plan, plan.most, nodes - plan.origin, self.slopes / count)

    def trace(self, u: Array) -> tuple[Array, Array]:
        """The x of each u in the scene, and dx/du."""
        period = self.plan.period
        x, slopes = self._stretch.trace(u) if self._stretch else (period * u, np.full(len(u), period))
        return self.plan.origin + x, slopes

    def coordinate(self, x: Array) -> Array:
        """The u of each x in the scene. It goes on rising by 1 in each period."""
        x = x - self.plan.origin
        return self._stretch.coordinate(x) if self._stretch else x / self.plan.period

    def _terms(self, u: Array) -> Array:
        return np.exp(-2j * np.pi * np.outer(u, self.numbers))

    def _eigenpairs(self) -> tuple[Array, Array]:
        terms = np.sqrt(self.weights)[:, None] * self._terms(self.grid)
        wavenumbers, mixtures = linalg.eigh(np.diag(self.plane_wavenumbers), terms.conj().T @ terms)
        return wavenumbers, terms @ mixtures

    def _interpolation(self, x: Array) -> Array:
        to_series = self._terms(self.grid).conj().T / len(self.grid)
        return self._terms(self.coordinate(x + self.plan.origin)) @ to_series
