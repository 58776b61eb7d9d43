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
# The step of the central differences, in spot sizes, goes as the root of the tolerance, since they misplace the peak by
# its square. Below this range rounding would show, and above it the curvature of a narrow ridge is misjudged.
_DIFFERENCE_STEPS = (3e-4, 0.02)
_MOST_STEPS = 120
_FLAT = 1e-7  # an intensity that varies by less than this share of itself over a spot has no peak
_NOISE = 1e-4  # a step that loses less than this share of the intensity is no overshoot: two sums differ by as much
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
    tolerance: float = 1e-5  # of the solve
    dipoles: Sequence[Location] = ()  # the intensity rises without bound towards them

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
        return is_own and not (self._rivals and self.has_strayed(location)) and self.is_clear(location)

    def has_strayed(self, location: Location) -> bool:
        """Whether it lies too far from the target to be told for its spot by its place alone."""
        spot = self.spot(self.target)
        is_too_deep = abs(location.height - self.target.height) > _OWN_DEPTH * spot.distance
        return is_too_deep or abs(location.place - self.target.place) > _OWN_WIDTHS * spot.width

    def is_clear(self, location: Location) -> bool:
        """Whether it lies in the target's own layer and on its side of the barrier, and keeps off the atoms."""
        wave = self.light.solution.wave
        heights = np.array([location.height, self.target.height])
        if np.ptp(wave.stack.layer_of(wave.k * heights)):
            return False
        if any(self._is_beside(dipole, location) for dipole in self.dipoles):
            return False
        if self.barrier is not None and np.prod(heights - self.barrier) < 0:
            return False
        if self._own_clearance <= 0:  # a target among the atoms is meant to be a hot spot
            return True
        near_field = min(self._own_clearance / 4, np.pi / wave.k)
        return self._clearance(location) >= near_field and self._side(location) == self._side(self.target)

    def _is_beside(self, dipole: Location, location: Location) -> bool:
        """Within half a wavelength of it, or half as far from it as the target is."""
        reach = min(self.light.solution.wave.wavelength, self.target.distance_to(dipole)) / 2
        return location.distance_to(dipole) < reach

    def climb(self, start: Location) -> Location | None:
        """The peak that Newton's method reaches within a trust region, or None if it strays or finds none.

        Steps are shares of the spot's size, which changes on the way.
        """
        step = float(np.clip(self.tolerance**0.5 / 3, *_DIFFERENCE_STEPS))
        here = best = start
        brightest = 0.0
        stride = _LONGEST_STRIDE
        last_length = np.inf
        for _ in range(_MOST_STEPS):
            if not self.allows(here):
                return None
            scales = self._scales(here)
            value, gradient, hessian = _derivatives(self._stencil(here, step * scales), step)
            if value < brightest * (1 - _NOISE):
                here = best
                stride /= 4
                continue
            if max(np.abs(gradient).max(), np.abs(hessian).max()) <= _FLAT * value:
                return None
            best = here
            brightest = value
            move, is_to_the_top = _uphill(gradient, hessian, stride)
            here = self._moved(here, move * scales)
            length = np.abs(move).max()
            if is_to_the_top and length < step and not self.tolerance < length < last_length:  # converged, or at noise
                return here if self.allows(here) else None
            last_length = length
            stride = min(2 * stride, _LONGEST_STRIDE)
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


def _derivatives(values: Array, step: float) -> tuple[float, Array, Array]:
    """The value, gradient and Hessian in the middle of a stencil with three points along each axis."""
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
    return float(middle), gradient / step, hessian / step**2


def _uphill(gradient: Array, hessian: Array, stride: float) -> tuple[Array, bool]:
    """A step of at most `stride` along each of the Hessian's axes, and whether it reaches the top of the parabola."""
    curvatures, axes = np.linalg.eigh(hessian)
    slopes = gradient @ axes
    has_top = np.abs(slopes) < -curvatures * stride
    lengths = np.copysign(stride, slopes)
    lengths[has_top] = -slopes[has_top] / curvatures[has_top]
    return axes @ lengths, bool(has_top.all())
