"""A *form* is a kind of shape as a function of its own dimensions, which may be a design's variables.

`values` always holds all of a form's dimensions, in the order of `names`. Points and normals are in the shape's own
frame, before any scale. Lengths are nm.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.geometry import shapes
from metadesign.geometry.layout import ANGLES, SCALE_X, SCALE_Y
from metadesign.geometry.offsets import offset
from metadesign.geometry.pieces import Curve, dot, from_xy, stretch, to_xy
from metadesign.geometry.pixels import PIXEL
from metadesign.geometry.shapes import Ridge, Shape

DIMENSIONS = ("linewidth", "thickness", "width", "height", "radius", *ANGLES, "outline")
_SAMPLES_PER_SPAN = 16  # of a free spline, at which the rolling disc is tried
_SAMPLES_PER_MARGIN = 4  # neighbouring samples say nearly the same, so only the worst of this many counts
_MOST_LEAN = np.radians(88)  # of a wall, from upright
_FILLET_ROOM = 1.01  # fillets leave a little of each side straight, so that the outline keeps the same pieces


def outline_names(points: int) -> tuple[str, ...]:
    """The columns of a free outline with that many points."""
    return tuple(f"outline_{point}_{axis}" for point in range(points) for axis in "xy")


def dimension_of(column: str) -> str:
    """The word that frees a column."""
    return "outline" if column.startswith(("outline", PIXEL)) else column


def are_outline(columns: Sequence[str]) -> Array:
    """Which of these columns hold the points of an outline."""
    return np.array([dimension_of(column) == "outline" for column in columns], bool)


@dataclass(frozen=True, eq=False)
class Form:
    """The base of all forms. By itself it is a shape that has no dimensions, such as a polygon."""

    shape: Shape  # for the config's own values
    names: tuple[str, ...] = ()
    values: tuple[float, ...] = ()

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...] | None:
        """For each dimension, the scales that do the same as it; None if some dimension does more than stretch."""
        return None if self.names else ()

    def build(self, values: Array) -> Shape:
        """The shape with these dimensions. Raises ValueError if there is none."""
        return self.shape

    def biased(self, values: Array, scales: Array, bias: float) -> Shape:
        """The scaled shape, with every wall moved outwards by `bias`."""
        shape = self.shape if self.stretches is not None else self.build(values)
        return offset(shape, scales[0], scales[1], bias)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        """The normal velocity v·n at points of the outline, for each dimension; shape (points, dimensions)."""
        return np.zeros((len(points), 0))

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        """Lengths that are not negative while the shape can be built, and keeps the least feature and gap."""
        return np.zeros(0)


@dataclass(frozen=True, eq=False)
class Round(Form):
    """An ellipse by its width and height, or a circle by its radius."""

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...]:
        return ((SCALE_X, SCALE_Y),) if self.names == ("radius",) else ((SCALE_X,), (SCALE_Y,))


@dataclass(frozen=True, eq=False)
class Box(Form):
    """A rectangle by its width and height, or a square by its width. Its corners keep their radius."""

    radius: float = 0.0

    @property
    def stretches(self) -> tuple[tuple[int, ...], ...] | None:
        if self.radius:
            return None
        return ((SCALE_X, SCALE_Y),) if self.names == ("width",) else ((SCALE_X,), (SCALE_Y,))

    def build(self, values: Array) -> Shape:
        return shapes.rounded_rectangle(values[0], values[-1], self.radius)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        by_sides = _by_spreading(points, normals)
        return by_sides.sum(axis=1, keepdims=True) if self.names == ("width",) else by_sides

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        return np.concatenate([values * scales - feature, values - 2 * _FILLET_ROOM * self.radius])


@dataclass(frozen=True, eq=False)
class Cross(Form):
    """A cross by its width, height and linewidth. Its corners keep their radius."""

    radius: float = 0.0

    def build(self, values: Array) -> Shape:
        width, height, linewidth = values
        return shapes.greek_cross(width, height, linewidth, self.radius)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        """Along each axis, the outer half of an arm moves with the arm's end, and all else with the linewidth."""
        by_sides = _by_spreading(points, normals)
        is_near_end = np.abs(to_xy(points)) > (values[:2] + values[2]) / 4
        return np.column_stack([by_sides * is_near_end, np.sum(by_sides * ~is_near_end, axis=1)])

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        linewidth = values[2]
        arms = (values[:2] - linewidth) / 2
        straight_parts = np.append(arms, linewidth) - 2 * _FILLET_ROOM * self.radius
        return np.concatenate([linewidth * scales - feature, straight_parts])


def _by_spreading(points: Array, normals: Array) -> Array:
    """The normal velocities of an outline whose halves move apart along x, and along y; shape (points, 2)."""
    return np.sign(to_xy(points)) * to_xy(normals) / 2


@dataclass(frozen=True, eq=False)
class Annulus(Form):
    """A ring by its outer radius and its linewidth."""

    def build(self, values: Array) -> Shape:
        return shapes.ring(values[0], values[1])

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        """The radius moves both walls away from the centre, and the linewidth moves the hole's towards it."""
        radius, linewidth = values
        by_radius = dot(points / np.abs(points), normals)
        is_on_hole = np.abs(points) < radius - linewidth / 2
        return np.column_stack([by_radius, -by_radius * is_on_hole])

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        radius, linewidth = values
        return np.concatenate([linewidth * scales - feature, 2 * (radius - linewidth) * scales - gap])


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
        is_rectangle = len(self.values) == 2 and not sizes.radius and not sizes.insets.any()
        return ((SCALE_Y,), (SCALE_X,)) if is_rectangle else None

    def build(self, values: Array) -> Shape:
        sizes = self._sizes(values)
        leans = np.abs(np.array(sizes.sidewalls) - np.pi / 2)
        if leans.max() > _MOST_LEAN * (1 + 1e-9):
            raise ValueError("a ridge's walls must each stand at 2° to 178°")
        return shapes.ridge(sizes)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        """A wall at the angle α has y = ±(linewidth/2 − x cot α), so turning it moves it sideways by x / sin²α."""
        sizes = self._sizes(values)
        thickness = values[1]
        walls = (normals.imag > 0).astype(int)  # the wall on each point's side: 0 towards -y, and 1 towards +y
        angles = np.array(sizes.sidewalls)[walls]
        sideways = np.abs(normals.imag)
        by_linewidth = sideways / 2
        # A greater thickness slides the top corners along the walls, and leaves the base where it is.
        is_off_base = points.real > 0.02 * thickness
        by_thickness = (normals.real - sideways * sizes.insets[walls] / thickness) * is_off_base
        # A wall turns about its foot. A rounded corner only shifts, as the point where it meets the wall does.
        heights = np.minimum(points.real, thickness - sizes.radius * (1 - np.cos(angles)))
        by_sidewall = sideways * heights / np.sin(angles) ** 2
        by_slant = by_sidewall * (2 * walls - 1)
        return np.column_stack([by_linewidth, by_thickness, by_slant, by_sidewall])[:, : len(values)]

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        sizes = self._sizes(values)
        linewidth, thickness = values[:2]
        angles = np.array(sizes.sidewalls)
        top = linewidth - sizes.insets.sum()
        widths = np.array([linewidth, top]) * scales[1] - feature
        setbacks = _FILLET_ROOM * sizes.radius * np.tan(angles / 2)
        flat_top = top - setbacks.sum() - 0.002 * linewidth  # twice the width at which the walls are taken to meet
        straight_walls = thickness - setbacks.max()
        leans = (_MOST_LEAN - np.abs(angles - np.pi / 2)) * thickness if len(values) > 2 else []
        return np.array([*widths, flat_top, straight_walls, *leans])


@dataclass(frozen=True, eq=False)
class Freeform(Form):
    """A spline, by the x and y of its points. They are measured from the centroid that the config's points have."""

    def build(self, values: Array) -> Shape:
        return shapes.spline(from_xy(values), centred=False)

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        """These are central differences, since the spline's parametrisation changes with its points too."""
        t = _parameters_at(shapes.spline_through(from_xy(values)), points, 40 * len(values))
        step = 1e-5 * self.shape.size

        def places(change: Array) -> Array:
            return shapes.spline_through(from_xy(values + change)).derivative(t, 0)

        nudges = step * np.eye(len(values))
        moves = [dot(places(nudge) - places(-nudge), normals) for nudge in nudges]
        return np.column_stack(moves) / (2 * step)

    def margins(self, values: Array, scales: Array, feature: float, gap: float) -> Array:
        """A disc as wide as the limit must roll round the outline, inside and outside (Gonzalez and Maddocks 1999).

        The circle that touches the outline at p with the normal n, and passes through q, has the diameter
        D = |q − p|² / (n · (q − p)). A limit d gives the margin d (1 − d/D), which is D − d near the limit.
        """
        knots = from_xy(values)
        curve = shapes.spline_through(knots)
        steps = np.arange(_SAMPLES_PER_SPAN * len(knots)) / _SAMPLES_PER_SPAN
        t = np.interp(steps, np.arange(len(curve.breaks)), curve.breaks)
        points = stretch(curve.derivative(t, 0), *scales)
        tangents = stretch(curve.derivative(t, 1), *scales)
        chords = points - points[:, None]
        np.fill_diagonal(chords, tangents)  # so that a point paired with itself gives 1/D = 0
        inward_parts = (chords / (tangents / np.abs(tangents))[:, None]).imag
        inverse_diameters = (inward_parts / np.abs(chords) ** 2).reshape(-1, _SAMPLES_PER_MARGIN * len(t))
        inner = inverse_diameters.max(axis=1)
        outer = -inverse_diameters.min(axis=1)
        spans = np.abs(knots - np.roll(knots, 1))
        apart = spans - 0.1 * spans.mean()  # points that meet would tie a knot in the spline
        inside = feature * (1 - feature * inner)
        outside = gap * (1 - gap * outer)
        return np.concatenate([inside, outside, apart])


@dataclass(frozen=True, eq=False)
class Mosaic(Form):
    """A freeform pattern, by the density of each pixel. It has no walls that a variable moves."""

    def build(self, values: Array) -> Shape:
        pixels = self.shape.pixels
        assert pixels is not None
        return replace(self.shape, pixels=replace(pixels, densities=np.reshape(values, pixels.densities.shape)))

    def biased(self, values: Array, scales: Array, bias: float) -> Shape:
        shape = self.build(values)
        assert shape.pixels is not None
        return replace(shape, pixels=replace(shape.pixels, bias=bias))

    def velocities(self, values: Array, points: Array, normals: Array) -> Array:
        return np.zeros((len(points), len(values)))


def _parameters_at(curve: Curve, points: Array, samples: int) -> Array:
    """The parameters at which a curve passes through the points, by Newton's method from the nearest sample."""
    from scipy.spatial import cKDTree

    sampled = curve.derivative(np.arange(samples) / samples, 0)
    _, nearest = cKDTree(to_xy(sampled)).query(to_xy(points))
    t = nearest / samples
    for _ in range(3):
        position, velocity, acceleration = curve.trace(t)
        miss = position - points
        t = t - dot(miss, velocity) / (np.abs(velocity) ** 2 + dot(miss, acceleration))
    return t
