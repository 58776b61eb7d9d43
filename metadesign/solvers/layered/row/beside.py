"""The field at points within the row's own range of x: nearby members one by one, and all the others by modes.

Going past the points in the order of y, the amplitude of each mode obeys A(y₂) = A(y₁) exp(-Γ (y₂ - y₁)), plus what the
members that were left behind in between have sent. So one pass in each direction serves all points and members.

A *copy* is a member in some cell of a period. The outermost copies stand for all the cells beyond them too. Lengths are
in 1/k, and the private methods take points that are sorted by y.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from metadesign.arrays import Array
from metadesign.physics.exponentials import decays
from metadesign.physics.kernel import Kernel
from metadesign.physics.modes import Modes, Strip, modes_of
from metadesign.runtime.jit import compiled
from metadesign.runtime.threads import Workers, slices
from metadesign.solvers.layered.panels.accuracy import Accuracy
from metadesign.solvers.layered.row.cloud import Cloud
from metadesign.solvers.layered.row.periods import Bloch, bridge_of_orders
from metadesign.solvers.layered.row.rounding import half_octave_above
from metadesign.solvers.layered.row.waves import Bridge

# From a member, the kernel of each layer, some points and their layer: the jets by the member's panels, and the
# permittivity of the region that holds each point, or NaN.
NearJets = Callable[[int, Callable[[int], Kernel], Array, int], tuple[Array, Array]]

_NEAR_SHARE = 1 / 10  # of the range of x, by trial: less needs more modes, and more takes more members one by one
_FINER_MODES = 3  # the modes here err by this factor less than those of the sweep
_HALF_CELL = 0.6  # in periods: how far from y = 0 a point may lie, with a margin
_POINTS_AT_ONCE = 20_000  # in a pass, whose arrays have an entry for each point and mode
_POINTS_PER_JOB = 512


@compiled
def _accumulate(amplitudes: Array, steps: Array) -> None:
    """In place, each point's amplitudes gain those of the point before, times their decay; shapes (points, modes)."""
    for i in range(len(steps)):
        for mode in range(amplitudes.shape[1]):
            amplitudes[i + 1, mode] += amplitudes[i, mode] * steps[i, mode]


@dataclass(frozen=True, eq=False)
class _Pass:
    """The modes that travel one way along y, past the points."""

    end: int  # at which they leave a member: 0 for the low one, and 1 for the high one
    order: slice  # that sorts the points along the way, and back
    steps: Array  # the modes' decay from each point to the next; (points - 1, modes)
    members: Array  # of the copies that have points ahead of them, beyond their near range
    entries: Array  # for each such copy, the first of those points along the way
    factors: Array  # the decay and Bloch phase from the copy's end to that point; (copies, modes)
    jets: Array  # of the modes at the points, in the points' own order; (points, modes, 3)


class _NearJob(NamedTuple):
    """Some points in one layer that are too near a copy for its modes."""

    copy: int
    points: Array  # their numbers
    layer: int


class SumsBeside:
    """Does the work of `sums` for points between the x `left` and `right`. With a period, they lie in cell 0."""

    def __init__(
        self, cloud: Cloud, left: float, right: float, bloch: Bloch | None, accuracy: Accuracy, workers: Workers
    ) -> None:
        """Settles how far along y a copy counts as near, and lists the copies."""
        self._cloud = cloud
        self._left = left
        self._right = right
        self._bloch = bloch
        self._accuracy = accuracy
        self._workers = workers
        reaches = []  # beyond the ends of a radiator's poles, up to where they stand for its body
        for radiator in cloud.radiators:
            low, high = radiator.ends
            reaches.append(radiator.reach + max(radiator.box[3] - high, low - radiator.box[1]))
        self._near_range = half_octave_above(max(_NEAR_SHARE * (right - left), *reaches))

        outermost_cell = 0  # these cells on each side hold every copy that can be near a point
        if bloch:
            farthest_end = max(cloud.highs.max(), -cloud.lows.min())
            outermost_cell = math.ceil((self._near_range + farthest_end) / bloch.period + _HALF_CELL)
        # These have an entry for each copy.
        self._cells = np.repeat(np.arange(-outermost_cell, outermost_cell + 1), len(cloud))
        self._members = np.tile(np.arange(len(cloud)), 2 * outermost_cell + 1)
        self._shifts = self._cells * (bloch.period if bloch else 0.0)
        self._phases = bloch.phases(self._cells) if bloch else np.ones(len(cloud))
        self._lows = cloud.lows[self._members] + self._shifts
        self._highs = cloud.highs[self._members] + self._shifts

    def jets(self, points: Array, strengths: Array, exact: NearJets | None) -> tuple[Array, Array]:
        """The jets, of shape (points, 3); and the permittivity of the atom that holds each point, or NaN."""
        order = np.argsort(points.imag, kind="stable")
        points = points[order]
        jets = (
            self._far_jets(points, strengths) if self._has_far_copies(points) else np.zeros((len(points), 3), complex)
        )
        jobs = self._near_jobs(points)
        results = self._workers.map(lambda job: self._near_jets(job, points, strengths, exact), jobs, "summing fields")
        for job, (near_jets, _) in zip(jobs, results, strict=True):
            jets[job.points] += near_jets

        # Within a body, its own panels give the whole field.
        permittivities = np.full(len(points), np.nan, complex)
        for job, (near_jets, holders) in zip(jobs, results, strict=True):
            is_inside = ~np.isnan(holders)
            jets[job.points[is_inside]] = near_jets[is_inside]
            permittivities[job.points[is_inside]] = holders[is_inside]
        unsorted = np.argsort(order)
        return jets[unsorted], permittivities[unsorted]

    def readings(self, points: Array, weights: Array) -> Array:
        """The transpose of `jets`, for points that are beyond the radiators' reach; `weights` has shape (points, 3)."""
        cloud = self._cloud
        order = np.argsort(points.imag, kind="stable")
        points = points[order]
        weights = weights[order]
        readings = (
            self._far_readings(points, weights) if self._has_far_copies(points) else np.zeros(cloud.size, complex)
        )

        def near_readings(job: _NearJob) -> Array:
            shifted = points[job.points] - 1j * self._shifts[job.copy]
            jets = self._jets_of_poles(self._members[job.copy], shifted, job.layer)
            return np.einsum("pqj,pj->q", jets, weights[job.points]) * self._phases[job.copy]

        jobs = self._near_jobs(points)
        for job, found in zip(jobs, self._workers.map(near_readings, jobs, "summing fields"), strict=True):
            readings[cloud.rows(self._members[job.copy])] += found
        return readings

    def _near_points(self, y: Array) -> tuple[Array, Array]:
        """For each copy, the first of the points that are near it, and the first beyond those."""
        return np.searchsorted(y, self._lows - self._near_range), np.searchsorted(y, self._highs + self._near_range)

    def _near_jobs(self, points: Array) -> list[_NearJob]:
        layers = self._cloud.stack.layer_of(points.real)
        firsts, stops = self._near_points(points.imag)
        jobs = []
        for copy in np.flatnonzero(stops > firsts).tolist():
            near = np.arange(firsts[copy], stops[copy])
            for layer in np.unique(layers[near]):
                chosen = near[layers[near] == layer]
                jobs += [_NearJob(copy, chosen[part], int(layer)) for part in slices(len(chosen), _POINTS_PER_JOB)]
        return jobs

    def _near_jets(self, job: _NearJob, points: Array, strengths: Array, exact: NearJets | None) -> tuple[Array, Array]:
        """One copy's field: by its poles, and within their reach by its panels. And the permittivity there, or NaN."""
        cloud = self._cloud
        member = self._members[job.copy]
        radiator = cloud.radiator(member)
        shifted = points[job.points] - 1j * self._shifts[job.copy]
        places = np.column_stack([shifted.real, shifted.imag - cloud.y[member]])
        beyond_box = np.maximum(np.maximum(radiator.box[:2] - places, places - radiator.box[2:]), 0)
        is_close = np.hypot(*beyond_box.T) < radiator.reach
        jets = np.empty((len(shifted), 3), complex)
        permittivities = np.full(len(shifted), np.nan, complex)
        if exact and is_close.any():
            jets[is_close], permittivities[is_close] = exact(member, self._kernel, shifted[is_close], job.layer)
        if not is_close.all():
            jets[~is_close] = strengths[cloud.rows(member)] @ self._jets_of_poles(member, shifted[~is_close], job.layer)
        return jets * self._phases[job.copy], permittivities

    def _kernel(self, layer: int) -> Kernel:
        """The Green's function of sources in a layer, at all points that are near a copy."""
        cloud = self._cloud
        margin = max(cloud.left - self._left, self._right - cloud.right)
        return cloud.kernel(layer, margin, self._near_range, self._accuracy.kernel)

    def _jets_of_poles(self, member: int, points: Array, layer: int) -> Array:
        """The jets of each of a member's poles with unit strength, at points in one layer; shape (points, poles, 3)."""
        radiator = self._cloud.radiator(member)
        poles = radiator.poles_at(self._cloud.y[member])
        jets = np.empty((len(points), len(radiator), 3), complex)
        for own_layer, chosen in radiator.by_layer.items():
            kernel = self._kernel(own_layer)
            jets[:, chosen] = kernel.jets(points, layer, poles[:, chosen]) / kernel.weight
        return jets

    def _has_far_copies(self, points: Array) -> bool:
        """Whether any point lies beyond the near range of any copy."""
        is_any_below = points.imag.min() < self._lows.max() - self._near_range
        is_any_above = points.imag.max() >= self._highs.min() + self._near_range
        return is_any_below or is_any_above

    def _modes(self, points: Array) -> Modes:
        """Modes that are good from the near range out to the farthest of these points."""
        farthest = max(points.imag.max() - self._lows.min(), self._highs.max() - points.imag.min())
        stack = self._cloud.near_stack
        strip = Strip.around(stack, self._left, self._right, self._near_range, farthest)
        return modes_of(stack, strip, self._accuracy.modes / _FINER_MODES)

    def _missed_orders(self, modes: Modes) -> Bridge | None:
        """With a period, the part of its Green's function that the modes miss, if there is any."""
        return bridge_of_orders(self._cloud.stack, modes, self._bloch, self._accuracy.modes) if self._bloch else None

    def _passes(self, points: Array, modes: Modes) -> Iterator[_Pass]:
        """The pass towards -y, and that towards +y."""
        y = points.imag
        x, lines = np.unique(points.real, return_inverse=True)
        values, slopes = (part[lines] for part in modes.profiles(x, self._cloud.stack.layer_of(x)))
        firsts, stops = self._near_points(y)
        for way, entries, ends in ((-1, len(y) - firsts, self._lows), (1, stops, self._highs)):
            order = slice(None, None, way)
            copies = np.flatnonzero(entries < len(y))
            distances = way * (y[order][entries[copies]] - ends[copies])
            factors = decays(distances, modes.rates) * self._phases[copies, None]
            if self._bloch:
                is_hindmost = self._cells[copies] == -way * self._cells[-1]
                factors[is_hindmost] *= self._bloch.tail(modes.rates, -way)
            yield _Pass(
                end=int(way > 0),
                order=order,
                steps=decays(np.diff(way * y[order]), modes.rates),
                members=self._members[copies],
                entries=entries[copies],
                factors=factors,
                jets=np.stack([values, slopes, -way * modes.rates * values], axis=-1),
            )

    def _far_jets(self, points: Array, strengths: Array) -> Array:
        """The jets of all copies that are not near each point."""
        cloud = self._cloud
        modes = self._modes(points)
        by_radiator = [own @ np.swapaxes(radiator.emitters(modes), 1, 2) for radiator, _, own in cloud.parts(strengths)]
        emitted = np.concatenate(by_radiator, axis=1)  # (ends, members, modes)
        jets = np.zeros((len(points), 3), complex)
        for part in slices(len(points), _POINTS_AT_ONCE):
            for passing in self._passes(points[part], modes):
                amplitudes = np.zeros(passing.jets.shape[:2], complex)
                np.add.at(amplitudes, passing.entries, passing.factors * emitted[passing.end, passing.members])
                _accumulate(amplitudes, passing.steps)
                jets[part] += (amplitudes[passing.order, None] @ passing.jets)[:, 0]
        if bridge := self._missed_orders(modes):
            jets += bridge.received.jets(points, bridge.spectrum(cloud, strengths))
        return jets

    def _far_readings(self, points: Array, weights: Array) -> Array:
        """The transpose of `_far_jets`. Each pass runs backwards, from the points to the copies."""
        cloud = self._cloud
        modes = self._modes(points)
        received = np.zeros((2, len(cloud), len(modes.rates)), complex)  # (ends, members, modes)
        for part in slices(len(points), _POINTS_AT_ONCE):
            for passing in self._passes(points[part], modes):
                along_way = (passing.jets @ weights[part, :, None])[passing.order, :, 0]
                against_way = np.ascontiguousarray(along_way[::-1])
                _accumulate(against_way, np.ascontiguousarray(passing.steps[::-1]))
                at_entries = against_way[::-1][passing.entries]
                np.add.at(received[passing.end], passing.members, passing.factors * at_entries)
        readings = np.zeros(cloud.size, complex)
        for kind, (radiator, _, rows) in enumerate(cloud.parts(readings)):
            from_each_end = received[:, cloud.members_of(kind)] @ np.array(radiator.emitters(modes))
            rows += np.sum(from_each_end, axis=0)
        if bridge := self._missed_orders(modes):
            readings += bridge.readings(cloud, points, weights)
        return readings
