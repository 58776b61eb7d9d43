"""The feasible set, in unknowns whose unit moves an outline by about 1/k, whatever kind of variable they are."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from metadesign.arrays import Array
from metadesign.design.problem import Problem
from metadesign.geometry.gaps import clearances, overlapping_pairs, smallest_gap_between
from metadesign.geometry.lattice import Repeat, period_along_y
from metadesign.geometry.layout import THETA, Layout
from metadesign.geometry.outlines import Contact
from metadesign.geometry.seats import seat
from metadesign.geometry.stacking import end_slopes
from metadesign.geometry.storeys import is_flat, may_lean, storeys
from metadesign.optimise.limits.bounds import Limits
from metadesign.optimise.limits.clearances import Clearances
from metadesign.optimise.limits.dipoles import DipoleClearance
from metadesign.optimise.limits.discs import Discs
from metadesign.optimise.limits.features import Features, slice_margins
from metadesign.optimise.limits.heights import Heights
from metadesign.optimise.limits.margins import Margins, Threshold
from metadesign.optimise.limits.spacing import Spacing, box_margins
from metadesign.optimise.limits.ties import tie_variables
from metadesign.optimise.limits.tops import Tops
from metadesign.optimise.local.hessians import LimitedHessian, Matrix
from metadesign.optimise.local.subproblem import solve_subproblem
from metadesign.physics.solid import SolidWave
from metadesign.runtime.memo import Memo

_REPAIRS = 5  # Newton's method has converged by then, if it is going to
_MOST_DENSE = 80  # unknowns; below it, sparse matrices cost more than they save
# Narrow gaps, thin atoms and near sources need ever finer meshes. So where the config asks for less, a design still
# keeps these shares of `Space.length`. They were chosen by trial.
_NARROWEST = 0.02
_OBSTACLE_CLEARANCE = 0.1
_NEGLIGIBLE_SLOPE = 1e-9


@dataclass(frozen=True, eq=False)
class Linearised:
    """The limits on a step in the unknowns: rows @ step + slack ≥ 0. The slack counts from just inside each limit."""

    rows: Matrix
    slack: Array
    offenders: Array  # the atoms that break a limit


class Space:
    """The designs that keep a problem's limits, and the steps between them.

    Its *unknowns* are the free variables, with those that are tied counted once. One unit of each moves an outline by
    about `length`, which is 1/k or a typical atom's radius if that is less.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        """Takes the problem's own layout as the start, which must keep the limits."""
        start = problem.layout
        self._start = start
        self._start_limits = limits
        self._wave = problem.cases[0].wave
        self._period = problem.repeat
        self._faces = problem.faces
        self.length = min(1 / max(case.wave.k for case in problem.cases), float(np.median(start.radii)))
        self._take(start, limits)

        biases = [0.0, *(case.bias for case in problem.cases)]
        scene = self._scene(start)
        gap = self._gap_threshold(scene, max(biases))
        self.min_gap = gap.wanted
        self.min_feature = max(limits.min_feature, -2.2 * min(biases))  # an etch takes from both walls; 10% are left
        period = self._period_of(start)
        thinnest = _NARROWEST * self.length
        self._features = Features(start, period, limits, self.min_feature, gap.limit, thinnest)
        self._tops = Tops(start, limits, max(self.min_feature, thinnest)) if may_lean(start) else None
        self._heights = None
        if isinstance(self._wave, SolidWave) and (start.scene_numbers or end_slopes(start).any()):
            self._heights = Heights(start, self._wave, thinnest)
        bonds = {pair for pair, _ in self._contacts(start)}
        self._spacing = Spacing(gap, *self._obstacles(problem, scene), bonds)
        self._for_solver = list(self._solver_limits(problem, max(biases)))

    def _solver_limits(self, problem: Problem, bias: float) -> Iterator[Discs | Clearances | DipoleClearance]:
        """What the solver needs beyond the real gaps."""
        method = problem.solver_method
        if not (method.clearance and isinstance(self._wave, SolidWave)):
            return
        if period := self._period_of(self._start):
            yield Discs(self._start, period, self.limits.free, method.clearance, bias)
            return
        spacer = method.spacer / min(case.wave.k for case in problem.cases)
        yield Clearances(self._start, self._wave, method.clearance, spacer, bias, self._spacing.gap.least)
        for case in problem.cases:
            if isinstance(case.wave, SolidWave) and case.wave.dipole:
                yield DipoleClearance(self._start, case.wave, case.bias)

    def _gap_threshold(self, scene: Layout, bias: float) -> Threshold:
        """The gap between atoms. Touching outlines cannot be solved, so some gap is kept where none is asked for."""
        at_start = smallest_gap_between(scene)
        for_solver = min(_NARROWEST * self.length + 2 * bias, 0.9 * at_start)
        for_mask = Threshold.for_mask(self.limits.min_gap, scene, at_start - 2 * scene.polygon_errors.max())
        return Threshold(*(max(gap, for_solver) for gap in for_mask))

    def _obstacles(self, problem: Problem, scene: Layout) -> tuple[Array, Array]:
        """The ends of all that atoms must not touch, and the gap to keep from each. A closer start may stay so."""
        obstacles = np.array(problem.obstacles, complex).reshape(-1, 2)
        if self.period:
            obstacles -= 1j * self.period * np.round(obstacles.imag[:, :1] / self.period)
        reach = self.length + self.min_gap
        at_start = np.array([clearances(scene, start, end, reach).min() for start, end in obstacles])
        wanted = max(self.min_gap, _OBSTACLE_CLEARANCE * self.length)
        return obstacles, np.minimum(wanted, 0.999 * at_start)

    def _take(self, layout: Layout, limits: Limits) -> None:
        """Sets up the unknowns for a layout's atoms."""
        self.layout = layout
        self.limits = limits
        self._last: Memo[Linearised] = Memo()
        self._unknowns, signs = tie_variables(layout, limits, self._period_of(layout))
        self._moving = self._unknowns >= 0
        self.size = int(self._unknowns.max()) + 1
        followed = self._unknowns[self._moving]
        self._counts = np.bincount(followed)  # of the variables that follow each unknown
        mean_motions = np.bincount(followed, layout.motions[self._moving]) / self._counts
        # The change of each variable for one unit of its unknown. Fixed variables have the index -1, and take the 1.
        self._units = signs * self.length / np.append(mean_motions, 1)[self._unknowns]
        self._spread = self._matrix(self._units[self._moving], np.arange(len(followed)), followed, len(followed))
        self._seats = seat(layout, tuple(self._faces_of(layout)))

    def around(self, variables: Array) -> "Space":
        """The same limits, for a design that may have other atoms."""
        layout = self.layout.moved(variables)
        space = copy.copy(self)
        space._take(layout, self._start_limits.for_groups(self._start.config_groups, layout.config_groups))
        return space

    @property
    def period(self) -> float | None:
        """The period, if the atoms repeat along y alone."""
        return period_along_y(self._period_of(self.layout))

    def _period_of(self, layout: Layout) -> Repeat | None:
        return layout.scene_values.get("period", self._period)

    def _faces_of(self, layout: Layout) -> Array:
        """The faces that cut the outlines' plane, after they have followed the design's numbers of the scene."""
        faces = np.array(self._faces)
        for number, value in zip(layout.scene_numbers, layout.scene_values.values(), strict=True):
            faces = faces + number.faces[: len(faces)] * (value - number.start)
        return faces

    def _scene(self, layout: Layout) -> Layout:
        """The atoms with their nearest copies."""
        period = self._period_of(layout)
        return layout.repeated(period, 0) if period else layout

    def _contacts(self, layout: Layout) -> Iterator[tuple[frozenset[int], Contact]]:
        """The pairs of atoms that are not apart, each with how they meet. A copy counts as the atom itself."""
        outlines = self._wave.outlines(layout)
        if period := self._period_of(layout):
            outlines = outlines.repeated(period, 0)
        for one, other, contact in outlines.contacts():
            yield frozenset((one % len(layout), other % len(layout))), contact

    # Steps

    def _room(self, variables: Array) -> tuple[Array, Array]:
        """How far each unknown may fall, and how far it may rise, before a variable meets its bounds."""
        to_bounds = np.array([self.limits.lower - variables, self.limits.upper - variables])[:, self._moving]
        lowest, highest = np.sort(to_bounds / self._units[self._moving], axis=0)  # a unit may be negative
        down, up = np.full((2, self.size), np.inf)
        np.minimum.at(down, self._unknowns[self._moving], -lowest)
        np.minimum.at(up, self._unknowns[self._moving], highest)
        return down, up

    def moved(self, variables: Array, step: Array) -> Array:
        """The design after a step in the unknowns, which is cut short at the bounds."""
        down, up = self._room(variables)
        moved = variables.copy()
        moved[self._moving] += self._spread @ np.clip(step, -down, up)
        return np.where(self._moving, np.clip(moved, self.limits.lower, self.limits.upper), variables)

    def step_between(self, before: Array, after: Array) -> Array:
        """The step in the unknowns from one design to another. Tied variables give their mean."""
        steps = (after - before)[self._moving] / self._units[self._moving]
        return np.bincount(self._unknowns[self._moving], steps) / self._counts

    def scaled(self, gradients: Array) -> Array:
        """Turns derivatives by the variables, shape (..., atoms, columns), into derivatives by the unknowns."""
        return gradients[..., self._moving] @ self._spread

    # The limits near a design

    def linearise(self, variables: Array, radius: float) -> Linearised:
        """The limits that a step of at most `radius` in each unknown is likely to meet."""
        return self._last.get(0, (variables.tobytes(), radius), lambda: self._linearised(variables, radius))

    def _linearised(self, variables: Array, radius: float) -> Linearised:
        reach = 2 * radius * self.length  # two walls may move towards each other
        parts = list(self._margins(self.layout.moved(variables), reach))
        rows, slack = zip(*map(self._rows, parts), strict=True)
        identity = self._matrix(np.ones(self.size), np.arange(self.size), np.arange(self.size), self.size)
        stacked = [*rows, identity, -identity]
        return Linearised(
            sparse.vstack(stacked, format="csr") if sparse.issparse(identity) else np.vstack(stacked),
            np.concatenate([*slack, *np.minimum(self._room(variables), radius)]),
            np.unique(np.concatenate([part.offenders for part in parts])),
        )

    def _margins(self, layout: Layout, reach: float) -> Iterator[Margins]:
        """The margins of all limits on the geometry that are below `reach`."""
        period = self._period_of(layout)
        yield from (limit.margins(layout, reach) for limit in self._for_solver)
        does_more_than_turn = self.limits.free[:, THETA + 1 :].any(axis=1)
        growths = np.where(does_more_than_turn, reach / 2, 0)
        yield from (self._spacing.margins(storey, period, growths, reach) for storey in storeys(layout))
        yield from self._region_margins(layout, reach)
        yield from self._face_margins(layout, reach)
        if self._heights:
            yield from self._heights.margins(layout, reach)
        if self._tops:
            yield from self._tops.margins(layout, self.limits.free, reach)
        if self._wave.makeups and layout.extents is None:
            yield slice_margins(self._wave.outlines(layout), reach)
        yield from self._features.margins(layout, period, self.limits.free, reach)

    def _region_margins(self, layout: Layout, reach: float) -> Iterator[Margins]:
        """The margins from the sides of the region. The end of a ridge that lies in a face has none."""
        boxes = np.tile(self.limits.region.T.ravel(), (len(layout), 1))
        boxes[:, ::2] = np.where(self._seats.touches, [-np.inf, np.inf], boxes[:, ::2])
        if np.isfinite(boxes).any():
            yield box_margins(layout, boxes, reach)

    def _face_margins(self, layout: Layout, reach: float) -> Iterator[Margins]:
        """The margins from the faces of each atom's layer. An atom that starts closer than the gap may stay so."""
        seats = self._seats
        gaps = np.where(seats.touches, -np.inf, np.minimum(self._spacing.gap.limit, seats.gaps))
        faces = np.array([-np.inf, *self._faces_of(layout), np.inf])
        boxes = np.tile([-np.inf, -np.inf, np.inf, np.inf], (len(layout), 1))
        boxes[:, ::2] = faces[seats.faces] + gaps * [1, -1]
        slopes = np.zeros((len(layout), 4, len(layout.columns)))
        for column, number in zip(layout.scene_columns, layout.scene_numbers, strict=True):
            slopes[:, ::2, column] = np.pad(number.faces, 1)[seats.faces]
        if np.isfinite(boxes).any():
            yield box_margins(layout, boxes, reach, slopes)

    def _rows(self, margins: Margins) -> tuple[Matrix, Array]:
        """The margins that can move, as rows over the unknowns and their slack, in units of `length`."""
        unknowns = self._unknowns[margins.atoms]
        used = (unknowns >= 0) & (np.abs(margins.gradients) > _NEGLIGIBLE_SLOPE)
        values = (margins.gradients * self._units[margins.atoms])[used] / self.length
        rows = self._matrix(values, np.nonzero(used)[1], unknowns[used], len(margins.slack))
        movable = np.flatnonzero(abs(rows).sum(axis=1) > _NEGLIGIBLE_SLOPE)
        return rows[movable], margins.slack[movable] / self.length

    def _matrix(self, values: Array, rows: Array, unknowns: Array, height: int) -> Matrix:
        """The matrix with a column for each unknown, in which values that share a place add up."""
        if self.size > _MOST_DENSE:
            return sparse.csr_array((values, (rows, unknowns)), shape=(height, self.size))
        return np.bincount(rows * self.size + unknowns, values, height * self.size).reshape(height, self.size)

    # Whether a design keeps the limits

    def _overlapping(self, variables: Array) -> Array:
        """The atoms that overlap, or meet where they did not at the start. Margins miss an atom inside another."""
        layout = self.layout.moved(variables)
        bonds = self._spacing.bonds
        if not (bonds or self._wave.makeups) and is_flat(layout):
            return overlapping_pairs(self._scene(layout)) % len(variables)
        wrong = [pair for pair, contact in self._contacts(layout) if contact == Contact.CLASHING or pair not in bonds]
        return np.array([atom for pair in wrong for atom in pair], int)

    def offenders(self, variables: Array) -> Array:
        """The atoms that break a limit."""
        return np.union1d(self.linearise(variables, 0.01).offenders, self._overlapping(variables))

    def allows(self, variables: Array, radius: float) -> bool:
        """Whether all limits hold. After it, `linearise` with that radius costs nothing."""
        return self.repaired(variables, radius, tries=1) is not None

    def repaired(self, variables: Array, radius: float, tries: int = _REPAIRS) -> Array | None:
        """The nearest design that keeps the limits, or None if `tries` designs in turn all break them.

        The first is the design itself. Each further one is a step of Newton's method, of at most `radius`.
        """
        for tries_left in reversed(range(tries)):
            try:
                limits = self.linearise(variables, radius)
                if limits.offenders.size == 0:
                    return None if self._overlapping(variables).size else variables
            except ValueError:  # a shape that cannot be built
                return None
            if tries_left:
                # With no gradient and a unit Hessian, the subproblem finds the shortest step that keeps the rows.
                unit = LimitedHessian.fresh(1.0, self.size)
                step, _ = solve_subproblem(unit, np.zeros(1), np.zeros((1, self.size)), limits.rows, limits.slack)
                variables = self.moved(variables, np.clip(step, -radius, radius))
        return None

    def kept_where_feasible(self, before: Array, after: Array, random: np.random.Generator) -> Array:
        """`after`, with atoms put back as they were `before` until every limit holds."""
        after = np.where(self.limits.free, np.clip(after, self.limits.lower, self.limits.upper), before)
        while True:
            changed = np.flatnonzero((after != before).any(axis=1))
            blamed = np.intersect1d(self.offenders(after), changed)
            if not blamed.size:
                return after
            # Putting back one atom of a pair may be enough, so only half of them go at a time.
            undone = random.choice(blamed, (len(blamed) + 1) // 2, replace=False)
            after[undone] = before[undone]
