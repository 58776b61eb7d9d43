"""The simplest of the config's shapes that a polygon from a file is, within the file's grid. Lengths are nm.

Points are complex numbers, x + jy. Each candidate is built as the config would build it, and compared with the polygon.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely
from pydantic import TypeAdapter

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.layouts.rectilinear import measured
from metadesign.config.shapes import STANDING, AnyShape, Profile, relief
from metadesign.geometry.pieces import cross, from_xy, to_xy
from metadesign.geometry.seats import TOUCHING
from metadesign.geometry.shapes import spline_centroid

# A polygon stands for a curve if it has more vertices than this, and turns by less than this at each. Both are a
# judgement: a dodecagon or a cross is meant as drawn, and layout tools give a circle 32 vertices or more.
_MOST_CORNERS = 12
_SHARP_TURN = np.radians(20)
# The solver's work grows with a spline's points, so few are tried first.
_PROFILE_POINTS = (13, 25, 49)
_SPLINE_POINTS = (16, 32, 64, 128)
_FITTED_DECIMALS = 2  # of a size that is fitted to many vertices; more would be the grid's noise
_CROSS_CORNERS = 12
_HALF_DIAGONAL = 0.71  # in steps of the grid: the farthest that rounding moves a vertex
# Likewise for a shape that was rounded, turned and rounded again, with half a step for the error of the fit.
_ROUNDED_TWICE = 2 * _HALF_DIAGONAL + 0.5
_EXACT = 1e-6  # nm: a fit that is this close has the very sizes that were drawn
_SHAPES: TypeAdapter[Any] = TypeAdapter(AnyShape)


class PlacedShape(NamedTuple):
    shape: dict[str, Any]  # as in a config
    center: complex
    theta: float = 0.0  # degrees, clockwise
    scales: tuple[float, float] = (1.0, 1.0)

    @property
    def stands(self) -> bool:
        return self.shape["kind"] in STANDING


def rounded(value: Any) -> Any:
    """Plain numbers for a config, without the noise of arithmetic or a negative zero."""
    return (np.round(value, 6) + 0.0).tolist()


def recognised(ring: shapely.Geometry, faces: list[float], slack: float, grid: float) -> PlacedShape:
    """The first shape that is within `slack` of the ring. Raises ValueError if there is none.

    It is a ridge or a profile if the ring has a flat end in one of the `faces`, which are values of x. `grid` is
    the step of the file's coordinates, or 0.
    """
    corners = _corners(ring)
    for placed in _standing(corners, faces, slack):
        if _fits(placed, ring, slack):
            return placed
    if simple := _simple(corners, ring, slack, grid):
        return _as_typed(simple, corners, slack, grid)
    for placed in _free_outlines(corners, slack):
        if _fits(placed, ring, slack):
            return placed
    raise ValueError(
        f"it has {len(corners):,} vertices that follow no smooth curve; the limit is {caps.OUTLINE_POINTS}"
    )


def _turns(points: Array) -> Array:
    """The angle by which a closed polygon turns at each vertex."""
    arriving = points - np.roll(points, 1)
    return np.angle(np.roll(arriving, -1) / arriving)


def _corners(ring: shapely.Geometry) -> Array:
    """The ring's vertices, counter-clockwise, without repeats and those at which it goes straight on."""
    points = from_xy(shapely.get_coordinates(ring))[:-1]
    if not shapely.is_ccw(ring):
        points = points[::-1]
    points = points[np.abs(points - np.roll(points, 1)) > 1e-9]
    return points[np.abs(_turns(points)) > 1e-9]


def _centroid(points: Array) -> complex:
    return complex(*shapely.Polygon(to_xy(points)).centroid.coords[0])


def _outline(placed: PlacedShape, slack: float) -> shapely.LinearRing | None:
    """The shape's outline in its place; None if a config may not hold it."""
    try:
        section = _SHAPES.validate_python(placed.shape)
        if isinstance(section, Profile):
            points = np.array(section.points) @ [1j, 1]  # rows (y, height), and a height is along x
            shape = relief(points, section.smooth, None)[0].shape
        else:
            shape = section.build().shape
        vertices = shape.vertices(slack / 20)  # so that its own chords count for little
    except ValueError:
        return None
    return shapely.linearrings(to_xy(placed.center + np.exp(-1j * np.radians(placed.theta)) * vertices))


def _vertex_misfit(placed: PlacedShape, corners: Array, slack: float) -> float:
    """The farthest that one of the corners lies from the shape's outline."""
    outline = _outline(placed, slack)
    return np.inf if outline is None else float(shapely.distance(shapely.points(to_xy(corners)), outline).max())


def _fits(placed: PlacedShape, ring: shapely.Geometry, allowed: float) -> bool:
    """Whether a config may hold the shape, and its outline is nowhere farther than `allowed` from the ring."""
    outline = _outline(placed, allowed)
    return outline is not None and bool(shapely.hausdorff_distance(outline, ring) <= allowed)


def _simple(corners: Array, ring: shapely.Geometry, slack: float, grid: float) -> PlacedShape | None:
    """The simplest circle, ellipse, square, rectangle or cross that has the corners on its outline; None if none has.

    Its arcs may bulge over the ring's chords. The corners may be `slack` off, or as far as rounding twice puts them.
    """
    center = _centroid(corners)
    points = corners - center
    ellipses = _ellipses(points, center) if len(points) > _MOST_CORNERS else ()
    allowed = max(slack, _ROUNDED_TWICE * grid)
    near = []
    for placed in itertools.chain(ellipses, _rectangles(points, center, slack)):
        sizes = placed.shape
        radius = max(sizes["width"], sizes["height"]) / 2 if sizes["kind"] == "ellipse" else sizes.get("radius", 0)
        bulge = radius * (1 - np.cos(_SHARP_TURN / 2))
        misfit = _vertex_misfit(placed, corners, slack)
        if misfit <= allowed and _fits(placed, ring, allowed + bulge):
            near.append((misfit, placed))
            if misfit <= slack:
                break
    # One with more sizes always fits a little better, so it must do so clearly.
    best = min((misfit for misfit, _ in near), default=0)
    return next((placed for misfit, placed in near if misfit < best + slack / 2), None)


def _standing(corners: Array, faces: list[float], slack: float) -> Iterator[PlacedShape]:
    """Ridges and profiles that stand on a face with the polygon's lowest side, or hang from one by its highest."""
    for direction, base_x in ((1, corners.real.min()), (-1, corners.real.max())):
        base = corners[np.abs(corners.real - base_x) < TOUCHING].imag
        face = min(faces, key=lambda face: abs(base_x - face), default=np.inf)  # noqa: B023
        if len(base) < 2 or abs(base_x - face) > slack:
            continue
        middle = (base.min() + base.max()) / 2
        surface = _surface(direction * (corners - complex(base_x, middle)))
        for shape in (*_ridges(surface), *_profiles(surface)):
            yield PlacedShape(shape, complex(face, middle), 0.0 if direction == 1 else 180.0)


def _surface(corners: Array) -> Array:
    """The corners from the base's end at low y, over the top, to its other end. The base lies in x = 0."""
    on_base = np.flatnonzero(np.abs(corners.real) < TOUCHING)
    first = on_base[np.argmin(corners[on_base].imag)]
    last = on_base[np.argmax(corners[on_base].imag)]
    return np.roll(corners, -first)[: 1 + (last - first) % len(corners)]


def _ridges(surface: Array) -> Iterator[dict[str, Any]]:
    """The ridge with the surface's first and last sides for walls; and that ridge with its top corners rounded."""
    width = surface[-1].imag - surface[0].imag
    height = surface.real.max()
    low_wall = np.pi / 2 - np.angle(surface[1] - surface[0])
    high_wall = np.pi / 2 + np.angle(surface[-2] - surface[-1])
    walls = np.array([low_wall, high_wall])
    ridge = {"kind": "ridge", "linewidth": rounded(width), "thickness": rounded(height)}
    if np.abs(np.degrees(walls) - 90).max() > 1e-9:
        ridge["sidewall"] = np.round(np.degrees(walls), 9).tolist()
    yield ridge

    # Rounding a corner that turns by φ takes r² (tan(φ/2) - φ/2) off the area. A top corner turns by its wall's angle.
    insets = height / np.tan(walls)
    trapezoid_area = height * (width - insets.sum() / 2)
    lost_area = trapezoid_area - cross(surface, np.roll(surface, -1)).sum() / 2
    if len(surface) > 6 and lost_area > 0:  # six corners are a trapezoid with two chamfers at most
        radius = np.sqrt(lost_area / np.sum(np.tan(walls / 2) - walls / 2))
        yield ridge | {"radius": round(float(radius), _FITTED_DECIMALS)}


def _profiles(surface: Array) -> Iterator[dict[str, Any]]:
    """Smooth profiles through ever more of the surface's points, if it is a curve; then the profile of them all."""

    def through(points: Array) -> dict[str, Any]:
        return {"kind": "profile", "points": rounded(np.column_stack([points.imag, np.abs(points.real)]))}

    # A profile drops to its face at both ends by itself.
    if surface[0].imag == surface[1].imag:
        surface = surface[1:]
    if surface[-1].imag == surface[-2].imag:
        surface = surface[:-1]
    if len(surface) > _MOST_CORNERS and np.abs(_turns(surface)[1:-1]).max() < _SHARP_TURN:
        for count in _PROFILE_POINTS:
            chosen = np.linspace(0, len(surface) - 1, count).round().astype(int)
            yield through(surface[np.unique(chosen)]) | {"smooth": True}
        yield through(surface) | {"smooth": True}
    yield through(surface)


def _free_outlines(corners: Array, slack: float) -> Iterator[PlacedShape]:
    """Splines through ever more of the corners, if they follow a curve; then the polygon."""
    center = _centroid(corners)
    points = corners - center
    if len(points) > _MOST_CORNERS and np.abs(_turns(points)).max() < _SHARP_TURN:
        for count in _SPLINE_POINTS:
            numbers = np.linspace(0, len(points), count, endpoint=False).astype(int)
            chosen = points[np.unique(numbers)]
            yield PlacedShape({"kind": "spline", "points": rounded(to_xy(chosen))}, center + spline_centroid(chosen))
    if len(points) > caps.OUTLINE_POINTS:
        simpler = shapely.simplify(shapely.Polygon(to_xy(corners)), slack / 2)
        points = _corners(simpler.exterior) - center
    yield PlacedShape({"kind": "polygon", "vertices": np.round(to_xy(points), 9).tolist()}, center + _centroid(points))


def _ellipses(points: Array, center: complex) -> Iterator[PlacedShape]:
    """The circle, and the ellipse a x² + b xy + c y² = 1, that best fit points which are measured from `center`."""
    terms = np.column_stack([points.real**2, points.real * points.imag, points.imag**2])
    a, b, c = np.linalg.lstsq(terms, np.ones(len(points)))[0]
    inverse_squares, axes = np.linalg.eigh([[a, b / 2], [b / 2, c]])  # of the half axes
    if inverse_squares.min() <= 0:
        return
    radius = round(float(np.abs(points).mean()), _FITTED_DECIMALS)
    yield PlacedShape({"kind": "circle", "radius": radius}, complex(np.round(center, _FITTED_DECIMALS)))
    width, height = np.round(2 / np.sqrt(inverse_squares), _FITTED_DECIMALS).tolist()
    yield PlacedShape({"kind": "ellipse", "width": width, "height": height}, center, _theta(complex(*axes[:, 0])))


def _rectangles(points: Array, center: complex, slack: float) -> Iterator[PlacedShape]:
    """The square, the rectangle and the cross that best fit points which are measured from `center`."""
    for is_cross in (False, True) if len(points) >= _CROSS_CORNERS else (False,):
        axis, width, height, linewidth, radius = measured(points, slack, is_cross)
        if is_cross:
            shapes = [{"kind": "cross", "width": width, "height": height, "linewidth": linewidth}]
        else:
            shapes = [{"kind": "rounded_rectangle", "width": width, "height": height}]
            is_exact = abs(axis.imag) < 1e-9 and not radius  # its sides are then as they were typed
            if abs(width - height) < (1e-6 if is_exact else slack):
                shapes.insert(0, {"kind": "square", "width": (width + height) / 2})
        for shape in shapes:
            yield PlacedShape(_with_sizes(shape | {"radius": radius}, float), center, _theta(axis))


def largest_radius(shape: dict[str, Any]) -> float:
    """The largest radius that the corners of a square, a rectangle or a cross can have."""
    narrowest = min(shape["width"], shape.get("height", np.inf))
    if linewidth := shape.get("linewidth"):
        narrowest = min(linewidth, (narrowest - linewidth) / 2)
    return rounded(narrowest / 2)


def _with_sizes(shape: dict[str, Any], rounding: Callable[[float], float]) -> dict[str, Any]:
    """The shape with its sizes rounded. Its corners' radius still fits it, and is left out if they are sharp."""
    sized = {key: value if key == "kind" else rounded(rounding(value)) for key, value in shape.items()}
    if "width" in sized and (radius := sized.pop("radius", 0)):
        sized["radius"] = min(radius, largest_radius(sized))
    return sized


def _as_typed(placed: PlacedShape, corners: Array, slack: float, grid: float) -> PlacedShape:
    """The shape with its numbers rounded as they were likely typed, as far as the file's grid hides the difference.

    Its sizes and place become whole steps of the grid, and its turn whole degrees.
    """
    allowed = _vertex_misfit(placed, corners, slack)
    if allowed > _EXACT:
        allowed = max(allowed + slack / 20, _HALF_DIAGONAL * grid)
        fitted = _with_sizes(placed.shape, lambda size: round(size, _FITTED_DECIMALS))
        center = complex(np.round(placed.center, _FITTED_DECIMALS))
        placed = PlacedShape(fitted, center, round(placed.theta, _FITTED_DECIMALS + 1))
    step = grid or 10.0**-_FITTED_DECIMALS
    sizes = {"shape": _with_sizes(placed.shape, lambda size: step * round(size / step))}
    place = {"center": complex(step * np.round(placed.center / step))}
    turn = {"theta": float(round(placed.theta))}
    for changes in (sizes | place | turn, sizes | place, sizes | turn, place | turn, sizes, place, turn):
        candidate = placed._replace(**changes)
        if _vertex_misfit(candidate, corners, slack) <= max(allowed, _EXACT):
            return candidate
    return placed


def _theta(axis: complex) -> float:
    """The clockwise turn, within ±90°, that lays x along an axis."""
    return rounded(-np.degrees(np.angle(axis**2) / 2))
