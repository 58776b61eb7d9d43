"""The filled areas of a GDSII or DXF file, by layer. Lengths are nm."""

from dataclasses import dataclass, field

import numpy as np
import shapely
from propcache.api import cached_property

from metadesign.arrays import Array
from metadesign.config import caps
from metadesign.config.layouts.notes import LayerNote, Period
from metadesign.config.model import ConfigModel
from metadesign.errors import InputError
from metadesign.geometry.pieces import from_xy

# A curve in a file is read as a polygon that strays from it by this much: little beside LEAST_SLACK.
CHORD_ERROR = 0.02
# An export's chords (0.05 nm) and its grid (0.07 nm along a diagonal) together stray by nearly this much.
LEAST_SLACK = 0.15
# The largest lens that a config can hold, with the 150 vertices that `export` gives a pillar of 200 nm radius.
MOST_VERTICES = 150 * caps.ATOMS
# Coordinates are rounded to this many decimals, so that pieces which share an edge do so to the last bit.
_DECIMALS = 6


@dataclass
class Artwork:
    """What a file shows, with its hierarchy written out. A GDSII layer is named by number and datatype, as `1/0`."""

    name: str  # of the file, for messages
    polygons: dict[str, list[shapely.Polygon]] = field(default_factory=dict)  # by layer; they may overlap
    notes: dict[str, LayerNote] = field(default_factory=dict)  # of the layers that `export` wrote
    faces: list[float] = field(default_factory=list)  # the x of each face of the stack that it draws
    grid: float = 0.0  # the step of its coordinates; 0 if they are not rounded
    readings: list[str] = field(default_factory=list)  # how what the file leaves open was read, for the user

    @cached_property
    def slack(self) -> float:
        """How far an outline may be from the one that was meant. Rounding moves a vertex by up to √½ steps."""
        return max(LEAST_SLACK, 0.75 * self.grid, *(note.slack or 0 for note in self.notes.values()))

    @property
    def atom_layers(self) -> list[str]:
        """The layers that are not an export's slices, shells or coats."""
        return [layer for layer in self.polygons if self.note(layer).holds_atoms]

    @property
    def is_exported_mask(self) -> bool:
        return any(note.mask is not None for note in self.notes.values())

    @property
    def is_exported_top_view(self) -> bool:
        return any(note.pillar is not None for note in self.notes.values())

    @property
    def period(self) -> Period | None:
        """The period of the cell that was exported, or None if the file tells of none."""
        return next((note.pillar.period for note in self.notes.values() if note.pillar), None)

    @property
    def free_numbers(self) -> dict[str, float] | None:
        """The free numbers of the scene in the run that was exported, or None if the file does not tell."""
        return next((note.free for note in self.notes.values() if note.free is not None), None)

    def note(self, layer: str) -> LayerNote:
        """The layer's note; an empty one if `export` did not write the layer."""
        return self.notes.get(layer) or LayerNote()

    def add(self, layer: str, areas: list[shapely.Geometry]) -> None:
        """Adds the polygons that these areas consist of. Those that enclose nothing are no material."""
        parts = shapely.get_parts(areas)
        parts = parts[shapely.area(parts) > 0]
        if len(parts):
            self.polygons.setdefault(layer, []).extend(parts)


def outlines_are_the_mask(config: ConfigModel) -> bool:
    """Whether the config's outlines lie in the wafer's plane, as pillars do, and not in a cross-section."""
    return config.dimensions == 3


def chosen_layers(name: str, layers: list[str], wanted: list[str] | None) -> list[str]:
    """Those of a file's layers that `--layer` names, or all. A bare number stands for all datatypes of that layer."""
    if not wanted:
        return layers
    chosen = []
    for choice in wanted:
        found = [layer for layer in layers if choice.lower() in (layer.lower(), layer.partition("/")[0])]
        if not found:
            raise InputError(f"{name} has nothing on layer {choice}; its layers are {', '.join(layers)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def too_many_polygons(name: str, count: float) -> InputError:
    return InputError(
        f"{name} holds {count:,.0f} polygons with its arrays written out; the limit is {caps.POLYGONS:,}, "
        f"with {MOST_VERTICES:,} vertices in all. Import one period with --cell"
    )


def enclosed_area(points: Array) -> shapely.Geometry:
    """The area that a closed outline of shape (points, 2) winds round, as layout tools fill it.

    The outline may touch or cross itself: GDSII joins a hole to its polygon by a cut, and a path may overlap itself.
    """
    if len(points) < 3:
        return shapely.Polygon()
    polygon = shapely.polygons(np.round(points, _DECIMALS))
    if polygon.is_valid:
        return polygon
    corners = from_xy(shapely.get_coordinates(polygon))
    edges = shapely.node(shapely.LineString(polygon.exterior.coords))
    filled = []
    for face in shapely.get_parts(shapely.polygonize([edges])):
        inside = complex(*face.point_on_surface().coords[0])
        rays = corners - inside
        winding_angle = np.angle(rays[1:] * rays[:-1].conj()).sum()
        if abs(winding_angle) > np.pi:
            filled.append(face)
    return shapely.union_all(filled)


def joined(polygons: list[shapely.Polygon]) -> list[shapely.Polygon]:
    """The polygons, with those that overlap or abut made one. Layout tools cut a shape into such pieces freely."""
    pieces = np.array(polygons, object)
    first, second = shapely.STRtree(pieces).query(pieces, predicate="intersects")
    meets_another = np.isin(np.arange(len(pieces)), first[first != second])
    merged = shapely.get_parts(shapely.union_all(pieces[meets_another]))
    return [*pieces[~meets_another], *merged]


def place_of(shape: shapely.Geometry) -> str:
    """Where a message says that a shape is: the lower left corner of its box."""
    x, y = shape.bounds[:2]
    return f"({x:g}, {y:g}) nm"
