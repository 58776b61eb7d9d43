"""Sums between all atoms and many points, directly or by the fast multipole method, whichever is quicker.

Points are complex numbers in 1/k. `body.harmonics` defines moments and local coefficients.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.bessel import hankel_table
from metadesign.physics.green import JETS_OF_HARMONICS
from metadesign.solvers.uniform.body.resolution import round_up
from metadesign.solvers.uniform.fields.fmm import BUFFER, SMALLEST_WIDTH, Boxes, FastSum, bandwidth
from metadesign.solvers.uniform.fields.multipoles import LANES, atom_rules, exchange, left_out, to_standing
from metadesign.solvers.uniform.fields.scene import Scene

_PAIRS_PER_JOB = 8000, 200_000  # the least, and the most: about half a millisecond, and ten
_JOBS_AT_ONCE = 64  # the direct sums are cut into about this many; no more than these wait to have their sums added
_MOST_KEPT_POINTS = 300_000  # a plan for more points takes too much memory to keep between solves
_LEAST_WIDTH_IN_RADII = 7.5  # of a box, so that atoms which stick out of it stay well within the buffer; by trial
# Measured costs in ns.
_PAIR_COST = 55  # of an atom and a point, summed directly
_LEAF_COST = 5  # of a point and a direction
_BOX_COST = 100  # of a box and a direction
_LEVEL_COST = 8e5  # of a level, whatever its size
_ATOM_IN_POINTS = 5  # an atom's many harmonics make it as dear in a leaf as this many points


class _Level(NamedTuple):
    """Boxes of one width, over the same grid."""

    atoms: Boxes
    points: Boxes


class _DirectJob(NamedTuple):
    """One thread's share of the direct sums, as `multipoles.exchange` takes it."""

    atoms: Array  # the different ones that it meets
    blocks: Array  # a row for each: a range of the sorted points, and a range within `neighbours`
    neighbours: Array  # indices into `atoms`


class Summation:
    """A plan for the sums between one scene's atoms and one set of points, in both directions.

    It leaves out each pair in which the point is too close for the atom's harmonics; see `left_out`.
    """

    def __init__(self, scene: Scene, points: Array, width: float | None = None) -> None:
        """`width` is that of the smallest boxes: by default the quickest, and infinite for direct sums alone."""
        self._workers = scene.workers
        self._order = scene.order
        error = scene.tolerance / 10
        both = np.concatenate([scene.centers, points])
        corner = complex(both.real.min(), both.imag.min())  # the boxes cover only the first quadrant
        centers = scene.centers - corner
        self._points = points - corner
        self._rules = atom_rules(centers, scene.radii, error)
        # Rounded, so that the translations serve again when an atom's size changes.
        radius = float(round_up(scene.radii.max(), steps=8))
        self._fast = FastSum(radius, error / 10, scene.workers)
        self._boxes: _Level | None = None
        if width is None:
            self._boxes = self._quickest_boxes(centers)
        elif np.isfinite(width):
            self._boxes = self._level(centers, width)
        self._sorted, self._jobs = self._direct_jobs()

    @classmethod
    def of(cls, scene: Scene, points: Array) -> "Summation":
        """Returns a plan that is kept: it serves the adjoint solve too, and later steps if no atom moves."""
        if len(points) > _MOST_KEPT_POINTS:
            return cls(scene, points)
        inputs = scene.centers.tobytes(), scene.radii.tobytes(), points.tobytes()
        return scene.sums.get(0, inputs, lambda: cls(scene, points))

    def jets(self, moments: Array) -> Array:
        """Returns u and its gradient, of shape (points, 3), from the atoms' moments, of shape (atoms, 2 order + 1)."""
        points = self._points[self._sorted]
        terms = moments @ to_standing(self._order)
        table = hankel_table()
        direct, jets = np.zeros((2, len(points), 3), complex)

        def sum_directly(job: _DirectJob) -> None:
            exchange(table, points, direct, self._rules[job.atoms], terms[job.atoms], job.blocks, job.neighbours, True)

        def sum_far() -> None:
            if self._boxes:
                jets[:] = self._fast.apply(self._boxes.atoms, moments, self._boxes.points, 1) @ JETS_OF_HARMONICS

        self._workers.map(sum_directly, self._jobs, "summing fields", sum_far)
        jets[self._sorted] += direct
        return jets

    def local_coefficients(self, weights: Array) -> Array:
        """Applies the transpose of `jets`: it returns the field at the atoms of point sources with these `weights`."""
        points = self._points[self._sorted]
        jets = weights[self._sorted].astype(complex)
        table = hankel_table()
        terms = np.zeros((len(self._rules), 2 * self._order + 2), complex)
        local = np.zeros((len(terms), 2 * self._order + 1), complex)

        def sum_directly(job: _DirectJob) -> Array:
            sums = np.zeros((len(job.atoms), terms.shape[1]), complex)
            exchange(table, points, jets, self._rules[job.atoms], sums, job.blocks, job.neighbours, False)
            return sums

        def sum_far() -> None:
            if self._boxes:
                moments = weights @ JETS_OF_HARMONICS.T
                local[:] = self._fast.apply(self._boxes.points, moments, self._boxes.atoms, self._order)

        # Jobs share atoms, so their sums are added here, in a fixed order. The far sum runs beside the first batch.
        for start in range(0, max(len(self._jobs), 1), _JOBS_AT_ONCE):
            jobs = self._jobs[start : start + _JOBS_AT_ONCE]
            made = self._workers.map(sum_directly, jobs, "summing fields", None if start else sum_far)
            for job, sums in zip(jobs, made, strict=True):
                terms[job.atoms] += sums
        return local + terms @ to_standing(self._order).T

    def left_out(self, atom: int, candidates: Array) -> Array:
        """Returns those of the candidates, which are numbers of points, that the sums skip for this atom."""
        return candidates[left_out(self._rules[atom], self._points[candidates])]

    def _level(self, centers: Array, width: float) -> _Level:
        return _Level(Boxes.around(centers, width), Boxes.around(self._points, width))

    def _quickest_boxes(self, centers: Array) -> _Level | None:
        """Returns the smallest boxes for which the estimated time is least, or None if direct sums are quicker."""
        least_cost = float(_PAIR_COST * len(centers) * len(self._points))
        if least_cost < _LEVEL_COST:
            return None
        smallest = max(SMALLEST_WIDTH, _LEAST_WIDTH_IN_RADII * self._fast.radius)
        levels = [self._level(centers, smallest)]
        populations = [[np.bincount(boxes.index) for boxes in levels[0]]]  # the atoms and the points in each box
        while not Boxes.are_few(*levels[-1]):
            coarser = _Level(levels[-1].atoms.parents, levels[-1].points.parents)
            finer = populations[-1]
            populations.append([np.bincount(boxes.index, each) for boxes, each in zip(coarser, finer, strict=True)])
            levels.append(coarser)

        best = None
        cost_of_boxes = 0.0  # on this level and all above it
        for level, (atoms, points) in zip(levels[::-1], populations[::-1], strict=True):
            directions = 2 * bandwidth(level.atoms.width, self._fast.radius, self._fast.error)
            source, target = level.atoms.pairs(level.points, BUFFER)
            cost_of_boxes += _LEVEL_COST + _BOX_COST * directions * (len(atoms) + len(points))
            cost_of_pairs = _PAIR_COST * float(atoms[source] @ points[target])
            cost_of_leaves = _LEAF_COST * directions * (_ATOM_IN_POINTS * len(centers) + len(self._points))
            cost = cost_of_boxes + cost_of_pairs + cost_of_leaves
            if cost < least_cost:
                best = level
                least_cost = cost
        if best is None or best is levels[0]:
            return best
        return self._level(centers, best.atoms.width)  # a coarser level's items are boxes, so it is made anew

    def _near_field(self) -> tuple[Array, Array, Array, Array]:
        """Lists, box by box, the points and the atoms that they meet directly. Without boxes, one box holds all.

        It returns the points and where each box's start among them, and then the same for the atoms. Both arrays of
        starts end with the total.
        """
        if not self._boxes:
            points = len(self._points)
            atoms = len(self._rules)
            return np.arange(points), np.array([0, points]), np.arange(atoms), np.array([0, atoms])
        sorted_atoms, atom_starts = self._boxes.atoms.members
        sorted_points, point_starts = self._boxes.points.members
        target, source = self._boxes.points.pairs(self._boxes.atoms, BUFFER)
        counts = np.diff(atom_starts)[source]
        neighbours = sorted_atoms[_ranges(atom_starts[source], counts)]
        neighbour_starts = np.cumsum(np.bincount(target + 1, counts, len(point_starts))).astype(int)
        return sorted_points, point_starts, neighbours, neighbour_starts

    def _direct_jobs(self) -> tuple[Array, list[_DirectJob]]:
        """Returns the points' numbers in the order of their boxes, and jobs of about equal work for the direct sums."""
        sorted_points, point_starts, neighbours, neighbour_starts = self._near_field()
        neighbour_counts = np.diff(neighbour_starts)
        blocks_per_box = (np.diff(point_starts) + LANES - 1) // LANES * (neighbour_counts > 0)
        box = np.repeat(np.arange(len(blocks_per_box)), blocks_per_box)  # of each block
        first_points = point_starts[box] + LANES * _ranges(np.zeros_like(blocks_per_box), blocks_per_box)
        end_points = np.minimum(first_points + LANES, point_starts[box + 1])
        blocks = np.column_stack([first_points, end_points, neighbour_starts[box], neighbour_starts[box + 1]])

        pairs_so_far = LANES * np.cumsum(neighbour_counts[box])
        pairs_per_job = np.clip(pairs_so_far.max(initial=0) // _JOBS_AT_ONCE, *_PAIRS_PER_JOB)
        first_blocks = np.flatnonzero(np.diff(pairs_so_far // pairs_per_job, prepend=-1))
        jobs = []
        for first, last in pairwise([*first_blocks.tolist(), len(blocks)]):
            start = blocks[first, 2]
            end = blocks[last - 1, 3]
            atoms, indices = np.unique(neighbours[start:end], return_inverse=True)
            jobs.append(_DirectJob(atoms, blocks[first:last] - [0, 0, start, start], indices))
        return sorted_points, jobs


def _ranges(starts: Array, counts: Array) -> Array:
    """Returns the ranges with these starts and lengths, one after another."""
    return np.arange(counts.sum()) + np.repeat(starts + counts - np.cumsum(counts), counts)
