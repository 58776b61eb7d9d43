"""Writes a view of a design as GDSII, DXF or SVG, and its variables as CSV. A view's lengths are nm."""

import io
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config.datafiles import design_files
from metadesign.config.layouts import notes
from metadesign.config.layouts.artwork import MOST_VERTICES
from metadesign.config.layouts.files import GDS_ENDINGS
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.report.design_rules import boxes_of
from metadesign.report.tiling import GRID, LARGEST_COORDINATE, Series, Tiling
from metadesign.report.views import FileLayer, View
from metadesign.runtime.files import write_atomically, writing

_MICRON = 1000.0  # nm: the unit of GDSII and DXF files
_GDS_VERTICES = 4094  # a longer record breaks readers that take its length as signed
_GDS_PROPERTY_BYTES = 124  # the format allows an element 128, less 2 for the attribute and 2 for a string's padding
_GDS_LAST_RECORD = b"\x00\x04\x04\x00"  # ENDLIB
_DXF_STRING_BYTES = 255
_MOST_POLYGONS = 2_000_000  # in a format with no arrays
_MARGIN = 50.0  # nm round the atoms, over which faces are drawn too
_SVG_PIXELS = 1000  # of a picture's longer side
_SVG_COLOURS = "#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#bcbd22"
_FIRST_COAT_COLOUR = 3  # so that a coat differs from the atoms under it


def export_view(view: View, path: Path) -> None:
    """Writes the view in the format that the path's ending names."""
    ending = path.suffix.lower()
    if ending not in _WRITERS:
        raise InputError(f"{path}: the ending says the format; use .gds, .dxf, .svg or .csv")
    if not view.polygons:
        raise InputError("the run has no atoms, so there is nothing to export")
    if ending not in GDS_ENDINGS:
        _check_flat_size(view, path)
    boxes = _boxes(view.polygons)
    thinnest = (boxes[:, 2:] - boxes[:, :2]).min()
    is_for_a_mask = ending in GDS_ENDINGS or view.legend
    if thinnest < 1.5 * GRID and is_for_a_mask:  # rounding can take √2 steps off a width
        raise InputError(
            f"a shape is only {thinnest:.3g} nm across, so on a mask's grid of 0.1 nm it may have no area; "
            "a bare --length is nm, so add a unit such as `um`"
        )
    _write(path, _WRITERS[ending](view))


def export_table(layout: Layout, path: Path) -> None:
    for own_path, text in design_files(layout, path).items():
        _write(own_path, text)


def _write(path: Path, content: bytes | str) -> None:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)


def _check_flat_size(view: View, path: Path) -> None:
    """Refuses a DXF or SVG file that would be too large to open, or to be read again."""
    polygons = view.tiling.count * len(view.polygons)
    vertices = view.tiling.count * sum(len(own) for _, own in view.polygons)
    if polygons > _MOST_POLYGONS or vertices > MOST_VERTICES:
        raise InputError(
            f"{path} would hold more than {_MOST_POLYGONS:,} polygons or {MOST_VERTICES:,} vertices; "
            "GDSII is smaller, and stores periods as an array"
        )


def _boxes(polygons: list[tuple[FileLayer, Array]]) -> Array:
    return boxes_of([vertices for _, vertices in polygons])


def _frame(polygons: list[tuple[FileLayer, Array]], faces: tuple[float, ...]) -> tuple[float, float, float, float]:
    """The box (left, bottom, right, top) that holds the polygons and crosses the faces, with a margin."""
    left, bottom, right, top = _boxes(polygons).T
    x = np.concatenate([left, right, faces])
    low = np.array([x.min(), bottom.min()]) - _MARGIN
    high = np.array([x.max(), top.max()]) + _MARGIN
    return low[0], low[1], high[0], high[1]


def _gds(view: View) -> bytes:
    """A GDSII library whose top cell holds the polygons, or arrays of a cell that does."""
    import gdstk

    boxes = _boxes(view.polygons)
    reach = np.abs(boxes).max() + view.tiling.reach
    longest_side = (boxes[:, 2:] - boxes[:, :2]).max()
    if max(reach, longest_side) >= (LARGEST_COORDINATE - 1) * GRID:
        raise InputError("the design reaches beyond the 214 mm that GDSII holds on a 0.1 nm grid; export DXF instead")
    library = gdstk.Library("metadesign", unit=1e-6, precision=1e-10)
    top = library.new_cell(notes.TOP_CELL)
    if view.tiling.count == 1:
        _add_polygons(top, view.polygons)
    else:
        period = library.new_cell(notes.PERIOD_CELL)
        _add_polygons(period, view.polygons)
        _add_copies(library, top, period, view.tiling)
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "design.gds"
        library.write_gds(file, max_points=_GDS_VERTICES)
        content = file.read_bytes()
        if not content.endswith(_GDS_LAST_RECORD):  # gdstk does not report a full disk
            raise OSError("the file was cut short")
        return content


def _add_polygons(cell: Any, polygons: list[tuple[FileLayer, Array]]) -> None:
    """Adds them to a gdstk cell. Each layer's note goes into its first polygon, or into labels there if it is long."""
    import gdstk

    noted = set()
    for layer, vertices in polygons:
        points = np.ascontiguousarray(vertices / _MICRON).view(complex).ravel().tolist()  # gdstk reads these fastest
        polygon = gdstk.Polygon(points, layer.number, layer.datatype)
        cell.add(polygon)
        if layer in noted:
            continue
        noted.add(layer)
        if len(layer.note) <= _GDS_PROPERTY_BYTES:
            polygon.set_gds_property(notes.GDS_ATTRIBUTE, layer.note)
            continue
        for number, piece in enumerate(notes.pieces_of(layer.note)):
            text = f"{notes.LABEL_PREFIX} {number} {piece}"
            cell.add(gdstk.Label(text, points[0], layer=layer.number, texttype=layer.datatype))


def _add_copies(library: Any, top: Any, period: Any, tiling: Tiling) -> None:
    """Fills the top cell with arrays of the period. A row that takes several arrays becomes a cell of its own."""
    once = Series(0, 0, 1)
    for number, (columns, rows) in enumerate(tiling.on_grid()):
        if len(columns) == 1:
            top.add(*(_array(period, columns[0], series) for series in rows))
        else:
            row = library.new_cell(f"ROW_{number}")
            row.add(*(_array(period, series, once) for series in columns))
            top.add(*(_array(row, once, series) for series in rows))


def _array(cell: Any, columns: Series, rows: Series) -> Any:
    import gdstk

    step = GRID / _MICRON
    origin = (columns.first * step, rows.first * step)
    spacing = (columns.stride * step, rows.stride * step)
    return gdstk.Reference(cell, origin, columns=columns.length, rows=rows.length, spacing=spacing)


def _dxf(view: View) -> str:
    """A DXF document in µm, with a closed polyline for each polygon and a line for each face."""
    from ezdxf.enums import InsertUnits
    from ezdxf.filemanagement import new

    document = new("R2010", units=InsertUnits.Microns)
    document.appids.add(notes.DXF_APPLICATION)
    space = document.modelspace()
    for layer in sorted({layer for layer, _ in view.polygons}, key=lambda layer: (layer.number, layer.datatype)):
        entry = document.layers.add(layer.name)
        if len(layer.note) <= _DXF_STRING_BYTES:
            entry.description = layer.note
        else:
            entry.set_xdata(notes.DXF_APPLICATION, [(1000, piece) for piece in notes.pieces_of(layer.note)])
    polygons = view.copies
    for layer, vertices in polygons:
        polyline = space.add_lwpolyline([], close=True, dxfattribs={"layer": layer.name})
        # Rows (x, y, start width, end width, bulge). Given one by one, each would copy all those before it.
        polyline.lwpoints.extend(np.pad(np.round(vertices / _MICRON, 6), ((0, 0), (0, 3))))
    if view.faces:
        document.layers.add(notes.FACES_LAYER)
        _, bottom, _, top = np.divide(_frame(polygons, ()), _MICRON)
        for x in np.divide(view.faces, _MICRON):
            space.add_line((x, bottom), (x, top), dxfattribs={"layer": notes.FACES_LAYER})
    stream = io.StringIO()
    document.write(stream)
    return stream.getvalue()


def _svg(view: View) -> str:
    """A picture in which one user unit is one nm. SVG's y runs down, so it is negated."""
    polygons = [(layer, vertices * [1, -1]) for layer, vertices in view.copies]
    left, top, right, bottom = _frame(polygons, view.faces)
    width = right - left
    height = bottom - top
    pixel = max(width, height) / _SVG_PIXELS
    lines = [
        '<svg xmlns="http://www.w3.org/2000/svg" '
        f'width="{max(width / pixel, 1):.2f}" height="{max(height / pixel, 1):.2f}" '
        f'viewBox="{left:.3f} {top:.3f} {width:.3f} {height:.3f}">',
        "<desc>One user unit is 1 nm; y is negated.</desc>",
    ]
    for layer, vertices in polygons:
        points = " ".join(f"{x:.3f},{y:.3f}" for x, y in vertices.tolist())
        name = layer.name.lower().replace("_", "-")
        first_colour = 0 if layer.number else _FIRST_COAT_COLOUR
        colour = _SVG_COLOURS[(first_colour + layer.datatype) % len(_SVG_COLOURS)]
        lines.append(f'<polygon class="{name}" fill="{colour}" points="{points}"/>')
    for face in view.faces:
        ends = f'x1="{face:.3f}" y1="{top:.3f}" x2="{face:.3f}" y2="{bottom:.3f}"'
        lines.append(f'<line class="face" {ends} stroke="black" stroke-width="{pixel:.3f}"/>')
    return "\n".join([*lines, "</svg>\n"])


_WRITERS: dict[str, Callable[[View], bytes | str]] = {**dict.fromkeys(GDS_ENDINGS, _gds), ".dxf": _dxf, ".svg": _svg}
