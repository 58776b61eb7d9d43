"""The feasible set, in variables whose unit moves an outline by about 1/k, whatever kind of parameter they are."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.gaps import clearances, overlapping_pairs, smallest_gap
from metadesign.geometry.lattice import Lattice, Repeat
from metadesign.geometry.layout import THETA, Layout
from metadesign.geometry.outlines import Contact
from metadesign.geometry.seats import seat
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.discs import Discs
from metadesign.optimise.limits.margins import (
    Margins,
    form_margins,
    gap_margins,
    slice_margins,
    wall_margins,
    width_margins,
)
from metadesign.optimise.limits.ties import tie_variables
from metadesign.optimise.local.hessians import LimitedHessian, Matrix
from metadesign.optimise.local.subproblem import solve_subproblem
from metadesign.physics.solid import SolidWave
from metadesign.runtime.memo import Memo

_REPAIRS = 5
_MOST_DENSE = 80  # unknowns; below it, sparse matrices cost more than they save


@dataclass(frozen=True, eq=False)
class Linearised:
    """rows @ step + slack ≥ 0. The slack is counted from just inside the true limit."""

    rows: Matrix
    slack: Array
    offenders: Array  # atoms that break a limit


class Space:
    """Its *unknowns* are the free variables, with those that are tied counted once."""

    def __init__(self, problem: Problem, limits: Limits) -> None:
        layout = problem.layout
        self._period = problem.repeat
        self._faces = problem.faces
        self._first = (layout, limits)
        self.layout = layout
        self.length = min(1 / max(case.wave.k for case in problem.cases), float(np.median(layout.radii)))
        self._obstacles = np.array(problem.obstacles, complex).reshape(-1, 2)
        if self.period:
            self._obstacles -= 1j * self.period * np.round(self._obstacles.imag[:, :1] / self.period)
        # Touching outlines cannot be solved, so some gap is kept even where none is asked for.
        scene = self._scene(layout)
        biases = [0.0, *(case.bias for case in problem.cases)]
        self.min_gap = max(limits.min_gap, min(0.02 * self.length + 2 * max(biases), 0.9 * smallest_gap(scene)))
        self.min_feature = max(limits.min_feature, -2.2 * min(biases))
        self._wave = problem.cases[0].wave
        contacts = self._wave.outlines_with_copies(layout).contacts()
        # The atoms that touch or hold each other from the start. No gap is kept between those that touch.
        self._bonds = {frozenset((one % len(layout), other % len(layout))) for one, other, _ in contacts}
        at_start = [clearances(scene, start, end, self.length + self.min_gap).min() for start, end in self._obstacles]
        self.clearances = np.minimum(max(self.min_gap, 0.1 * self.length), 0.999 * np.array(at_start))
        self._discs = None
        if isinstance(self._wave, SolidWave):
            self._discs = Discs(layout, self._wave.lattice, limits.free, self.min_gap, max(biases))
        self._take(layout, limits)

    def _take(self, layout: Layout, limits: Limits) -> None:
        self.layout = layout
        self.limits = limits
        self._last: Memo[Linearised] = Memo()
        self._unknowns, signs = tie_variables(layout, limits, self._period_of(layout))
        self._moving, self.size = self._unknowns >= 0, int(self._unknowns.max()) + 1
        followed = self._unknowns[self._moving]
        self._counts = np.bincount(followed)
        motions = np.append(np.bincount(followed, layout.motions[self._moving]) / self._counts, 1)
        self._units = signs * self.length / motions[self._unknowns]
        self._spread = self._matrix(self._units[self._moving], np.arange(len(followed)), followed, len(followed))
        self._seats = seat(layout, tuple(self._faces_of(layout)))

    @property
    def period(self) -> float | None:
        """Along y, in two dimensions."""
        return None if isinstance(period := self._period_of(self.layout), Lattice) else period

    def _period_of(self, layout: Layout) -> Repeat | None:
        return layout.scene_values.get("period", self._period)

    def _faces_of(self, layout: Layout) -> Array:
        faces = np.array(self._faces)
        for number, value in zip(layout.scene_numbers, layout.scene_values.values(), strict=True):
            faces = faces + number.faces * (value - number.start)
        return faces

    def _wall_margins(self, layout: Layout, reach: float) -> Iterator[Margins]:
        """From the region, and from the faces of each atom's layer. A ridge may touch those, but not leave them."""
        seats = self._seats
        region = np.tile(self.limits.region.T.ravel(), (len(layout), 1))
        region[:, ::2] = np.where(seats.touches, [-np.inf, np.inf], region[:, ::2])
        if np.isfinite(region).any():
            yield wall_margins(layout, region, reach)
        # An atom that starts closer to a face than the limit cannot move towards it, but may stay.
        room = np.where(seats.touches, -np.inf, np.minimum(self.min_gap, seats.gaps))
        sides = seats.faces
        walls = np.tile([-np.inf, -np.inf, np.inf, np.inf], (len(layout), 1))
        walls[:, ::2] = np.array([-np.inf, *self._faces_of(layout), np.inf])[sides] + room * [1, -1]
        slopes = np.zeros((len(layout), 4, len(layout.columns)))
        for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
            slopes[:, ::2, column] = np.pad(number.faces, 1)[sides]
        if np.isfinite(walls).any():
            yield wall_margins(layout, walls, reach, slopes)

    def around(self, variables: Array) -> "Space":
        """The same limits, for a design that may have other atoms."""
        (first, limits) = self._first
        space = copy.copy(self)
        layout = self.layout.moved(variables)
        space._take(layout, limits.for_groups(first.config_groups, layout.config_groups))
        return space

    def _scene(self, layout: Layout) -> Layout:
        return layout.repeated(period, 0) if (period := self._period_of(layout)) else layout

    def _room(self, variables: Array) -> tuple[Array, Array]:
        """How far each unknown may fall and rise."""
        ends = np.array([self.limits.lower - variables, self.limits.upper - variables])[:, self._moving]
        ends = np.sort(ends / self._units[self._moving], axis=0) * [[-1], [1]]
        room = np.full((2, self.size), np.inf)
        for least, end in zip(room, ends, strict=True):
            np.minimum.at(least, self._unknowns[self._moving], end)
        return room[0], room[1]

    def moved(self, variables: Array, step: Array) -> Array:
        moved = variables.copy()
        (down, up) = self._room(variables)
        moved[self._moving] += self._spread @ np.clip(step, -down, up)
        return np.where(self._moving, np.clip(moved, self.limits.lower, self.limits.upper), variables)

    def step_between(self, before: Array, after: Array) -> Array:
        steps = (after - before)[self._moving] / self._units[self._moving]
        return np.bincount(self._unknowns[self._moving], steps) / self._counts

    def scaled(self, gradients: Array) -> Array:
        return gradients[..., self._moving] @ self._spread

    def linearise(self, variables: Array, radius: float) -> Linearised:
        """The limits that a step of at most `radius` in each unknown is likely to meet."""
        return self._last.get(0, (variables.tobytes(), radius), lambda: self._linearised(variables, radius))

    def _linearised(self, variables: Array, radius: float) -> Linearised:
        layout = self.layout.moved(variables)
        reach = 2 * radius * self.length
        reaches = np.where(self.limits.free[:, THETA + 1 :].any(axis=1), reach / 2, 0)  # a turn leaves the disc alone
        period = self._period_of(layout)
        parts = [self._discs.margins(layout, reach)] if self._discs else []
        if not (self._discs and self._discs.are_all):
            parts.append(
                gap_margins(layout, period, self.min_gap, self._obstacles, self.clearances, reaches, reach, self._bonds)
            )
        parts += self._wall_margins(layout, reach)
        if self._wave.makeups:
            parts.append(slice_margins(self._wave.outlines(layout), reach))
        plain = np.arange(len(layout))
        if isinstance(layout, Drawn):
            plain = plain[~layout.reshaped]
            feature = max(self.min_feature, 0.02 * self.length)
            for atom in np.flatnonzero(layout.reshaped).tolist():
                parts.append(form_margins(layout, atom, self.limits.free[atom], feature, self.min_gap, reach))
        if self.min_feature and plain.size:
            parts.append(width_margins(layout, plain, self.min_feature, reach))
        rows, slack = zip(*map(self._rows, parts), strict=True)
        identity = self._matrix(np.ones(self.size), np.arange(self.size), np.arange(self.size), self.size)
        stacked = [*rows, identity, -identity]
        return Linearised(
            sparse.vstack(stacked, format="csr") if sparse.issparse(identity) else np.vstack(stacked),
            np.concatenate([*slack, *np.minimum(self._room(variables), radius)]),
            np.unique(np.concatenate([part.offenders for part in parts])),
        )

    def _overlapping(self, variables: Array) -> Array:
        layout = self.layout.moved(variables)
        if not (self._bonds or self._wave.makeups):
            return overlapping_pairs(self._scene(layout)) % len(variables)
        outlines = self._wave.outlines(layout)
        period = self._period_of(layout)
        contacts = (outlines.repeated(period, 0) if period else outlines).contacts()
        pairs = (({one % len(layout), other % len(layout)}, contact) for one, other, contact in contacts)
        return np.array(
            [
                atom
                for pair, contact in pairs
                if contact == Contact.CLASHING or pair not in self._bonds
                for atom in pair
            ],
            int,
        )

    def offenders(self, variables: Array) -> Array:
        return np.union1d(self.linearise(variables, 0.01).offenders, self._overlapping(variables))

    def allows(self, variables: Array, radius: float) -> bool:
        """Whether all limits hold. After it, `linearise` with that radius costs nothing."""
        try:
            return not (self.linearise(variables, radius).offenders.size or self._overlapping(variables).size)
        except ValueError:  # a shape that cannot be built
            return False

    def kept_where_feasible(self, before: Array, after: Array, random: np.random.Generator) -> Array:
        """`after`, with atoms put back as they were `before` until every limit holds."""
        after = np.where(self.limits.free, np.clip(after, self.limits.lower, self.limits.upper), before)
        while (blamed := np.intersect1d(self.offenders(after), np.flatnonzero((after != before).any(axis=1)))).size:
            undone = random.choice(blamed, (len(blamed) + 1) // 2, replace=False)
            after[undone] = before[undone]
        return after

    def repaired(self, variables: Array, radius: float, tries: int = _REPAIRS) -> Array | None:
        """The nearest design that keeps the limits, found by Newton's method, or None."""
        for _ in range(tries):
            try:
                limits = self.linearise(variables, radius)
            except ValueError:  # a shape that cannot be built
                return None
            if limits.offenders.size == 0:
                return None if self._overlapping(variables).size else variables
            nearest = LimitedHessian.fresh(1.0, self.size)
            step, _ = solve_subproblem(nearest, np.zeros(1), np.zeros((1, self.size)), limits.rows, limits.slack)
            variables = self.moved(variables, np.clip(step, -radius, radius))
        return None

    def _matrix(self, values: Array, rows: Array, unknowns: Array, height: int) -> Matrix:
        if self.size > _MOST_DENSE:
            return sparse.csr_array((values, (rows, unknowns)), shape=(height, self.size))
        return np.bincount(rows * self.size + unknowns, values, height * self.size).reshape(height, self.size)

    def _rows(self, margins: Margins) -> tuple[Matrix, Array]:
        """Rows that cannot move are dropped."""
        unknowns = self._unknowns[margins.atoms]
        used = (unknowns >= 0) & (np.abs(margins.gradients) > 1e-9)
        values = (margins.gradients * self._units[margins.atoms])[used] / self.length
        rows = self._matrix(values, np.nonzero(used)[1], unknowns[used], len(margins.slack))
        movable = np.flatnonzero(abs(rows).sum(axis=1) > 1e-9)
        return rows[movable], margins.slack[movable] / self.length
