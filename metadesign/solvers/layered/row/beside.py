"""The field at points within the row's own range of x: nearby atoms one by one, and all the others by modes.

Going past the points in the order of y, the amplitude of each mode obeys A(y₂) = A(y₁) exp(-Γ (y₂ - y₁)), plus what the
atoms that were left behind in between have sent. So one pass in each direction serves all points and atoms.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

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

# From a member, the kernel of each layer, points and their layer: jets by its panels, and the permittivity of the
# region that holds each point, or NaN.
Exact = Callable[[int, Callable[[int], Kernel], Array, int], tuple[Array, Array]]
_NEAR_SHARE = 1 / 10  # of the range of x: more modes, or more atoms one by one
_POINTS_AT_ONCE = 20_000
_POINTS_PER_JOB = 512


@compiled
def _accumulate(amplitudes: Array, steps: Array) -> None:
    """In place: each point's amplitudes gain those of the point before, times their decay; (points, modes)."""
    for i in range(len(steps)):
        for mode in range(amplitudes.shape[1]):
            amplitudes[i + 1, mode] += amplitudes[i, mode] * steps[i, mode]


@dataclass(frozen=True, eq=False)
class _Way:
    """The modes that travel one way along y, past the points in that order."""

    order: slice
    steps: Array  # their decay from each point to the next
    copies: Array  # those that have points ahead of them
    entries: Array  # the first such point of each
    factors: Array  # from a copy's own end to that point; (copies, modes)
    jets: Array  # of the modes at the points; (points, modes, 3)


class Beside:
    """A *copy* is a member in some cell. The outermost copies stand for all the cells beyond them too."""

    def __init__(
        self, cloud: Cloud, left: float, right: float, bloch: Bloch | None, accuracy: Accuracy, workers: Workers
    ) -> None:
        self._cloud = cloud
        self._range = (left, right)
        self._bloch = bloch
        self._accuracy = accuracy
        self._workers = workers
        reaches = (
            radiator.reach + max(radiator.box[3] - radiator.ends[1], radiator.ends[0] - radiator.box[1])
            for radiator in cloud.radiators
        )
        near = max(_NEAR_SHARE * (right - left), *reaches)
        self._near = 2 ** (math.ceil(2 * math.log2(near)) / 2)  # along y, beyond a copy's ends; rounded to share modes
        # The points lie in cell 0, so these cells on each side hold every copy that can be near one.
        most = math.ceil((self._near + max(cloud.highs.max(), -cloud.lows.min())) / bloch.period + 0.6) if bloch else 0
        self._cells, self._members = np.divmod(np.arange((2 * most + 1) * len(cloud)), len(cloud))
        self._cells -= most
        self._shifts = self._cells * (bloch.period if bloch else 0.0)
        self._phases = bloch.phases(self._cells) if bloch else np.ones(len(cloud))
        self._lows, self._highs = cloud.lows[self._members] + self._shifts, cloud.highs[self._members] + self._shifts

    def _modes(self, points: Array) -> Modes:
        farthest = max(points.imag.max() - self._lows.min(), self._highs.max() - points.imag.min())
        stack = self._cloud.near_stack
        return modes_of(stack, Strip.around(stack, *self._range, self._near, farthest), self._accuracy.modes / 3)

    def _bounds(self, y: Array) -> tuple[Array, Array]:
        """For each copy, the range of the sorted points that are near it."""
        return np.searchsorted(y, self._lows - self._near), np.searchsorted(y, self._highs + self._near)

    def _ways(self, points: Array, modes: Modes) -> Iterator[tuple[int, _Way]]:
        y = points.imag
        (x, columns) = np.unique(points.real, return_inverse=True)
        values, slopes = (part[columns] for part in modes.profiles(x, self._cloud.stack.layer_of(x)))
        firsts, lasts = self._bounds(y)
        for way, entries, ends in ((-1, len(y) - firsts, self._lows), (1, lasts, self._highs)):
            order = slice(None, None, way)
            copies = np.flatnonzero(entries < len(y))
            factors = decays(way * (y[order][entries[copies]] - ends[copies]), modes.rates) * self._phases[copies, None]
            if self._bloch:
                factors[self._cells[copies] == -way * self._cells[-1]] *= self._bloch.tail(modes.rates, -way)
            jets = np.stack([values, slopes, -way * modes.rates * values], axis=-1)
            yield (
                int(way > 0),
                _Way(order, decays(np.diff(way * y[order]), modes.rates), copies, entries[copies], factors, jets),
            )

    def _nearby(self, points: Array) -> list[tuple[int, Array, int]]:
        """Jobs: a copy, some points near it, and their layer."""
        layers = self._cloud.stack.layer_of(points.real)
        (firsts, lasts) = self._bounds(points.imag)
        jobs = []
        for copy in np.flatnonzero(lasts > firsts).tolist():
            near = np.arange(firsts[copy], lasts[copy])
            for layer in np.unique(layers[near]):
                chosen = near[layers[near] == layer]
                jobs += [(copy, chosen[part], int(layer)) for part in slices(len(chosen), _POINTS_PER_JOB)]
        return jobs

    def _kernel(self, layer: int) -> Kernel:
        cloud = self._cloud
        margin = max(cloud.left - self._range[0], self._range[1] - cloud.right)
        return cloud.kernel(layer, margin, self._near, self._accuracy.kernel)

    def _by_poles(self, member: int, points: Array, layer: int) -> Array:
        radiator = self._cloud.radiator(member)
        poles = radiator.poles_at(self._cloud.y[member])
        jets = np.empty((len(points), len(radiator), 3), complex)
        for own_layer, chosen in radiator.by_layer.items():
            kernel = self._kernel(own_layer)
            jets[:, chosen] = kernel.jets(points, layer, poles[:, chosen]) / kernel.weight
        return jets

    def _needs_modes(self, points: Array) -> bool:
        return points.imag.min() < self._lows.max() - self._near or points.imag.max() >= self._highs.min() + self._near

    def _by_modes(self, points: Array, strengths: Array) -> Array:
        """The jets of all copies that are not near, at points that are sorted along y."""
        cloud = self._cloud
        modes = self._modes(points)
        jets = np.zeros((len(points), 3), complex)
        by_radiator = [
            sent @ np.swapaxes(radiator.emitters(modes), 1, 2) for radiator, _, sent in cloud.parts(strengths)
        ]
        emitted = np.concatenate(by_radiator, axis=1)  # (ends, members, modes)
        for part in slices(len(points), _POINTS_AT_ONCE):
            for end, way in self._ways(points[part], modes):
                amplitudes = np.zeros(way.jets.shape[:2], complex)
                np.add.at(amplitudes, way.entries, way.factors * emitted[end, self._members[way.copies]])
                _accumulate(amplitudes, way.steps)
                jets[part] += (amplitudes[way.order, None] @ way.jets)[:, 0]
        if self._bloch and (bridge := bridge_of_orders(cloud.stack, modes, self._bloch, self._accuracy.modes)):
            jets += bridge.received.jets(points, bridge.mixing @ bridge.sent.sent_by(cloud, strengths))
        return jets

    def jets(self, points: Array, strengths: Array, exact: Exact | None) -> tuple[Array, Array]:
        """The jets, shape (points, 3); and the permittivity of the atom that holds each point, or NaN."""
        cloud = self._cloud
        order = np.argsort(points.imag, kind="stable")
        points, inside = points[order], np.full(len(points), np.nan, complex)
        jets = self._by_modes(points, strengths) if self._needs_modes(points) else np.zeros((len(points), 3), complex)

        def near(job: tuple[int, Array, int]) -> tuple[Array, Array]:
            copy, chosen, layer = job
            member = self._members[copy]
            shifted = points[chosen] - 1j * self._shifts[copy]
            radiator = cloud.radiator(member)
            places = np.column_stack([shifted.real, shifted.imag - cloud.y[member]])
            beyond_box = np.maximum(np.maximum(radiator.box[:2] - places, places - radiator.box[2:]), 0)
            close = np.hypot(*beyond_box.T) < radiator.reach
            found = np.empty((len(chosen), 3), complex)
            within = np.full(len(chosen), np.nan, complex)
            if exact and close.any():
                found[close], within[close] = exact(member, self._kernel, shifted[close], layer)
            if not close.all():
                found[~close] = strengths[cloud.rows(member)] @ self._by_poles(member, shifted[~close], layer)
            return found * self._phases[copy], within

        jobs = self._nearby(points)
        results = self._workers.map(near, jobs, "summing fields")
        for (_, chosen, _), (found, _) in zip(jobs, results, strict=True):
            jets[chosen] += found
        for (_, chosen, _), (found, permittivities) in zip(jobs, results, strict=True):
            within = ~np.isnan(permittivities)
            jets[chosen[within]] = found[within]
            inside[chosen[within]] = permittivities[within]
        return jets[np.argsort(order)], inside[np.argsort(order)]

    def readings(self, points: Array, weights: Array) -> Array:
        """The transpose of `jets`, for points that are beyond the radiators' reach."""
        cloud = self._cloud
        order = np.argsort(points.imag, kind="stable")
        points = points[order]
        weights = weights[order]
        readings = np.zeros(cloud.size, complex)
        if self._needs_modes(points):
            modes = self._modes(points)
            received = np.zeros((2, len(cloud), len(modes.rates)), complex)
            for part in slices(len(points), _POINTS_AT_ONCE):
                for end, way in self._ways(points[part], modes):
                    amplitudes = np.ascontiguousarray((way.jets @ weights[part, :, None])[way.order][::-1, :, 0])
                    _accumulate(amplitudes, np.ascontiguousarray(way.steps[::-1]))
                    np.add.at(received[end], self._members[way.copies], way.factors * amplitudes[::-1][way.entries])
            for kind, (radiator, _, rows) in enumerate(cloud.parts(readings)):
                rows += np.sum(received[:, cloud.kinds == kind] @ np.array(radiator.emitters(modes)), axis=0)
            if self._bloch and (bridge := bridge_of_orders(cloud.stack, modes, self._bloch, self._accuracy.modes)):
                readings += bridge.sent.readings(cloud, bridge.mixing.T @ bridge.received.gathered(points, weights))

        def near(job: tuple[int, Array, int]) -> Array:
            copy, chosen, layer = job
            jets = self._by_poles(self._members[copy], points[chosen] - 1j * self._shifts[copy], layer)
            return np.einsum("pqj,pj->q", jets, weights[chosen]) * self._phases[copy]

        jobs = self._nearby(points)
        for (copy, _, _), found in zip(jobs, self._workers.map(near, jobs, "summing fields"), strict=True):
            readings[cloud.rows(self._members[copy])] += found
        return readings
