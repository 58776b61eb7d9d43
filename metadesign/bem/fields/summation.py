"""Sums between all atoms and many points, directly or by the fast multipole method, whichever is quicker."""

from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.bem.body.plan import MULTIPOLE_REACH
from metadesign.bem.fields import multipoles
from metadesign.bem.fields.fmm import BUFFER, SMALLEST_WIDTH, Boxes, FastSum, bandwidth
from metadesign.bem.fields.scene import Scene
from metadesign.bem.media.bessel import hankel_table
from metadesign.bem.media.green import JETS_OF_HARMONICS, far_order
from metadesign.threads import slices

_POINTS_PER_JOB = 96
_MOST_KEPT_POINTS = 300_000
# Measured costs in ns: of an atom and a point, of a point and a direction, of a box and a direction, of a level.
_PAIR, _LEAF, _BOX, _LEVEL = 130, 5, 100, 8e5


class Summation:
    def __init__(self, scene: Scene, points: Array, width: float | None = None) -> None:
        """`width` is that of the smallest boxes: by default the quickest, and infinite for direct sums alone."""
        self._workers, self._order, error = scene.workers, scene.order, scene.tolerance / 10
        both = np.concatenate([scene.centers, points])
        corner = complex(both.real.min(), both.imag.min())
        self._centers, self._points = scene.centers - corner, np.ascontiguousarray(points - corner)
        radii = scene.radii
        self._rules = np.column_stack(
            [radii, MULTIPOLE_REACH * radii, far_order(radii, error), np.full(len(radii), -np.log(error))]
        )
        self._fast = FastSum(radii.max(), error / 10, scene.workers)
        self._width = width or self._quickest_width(np.abs(both - corner).max())
        self._jobs = self._direct_jobs()

    @classmethod
    def of(cls, scene: Scene, points: Array) -> "Summation":
        """The plan that the forward solve made serves the adjoint solve too, and later steps if no atom moves."""
        if len(points) > _MOST_KEPT_POINTS:
            return cls(scene, points)
        return scene.sums.get(
            0, (scene.centers.tobytes(), scene.radii.tobytes(), points.tobytes()), lambda: cls(scene, points)
        )

    def _quickest_width(self, extent: float) -> float:
        atoms, points = len(self._centers), len(self._points)
        best, least, above = np.inf, float(_PAIR * atoms * points), 0.0
        smallest = max(SMALLEST_WIDTH, 7.5 * self._fast.radius)
        for level in range(int(np.log2(max(extent / smallest, 1))) - 1, -1, -1):
            if above + _LEVEL > least:
                break
            width = smallest * 2**level
            sources, targets = Boxes.around(self._centers, width), Boxes.around(self._points, width)
            directions = 2 * bandwidth(width, self._fast.radius, self._fast.error)
            source, target, _, _ = sources.pairs(targets, BUFFER)
            pairs = float(np.bincount(sources.index)[source] @ np.bincount(targets.index)[target])
            above += _LEVEL + _BOX * directions * (len(sources.keys) + len(targets.keys))
            cost = above + _PAIR * pairs + _LEAF * directions * (5 * atoms + points)
            if cost < least:
                best, least = width, cost
        return best

    @cached_property
    def _boxes(self) -> tuple[Boxes, Boxes]:
        """Of the atoms, and of the points."""
        return Boxes.around(self._centers, self._width), Boxes.around(self._points, self._width)

    def _direct_jobs(self) -> list[tuple[Array, Array]]:
        """Blocks of points, each with the atoms that it meets directly."""
        groups = [(np.arange(len(self._points)), np.arange(len(self._centers)))]
        if np.isfinite(self._width):
            sources, targets = self._boxes
            target, source, _, _ = targets.pairs(sources, BUFFER)
            atoms, points = sources.members(), targets.members()
            boxes, starts = np.unique(target, return_index=True)
            near = np.split(source, starts[1:]) if len(boxes) else []
            groups = [
                (points[box], np.concatenate([atoms[i] for i in own])) for box, own in zip(boxes, near, strict=True)
            ]
        return [(points[part], atoms) for points, atoms in groups for part in slices(len(points), _POINTS_PER_JOB)]

    def jets(self, moments: Array) -> Array:
        """u and its gradient at the points, from the atoms' moments."""
        local, table = np.zeros((len(self._points), 3), complex), hankel_table()
        if np.isfinite(self._width):
            local = self._fast.apply(self._boxes[0], moments, self._boxes[1], 1)

        def job(block: tuple[Array, Array]) -> None:
            points, atoms = block
            local[points] += multipoles.to_points(
                table, self._points[points], atoms, self._centers, self._rules, moments
            )

        self._workers.map(job, self._jobs, "summing fields")
        return local @ JETS_OF_HARMONICS

    def local_coefficients(self, weights: Array) -> Array:
        """The transpose of `jets`: the field at the atoms of point sources with these weights on their jets."""
        order, table = self._order, hankel_table()
        moments = weights @ JETS_OF_HARMONICS.T
        local = np.zeros((len(self._centers), 2 * order + 1), complex)
        if np.isfinite(self._width):
            local = self._fast.apply(self._boxes[1], moments, self._boxes[0], order)

        def job(block: tuple[Array, Array]) -> Array:
            points, atoms = block
            return multipoles.to_atoms(
                table, self._points[points], atoms, self._centers, self._rules, moments[points], order
            )

        for (_, atoms), part in zip(self._jobs, self._workers.map(job, self._jobs, "summing fields"), strict=True):
            local[atoms] += part
        return local

    def left_out(self, atom: int, candidates: Array) -> Array:
        """Those of the candidate points that the sums skip for this atom."""
        return candidates[multipoles.in_hole(self._points[candidates], self._centers[atom], self._rules[atom, 1])]
