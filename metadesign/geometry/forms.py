"""A kind of shape as a function of its own dimensions, which may be a design's variables.

`values` always holds all of a form's dimensions, in the order of `names`. Points and normals are in the shape's own
frame, before any scale.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from metadesign.arrays import Array
from metadesign.geometry import shapes
from metadesign.geometry.layout import ANGLES, SCALE_X, SCALE_Y
from metadesign.geometry.offsets import offset
from metadesign.geometry.pieces import dot, from_xy, stretch, to_xy
from metadesign.geometry.shapes import Ridge, Shape

DIMENSIONS = ("linewidth", "thickness", "width", "height", "radius", *ANGLES, "outline")
_SAMPLES_PER_POINT = 8
_MOST_LEAN = np.radians(88)  # of a wall, from upright


def outline_names(points: int) -> tuple[str, ...]:
    return tuple(f"outline_{point}_{axis}" for point in range(points) for axis in "xy")


def dimension_of(column: str) -> str:
    """The word that frees a column."""
    return "outline" if column.startswith("outline") else column


@dataclass(frozen=True, eq=False)
class Form:
    """This one has no dimensions."""

    shape: Shape
    names: tuple[str, ...] = ()
    values: tuple[float, ...] = ()

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...] | None:
        """For each dimension, the scales that it is the same as, if it does no more than stretch the shape."""
        return None if self.names else ()

    def build(self, values: Array) -> Shape:
        return self.shape

    def biased(self, values: Array, scales: Array, bias: float) -> Shape:
        """The scaled shape, with every wall moved outwards."""
        return offset(self.shape if self.stretches is not None else self.build(values), scales[0], scales[1], bias)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        """v·n for each dimension; shape (points, dimensions)."""
        return np.zeros((len(points), 0))

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        """Lengths that are not negative while the shape can be built, and keeps the limits within itself."""
        return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Round(Form):
    """An ellipse by its width and height, or a circle by its radius."""

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...]:
        return ((SCALE_X, SCALE_Y),) if self.names == ("radius",) else ((SCALE_X,), (SCALE_Y,))


@dataclass(frozen=True, eq=False)
class Box(Form):
    radius: float = 0.0

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...] | None:
        return None if self.radius else ((SCALE_X,), (SCALE_Y,))

    def build(self, values: Array) -> Shape:
        return shapes.rounded_rectangle(values[0], values[1], self.radius)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        return np.abs(to_xy(normals)) / 2

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        return np.concatenate([values * scales - feature, values - 2.02 * self.radius])


@dataclass(frozen=True, eq=False)
class Wall(Form):
    """A ridge, by its linewidth and thickness; and by its slant and sidewall, if it has four dimensions."""

    def _sizes(self, values: Array) -> Ridge:
        assert self.shape.ridge is not None
        sizes = replace(self.shape.ridge, linewidth=float(values[0]), thickness=float(values[1]))
        if len(values) == 2:
            return sizes
        slant, sidewall = map(float, values[2:])
        return replace(sizes, sidewalls=(sidewall - slant, sidewall + slant))

    @cached_property
    def stretches(self) -> tuple[tuple[int, ...], ...] | None:  # type: ignore[override]
        sizes = self._sizes(np.array(self.values))
        return None if len(self.values) > 2 or sizes.radius or sizes.insets.any() else ((SCALE_Y,), (SCALE_X,))

    def build(self, values: Array) -> Shape:
        sizes = self._sizes(values)
        if np.abs(np.array(sizes.sidewalls) - np.pi / 2).max() > _MOST_LEAN * (1 + 1e-9):
            raise ValueError("a ridge's walls must each stand at 2° to 178°")
        return shapes.ridge(sizes)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        sizes = self._sizes(values)
        sides = (normals.imag > 0).astype(int)
        sideways = np.abs(normals.imag)
        angles = np.array(sizes.sidewalls)[sides]
        rise = (normals.real - sideways * sizes.insets[sides] / values[1]) * (points.real > 0.02 * values[1])
        # A wall turns about its foot. A rounded corner only shifts, as the point where it meets the wall does.
        heights = np.minimum(points.real, values[1] - sizes.radius * (1 - np.cos(angles)))
        steepen = sideways * heights / np.sin(angles) ** 2
        return np.column_stack([sideways / 2, rise, steepen * (2 * sides - 1), steepen])[:, : len(values)]

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        sizes = self._sizes(values)
        angles = np.array(sizes.sidewalls)
        top = values[0] - sizes.insets.sum()
        setbacks = 1.01 * sizes.radius * np.tan(angles / 2)
        widths = np.array([values[0], top]) * scales[1] - feature
        leans = (_MOST_LEAN - np.abs(angles - np.pi / 2)) * values[1] if len(values) > 2 else []
        return np.array([*widths, top - setbacks.sum() - 0.002 * values[0], values[1] - setbacks.max(), *leans])


@dataclass(frozen=True, eq=False)
class Freeform(Form):
    """A spline, by its points. They are measured from the centroid that the config's points have."""

    def build(self, values: Array) -> Shape:
        return shapes.spline(from_xy(values), centred=False)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        from scipy.spatial import cKDTree

        curve = shapes.spline_through(from_xy(values))
        count = 40 * len(values)
        t = cKDTree(to_xy(curve.derivative(np.arange(count) / count, 0))).query(to_xy(points))[1] / count
        for _ in range(3):
            position, velocity, acceleration = curve.trace(t)
            t = t - dot(position - points, velocity) / (np.abs(velocity) ** 2 + dot(position - points, acceleration))
        step = 1e-5 * self.shape.size

        def places(change: Array) -> Array:
            return shapes.spline_through(from_xy(values + change)).derivative(t, 0)

        return np.column_stack(
            [dot(places(nudge) - places(-nudge), normals) for nudge in step * np.eye(len(values))]
        ) / (2 * step)

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        """A disc as wide as the limit must roll round the outline, inside and outside (Gonzalez and Maddocks 1999)."""
        curve = shapes.spline_through(from_xy(values))
        count = _SAMPLES_PER_POINT * len(values) // 2
        t = np.interp(np.arange(2 * count) / (2 * _SAMPLES_PER_POINT), np.arange(len(curve.breaks)), curve.breaks)
        points, tangents = (stretch(curve.derivative(t, order), *scales) for order in (0, 1))
        chords = points - points[:, None] + np.eye(len(t)) * tangents[:, None]
        bends = (chords / (tangents / np.abs(tangents))[:, None]).imag / np.abs(chords) ** 2  # 1 / the disc's diameter
        inner, outer = (np.max((side * bends).reshape(-1, 4 * len(t)), axis=1) for side in (1, -1))
        chord_lengths = np.abs(from_xy(values) - np.roll(from_xy(values), 1))
        apart = chord_lengths - 0.1 * chord_lengths.mean()  # points that meet would tie a knot in the spline
        return np.concatenate([feature * (1 - feature * inner), gap * (1 - gap * outer), apart])
