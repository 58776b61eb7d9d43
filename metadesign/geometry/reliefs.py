"""The forms of profiles: see `forms`."""

from dataclasses import dataclass

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry import profiles
from metadesign.geometry.forms import Form
from metadesign.geometry.layout import SCALE_X, SCALE_Y
from metadesign.geometry.pieces import stretch
from metadesign.geometry.shapes import Shape


def through(points: Array, is_smooth: bool, fills_period: bool) -> Shape:
    if not is_smooth:
        return profiles.polyline_profile(points)
    is_closed = fills_period and points[0].real == points[-1].real
    return profiles.spline_profile(profiles.height_spline(points, is_closed), points.imag)


def _biased(shape: Shape, points: Array, scales: Array, bias: float, is_smooth: bool, fills_period: bool) -> Shape:
    top = stretch(profiles.dense_top(shape) if is_smooth else points, scales[0], scales[1])
    moved, still_fills = profiles.offset_profile(top, bias, is_smooth, fills_period and scales[1] == 1)
    return through(moved, is_smooth, still_fills)


@dataclass(frozen=True, eq=False)
class Relief(Form):
    """A profile, by the heights of its points. If it goes on into the next period, the last height is the first."""

    points: tuple[complex, ...] = ()
    is_smooth: bool = False
    fills_period: bool = False

    def _points(self, values: Array) -> Array:
        return np.resize(values, len(self.points)) + 1j * np.imag(self.points) if len(values) else np.array(self.points)

    def build(self, values: Array) -> Shape:
        if np.min(values, initial=0) < 0:
            raise ValueError("a profile cannot dip below its face")
        return through(self._points(values), self.is_smooth, self.fills_period) if len(values) else self.shape

    def biased(self, values: Array, scales: Array, bias: float) -> Shape:
        return _biased(self.build(values), self._points(values), scales, bias, self.is_smooth, self.fills_period)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        y = np.imag(self.points)
        columns = []
        for unit in np.eye(len(values)):
            line = self._points(unit)
            is_closed = len(values) < len(y)
            rises = (
                profiles.height_spline(line, is_closed)(points.imag)
                if self.is_smooth
                else np.interp(points.imag, y, line.real)
            )
            columns.append(rises * np.maximum(normals.real, 0))  # the base stays where it is
        return np.column_stack(columns)

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        if not self.is_smooth or not len(values):
            return values * scales[0]
        points = self._points(values)
        between = np.interp(np.arange(4 * len(points) - 3) / 4, np.arange(len(points)), points.imag)
        return profiles.height_spline(points, len(values) < len(points))(between) * scales[0]


@dataclass(frozen=True, eq=False)
class Sinusoid(Form):
    """By its linewidth, which is the period, and its thickness."""

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...]:
        return (SCALE_Y,), (SCALE_X,)

    def biased(self, values: Array, scales: Array, bias: float) -> Shape:
        shape = profiles.sinusoid(self.values[0] * scales[1], self.values[1] * scales[0])
        return _biased(shape, np.zeros(0), np.ones(2), bias, True, True)
