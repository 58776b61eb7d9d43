"""The lines of a mask, each of which stands for a ridge. Lengths are nm."""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.layouts.artwork import Artwork, joined, place_of
from metadesign.config.layouts.notes import LayerNote, RidgeNote
from metadesign.config.layouts.periods import one_period
from metadesign.errors import InputError
from metadesign.geometry.lattice import Repeat

# A line is the one that a note names if their centres are this near. Export moves a line by 0.5 nm at most.
_SAME_LINE = 1.0


class MaskLine(NamedTuple):
    layer: str
    y: float  # of its centre
    width: float
    ridge: RidgeNote | None  # what `export` has noted of it


def layer_polygons(artwork: Artwork, layer: str, repeat: Repeat | None, near: Array) -> list[shapely.Polygon]:
    """The shapes in one period of a layer, in order along y. An export's polygons are atoms, even where they touch."""
    polygons = one_period(artwork, layer, repeat, near)
    shapes = polygons if layer in artwork.notes else joined(polygons)
    return sorted(shapes, key=lambda shape: (shape.bounds[1], shape.bounds[0]))


def mask_lines(artwork: Artwork, repeat: Repeat | None, near: Array) -> list[MaskLine]:
    """The lines in one period, by layer and then along y. See `one_period` for `near`."""
    if not artwork.atom_layers:
        return []
    if not artwork.notes and _run_along_y(artwork):
        artwork.readings.append(f"the lines of {artwork.name} run along its y, so its x is taken as y")
        for layer, polygons in artwork.polygons.items():
            artwork.polygons[layer] = list(shapely.transform(polygons, np.fliplr))
    lines = []
    for layer in artwork.atom_layers:
        rectangles = layer_polygons(artwork, layer, repeat, near)
        _, lows, _, highs = _boxes(artwork, rectangles).T
        centres = (lows + highs) / 2
        ridges = _noted_ridges(artwork.note(layer), centres)
        for centre, width, ridge in zip(centres.tolist(), (highs - lows).tolist(), ridges, strict=True):
            lines.append(MaskLine(layer, centre, width, ridge))
    return lines


def _boxes(artwork: Artwork, rectangles: list[shapely.Polygon]) -> Array:
    """Rows (left, bottom, right, top). Refuses a polygon that does not fill its box."""
    fills = shapely.area(rectangles) / shapely.area(shapely.envelope(rectangles))
    for other in np.flatnonzero(fills < 1 - 1e-9):
        raise InputError(
            f"{artwork.name}: the polygon at {place_of(rectangles[other])} is no rectangle along the axes, so it is "
            "no line of a mask; choose a --layer that holds lines alone, or use --view section"
        )
    return shapely.bounds(rectangles)


def _run_along_y(artwork: Artwork) -> bool:
    """Whether the lines lie side by side along x. Where either reading holds, they run along their longer sides."""
    rectangles = [shape for layer in artwork.atom_layers for shape in joined(artwork.polygons[layer])]
    left, bottom, right, top = _boxes(artwork, rectangles).T
    share_an_x = left.max() < right.min()
    share_a_y = bottom.max() < top.min()
    if not (share_an_x or share_a_y):
        raise InputError(f"{artwork.name}: no cut crosses all its rectangles, so they are not the lines of one grating")
    if share_an_x and share_a_y:
        return bool(np.sum(top - bottom) > np.sum(right - left))
    return bool(share_a_y)


def _noted_ridges(note: LayerNote, centres: Array) -> list[RidgeNote | None]:
    """The note on each line with these centres; None for a line that was not there when the file was written."""
    ridges = note.ridges or []
    if len(ridges) == 1:
        return [ridges[0]] * len(centres)
    owners = [ridge for ridge in ridges for _ in ridge.y or ()]
    if not owners:
        return [None] * len(centres)
    noted = np.concatenate([ridge.y or [] for ridge in ridges])
    found = []
    for centre in centres:
        offsets = centre - noted
        if note.period:
            offsets -= note.period * np.round(offsets / note.period)
        nearest = int(np.argmin(np.abs(offsets)))
        found.append(owners[nearest] if abs(offsets[nearest]) < _SAME_LINE else None)
    return found
