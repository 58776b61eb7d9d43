"""Reads DXF with ezdxf: the document, its unit, and what its layers show once the blocks are placed."""

import io
import math
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from ezdxf import recover
from ezdxf.document import Drawing
from ezdxf.lldxf.const import DXFError
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.lldxf.tags import group_tags
from ezdxf.lldxf.types import DXFTag

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.fields import nearest
from metadesign.config.layouts import linework, notes
from metadesign.config.layouts.artwork import (
    CHORD_ERROR,
    LEAST_SLACK,
    Artwork,
    chosen_layers,
    joined,
    too_many_polygons,
)
from metadesign.config.layouts.dxf_entities import ANNOTATIONS, Figure, Ink, UnreadableEntity, figures_of
from metadesign.errors import InputError

# By the header's $INSUNITS: the unit's name, and its length in nm. Longer units are refused.
_UNITS = {
    1: ("inches", 25.4e6),
    2: ("feet", 304.8e6),
    4: ("millimetres", 1e6),
    5: ("centimetres", 1e7),
    6: ("metres", 1e9),
    8: ("microinches", 25.4),
    9: ("mils", 25.4e3),
    10: ("yards", 914.4e6),
    11: ("ångströms", 0.1),
    12: ("nanometres", 1.0),
    13: ("micrometres", 1e3),
    14: ("decimetres", 1e8),
}
# Programs write a unit that nobody chose: ezdxf's default is metres and AutoCAD's inches. A stated unit longer than a
# centimetre is believed only if some shape is then narrower than a millimetre.
_LONGEST_TRUSTED_UNIT = 1e7
_WIDEST_IN_A_LONG_UNIT = 1e6
# With no unit, µm are assumed if the narrowest shape is then within this range, in nm. A drawing in nm has no shape
# under 20 units, and one in mm has some under 0.001.
_PLAUSIBLE_WIDTHS = (1.0, 2e4)
_MARKERS = {"HATCH": "AcDbHatch", "LWPOLYLINE": "AcDbPolyline"}
_DEEPEST_NESTING = 200  # of blocks; it keeps their placing within Python's limit on recursion
# What ezdxf raises for a file that breaks the format.
_DAMAGE = (DXFError, ValueError, LookupError, ArithmeticError, TypeError, StopIteration, struct.error)


def read_dxf(name: str, content: bytes, block: str | None, layers: list[str] | None, unit: float | None) -> Artwork:
    """See `files.read_artwork`."""
    try:
        document = _load(content)
        code = document.header.get("$INSUNITS", 0) if b"$INSUNITS" in content else 0  # else ezdxf gives its default
        sheet = _Sheet(name, document)
        sheet.draw(_block(name, document, block), unit or _unit_length(name, code))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged, or no DXF file: {str(error) or type(error).__name__}") from None
    artwork = Artwork(name, notes=_notes(document), faces=sheet.faces)
    drawn = sorted({*sheet.figures, *sheet.unreadable}, key=lambda layer: (len(layer), layer))  # L2 before L10
    for layer in chosen_layers(name, drawn, layers):
        advice = ", or choose other layers with `import --layer`" if len(drawn) > 1 else ""
        if layer in sheet.unreadable:
            cause = f"layer {layer} holds {sheet.unreadable[layer]}, which cannot be read"
            raise InputError(f"{name}: {cause}; draw it as flat outlines{advice}")
        try:
            artwork.add(layer, _areas(sheet.figures[layer], is_exported=layer in artwork.notes))
        except ValueError as error:
            raise InputError(f"{name}: on layer {layer}, {error}{advice}") from None
    if unit is None and artwork.polygons:
        _check_unit(artwork, code)
    return artwork


def _load(content: bytes) -> Any:
    """The ezdxf document. It is not audited, since an audit deletes the entities that it cannot mend."""
    if content.startswith(b"AutoCAD Binary DXF"):
        return Drawing.load(binary_tags_loader(content))
    # The loader knows only one kind of line end, and no blanks before it. Latin-1 leaves every other byte as it is.
    lines = io.BytesIO()
    for line in io.TextIOWrapper(io.BytesIO(content), "latin-1"):
        lines.write(line.encode("latin-1").rstrip() + b"\n")
    lines.seek(0)
    guesses: list[tuple[int, str]] = []
    document = Drawing.from_tags(_with_markers(recover.safe_tag_loader(lines, messages=guesses)))
    for _, guess in guesses:
        if "decod" not in guess:  # an odd byte in a name does no harm, but a number that was guessed does
            raise ValueError(guess)
    return document


def _with_markers(tags: Iterable[DXFTag]) -> Iterator[DXFTag]:
    """Adds the subclass markers that KLayout leaves out of a HATCH or LWPOLYLINE, and ezdxf needs.

    ezdxf looks for the layer in one subclass or another according to the file's version, so each gets all the tags.
    """
    for entity in group_tags(tags):
        yield from entity
        marker = _MARKERS.get(entity[0].value)
        if marker and not entity.has_tag(100):
            for subclass in ("AcDbEntity", marker):
                yield DXFTag(100, subclass)
                yield from entity[1:]


def _block(name: str, document: Any, wanted: str | None) -> Any:
    if wanted is None:
        return document.modelspace()
    blocks = [block.name for block in document.blocks if not block.name.startswith(("*", "_"))]
    if wanted not in blocks:
        raise InputError(f"{name} has no block {wanted!r}; {nearest(wanted, blocks[:40]) if blocks else 'it has none'}")
    return document.blocks[wanted]


def _unit_length(name: str, code: int) -> float:
    if not code:
        return 1e3
    if code not in _UNITS:
        raise InputError(f"{name} states a unit that no wafer is drawn in ($INSUNITS {code}); give `import --unit`")
    return _UNITS[code][1]


def _check_unit(artwork: Artwork, code: int) -> None:
    """Refuses a unit that is missing or a program's default, where the shapes' sizes speak against it."""
    if code and _UNITS[code][1] <= _LONGEST_TRUSTED_UNIT:
        return
    boxes = shapely.bounds([shape for polygons in artwork.polygons.values() for shape in joined(polygons)])
    narrowest = (boxes[:, 2:] - boxes[:, :2]).min()
    cure = "set $INSUNITS in the file, or give the unit that is meant, as in `import --unit um`"
    if code:
        if narrowest > _WIDEST_IN_A_LONG_UNIT:
            cause = f"states its unit as {_UNITS[code][0]}, so its narrowest shape is {narrowest / 1e6:.4g} mm wide"
            raise InputError(f"{artwork.name} {cause}; {cure}")
    elif _PLAUSIBLE_WIDTHS[0] <= narrowest <= _PLAUSIBLE_WIDTHS[1]:
        artwork.readings.append(f"{artwork.name} states no unit, so it is read as µm, as KLayout writes it")
    else:
        cause = f"states no unit, and its narrowest shape is {narrowest / 1e3:.4g} units wide"
        raise InputError(f"{artwork.name} {cause}; {cure}")


def _notes(document: Any) -> dict[str, notes.LayerNote]:
    found = {}
    for layer in document.layers:
        text = layer.description
        if layer.has_xdata(notes.DXF_APPLICATION):
            text = " ".join(tag.value for tag in layer.get_xdata(notes.DXF_APPLICATION))
        if note := notes.parse_note(text or ""):
            found[layer.dxf.name] = note
    return found


def _areas(figures: list[Figure], is_exported: bool) -> list[shapely.Geometry]:
    """The filled areas of one layer, whose figures have points (x, y) in nm."""
    fills = []
    curves: dict[Ink, list[Array]] = {Ink.LINE: [], Ink.POLYGON: []}
    for figure in figures:
        if figure.ink is Ink.FILL:
            fills += linework.with_holes(linework.outlined_areas(figure.curves), figure.deepest_boundary)
        else:
            curves[figure.ink] += figure.curves
    polygons = linework.outlined_areas(linework.off_the_boundaries(curves[Ink.POLYGON], fills))
    outlined = polygons + linework.outlined_areas(linework.off_the_boundaries(curves[Ink.LINE], fills))
    if is_exported:  # each outline is an atom, also one that lies within another
        return fills + outlined
    return fills + linework.with_holes(outlined, is_polygon=np.arange(len(outlined)) < len(polygons))


@dataclass
class _Sheet:
    """Collects what a CAD program would show of a document, by layer, with points (x, y) in nm."""

    name: str
    document: Any
    figures: dict[str, list[Figure]] = field(default_factory=dict)
    unreadable: dict[str, str] = field(default_factory=dict)  # the first such entity of a layer
    faces: list[float] = field(default_factory=list)
    _counts: dict[str, float] = field(default_factory=dict)  # of the entities in each block, with its own placed
    _spellings: dict[str, str] = field(default_factory=dict)  # of layers, whose names ignore case

    def draw(self, block: Any, unit: float) -> None:
        count = self._count(block, ())
        if count > max(caps.POLYGONS, len(block)):
            raise too_many_polygons(self.name, count)
        self._place(block, np.diag([unit, unit, unit, 1.0]), "0")

    def _count(self, block: Any, parents: tuple[str, ...]) -> float:
        """How many entities the block would hold with its INSERTs written out. It refuses those that cannot be."""
        if len(parents) > _DEEPEST_NESTING:
            raise InputError(f"{self.name}: its blocks are nested more than {_DEEPEST_NESTING} deep")
        total = 0.0
        for entity in block:
            if entity.dxftype() != "INSERT":
                total += 1
                continue
            inner = entity.dxf.name
            if entity.block() is None:
                raise InputError(f"{self.name} uses the block {inner}, which it lacks")
            if inner in parents:
                raise InputError(f"{self.name} is damaged: block {inner} holds itself")
            if inner not in self._counts:
                self._counts[inner] = max(self._count(entity.block(), (*parents, inner)), 1)
            total += entity.mcount * self._counts[inner]
        return total

    def _place(self, block: Any, matrix: Array, own_layer: str) -> None:
        """Draws a block, whose point (x, y, z, 1) lies at that row times `matrix`. Its layer 0 is `own_layer`."""
        magnification = np.linalg.norm(matrix[:3, :3], 2)
        for entity in block:
            kind = entity.dxftype()
            if kind in ANNOTATIONS:
                continue
            layer = self._layer_of(entity, own_layer)
            if self._is_hidden(entity, layer):
                continue
            try:
                if kind == "INSERT":
                    self._insert(entity, matrix, layer)
                elif kind == "LINE" and layer == notes.FACES_LAYER:
                    self.faces.append(float((np.append(entity.dxf.start.xyz, 1) @ matrix)[0]))
                else:
                    for figure in figures_of(entity, CHORD_ERROR / magnification):
                        curves = [_on_the_wafer(curve, matrix, kind) for curve in figure.curves]
                        self.figures.setdefault(layer, []).append(figure._replace(curves=curves))
            except UnreadableEntity as entity_name:
                self.unreadable.setdefault(layer, str(entity_name))

    def _insert(self, insert: Any, matrix: Array, layer: str) -> None:
        block = insert.block()
        if block.block.is_xref or block.block.is_xref_overlay:
            raise UnreadableEntity(f"a reference to another file, as the block {block.name}")
        if insert.has_extension_dict and "ACAD_FILTER" in insert.get_extension_dict():
            raise UnreadableEntity(f"a clipped INSERT of the block {block.name}")
        for copy in insert.multi_insert() if insert.mcount > 1 else [insert]:
            self._place(block, np.array(list(copy.matrix44().rows())) @ matrix, layer)

    def _layer_of(self, entity: Any, own_layer: str) -> str:
        """The entity's layer, spelt as the document's table has it."""
        is_known = entity.dxf.is_supported("layer")  # ezdxf keeps an entity of any other type as bare tags
        layer = entity.dxf.layer if is_known else entity.graphic_properties().get("layer", "0")
        if layer == "0":
            return own_layer
        if layer.lower() not in self._spellings:
            is_listed = layer in self.document.layers
            self._spellings[layer.lower()] = self.document.layers.get(layer).dxf.name if is_listed else layer
        return self._spellings[layer.lower()]

    def _is_hidden(self, entity: Any, layer: str) -> bool:
        """Freezing an INSERT's layer hides all of its block; turning it off hides only what takes that layer."""
        if entity.dxf.is_supported("invisible") and entity.dxf.invisible:
            return True
        if layer not in self.document.layers:
            return False
        state = self.document.layers.get(layer)
        is_never_plotted = layer.lower() == "defpoints"
        return state.is_frozen() or (entity.dxftype() != "INSERT" and (state.is_off() or is_never_plotted))


def _on_the_wafer(curve: Array, matrix: Array, kind: str) -> Array:
    """A block's points of shape (points, 3), as rows (x, y) in nm."""
    points = curve @ matrix[:3, :3] + matrix[3, :3]
    if not math.isfinite(points.sum()):
        raise UnreadableEntity("a point that is not finite")
    if np.ptp(points[:, 2]) > LEAST_SLACK:
        raise UnreadableEntity(f"a {kind} that is tilted out of the plane of x and y")
    return points[:, :2]
