"""The forms of surface reliefs: profiles and sinusoids, as functions of their own variables. See `forms.Form`."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry import profiles
from metadesign.geometry.forms import Form
from metadesign.geometry.layout import SCALE_X, SCALE_Y
from metadesign.geometry.pieces import stretch
from metadesign.geometry.shapes import Shape

_MARGINS_PER_SPAN = 4  # a spline may dip between its points, so its height is held at these many places in each span


def through(points: Array, is_smooth: bool, fills_period: bool) -> Shape:
    """The shape under the polyline or the spline through points, which are given as height + jy."""
    if not is_smooth:
        return profiles.polyline_profile(points)
    is_closed = fills_period and points[0].real == points[-1].real
    return profiles.spline_profile(profiles.height_spline(points, is_closed), points.imag)


def _biased(top: Array, bias: float, is_smooth: bool, fills_period: bool) -> Shape:
    """The shape whose top, through these points, and whose walls have moved outwards by `bias`."""
    moved, still_fills = profiles.offset_profile(top, bias, is_smooth, fills_period)
    return through(moved, is_smooth, still_fills)


@dataclass(frozen=True, eq=False)
class Relief(Form):
    """A profile whose variables are the heights of its points. One that was fitted to many points has no variables.

    If it goes on into the next period, its last height is its first, and is no variable of its own.
    """

    points: tuple[complex, ...] = ()  # height + jy, in nm
    is_smooth: bool = False
    fills_period: bool = False

    def _points(self, heights: Array) -> Array:
        """The points with these heights; shape (points,)."""
        if not len(heights):
            return np.array(self.points)
        return np.resize(heights, len(self.points)) + 1j * np.imag(self.points)

    def _top(self, heights: Array, y: Array) -> Array:
        """The height at each y of the top whose points have these heights."""
        points = self._points(heights)
        if self.is_smooth:
            return profiles.height_spline(points, is_closed=len(heights) < len(points))(y)
        return np.interp(y, points.imag, points.real)

    def build(self, values: Array) -> Shape:
        if np.min(values, initial=0) < 0:
            raise ValueError("a profile cannot dip below its face")
        return through(self._points(values), self.is_smooth, self.fills_period) if len(values) else self.shape

    def biased(self, values: Array, scales: Array, bias: float) -> Shape:
        shape = self.build(values)
        top = profiles.dense_top(shape) if self.is_smooth else self._points(values)
        return _biased(stretch(top, scales[0], scales[1]), bias, self.is_smooth, self.fills_period and scales[1] == 1)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        """The top is linear in the heights, so each moves it by the top that has that height 1 and all others 0."""
        upwards = np.maximum(normals.real, 0)  # the base stays where it is
        return np.column_stack([self._top(unit, points.imag) * upwards for unit in np.eye(len(values))])

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        """The heights of the top above the face."""
        if not self.is_smooth or not len(values):
            return values * scales[0]
        y = profiles.subdivided(np.imag(self.points), _MARGINS_PER_SPAN)
        return self._top(values, y) * scales[0]


@dataclass(frozen=True, eq=False)
class Sinusoid(Form):
    """A sinusoidal relief. Its variables are its linewidth, which is the period, and its thickness."""

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...]:
        return (SCALE_Y,), (SCALE_X,)

    def biased(self, values: Array, scales: Array, bias: float) -> Shape:
        period, thickness = self.values
        shape = profiles.sinusoid(period * scales[1], thickness * scales[0])
        return _biased(profiles.dense_top(shape), bias, is_smooth=True, fills_period=True)
