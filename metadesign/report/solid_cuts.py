"""What a plane cuts out of atoms in three dimensions: their cores, slices, shells and coats. Lengths are nm."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.config.document import Key
from metadesign.config.makeups import materials_of
from metadesign.config.solid.model import SolidConfig
from metadesign.geometry.layout import Layout
from metadesign.geometry.painting import visible, wrapped
from metadesign.geometry.pieces import to_xy
from metadesign.geometry.solids import Volume, volumes_of
from metadesign.report.regions import numbered_makeups

_STRIPS = 24  # between two levels of a wall that leans or is round, with which it looks smooth
_SEAM = 1e-3  # by which areas grow before they are joined, so that no line shows between them


class CutPart(NamedTuple):
    area: shapely.Geometry  # in the plane's own two coordinates
    key: Key  # of its material in the config


def _volumes(config: SolidConfig, layout: Layout) -> list[Volume]:
    return volumes_of(layout, numbered_makeups(config), config.coated_levels, config.repeat) if len(layout) else []


def _section(config: SolidConfig, volume: Volume, height: float, window: shapely.Polygon) -> shapely.Geometry:
    """With those of its copies."""
    own = volume.pixels.area if volume.pixels else volume.section(height)
    return wrapped(own, config.repeat, window) if config.repeat else own


def _parts(config: SolidConfig, painted: list[tuple[shapely.Geometry, complex]]) -> list[CutPart]:
    """What is seen of each material, from areas with their materials' numbers in the order of painting."""
    keys = [key for key, _ in materials_of(config)]
    by_key = defaultdict(list)
    for area, (_, number) in zip(visible([area for area, _ in painted]), painted, strict=True):
        by_key[keys[int(number.real)]].append(area)
    return [CutPart(_joined(areas), key) for key, areas in by_key.items()]


def _joined(areas: list[shapely.Geometry]) -> shapely.Geometry:
    return shapely.union_all(shapely.buffer(areas, _SEAM, join_style="mitre"))


def level_cut(config: SolidConfig, layout: Layout, height: float, window: shapely.Polygon) -> list[CutPart]:
    """In x and y. A cell's copies fill the rectangular `window`."""
    present = [volume for volume in _volumes(config, layout) if volume.holds(height)]
    return _parts(config, [(_section(config, each, height, window), each.permittivity(height)) for each in present])


def upright_cut(config: SolidConfig, layout: Layout, along: int, through: float, ends: Array) -> list[CutPart]:
    """In z and the axis along which the plane runs between its `ends`: x if `along` is 0, and y if it is 1.

    `through` is the plane's other coordinate.
    """
    line = np.full((2, 2), float(through))
    line[:, along] = ends
    if not config.repeat:  # of a large lens, only one row is cut
        layout = layout.subset(np.flatnonzero(np.abs(to_xy(layout.centers)[:, 1 - along] - through) < layout.radii))
    window = shapely.box(*line[0] - 1, *line[1] + 1)

    def chords(volume: Volume, height: float) -> Array:
        crossing = shapely.intersection(_section(config, volume, height, window), shapely.linestrings(line))
        pieces = shapely.get_parts(crossing)
        return np.sort(shapely.bounds(pieces[shapely.length(pieces) > 0])[:, along::2], axis=0)

    painted = _coat_films(config, ends)
    for volume in _volumes(config, layout):
        for low, high in itertools.pairwise(volume.levels):
            heights = np.linspace(low, high, 1 + (_STRIPS if volume.travel(low, high) else 1))
            strips = list(_strips(heights, [chords(volume, height) for height in heights]))
            painted.append((_joined(strips), volume.permittivity((low + high) / 2)))
    return _parts(config, [(area, number) for area, number in painted if not area.is_empty])


def _coat_films(config: SolidConfig, ends: Array) -> list[tuple[shapely.Geometry, complex]]:
    """The coats where they lie on the face, each with its material's number. They join those on the atoms."""
    numbers = [number for number, (key, _) in enumerate(materials_of(config)) if key[0] == "coating"]
    heights = itertools.pairwise(config.coated_levels[len(config.levels) - 1 :])
    films = [shapely.box(ends[0], low, ends[1], high) for low, high in heights]
    return list(zip(films, numbers, strict=True))


def _strips(heights: Array, chords: list[Array]) -> Iterator[shapely.Polygon]:
    """The trapezoids between the chords at rising heights. Where chords split or end, the lower ones go straight on."""
    for (low, high), (lower, upper) in zip(itertools.pairwise(heights), itertools.pairwise(chords), strict=True):
        for (start, end), (top_start, top_end) in zip(lower, upper if len(upper) == len(lower) else lower, strict=True):
            yield shapely.Polygon([(start, low), (end, low), (top_end, high), (top_start, high)])
