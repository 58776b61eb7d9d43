"""The polygons of a GDSII or DXF file, in nm and with its hierarchy written out."""

import io
import os
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.fields import nearest
from metadesign.config.text import read_bytes
from metadesign.config.yaml_tree import parse_yaml
from metadesign.errors import InputError

GDS_ENDINGS = (".gds", ".gdsii", ".gds2")
ENDINGS = (*GDS_ENDINGS, ".dxf")
NOTE_ATTRIBUTE = 77  # of the GDSII property in which `export` says what a layer is
_DXF_UNITS = {1: 25.4e6, 4: 1e6, 5: 1e7, 6: 1e9, 8: 25.4, 9: 25.4e3, 11: 0.1, 12: 1.0, 13: 1e3}  # by $INSUNITS, in nm
_CHORD_ERROR = 0.02  # nm, for the arcs of a DXF file
_MOST_VERTICES = 20_000_000


@dataclass
class Drawing:
    """A layer is named `1/0` in GDSII, by its number and datatype."""

    name: str
    polygons: dict[str, list[Array]] = field(default_factory=dict)  # by layer; each has shape (points, 2)
    facts: dict[str, dict[str, Any]] = field(default_factory=dict)  # by layer: what `export` has noted
    faces: list[float] = field(default_factory=list)
    grid: float = 0.0  # nm
    notes: list[str] = field(default_factory=list)

    def take_note(self, layer: str, text: str) -> None:
        with suppress(InputError):  # other programs keep their own notes there
            if isinstance(facts := parse_yaml(text, self.name, with_lines=False).plain(), dict):
                self.facts[layer] = facts

    def only(self, layers: list[str]) -> None:
        """`1` stands for all datatypes of that layer."""
        chosen = {
            wanted: [name for name in self.polygons if wanted.lower() in (name.lower(), name.partition("/")[0])]
            for wanted in layers
        }
        for wanted in (wanted for wanted, found in chosen.items() if not found):
            raise InputError(f"{self.name} has nothing on layer {wanted}; its layers are {', '.join(self.polygons)}")
        self.polygons = {name: self.polygons[name] for found in chosen.values() for name in found}


def read_drawing(path: Path, cell: str | None = None) -> Drawing:
    ending = path.suffix.lower()
    content = read_bytes(path, caps.DATA_BYTES)
    if ending not in ENDINGS:
        raise InputError(f"{path}: the ending says the format; only .gds and .dxf can be read")
    drawing = _read_dxf(path, content, cell) if ending == ".dxf" else _read_gds(path, content, cell)
    if not drawing.polygons:
        raise InputError(f"{path} holds no closed outlines{f' in cell {cell}' if cell else ''}")
    if not all(np.isfinite(polygon).all() for polygons in drawing.polygons.values() for polygon in polygons):
        raise InputError(f"{path} is damaged: a point is not finite")
    return drawing


def _too_many(path: Path, count: float) -> InputError:
    return InputError(
        f"{path} holds {count:,.0f} polygons with its arrays written out; the limit is {caps.POLYGONS:,}. "
        "Choose one period with --cell"
    )


@contextmanager
def _silence() -> Iterator[None]:
    """gdstk prints its complaints from C, besides raising them."""
    sys.stderr.flush()
    saved = os.dup(2)
    with tempfile.TemporaryFile() as sink, warnings.catch_warnings(action="ignore"):
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def _check_records(path: Path, content: bytes) -> None:
    """gdstk trusts the lengths that a file states."""
    if content[2:4] != b"\x00\x02":
        hint = (
            "; save it as GDSII"
            if content.startswith(b"%SEMI-OASIS")
            else "; unpack it"
            if content[:2] == b"\x1f\x8b"
            else ""
        )
        raise InputError(f"{path} is not a GDSII file{hint}")
    place = 0
    while content[place + 2 : place + 4] != b"\x04\x00":  # ENDLIB
        length = int.from_bytes(content[place : place + 2])
        if length < 4 or place + length > len(content):
            raise InputError(f"{path} is damaged or cut short, at byte {place:,}")
        place += length


def _read_gds(path: Path, content: bytes, name: str | None) -> Drawing:
    import gdstk

    _check_records(path, content)
    try:
        with _silence():
            library = gdstk.read_gds(str(path), unit=1e-9)
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    cells: dict[str, Any] = {cell.name: cell for cell in library.cells if not cell.name.startswith("$$$")}
    used = {_cell_name(reference) for cell in cells.values() for reference in cell.references}
    tops = [
        known for known, cell in cells.items() if known not in used and (cell.polygons or cell.paths or cell.references)
    ]
    if name is not None and name not in cells:
        raise InputError(f"{path} has no cell {name!r}; {nearest(name, list(cells)[:40])}")
    if name is None and len(tops) != 1:
        cause = (
            f"{len(tops)} top cells; choose one with --cell: {', '.join(tops[:20])}"
            if tops
            else "no top cell with outlines"
        )
        raise InputError(f"{path} has {cause}")
    top = cells[name or tops[0]]
    drawing = Drawing(str(path), grid=library.precision / 1e-9)
    count, vertices = _sizes(path, top, {})
    if count > caps.POLYGONS or vertices > _MOST_VERTICES:
        raise _too_many(path, count)
    for polygon in top.get_polygons():
        layer = f"{polygon.layer}/{polygon.datatype}"
        drawing.polygons.setdefault(layer, []).append(polygon.points)
        if note := polygon.get_gds_property(NOTE_ATTRIBUTE):
            drawing.take_note(layer, note.rstrip("\0"))
    drawing.polygons = dict(sorted(drawing.polygons.items(), key=lambda item: list(map(int, item[0].split("/")))))
    return drawing


def _cell_name(reference: Any) -> str:
    return reference.cell if isinstance(reference.cell, str) else reference.cell.name


def _sizes(path: Path, cell: Any, known: dict[str, Array | None]) -> Array:
    """Its polygons and their vertices, counted before any array is written out."""
    if cell.name in known:
        if (sizes := known[cell.name]) is None:
            raise InputError(f"{path} is damaged: cell {cell.name} holds itself")
        return sizes
    if sum(sizes is None for sizes in known.values()) > 200:
        raise InputError(f"{path}: its cells are nested more than 200 deep")
    known[cell.name] = None
    total = np.array([len(cell.polygons) + len(cell.paths), sum(polygon.size for polygon in cell.polygons)], float)
    for reference in cell.references:
        if isinstance(reference.cell, str):
            raise InputError(f"{path}: cell {cell.name} uses the cell {reference.cell}, which the file lacks")
        total += max(reference.repetition.size, 1) * _sizes(path, reference.cell, known)
    known[cell.name] = total
    return total


def _read_dxf(path: Path, content: bytes, name: str | None) -> Drawing:
    from ezdxf import recover
    from ezdxf.lldxf.const import DXFError

    drawing = Drawing(str(path))
    try:
        with _silence():
            document = recover.read(io.BytesIO(b"\n".join(line.rstrip() for line in content.splitlines())))[0]
        blocks = [block.name for block in document.blocks if not block.name.startswith(("*", "_"))]
        if name is not None and name not in blocks:
            raise InputError(f"{path} has no block {name!r}; {nearest(name, blocks[:40]) if blocks else 'it has none'}")
        space = document.blocks[name] if name else document.modelspace()
        if (count := _entities(path, space, {})) > caps.POLYGONS:
            raise _too_many(path, count)
        code = document.header.get("$INSUNITS", 0) if b"$INSUNITS" in content else 0
        if code not in _DXF_UNITS:
            drawing.notes.append(f"{path} states no unit, so it is read as µm, as KLayout writes it")
        _collect(drawing, space, _DXF_UNITS.get(code, 1e3))
        for layer in document.layers:
            drawing.take_note(layer.dxf.name, layer.description or "")
    except InputError:
        raise
    except (DXFError, OSError, ValueError, IndexError, KeyError, StopIteration) as error:
        raise InputError(f"{path} is damaged, or no DXF file: {error or type(error).__name__}") from None
    return drawing


def _entities(path: Path, block: Any, known: dict[str, float | None]) -> float:
    total = 0.0
    for entity in block:
        if entity.dxftype() != "INSERT":
            total += 1
            continue
        name = entity.dxf.name
        if (inner := entity.block()) is None:
            raise InputError(f"{path} uses the block {name}, which it lacks")
        if name not in known:
            known[name] = None
            known[name] = _entities(path, inner, known)
        if (count := known[name]) is None:
            raise InputError(f"{path} is damaged: block {name} holds itself")
        total += entity.mcount * count
    return total


def _collect(drawing: Drawing, space: Any, unit: float) -> None:
    from ezdxf import disassemble, path

    left_out = 0
    entities: Iterable[Any] = disassemble.recursive_decompose(space)
    for entity in entities:
        kind = entity.dxftype()
        layer = entity.dxf.layer
        if kind == "LINE" and layer == "FACES":
            drawing.faces.append(unit * entity.dxf.start.x)
        elif kind in ("LWPOLYLINE", "POLYLINE", "CIRCLE", "ELLIPSE", "SPLINE", "SOLID", "HATCH", "LINE", "ARC"):
            outlines = list(path.make_path(entity).sub_paths())
            closed = [outline for outline in outlines if outline.is_closed and len(outline)]
            left_out += len(outlines) - len(closed)
            if kind in ("CIRCLE", "ELLIPSE"):  # their own points are exact, and a path's are not
                rings = [[point.vec2 for point in entity.flattening(_CHORD_ERROR / unit)] for _ in closed]
            else:
                rings = [[point.vec2 for point in outline.flattening(_CHORD_ERROR / unit)] for outline in closed]
            if rings:  # a hatch's holes hang on its outline by a cut, as in GDSII
                points = [point for ring in rings for point in (*ring, rings[0][0])] if rings[1:] else rings[0][:-1]
                drawing.polygons.setdefault(layer, []).append(unit * np.array([tuple(point) for point in points]))
    drawing.polygons = dict(sorted(drawing.polygons.items(), key=lambda item: (len(item[0]), item[0])))
    if left_out:
        drawing.notes.append(f"{drawing.name}: {left_out:,} lines that are not closed are left out")
