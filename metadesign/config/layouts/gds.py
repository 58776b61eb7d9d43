"""Reads GDSII with gdstk, after making sure that gdstk will leave nothing out."""

import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gdstk
import numpy as np

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.fields import nearest
from metadesign.config.layouts import notes
from metadesign.config.layouts.artwork import (
    CHORD_ERROR,
    MOST_VERTICES,
    Artwork,
    chosen_layers,
    enclosed_area,
    too_many_polygons,
)
from metadesign.errors import InputError
from metadesign.runtime.files import writing

# A record is its length in two bytes, its type, the type of its data, and the data. These are types of records.
_HEADER = b"\x00\x02"  # with its type of data
_ENDLIB = 0x04
_STRNAME = 0x06
_SREF = 0x0A
_AREF = 0x0B
_ENDEL = 0x11
_NODE = 0x15
_STRANS = 0x1A
_LAST_STANDARD = 0x3B
_NAMES = {0x02, _STRNAME, 0x12, 0x19, 0x2C}  # LIBNAME, STRNAME, SNAME, STRING and PROPVALUE hold text
# These say nothing of the geometry, but gdstk would warn of each: REFLIBS, FONTS, GENERATIONS, ATTRTABLE, ELFLAGS,
# PLEX, TAPENUM, TAPECODE, STRCLASS, FORMAT, MASK, ENDMASKS, LIBDIRSIZE, SRFNAME and LIBSECUR.
_BOOKKEEPING = {0x1F, 0x20, 0x22, 0x23, 0x26, 0x2F, 0x32, 0x33, 0x34, 0x36, 0x37, 0x38, 0x39, 0x3A, 0x3B}
_ABSOLUTE_FLAGS = 0x06  # in the last byte of STRANS: absolute magnification, and absolute angle
_RAITH_RECORDS = {0x56: "a Raith circle or arc", 0x58: "a Raith FBMS path", 0x5A: "a Raith MBMS path"}
_DEEPEST_NESTING = 200  # of cells; it keeps the count of polygons within Python's limit on recursion


def read_gds(
    name: str, content: bytes, cell: str | None, layers: list[str] | None, one_period_will_do: bool
) -> Artwork:
    """See `files.read_artwork`."""
    stream, absolute_cells = _standard_stream(name, content)
    # Where gdstk cannot do as the file says, it warns and goes on.
    with warnings.catch_warnings(record=True, action="always", category=RuntimeWarning) as complaints:
        library = _load(name, stream)
        top = _top_cell(name, library, cell)
        counter = _PolygonCounter(name, absolute_cells)
        if one_period_will_do and top.name == notes.TOP_CELL and not counter.fits(top):
            top = next((other for other in library.cells if other.name == notes.PERIOD_CELL), top)
        if not counter.fits(top):
            raise too_many_polygons(name, counter.sizes(top)[0])
        artwork = _flattened(name, top, layers)
    if complaints:
        raise InputError(f"{name} cannot be read whole: {complaints[0].message}")
    artwork.grid = library.precision / 1e-9
    return artwork


def _records(name: str, content: bytes) -> Iterator[bytes]:
    """The file's records, up to its last. Their lengths are checked, since gdstk trusts them."""
    if content[2:4] != _HEADER:
        hint = ""
        if content.startswith(b"%SEMI-OASIS"):
            hint = "; save it as GDSII"
        elif content.startswith(b"\x1f\x8b"):  # gzip
            hint = "; unpack it"
        raise InputError(f"{name} is not a GDSII file{hint}")
    place = 0
    while True:
        length = int.from_bytes(content[place : place + 2])
        if length < 4 or place + length > len(content):
            raise InputError(f"{name} is damaged or cut short, at byte {place:,}")
        yield content[place : place + length]
        if content[place + 2] == _ENDLIB:
            return
        place += length


def _standard_stream(name: str, content: bytes) -> tuple[bytes, set[str]]:
    """The file as gdstk can read it whole, and the cells in which a reference has an absolute magnification or angle.

    Records with no bearing on the geometry are dropped, and a vendor's own records are refused.
    """
    kept = []
    absolute_cells = set()
    cell = ""
    element = None
    for record in _records(name, content):
        kind = record[2]
        if kind > _LAST_STANDARD:
            meaning = _RAITH_RECORDS.get(kind, "no part of standard GDSII")
            raise InputError(
                f"{name}: cell {cell} holds a record of type 0x{kind:02X} ({meaning}), which cannot be read; "
                "save the file with such shapes converted to polygons"
            )
        if kind in _NAMES:
            record = _in_ascii(record)
        if kind == _STRNAME:
            cell = record[4:].rstrip(b"\0").decode()
        elif kind in (_SREF, _AREF, _NODE):
            element = kind
        elif kind == _STRANS and record[-1] & _ABSOLUTE_FLAGS:
            if element is not None:
                absolute_cells.add(cell)
            record = record[:-1] + bytes([record[-1] & ~_ABSOLUTE_FLAGS])
        if kind not in _BOOKKEEPING and element != _NODE:  # a node marks an electrical net, and has no area
            kept.append(record)
        if kind == _ENDEL:
            element = None
    return b"".join(kept), absolute_cells


def _in_ascii(record: bytes) -> bytes:
    """A record of text, with each byte beyond ASCII written as an escape. GDSII names no encoding for those."""
    if record[4:].isascii():
        return record
    text = record[4:].rstrip(b"\0").decode("ascii", "backslashreplace").encode()[: 2**16 - 6]
    text += b"\0" * (len(text) % 2)
    return (4 + len(text)).to_bytes(2) + record[2:4] + text


def _load(name: str, stream: bytes) -> Any:
    """The gdstk library, in nm."""
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "layout.gds"
        copy.write_bytes(stream)
        try:
            return gdstk.read_gds(str(copy), unit=1e-9, tolerance=CHORD_ERROR)
        except (OSError, RuntimeError, ValueError) as error:
            raise InputError(f"{name} is damaged: {error}") from None


def _top_cell(name: str, library: Any, wanted: str | None) -> Any:
    """The wanted cell, or else the only one that holds something and is not used by another."""
    listed = [cell for cell in library.cells if not cell.name.startswith("$$$")]  # KLayout keeps its own data in those
    cells = {cell.name: cell for cell in listed}
    if len(cells) < len(listed):
        [(repeated, _)] = Counter(cell.name for cell in listed).most_common(1)
        raise InputError(f"{name} is damaged: it has two cells named {repeated}")
    if wanted is not None:
        if wanted not in cells:
            raise InputError(f"{name} has no cell {wanted!r}; {nearest(wanted, list(cells)[:40])}")
        return cells[wanted]
    used = {_cell_name(reference) for cell in listed for reference in cell.references}
    tops = [cell.name for cell in listed if cell.name not in used and (cell.polygons or cell.paths or cell.references)]
    if not tops:
        raise InputError(f"{name} has no top cell with outlines")
    if len(tops) > 1:
        raise InputError(f"{name} has {len(tops)} top cells; choose one with --cell: {', '.join(tops[:20])}")
    return cells[tops[0]]


def _cell_name(reference: Any) -> str:
    """gdstk gives a name in place of a cell that the file lacks."""
    return reference.cell if isinstance(reference.cell, str) else reference.cell.name


class _PolygonCounter:
    """Counts what a cell would hold with its arrays written out, and refuses a hierarchy that cannot be."""

    def __init__(self, name: str, absolute_cells: set[str]) -> None:
        self._name = name
        self._absolute_cells = absolute_cells
        self._known: dict[str, Array] = {}

    def fits(self, cell: Any) -> bool:
        """Whether its references stay within the limits. One that has none is bounded by the size of the file."""
        polygons, vertices = self.sizes(cell)
        return not cell.references or bool(polygons <= caps.POLYGONS and vertices <= MOST_VERTICES)

    def sizes(self, cell: Any, parents: tuple[str, ...] = ()) -> Array:
        """The number of its polygons, and of their vertices."""
        if cell.name in self._known:
            return self._known[cell.name]
        if cell.name in parents:
            raise InputError(f"{self._name} is damaged: cell {cell.name} holds itself")
        if len(parents) > _DEEPEST_NESTING:
            raise InputError(f"{self._name}: its cells are nested more than {_DEEPEST_NESTING} deep")
        if parents and cell.name in self._absolute_cells:  # in the top cell, absolute and relative are the same
            raise InputError(
                f"{self._name}: a reference in cell {cell.name} has the flag for an absolute magnification or angle, "
                "on which readers disagree; save the file flattened"
            )
        vertices = sum(polygon.size for polygon in cell.polygons)
        total = np.array([len(cell.polygons) + len(cell.paths), vertices], float)
        for reference in cell.references:
            if isinstance(reference.cell, str):
                raise InputError(f"{self._name}: cell {cell.name} uses the cell {reference.cell}, which the file lacks")
            copies = max(reference.repetition.size, 1)
            total += copies * self.sizes(reference.cell, (*parents, cell.name))
        self._known[cell.name] = total
        return total


def _flattened(name: str, top: Any, layers: list[str] | None) -> Artwork:
    """The cell's polygons and paths on the chosen layers, and the notes of all layers."""
    by_layer: dict[tuple[int, int], list[Any]] = {}
    for polygon in top.get_polygons():
        by_layer.setdefault((polygon.layer, polygon.datatype), []).append(polygon)
    hairlines = {
        f"{path.layers[0]}/{path.datatypes[0]}": path.spine()[0] for path in top.get_paths() if not path.widths().any()
    }
    named = {f"{number}/{datatype}": by_layer[number, datatype] for number, datatype in sorted(by_layer)}
    artwork = Artwork(name, notes=_notes(top, named))
    for layer in chosen_layers(name, list(named), layers):
        if layer in hairlines:
            x, y = hairlines[layer]
            raise InputError(
                f"{name}: the path on layer {layer} at ({x:g}, {y:g}) nm has no width; "
                "give it one, or choose other layers with --layer"
            )
        if not all(np.isfinite(polygon.points).all() for polygon in named[layer]):
            raise InputError(f"{name} is damaged: a point is not finite")
        artwork.add(layer, [enclosed_area(polygon.points) for polygon in named[layer]])
    return artwork


def _notes(top: Any, polygons: dict[str, list[Any]]) -> dict[str, notes.LayerNote]:
    """By layer, the note in a polygon's property, or else the one that is spelt out in labels."""
    pieces: dict[str, dict[int, str]] = {}
    for cell in (top, *top.dependencies(True)):
        for label in cell.labels:
            if piece := re.fullmatch(rf"{notes.LABEL_PREFIX} (\d+) (.*)", label.text):
                pieces.setdefault(f"{label.layer}/{label.texttype}", {})[int(piece[1])] = piece[2]
    found = {}
    for layer, own in polygons.items():
        properties = (polygon.get_gds_property(notes.GDS_ATTRIBUTE) for polygon in own)
        in_labels = " ".join(text for _, text in sorted(pieces.get(layer, {}).items()))
        text = next(filter(None, properties), in_labels)
        if note := notes.parse_note(text.rstrip("\0")):
            found[layer] = note
    return found
