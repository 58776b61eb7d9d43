"""The simplest of the config's shapes that a polygon from a file is, within the file's grid. Lengths are nm."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import shapely
from pydantic import TypeAdapter

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.shapes import AnyShape, Profile, relief
from metadesign.geometry.pieces import cross, from_xy, to_xy
from metadesign.geometry.shapes import spline_centroid

_SHARP = np.radians(20)  # a polygon that turns by less at each vertex stands for a curve
_MANY = 12  # vertices: fewer are meant as they are
_SHAPES: TypeAdapter[Any] = TypeAdapter(AnyShape)


class Placed(NamedTuple):
    shape: dict[str, Any]
    center: complex
    theta: float = 0.0  # degrees, clockwise


def rounded(value: Any) -> Any:
    return (np.round(value, 6) + 0.0).tolist()


def corners_of(ring: shapely.Geometry) -> Array:
    """Counter-clockwise, without those at which it goes straight on."""
    points = from_xy(shapely.get_coordinates(ring))[:-1][:: 1 if shapely.is_ccw(ring) else -1]
    points = points[np.abs(points - np.roll(points, 1)) > 1e-9]
    return points[np.abs(np.angle((np.roll(points, -1) - points) / (points - np.roll(points, 1)))) > 1e-9]


def recognised(ring: shapely.Geometry, faces: list[float], slack: float) -> Placed:
    """It stands on the first of `faces` that one of its sides lies in. Raises ValueError if no shape can be it."""
    corners = corners_of(ring)
    for way, x in ((1, corners.real.min()), (-1, corners.real.max())):
        base = corners[np.abs(corners.real - x) < 1e-6]
        if len(base) > 1 and any(abs(x - face) <= slack for face in faces):
            face = min(faces, key=lambda face: abs(x - face))
            center = complex(face, (base.imag.min() + base.imag.max()) / 2)
            for shape in _standing(way * (corners - complex(x, center.imag))):
                if _fits(placed := Placed(shape, center, 90.0 - 90 * way), ring, slack):
                    return placed
    for placed in _floating(corners, slack):
        if _fits(placed, ring, slack):
            return placed
    raise ValueError(
        f"it has {len(corners):,} vertices that follow no smooth curve; the limit is {caps.OUTLINE_POINTS}"
    )


def _fits(placed: Placed, ring: shapely.Geometry, slack: float) -> bool:
    with suppress(ValueError):
        section = _SHAPES.validate_python(placed.shape)
        if isinstance(section, Profile):
            shape = relief(np.array(section.points) @ [1j, 1], section.smooth, None)[0].shape
        else:
            shape = section.build().shape
        outline = placed.center + np.exp(-1j * np.radians(placed.theta)) * shape.vertices(slack / 20)
        return bool(shapely.hausdorff_distance(shapely.linearrings(to_xy(outline)), ring) <= slack)
    return False


def _standing(corners: Array) -> Iterator[dict[str, Any]]:
    """For corners about the middle of the base."""
    on_base = np.abs(corners.real) < 1e-6
    top = np.roll(corners, -int(np.argmin(np.where(on_base, corners.imag, np.inf))))
    top = top[: 1 + int(np.argmax(np.where(np.abs(top.real) < 1e-6, top.imag, -np.inf)))]
    width = top[-1].imag - top[0].imag
    height = top.real.max()
    walls = np.degrees([np.pi / 2 - np.angle(top[1] - top[0]), np.pi / 2 + np.angle(top[-2] - top[-1])])
    ridge = {"kind": "ridge", "linewidth": rounded(width), "thickness": rounded(height)}
    ridge |= {"sidewall": np.round(walls, 9).tolist()} if np.abs(walls - 90).max() > 1e-9 else {}
    yield ridge
    # A rounded corner that turns by φ lacks r² (tan(φ/2) - φ/2) of its area.
    turns = np.radians(walls)
    area = cross(top, np.roll(top, -1)).sum() / 2
    lacking = height * (width - height * np.sum(1 / np.tan(turns)) / 2) - area
    if len(top) > 6 and lacking > 0:
        yield ridge | {"radius": round(float(np.sqrt(lacking / np.sum(np.tan(turns / 2) - turns / 2))), 2)}
    top = top[int(top[0].imag == top[1].imag) : len(top) - int(top[-1].imag == top[-2].imag)]  # without the end walls
    profile = {"kind": "profile", "points": rounded(np.column_stack([top.imag, np.abs(top.real)]))}
    if len(top) > _MANY and np.abs(np.angle(np.diff(top)[1:] / np.diff(top)[:-1])).max() < _SHARP:
        for count in (13, 25, 49):  # the solver needs a panel for each span, so few points are tried first
            chosen = top[np.unique(np.linspace(0, len(top) - 1, count).round().astype(int))]
            yield {**profile, "points": rounded(np.column_stack([chosen.imag, np.abs(chosen.real)])), "smooth": True}
        yield profile | {"smooth": True}
    yield profile


def _floating(corners: Array, slack: float) -> Iterator[Placed]:
    polygon = shapely.polygons(to_xy(corners))
    center = complex(*shapely.get_coordinates(shapely.centroid(polygon))[0])
    points = corners - center
    if len(points) > _MANY:
        # The ellipse a x² + b xy + c y² = 1 through the vertices.
        a, b, c = np.linalg.lstsq(
            np.column_stack([points.real**2, points.real * points.imag, points.imag**2]), np.ones(len(points))
        )[0]
        values, axes = np.linalg.eigh([[a, b / 2], [b / 2, c]])
        if values.min() > 0:
            yield Placed(
                {"kind": "circle", "radius": round(float(np.mean(np.abs(points))), 2)},
                complex(*np.round(to_xy(np.array(center)), 2)),
            )
            width, height = np.round(2 / np.sqrt(values), 2).tolist()
            yield Placed({"kind": "ellipse", "width": width, "height": height}, center, _theta(complex(*axes[:, 0])))
    box = corners_of(shapely.get_exterior_ring(shapely.oriented_envelope(polygon)))
    side = int(np.argmin(np.abs(np.angle((np.roll(box, -1) - box) ** 2))))  # the one that lies nearest to x
    along, across = np.roll(np.roll(box, -1) - box, -side)[:2]
    radius = np.sqrt(max(abs(along * across) - shapely.area(polygon), 0) / (4 - np.pi)) * (len(points) > 4)
    sizes = {"width": rounded(abs(along)), "height": rounded(abs(across))}
    radius = min(round(float(radius), 2), min(sizes.values()) / 2)
    yield Placed({"kind": "rounded_rectangle", **sizes, "radius": radius}, complex(box.mean()), _theta(along))
    if (
        len(points) > _MANY
        and np.abs(np.angle((np.roll(points, -1) - points) / (points - np.roll(points, 1)))).max() < _SHARP
    ):
        for count in (16, 32, 64, 128):
            chosen = points[np.unique(np.linspace(0, len(points), count, endpoint=False).astype(int))]
            yield Placed({"kind": "spline", "points": rounded(to_xy(chosen))}, center + spline_centroid(chosen))
    if len(points) > caps.OUTLINE_POINTS:
        points = corners_of(shapely.get_exterior_ring(shapely.simplify(polygon, slack / 2))) - center
    shift = complex(*shapely.get_coordinates(shapely.centroid(shapely.polygons(to_xy(points))))[0])
    yield Placed({"kind": "polygon", "vertices": np.round(to_xy(points), 9).tolist()}, center + shift)


def _theta(direction: complex) -> float:
    return rounded(-np.degrees(np.angle(direction**2) / 2))
