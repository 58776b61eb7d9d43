"""Finds the peak of |E|² that belongs to a target, by a look round it and a climb."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.design.measure.light import LeavingLight
from metadesign.design.measure.spots import Location, Spot
from metadesign.design.pupil import Lens

_LOOK_SPOTS = 2  # the first look goes this many spot sizes to each side
_STEPS_PER_WIDTH = 3
_STEPS_PER_DEPTH = 6
_LONGEST_STRIDE = 0.25  # of the spot's size; a climb cannot step over a peak with it
_FINEST_STRIDE = 0.004  # central differences over it misplace the peak by 1e-5 of its size
_MOST_STEPS = 120
_FLAT = 1e-7  # an intensity that varies by less than this share of itself has no peak
# One of several targets keeps within this share of its distance from the atoms. Nearer to them, the light of all the
# targets overlaps, and is brighter than any of their own spots.
_OWN_DEPTH = 0.1
_OWN_WIDTHS = 1.5  # and within this many spot sizes of its place; farther out lie the other targets' side lobes
_COINCIDENT = 1e-6  # nm: targets this close are one


@dataclass(frozen=True, eq=False)
class PeakSearch:
    light: LeavingLight
    lens: Lens
    target: Location
    others: Sequence[Location] = ()  # the other targets of the case
    barrier: float | None = None  # a height that it may not cross, as that of an exit line
    is_in_plane: bool = False  # whether it keeps the target's height

    def spot(self, location: Location) -> Spot:
        return Spot.at(location, self.lens, self.light.solution.wave)

    def find(self) -> tuple["PeakSearch", Location | None]:
        """The peak, and the search that found it.

        One of several targets that has none in depth is sought in its plane.
        """
        peak = self.climb(self._brightest_nearby())
        if peak is None and self._rivals and not self.is_in_plane:
            return replace(self, is_in_plane=True).find()
        return self, peak

    def allows(self, location: Location) -> bool:
        """Whether a peak there would be this target's focus, and not another's or a hot spot beside the atoms."""
        own_distance = location.distance_to(self.target)
        is_own = all(own_distance <= location.distance_to(other) for other in self._rivals)
        return is_own and not (self._rivals and self._has_strayed(location)) and self.is_clear(location)

    def _has_strayed(self, location: Location) -> bool:
        spot = self.spot(self.target)
        is_too_deep = abs(location.height - self.target.height) > _OWN_DEPTH * spot.distance
        return is_too_deep or abs(location.place - self.target.place) > _OWN_WIDTHS * spot.width

    def is_clear(self, location: Location) -> bool:
        """Whether it lies in the target's own layer and on its side of the barrier, and keeps off the atoms."""
        wave = self.light.solution.wave
        heights = np.array([location.height, self.target.height])
        if np.ptp(wave.stack.layer_of(wave.k * heights)):
            return False
        if self.barrier is not None and np.prod(heights - self.barrier) < 0:
            return False
        if self._own_clearance <= 0:  # a target among the atoms is meant to be a hot spot
            return True
        near_field = min(self._own_clearance / 4, np.pi / wave.k)
        return self._clearance(location) >= near_field and self._side(location) == self._side(self.target)

    def climb(self, start: Location) -> Location | None:
        """Newton's method where the intensity is concave, and else strides towards the brightest neighbour.

        Strides are shares of the spot's size, which changes on the way. It gives None if it strays.
        """
        here = best = start
        brightest = 0.0
        stride = _LONGEST_STRIDE
        for _ in range(_MOST_STEPS):
            if not self.allows(here):
                return None
            steps = stride * self._scales(here)
            values = self._stencil(here, steps)
            if values.flat[values.size // 2] < brightest * (1 - _FLAT):  # Newton's step overshot
                here = best
                stride /= 2
                continue
            if np.ptp(values) <= _FLAT * values.max() and stride == _LONGEST_STRIDE:
                return None
            uphill = np.array(np.unravel_index(np.argmax(values), values.shape)) - 1
            best = self._moved(here, uphill * steps)
            brightest = values.max()
            newton = _newton_step(values)
            move = uphill if newton is None else newton
            here = self._moved(here, move * steps)
            if np.abs(move).max() >= 1:
                stride = min(1.5 * stride, _LONGEST_STRIDE)
            elif stride <= _FINEST_STRIDE:
                return here if self.allows(here) else None
            else:
                stride /= 4
        return None

    @cached_property
    def _rivals(self) -> list[Location]:
        return [other for other in self.others if other.distance_to(self.target) > _COINCIDENT]

    @cached_property
    def _own_clearance(self) -> float:
        return self._clearance(self.target)

    def _clearance(self, location: Location) -> float:
        solution = self.light.solution
        return solution.wave.clearance(solution.layout, *location)

    def _side(self, location: Location) -> int:
        """Above all atoms it is 1, below them -1, and else the target's."""
        side = int(location.height > self.lens.top) - int(location.height < self.lens.base)
        return side if side or location == self.target else self._side(self.target)

    def _depth(self, location: Location) -> float:
        """The depth of focus, but no more than the way back to the atoms."""
        spot = self.spot(location)
        clearance = self._clearance(location)
        return min(spot.depth, clearance) if clearance > 0 else min(spot.depth, spot.width)

    def _scales(self, location: Location) -> Array:
        """The spot's size along each axis of the search: those of the wafer with y first, and then the height."""
        widths = [self.spot(location).width] * len(self._directions)
        return np.array(widths if self.is_in_plane else [*widths, self._depth(location)])

    @property
    def _directions(self) -> Array:
        return self.light.solution.wave.wafer.directions[::-1]

    def _moved(self, location: Location, offsets: Array) -> Location:
        across, along = np.split(offsets, [len(self._directions)])
        return Location(location.place + complex(self._directions @ across), location.height + float(along.sum()))

    def _sampled(self, center: Location, across: Array, heights: Array) -> Array:
        solution = self.light.solution
        solution.prepare(center.place, 1.5 * across.max(), heights)
        values = self.light.intensity(center.place + solution.wave.wafer.grid(across), heights)
        return values[..., 0] if self.is_in_plane else values

    def _stencil(self, center: Location, steps: Array) -> Array:
        """The intensity at a point and its neighbours; three values along each axis of the search."""
        counts = np.array([-1, 0, 1])
        heights = center.height + (np.zeros(1) if self.is_in_plane else steps[-1] * counts)
        return self._sampled(center, steps[0] * counts, heights)

    def _brightest_nearby(self) -> Location:
        """The brightest local maximum round the target that is no darker than the target itself; or else the target."""
        target = self.target
        across = self.spot(target).width * _steps(_STEPS_PER_WIDTH)
        along = np.zeros(1) if self.is_in_plane else self._depth(target) * _steps(_STEPS_PER_DEPTH)
        along = along[[self.is_clear(Location(target.place, target.height + step)) for step in along]]
        values = self._sampled(target, across, target.height + along)
        if min(values.shape) < 3:
            return target
        axes = [across] * len(self._directions) + [along] * (not self.is_in_plane)
        at_target = values[tuple(np.argmin(np.abs(axis)) for axis in axes)]
        windows = np.lib.stride_tricks.sliding_window_view(values, (3,) * values.ndim)
        highest = windows.max(axis=tuple(range(values.ndim, 2 * values.ndim)))
        inner = values[(slice(1, -1),) * values.ndim]
        is_top = (inner >= highest) & (inner >= at_target)
        for indices in np.argwhere(is_top)[np.argsort(-inner[is_top], kind="stable")]:
            offsets = np.array([axis[index + 1] for axis, index in zip(axes, indices, strict=True)])
            if self.allows(candidate := self._moved(target, offsets)):
                return candidate
        return target


def _steps(per_spot: int) -> Array:
    return np.arange(-_LOOK_SPOTS * per_spot, _LOOK_SPOTS * per_spot + 1) / per_spot


def _newton_step(values: Array) -> Array | None:
    """To the top of the parabola through a stencil, in its steps. None if there is no top within three of them."""
    units = np.eye(values.ndim, dtype=int)
    middle = values.flat[values.size // 2]

    def at(offset: Array) -> float:
        return values[tuple(offset + 1)]

    def second_difference(offset: Array) -> float:
        return at(offset) - 2 * middle + at(-offset)

    gradient = np.array([(at(unit) - at(-unit)) / 2 for unit in units])
    hessian = np.diag(list(map(second_difference, units)))
    for row, column in combinations(range(values.ndim), 2):
        along_diagonal = second_difference(units[row] + units[column])
        across_diagonal = second_difference(units[row] - units[column])
        hessian[row, column] = hessian[column, row] = (along_diagonal - across_diagonal) / 4
    if np.linalg.eigvalsh(hessian).max() >= 0:
        return None
    step = -np.linalg.solve(hessian, gradient)
    return step if np.abs(step).max() <= 3 else None
