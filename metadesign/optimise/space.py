"""The feasible set, in variables whose unit moves an outline by about 1/k, whatever kind of parameter they are."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.contacts import find_contacts
from metadesign.geometry.gaps import (
    clearances,
    exact_gap,
    overlapping_pairs,
    segment_distances,
    smallest_gap,
    touching_discs,
)
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout
from metadesign.geometry.widths import neck_widths
from metadesign.optimise.hessians import LimitedHessian
from metadesign.optimise.limits import Limits
from metadesign.optimise.subproblem import solve_subproblem

_REPAIRS = 5
_ROUNDING = 1e-7  # relative: a start that sits exactly on a limit keeps it


@dataclass(frozen=True, eq=False)
class Linearised:
    """rows @ step + slack ≥ 0. The slack is counted from just inside the true limit."""

    rows: sparse.csr_array
    slack: Array
    offenders: Array  # atoms that break a limit


class Space:
    def __init__(self, problem: Problem, limits: Limits) -> None:
        self.limits, self._layout = limits, problem.layout
        layout, free = problem.layout, limits.free
        self.length = min(1 / max(case.wave.k for case in problem.cases), float(np.median(layout.radii)))
        extents = np.array([shape.reaches(np.eye(2)) for shape in layout.shapes])
        motions = np.column_stack([layout.radii, extents[layout.groups], np.ones((len(layout), 2))])
        self.units = (self.length / motions)[free]
        self._columns = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
        self._obstacles = np.array(problem.obstacles, complex).reshape(-1, 2)
        # Touching outlines cannot be solved, so some gap is kept even where none is asked for.
        self.min_gap = max(limits.min_gap, min(0.02 * self.length, 0.9 * smallest_gap(layout)))
        at_start = [clearances(layout, start, end, self.length + self.min_gap).min() for start, end in self._obstacles]
        self.clearances = np.minimum(max(self.min_gap, 0.1 * self.length), 0.999 * np.array(at_start))

    @property
    def size(self) -> int:
        return len(self.units)

    def moved(self, parameters: Array, step: Array) -> Array:
        moved = parameters.copy()
        moved[self.limits.free] += step * self.units
        return np.where(self.limits.free, np.clip(moved, self.limits.lower, self.limits.upper), parameters)

    def step_between(self, before: Array, after: Array) -> Array:
        return (after - before)[self.limits.free] / self.units

    def scaled(self, gradients: Array) -> Array:
        return gradients[..., self.limits.free] * self.units

    def linearise(self, parameters: Array, radius: float) -> Linearised:
        """The limits that a step of at most `radius` in each variable is likely to meet."""
        layout, reach = self._layout.moved(parameters), 2 * radius * self.length
        parts = [self._gap_rows(layout, reach)]
        if self.limits.min_feature:
            parts.append(self._width_rows(layout, reach))
        down = np.minimum(self.step_between(self.limits.lower, parameters), radius)
        up = np.minimum(self.step_between(parameters, self.limits.upper), radius)
        identity = sparse.eye_array(self.size, format="csr")
        return Linearised(
            sparse.vstack([*(part.rows for part in parts), identity, -identity], format="csr"),
            np.concatenate([*(part.slack for part in parts), down, up]),
            np.unique(np.concatenate([part.offenders for part in parts])),
        )

    def offenders(self, parameters: Array) -> Array:
        overlapping = overlapping_pairs(self._layout.moved(parameters))
        return np.union1d(self.linearise(parameters, 0.01).offenders, overlapping)

    def kept_where_feasible(self, before: Array, after: Array, random: np.random.Generator) -> Array:
        """`after`, with atoms put back as they were `before` until every limit holds."""
        after = np.where(self.limits.free, np.clip(after, self.limits.lower, self.limits.upper), before)
        while (blamed := np.intersect1d(self.offenders(after), np.flatnonzero((after != before).any(axis=1)))).size:
            undone = random.choice(blamed, (len(blamed) + 1) // 2, replace=False)
            after[undone] = before[undone]
        return after

    def repaired(self, parameters: Array, radius: float) -> Array | None:
        """The nearest design that keeps the limits, found by Newton's method, or None."""
        for _ in range(_REPAIRS):
            limits = self.linearise(parameters, radius)
            if limits.offenders.size == 0:
                return None if overlapping_pairs(self._layout.moved(parameters)).size else parameters
            nearest = LimitedHessian.fresh(1.0, self.size)
            step, _ = solve_subproblem(nearest, np.zeros(1), np.zeros((1, self.size)), limits.rows, limits.slack)
            parameters = self.moved(parameters, np.clip(step, -radius, radius))
        return None

    def _rows(self, atoms: Array, gradients: Array, slack: Array, offenders: Array) -> Linearised:
        """`atoms` has shape (bodies, rows) and `gradients` (bodies, rows, 5). Rows that cannot move are dropped."""
        columns = self._columns[np.minimum(atoms, len(self._layout) - 1)]
        used = (columns >= 0) & (np.abs(gradients) > 1e-9)
        values = gradients[used] * self.units[columns[used]] / self.length
        rows = sparse.csr_array((values, (np.nonzero(used)[1], columns[used])), shape=(len(slack), self.size))
        movable = np.flatnonzero(used.any(axis=(0, 2)))
        return Linearised(rows[movable], slack[movable] / self.length, offenders)

    def _gap_rows(self, layout: Layout, reach: float) -> Linearised:
        radii = layout.radii + reach / 2 * self.limits.free[:, 1:].any(axis=1)  # a turn leaves the disc as it is
        pairs = [touching_discs(layout.centers, radii + self.min_gap / 2)]
        for number, (ends, clearance) in enumerate(zip(self._obstacles, self.clearances, strict=True)):
            close = np.flatnonzero(segment_distances(layout.centers, *ends) < radii + clearance)
            pairs.append(np.array([close, np.full(len(close), len(layout) + number)]))
        widest = max([self.min_gap, *self.clearances])
        contacts = find_contacts(layout, self._obstacles, np.hstack(pairs), widest + reach)
        low, high = np.sort(contacts.bodies, axis=0)
        needed = np.append(np.full(len(layout), self.min_gap), self.clearances)[high]
        errors = np.append(layout.polygon_errors, np.zeros(len(self._obstacles)))[contacts.bodies].sum(axis=0)
        excess = contacts.distances - needed
        broken = excess < np.where(high < len(layout), -_ROUNDING * needed, 0)
        if not broken.any():  # between the polygons' distance and the outlines' lies a band that needs a closer look
            for pair in np.unique(np.array([low, high])[:, (excess < errors) & (high < len(layout))], axis=1).T:
                if exact_gap(layout, *pair) < self.min_gap * (1 - _ROUNDING):
                    broken |= (low == pair[0]) & (high == pair[1])
        offenders = contacts.bodies[:, broken].ravel()
        return self._rows(contacts.bodies, contacts.gradients, excess - 3 * errors, offenders[offenders < len(layout)])

    def _width_rows(self, layout: Layout, reach: float) -> Linearised:
        least = self.limits.min_feature
        atoms, widths, slopes = neck_widths(layout)
        close = widths < least + reach
        gradients = np.zeros((1, close.sum(), 5))
        gradients[0, :, SCALE_X : SCALE_Y + 1] = slopes[close]
        offenders = atoms[widths < least * (1 - _ROUNDING)]
        return self._rows(atoms[None, close], gradients, widths[close] - least * (1 + 1e-4), offenders)
