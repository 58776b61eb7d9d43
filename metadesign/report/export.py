"""A design's outlines for a foundry or a drawing program."""

import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from metadesign.arrays import Array
from metadesign.config.datafiles import design_text
from metadesign.config.layouts.files import GDS_ENDINGS, NOTE_ATTRIBUTE
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.report.views import Layer, View
from metadesign.runtime.files import write_atomically, writing

_GDS_GRID = 1e-10  # m
_GDS_SPAN = (2**31 - 1) * _GDS_GRID / 1e-9  # nm
_GDS_VERTICES = 4094  # a longer record breaks readers that take its length as signed
_GDS_NOTE = 124  # bytes, of a polygon's properties
_GDS_ROWS = 32767  # of one array
_COLOURS = "#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#bcbd22"
_MOST_COPIES = 2_000_000  # of polygons, in a format with no arrays


def grid_period(shifts: Array) -> float:
    """A GDSII array steps by whole units of the grid. With one copy there is no step."""
    return round(np.ptp(shifts[:2]) * 1e-9 / _GDS_GRID) * _GDS_GRID / 1e-9


def _extents(view: View) -> tuple[Array, Array]:
    """The least and the largest x and y of each polygon."""
    starts = np.cumsum([0, *(len(vertices) for _, vertices in view.polygons[:-1])])
    everything = np.concatenate([vertices for _, vertices in view.polygons])
    return np.minimum.reduceat(everything, starts), np.maximum.reduceat(everything, starts)


def _gds(view: View) -> bytes:
    import gdstk

    step = grid_period(view.shifts)
    across = grid_period(view.columns)
    (lows, highs) = _extents(view)
    reach = max(-lows.min(), highs.max()) + max(np.abs(view.shifts).max() + step, np.ptp(view.columns))
    if max(reach, (highs - lows).max()) >= _GDS_SPAN or len(view.columns) > _GDS_ROWS:
        raise InputError("the design reaches beyond the 214 mm that GDSII holds on a 0.1 nm grid; export DXF instead")
    library = gdstk.Library("metadesign", unit=1e-6, precision=_GDS_GRID)
    top = library.new_cell("METASURFACE")
    cell = library.new_cell("PERIOD") if len(view.shifts) > 1 else top
    noted = set()
    for layer, vertices in view.polygons:
        cell.add(
            polygon := gdstk.Polygon(
                np.ascontiguousarray(vertices / 1000).view(complex).ravel().tolist(), layer.number, layer.datatype
            )
        )
        if layer not in noted and len(layer.note.encode()) <= _GDS_NOTE:
            polygon.set_gds_property(NOTE_ATTRIBUTE, layer.note)
        noted.add(layer)
    if cell is not top:
        # An array is stored by its two ends, and readers take their difference in 32 bits.
        most = min(_GDS_ROWS, int(_GDS_SPAN / step))
        for first in range(0, len(view.shifts), most):
            origin = (
                -((len(view.columns) - 1) // 2) * across / 1000,
                (round(view.shifts[0] / step) + first) * step / 1000,
            )
            rows = min(len(view.shifts) - first, most)
            spacing = (across / 1000, step / 1000)
            top.add(gdstk.Reference(cell, origin, columns=len(view.columns), rows=rows, spacing=spacing))
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        library.write_gds(Path(folder) / "design.gds", max_points=_GDS_VERTICES)
        content = (Path(folder) / "design.gds").read_bytes()
        if not content.endswith(b"\x00\x04\x04\x00"):  # ENDLIB; gdstk does not report a full disk
            raise OSError("the file was cut short")
        return content


def _frame(polygons: list[tuple[Layer, Array]], faces: tuple[float, ...]) -> tuple[Array, Array]:
    everything = np.vstack([vertices for _, vertices in polygons])
    everything = np.vstack([everything, *([face, everything[0, 1]] for face in faces)])
    return everything.min(axis=0) - 50, everything.max(axis=0) + 50


def _dxf(view: View) -> str:
    from ezdxf.enums import InsertUnits
    from ezdxf.filemanagement import new

    drawing = new("R2010", units=InsertUnits.Microns)
    polygons = view.copies
    for layer in sorted({layer for layer, _ in polygons}, key=lambda layer: (layer.number, layer.datatype)):
        drawing.layers.add(layer.name).description = layer.note
    if view.faces:
        drawing.layers.add("FACES")
    for layer, vertices in polygons:
        points = np.round(vertices / 1000, 6).tolist()
        drawing.modelspace().add_lwpolyline(points, format="xy", close=True, dxfattribs={"layer": layer.name})
    for face in view.faces:
        start, end = ((face / 1000, corner[1] / 1000) for corner in _frame(polygons, ()))
        drawing.modelspace().add_line(start, end, dxfattribs={"layer": "FACES"})
    stream = io.StringIO()
    drawing.write(stream)
    return stream.getvalue()


def _svg(view: View) -> str:
    """One user unit is one nm. SVG's y runs down, so it is negated."""
    polygons = [(layer, vertices * [1, -1]) for layer, vertices in view.copies]
    (left, top), (right, bottom) = _frame(polygons, view.faces)
    width = right - left
    height = bottom - top
    shown = 1000 / max(width, height)
    lines = [
        '<svg xmlns="http://www.w3.org/2000/svg" '
        f'width="{max(width * shown, 1):.2f}" height="{max(height * shown, 1):.2f}" '
        f'viewBox="{left:.3f} {top:.3f} {width:.3f} {height:.3f}">',
        "<desc>One user unit is 1 nm; y is negated.</desc>",
    ]
    for layer, vertices in polygons:
        points = " ".join(f"{x:.3f},{y:.3f}" for x, y in vertices.tolist())
        name = layer.name.lower().replace("_", "-")
        colour = _COLOURS[(layer.datatype + 3 * (not layer.number)) % len(_COLOURS)]
        lines.append(f'<polygon class="{name}" fill="{colour}" points="{points}"/>')
    for face in view.faces:
        ends = f'x1="{face:.3f}" y1="{top:.3f}" x2="{face:.3f}" y2="{bottom:.3f}"'
        lines.append(f'<line class="face" {ends} stroke="black" stroke-width="{1 / shown:.3f}"/>')
    return "\n".join([*lines, "</svg>\n"])


_FORMATS: dict[str, Callable[[View], bytes | str]] = {**dict.fromkeys(GDS_ENDINGS, _gds), ".dxf": _dxf, ".svg": _svg}


def export_view(view: View, path: Path) -> None:
    ending = path.suffix.lower()
    if ending not in _FORMATS:
        raise InputError(f"{path}: the ending says the format; use .gds, .dxf, .svg or .csv")
    if ending not in GDS_ENDINGS and len(view.shifts) * len(view.columns) * len(view.polygons) > _MOST_COPIES:
        raise InputError(f"{path} would hold more than {_MOST_COPIES:,} polygons; GDSII stores periods as an array")
    if not view.polygons:
        raise InputError("the run has no atoms, so there is nothing to export")
    thinnest = -np.subtract(*_extents(view)).max()
    if thinnest < 1.5 * _GDS_GRID / 1e-9 and (ending in GDS_ENDINGS or view.legend):
        raise InputError(
            f"a shape is only {thinnest:.3g} nm across, so on a mask's grid of 0.1 nm it may have no area; "
            "a bare --length is nm, so add a unit such as `um`"
        )
    _write(path, _FORMATS[ending](view))


def export_table(layout: Layout, path: Path) -> None:
    _write(path, design_text(layout))


def _write(path: Path, content: bytes | str) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
