"""Sums between all atoms and many points, directly or by the fast multipole method, whichever is quicker."""

from itertools import pairwise

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry.pieces import to_xy
from metadesign.physics.bessel import hankel_table
from metadesign.physics.green import JETS_OF_HARMONICS, far_order
from metadesign.solvers.uniform.body.plan import MULTIPOLE_REACH
from metadesign.solvers.uniform.body.resolution import round_up
from metadesign.solvers.uniform.fields.fmm import BUFFER, SMALLEST_WIDTH, Boxes, FastSum, bandwidth
from metadesign.solvers.uniform.fields.multipoles import LANES, exchange, in_hole, to_standing
from metadesign.solvers.uniform.fields.scene import Scene

_PAIRS_PER_JOB = 8000, 200_000  # the least, and the most
_JOBS_AT_ONCE = 64  # whose sums wait to be added
_MOST_KEPT_POINTS = 300_000
# Measured costs in ns: of an atom and a point, of a point and a direction, of a box and a direction, of a level.
_PAIR = 55
_LEAF = 5
_BOX = 100
_LEVEL = 8e5


class Summation:
    def __init__(self, scene: Scene, points: Array, width: float | None = None) -> None:
        """`width` is that of the smallest boxes: by default the quickest, and infinite for direct sums alone."""
        self._workers = scene.workers
        self._order = scene.order
        error = scene.tolerance / 10
        both = np.concatenate([scene.centers, points])
        corner = complex(both.real.min(), both.imag.min())
        centers = scene.centers - corner
        self._points = points - corner
        radii = scene.radii
        digits = np.full(len(centers), -np.log(error))
        self._rules = np.column_stack([to_xy(centers), radii, MULTIPOLE_REACH * radii, far_order(radii, error), digits])
        # Rounded, so that the translations serve again when an atom's size changes.
        self._fast = FastSum(float(round_up(radii.max(), steps=8)), error / 10, scene.workers)
        self._boxes: tuple[Boxes, Boxes] | None = None  # of the atoms, and of the points
        if width is None:
            self._boxes = self._quickest_boxes(centers)
        elif np.isfinite(width):
            self._boxes = Boxes.around(centers, width), Boxes.around(self._points, width)
        self._sorted, self._jobs = self._direct_jobs()

    @classmethod
    def of(cls, scene: Scene, points: Array) -> "Summation":
        """The plan that the forward solve made serves the adjoint solve too, and later steps if no atom moves."""
        if len(points) > _MOST_KEPT_POINTS:
            return cls(scene, points)
        return scene.sums.get(
            0, (scene.centers.tobytes(), scene.radii.tobytes(), points.tobytes()), lambda: cls(scene, points)
        )

    def _quickest_boxes(self, centers: Array) -> tuple[Boxes, Boxes] | None:
        best = None
        least = float(_PAIR * len(centers) * len(self._points))
        above = 0.0
        if least < _LEVEL:
            return None
        smallest = max(SMALLEST_WIDTH, 7.5 * self._fast.radius)
        levels = [(Boxes.around(centers, smallest), Boxes.around(self._points, smallest))]
        counts = [[np.bincount(boxes.index) for boxes in levels[0]]]
        while not Boxes.are_few(*levels[-1]):
            levels.append((levels[-1][0].parents, levels[-1][1].parents))
            counts.append(
                [np.bincount(boxes.index, finer) for boxes, finer in zip(levels[-1], counts[-1], strict=True)]
            )
        for level, (atoms, points) in zip(levels[::-1], counts[::-1], strict=True):
            directions = 2 * bandwidth(level[0].width, self._fast.radius, self._fast.error)
            source, target = level[0].pairs(level[1], BUFFER)
            above += _LEVEL + _BOX * directions * (len(atoms) + len(points))
            cost = above + _PAIR * float(atoms[source] @ points[target])
            cost += _LEAF * directions * (5 * len(centers) + len(self._points))
            if cost < least:
                best = level
                least = cost
        if best is None or best is levels[0]:
            return best
        return Boxes.around(centers, best[0].width), Boxes.around(self._points, best[0].width)

    def _direct_jobs(self) -> tuple[Array, list[tuple[Array, Array, Array]]]:
        """The points in the order of their boxes; and for each job its atoms, its blocks, and the blocks' atoms."""
        order = np.arange(len(self._points))
        edges = np.array([0, len(self._points)])
        near = np.arange(len(self._rules))
        ends = np.array([0, len(self._rules)])
        if self._boxes:
            sources, targets = self._boxes
            (atoms, starts) = sources.members
            (order, edges) = targets.members
            (target, source) = targets.pairs(sources, BUFFER)
            counts = np.diff(starts)[source]
            near = atoms[_ranges(starts[source], counts)]
            ends = np.cumsum(np.bincount(target + 1, counts, len(edges))).astype(int)
        each = -(-np.diff(edges) // LANES) * (np.diff(ends) > 0)
        box = np.repeat(np.arange(len(each)), each)
        firsts = edges[box] + LANES * _ranges(np.zeros_like(each), each)
        blocks = np.column_stack([firsts, np.minimum(firsts + LANES, edges[box + 1]), ends[box], ends[box + 1]])
        work = LANES * np.cumsum(np.diff(ends)[box])
        cuts = np.flatnonzero(np.diff(work // np.clip(work.max(initial=0) // 64, *_PAIRS_PER_JOB), prepend=-1))
        jobs = []
        for first, last in pairwise([*cuts.tolist(), len(blocks)]):
            start = blocks[first, 2]
            distinct, places = np.unique(near[start : blocks[last - 1, 3]], return_inverse=True)
            jobs.append((distinct, blocks[first:last] - [0, 0, start, start], places))
        return order, jobs

    def jets(self, moments: Array) -> Array:
        """u and its gradient at the points, from the atoms' moments."""
        points = self._points[self._sorted]
        terms = moments @ to_standing(self._order)
        table = hankel_table()
        direct, jets = np.zeros((2, len(points), 3), complex)

        def job(share: tuple[Array, Array, Array]) -> None:
            atoms, blocks, places = share
            exchange(table, points, direct, self._rules[atoms], terms[atoms], blocks, places, True)

        def far() -> None:
            if self._boxes:
                jets[:] = self._fast.apply(self._boxes[0], moments, self._boxes[1], 1) @ JETS_OF_HARMONICS

        self._workers.map(job, self._jobs, "summing fields", far)
        jets[self._sorted] += direct
        return jets

    def local_coefficients(self, weights: Array) -> Array:
        """The transpose of `jets`: the field at the atoms of point sources with these weights on their jets."""
        points = self._points[self._sorted]
        jets = weights[self._sorted].astype(complex)
        table = hankel_table()
        terms = np.zeros((len(self._rules), 2 * self._order + 2), complex)
        local = np.zeros((len(terms), 2 * self._order + 1), complex)

        def job(share: tuple[Array, Array, Array]) -> Array:
            atoms, blocks, places = share
            sums = np.zeros((len(atoms), terms.shape[1]), complex)
            exchange(table, points, jets, self._rules[atoms], sums, blocks, places, False)
            return sums

        def far() -> None:
            if self._boxes:
                local[:] = self._fast.apply(self._boxes[1], weights @ JETS_OF_HARMONICS.T, self._boxes[0], self._order)

        for start in range(0, max(len(self._jobs), 1), _JOBS_AT_ONCE):
            jobs = self._jobs[start : start + _JOBS_AT_ONCE]
            made = self._workers.map(job, jobs, "summing fields", None if start else far)
            for (atoms, _, _), sums in zip(jobs, made, strict=True):
                terms[atoms] += sums
        return local + terms @ to_standing(self._order).T

    def left_out(self, atom: int, candidates: Array) -> Array:
        """Those of the candidate points that the sums skip for this atom."""
        x, y, _, hole = self._rules[atom, :4]
        return candidates[in_hole(self._points[candidates] - complex(x, y), hole)]


def _ranges(starts: Array, counts: Array) -> Array:
    """One after the other."""
    return np.arange(counts.sum()) + np.repeat(starts + counts - np.cumsum(counts), counts)
