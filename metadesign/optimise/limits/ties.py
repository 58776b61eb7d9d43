"""Variables that move as one: those that a group shares, and those of mirror images.

A mirror takes a point z to way · conj(z), and is named by that `way`: 1 for the mirror in y = 0, -1 for that in x = 0,
and j for that in x = y. An *entry* is a place in the flattened array of variables.
"""

from typing import NamedTuple

import numpy as np
import shapely

from metadesign.arrays import Array
from metadesign.geometry.drawing import Drawn
from metadesign.geometry.forms import are_outline
from metadesign.geometry.gaps import contours
from metadesign.geometry.lattice import Repeat
from metadesign.geometry.layout import SCALE_X, SCALE_Y, Layout, Y
from metadesign.geometry.pieces import from_xy, to_xy
from metadesign.geometry.pixels import mirrored, pixel_columns
from metadesign.optimise.limits.bounds import Limits

_PLANES = {1: "y = 0", -1: "x = 0", 1j: "x = y"}
_ODD = {1: ["theta", "y", "slant"], -1: ["theta", "x"], 1j: ["theta"]}  # the variables that change sign in each mirror
_OWN_AXES = ("scale_x", "scale_y"), ("width", "height")  # the pairs that change places when an atom's axes do
_ALIKE = 1e-6  # relative: typed numbers of mirror images agree to this


class NotSymmetric(ValueError):
    """An atom has no image in one of the design's mirrors."""

    def __init__(self, atom: int, way: complex = 1) -> None:
        super().__init__(f"atom {atom} has no mirror image")
        self.atom = atom
        self.plane = _PLANES[way]


class _Links(NamedTuple):
    """Pairs of entries that change together."""

    first: Array
    second: Array
    are_opposite: Array  # whether one falls as the other rises


def mirror_partners(layout: Layout, period: Repeat | None, way: complex = 1) -> Array:
    """Each atom's image in that mirror, which may be itself. Only their places, boxes and pixels are compared."""
    from scipy.spatial import cKDTree

    scene = layout.repeated(period, 0) if period else layout
    heights = np.zeros((len(scene), 0)) if scene.extents is None else scene.extents[:, :2]  # atoms may be stacked
    places = np.hstack([to_xy(scene.centers), heights])
    images = np.hstack([to_xy(way * scene.centers.conj()), heights])[: len(layout)]
    distances, nearest = cKDTree(places).query(images)
    partners = nearest % len(layout)
    for atom, pixels in layout.patterns.items():  # each fills the cell, so it can only be its own image
        if not np.allclose(pixels.densities, mirrored(pixels.densities, way), rtol=0, atol=_ALIKE):
            raise NotSymmetric(atom, way)
    is_misplaced = distances > _ALIKE * layout.radii + 1e-12 * np.abs(layout.centers)

    boxes = layout.boxes - to_xy(layout.centers)[:, [0, 1, 0, 1]]
    corners = to_xy(way * from_xy(boxes[partners]).reshape(-1, 2).conj())
    mirrored_boxes = np.sort(corners, axis=1).reshape(-1, 4)
    is_misshapen = np.abs(mirrored_boxes - boxes).max(axis=1) > 3 * layout.polygon_errors
    if (odd := np.flatnonzero(is_misplaced | is_misshapen)).size:
        raise NotSymmetric(int(odd[0]), way)
    return partners


def is_own_image(layout: Layout, atom: int, partner: int, way: complex = 1) -> bool:
    """Whether two outlines are mirror images in full, and not only in their boxes."""
    error = 1e-5 * layout.radii[atom]
    own = [line - layout.centers[atom] for line in contours(layout, atom, error)]
    images = [way * (line - layout.centers[partner]).conj() for line in contours(layout, partner, error)]
    walls = ([shapely.linearrings(to_xy(line)) for line in lines] for lines in (own, images))
    return bool(shapely.hausdorff_distance(*map(shapely.multilinestrings, walls)) < 10 * error)


def _own_ways(layout: Layout, partners: Array, way: complex) -> Array:
    """The mirror that takes each atom's own frame to its partner's. It is ±j where their axes change places.

    The image of an atom in x = y may be drawn with its sizes swapped, or with its sizes kept and turned by 90°.
    """
    if way != 1j:
        return np.full(len(layout), way)
    quarter_turns = np.round(np.angle(way / layout.turns / layout.turns[partners]) / (np.pi / 2)).astype(int)
    return np.array([1, 1j, -1, -1j])[quarter_turns]


def _swap(columns: tuple[str, ...], pair: tuple[str, str], rows: Array) -> Array:
    """Rows with an entry for each column, in which those of that pair have changed places if both exist."""
    swapped = rows.copy()
    if all(name in columns for name in pair):
        numbers = [columns.index(name) for name in pair]
        swapped[:, numbers] = rows[:, numbers[::-1]]
    return swapped


def _image_columns(layout: Layout, own_ways: Array, way: complex) -> Array:
    """For each variable but the points of outlines, the column of the atom's partner that holds its image."""
    columns = layout.columns
    images = np.tile(np.arange(len(columns)), (len(layout), 1))
    for atom, pixels in layout.patterns.items():
        own = pixel_columns(columns)
        images[atom, own] = mirrored(images[atom, own].reshape(pixels.densities.shape), way).ravel()
    if way != 1j:
        return images
    has_both_sizes = np.zeros(len(layout), bool)  # a square's width is its height too
    if isinstance(layout, Drawn):
        has_both_sizes = np.array(["height" in form.names for form in layout.drawing.forms])[layout.config_groups]
    swaps_axes = own_ways.real == 0
    for pair, atoms in zip(_OWN_AXES, (swaps_axes, swaps_axes & has_both_sizes), strict=True):
        images[atoms] = _swap(columns, pair, images[atoms])
    return _swap(columns, ("x", "y"), images)


def _mirrored_outline(layout: Layout, atom: int, partner: int, free_outline: Array, way: complex) -> Array | None:
    """For each free column of an atom's outline, the column of its partner that holds the image of that coordinate.

    The `way` is that of their own frames. It gives None if they are not each other's images.
    """
    own_columns = np.flatnonzero(free_outline[atom])
    other_columns = np.flatnonzero(free_outline[partner])
    if len(own_columns) != len(other_columns):
        return None
    if layout.shape(atom).is_profile:
        assert isinstance(layout, Drawn)
        count = len(getattr(layout.drawing.forms[layout.config_groups[atom]], "points", ()))
        of_points = np.resize(other_columns, count)  # a closed profile's last height is its first
        return of_points[::-1][: len(own_columns)]
    points = from_xy(layout.variables[atom, own_columns])
    images = way * from_xy(layout.variables[partner, other_columns]).conj()
    distances = np.abs(points[:, None] - images)
    if distances.min(axis=1).max() > _ALIKE * layout.radii[atom]:
        return None
    pairs = other_columns.reshape(-1, 2)[distances.argmin(axis=1)]
    return (pairs if way.real else pairs[:, ::-1]).ravel()


def _mirror_links(layout: Layout, free: Array, period: Repeat | None, way: complex) -> _Links:
    """Links every entry to that of its mirror image. Raises `NotSymmetric` if their free sizes differ."""
    partners = mirror_partners(layout, period, way)
    width = free.shape[1]
    is_outline = are_outline(layout.columns)
    is_odd = np.tile(np.isin(layout.columns, _ODD[way]), (len(free), 1))
    own_ways = _own_ways(layout, partners, way)
    image_columns = _image_columns(layout, own_ways, way)

    free_outline = free & is_outline
    free_outline[list(layout.patterns)] = False
    for atom in np.flatnonzero(free_outline.any(axis=1)).tolist():
        own_way = own_ways[atom]
        columns = _mirrored_outline(layout, atom, partners[atom], free_outline, own_way)
        if columns is None:
            raise NotSymmetric(atom, way)
        image_columns[atom, free_outline[atom]] = columns
        odd_axes = {1: ["y"], -1: ["x"], 1j: [], -1j: ["x", "y"]}[own_way]
        for axis in odd_axes:
            is_odd[atom] |= is_outline & np.char.endswith(layout.columns, axis)

    sizes = [SCALE_X, SCALE_Y, *(column for column in range(Y + 1, width) if not is_outline[column])]
    sizes = [column for column in sizes if free[:, column].any()]
    images = layout.variables[partners[:, None], image_columns] * np.where(is_odd, -1, 1)
    is_unlike = ~np.isclose(layout.variables[:, sizes], images[:, sizes], rtol=_ALIKE).all(axis=1)
    if is_unlike.any():
        raise NotSymmetric(int(np.argmax(is_unlike)), way)
    image_entries = partners[:, None] * width + image_columns
    return _Links(np.arange(free.size), image_entries.ravel(), is_odd.ravel())


def _shared_links(layout: Layout, limits: Limits) -> _Links:
    """Links each shared variable to its group's first atom, and each number of the scene to the very first."""
    entries = np.arange(limits.free.size).reshape(limits.free.shape)
    shared = np.zeros(entries.shape, bool) if limits.shared is None else limits.shared
    of_scene = entries[:, layout.scene_columns]
    first = np.concatenate([entries[shared], of_scene.ravel()])
    second = np.concatenate([entries[group_leaders(layout)][shared], np.tile(of_scene[0], len(layout))])
    return _Links(first, second, np.zeros(len(first), bool))


def group_leaders(layout: Layout) -> Array:
    """For each atom, the first atom of its group in the config."""
    _, firsts, group_of = np.unique(layout.config_groups, return_index=True, return_inverse=True)
    return firsts[group_of]


def tie_variables(layout: Layout, limits: Limits, period: Repeat | None) -> tuple[Array, Array]:
    """For each variable, the unknown that it follows, or -1 if it stays; and the sign with which it follows.

    The ties form a graph with two nodes for each entry: one for its change, and one for the opposite change. Each
    unknown is a pair of connected components. An entry whose two nodes are connected must equal its own opposite, so
    it cannot move; that is how a mirror pins an atom on its axis.
    """
    free = limits.free
    if not limits.mirrors and (limits.shared is None or not limits.shared.any()):
        return np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1), np.ones(free.shape)
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    links = [_shared_links(layout, limits), *(_mirror_links(layout, free, period, way) for way in limits.mirrors)]
    first, second, are_opposite = map(np.concatenate, zip(*links, strict=True))
    size = free.size
    fixed = np.flatnonzero(~free)
    starts = np.concatenate([first, first + size, fixed])
    ends = np.concatenate([second + size * are_opposite, second + size * ~are_opposite, fixed + size])
    graph = sparse.coo_array((np.ones(len(starts)), (starts, ends)), (2 * size, 2 * size))
    _, components = connected_components(graph, directed=False)

    plus, minus = components.reshape(2, *free.shape)
    moves = plus != minus
    unknowns = np.full(free.shape, -1)
    _, unknowns[moves] = np.unique(np.minimum(plus, minus)[moves], return_inverse=True)
    return unknowns, np.where(plus < minus, 1.0, -1.0)
