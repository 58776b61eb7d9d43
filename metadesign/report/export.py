"""A design's outlines for a foundry or a drawing program."""

import io
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from metadesign.arrays import Array
from metadesign.config.datafiles import design_text
from metadesign.config.designs import Design
from metadesign.errors import InputError
from metadesign.geometry.layout import Layout
from metadesign.geometry.pieces import to_xy
from metadesign.store.files import write_atomically, writing

_CHORD_ERROR = 0.05  # nm
_GDS_GRID = 1e-10  # m
_GDS_VERTICES = 8190


def _outlines(layout: Layout) -> Iterator[tuple[int, Array]]:
    """Each atom's group, and its vertices in nm."""
    for atom in range(len(layout)):
        yield int(layout.groups[atom]), to_xy(layout.outline(atom, min(_CHORD_ERROR, 1e-3 * layout.radii[atom])))


def _gds(layout: Layout) -> bytes:
    import gdstk

    if np.max(np.abs(layout.centers) + layout.radii) * 1e-9 / _GDS_GRID >= 2**31:
        raise InputError("the design reaches beyond the 214 mm that GDSII holds on a 0.1 nm grid; export DXF instead")
    library = gdstk.Library("metadesign", unit=1e-6, precision=_GDS_GRID)
    cell = library.new_cell("METASURFACE")
    cell.add(
        *(gdstk.Polygon((vertices / 1000).tolist(), layer=1 + group % 32767) for group, vertices in _outlines(layout))
    )
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        library.write_gds(Path(folder) / "design.gds", max_points=_GDS_VERTICES)
        content = (Path(folder) / "design.gds").read_bytes()
        if not content.endswith(b"\x00\x04\x04\x00"):  # ENDLIB; gdstk does not report a full disk
            raise OSError("the file was cut short")
        return content


def _dxf(layout: Layout) -> str:
    from ezdxf.enums import InsertUnits
    from ezdxf.filemanagement import new

    drawing = new("R2010", units=InsertUnits.Microns)
    for group in np.unique(layout.groups):
        drawing.layers.add(f"GROUP_{group}")
    for group, vertices in _outlines(layout):
        drawing.modelspace().add_lwpolyline(
            np.round(vertices / 1000, 6).tolist(), format="xy", close=True, dxfattribs={"layer": f"GROUP_{group}"}
        )
    stream = io.StringIO()
    drawing.write(stream)
    return stream.getvalue()


def _svg(layout: Layout) -> str:
    """One user unit is one nm. SVG's y runs down, so it is negated."""
    outlines = [(group, vertices * [1, -1]) for group, vertices in _outlines(layout)]
    everything = np.vstack([vertices for _, vertices in outlines])
    (left, top), (width, height) = everything.min(axis=0) - 50, np.ptp(everything, axis=0) + 100
    shown = 1000 / max(width, height)
    lines = [
        '<svg xmlns="http://www.w3.org/2000/svg" '
        f'width="{max(width * shown, 1):.2f}" height="{max(height * shown, 1):.2f}" '
        f'viewBox="{left:.3f} {top:.3f} {width:.3f} {height:.3f}">',
        "<desc>One user unit is 1 nm; y is negated.</desc>",
    ]
    for group, vertices in outlines:
        points = " ".join(f"{x:.3f},{y:.3f}" for x, y in vertices.tolist())
        lines.append(f'<polygon class="group-{group}" fill="#1f77b4" points="{points}"/>')
    return "\n".join([*lines, "</svg>\n"])


_FORMATS: dict[str, Callable[[Layout], bytes | str]] = {
    ".gds": _gds,
    ".gdsii": _gds,
    ".gds2": _gds,
    ".dxf": _dxf,
    ".svg": _svg,
    ".csv": lambda layout: design_text(Design.of(layout)),
}


def export_design(layout: Layout, path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the ending says the format; use .gds, .dxf, .svg or .csv")
    content = _FORMATS[path.suffix.lower()](layout)
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
